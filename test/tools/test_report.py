"""The report's headline, and its time slider in a real browser."""

import re

import numpy as np
import pytest
from commands import replay, run
from rewriting import contents, renamed, write

from ptctr_vio.configuration.parameters import Parameters
from ptctr_vio.core import measurements as m
from ptctr_vio.evaluation import film
from ptctr_vio.evaluation.metrics import compare, summarise
from ptctr_vio.evaluation.run import Run
from ptctr_vio.evaluation.trials import simulate
from ptctr_vio.evaluation.verdict import findings, verdict
from ptctr_vio.simulation.scenario import scenario_from

ODD = "<img src=x onerror=\"document.title='run'\">"


def estimate(second, error_m=0.0, has_gps=False):
    values = dict.fromkeys(m.Estimate.__dataclass_fields__, 0.0) | {
        "stamp": second * m.SECOND,
        "status": "vision" if second else "start",
        "position": complex(10.0 * second, error_m),
        "world_from_body": (0.0, 0.0, 0.0, 1.0),
        "covariance": (100.0, 100.0, 0.0),
        "innovations": {"gps": (0.0, True)} if has_gps else {},
        "rejected": (),
    }
    return m.Estimate(**values)


def headline(errors_m, has_gps, truth_s=100):
    flight = Run("", truth_is_gps=True)
    for second in range(100):
        flight.add_estimates([estimate(second, errors_m(second), has_gps(second))])
        if second < truth_s:
            flight.add_truth(m.Truth(second * m.SECOND, 10.0 * second, 0.0))
    return verdict(summarise(flight, compare(flight)))


@pytest.mark.parametrize("returns", [False, True])
def test_the_headline_is_the_worst_and_not_a_lucky_end(returns):
    lines = headline(lambda s: 479.0 * (30 < s < 80), lambda s: s <= 20 or (returns and s >= 80))
    assert lines[0].startswith("Without GPS it was 479 m off at worst and ")
    assert lines[0].endswith("its uncertainty did not hold.")
    assert headline(lambda s: 0.1 * s, lambda s: s <= 20)[0].endswith("its uncertainty held.")


@pytest.mark.parametrize(("truth_s", "gps_s"), [(0, 20), (21, 20), (100, 100)])
def test_without_a_truth_to_measure_by_it_says_that_first(truth_s, gps_s):
    lines = headline(lambda s: 0.0, lambda s: s <= gps_s, truth_s)
    assert lines[0].startswith("There is no truth")
    assert "It ended" not in " ".join(lines)


def test_a_truth_that_ends_early_is_not_the_flights_end():
    assert "no truth after 49 s of 99 s" in headline(lambda s: 0.0, lambda s: s <= 20, 50)[0]


def test_a_photo_without_a_fix_is_no_flight_without_gps():
    flight = Run("", truth_is_gps=True)
    for second in range(0, 20, 2):
        flight.add_estimates([estimate(second, 0.0, second != 10)])
        if second != 10:
            flight.add_truth(m.Truth(second * m.SECOND, 10.0 * second, 0.0))
    assert summarise(flight, compare(flight))["errors_are_agreement"]


def test_a_long_flight_keeps_a_bounded_and_even_share_of_its_frames(monkeypatch):
    monkeypatch.setattr(film, "MOST_STILLS", 10)
    flight = Run("", film=film.Film())
    for second in range(100):
        flight.film.hear(m.Landmarks(second * m.SECOND, np.arange(1), np.array([1j])))
        flight.add_estimates([estimate(second)])
    assert [each.frame for each in flight.film.stills] == list(range(0, 100, 16))


def test_the_slider_shows_each_frame_and_names_stay_text(browser, tmp_path):
    from selenium.webdriver import Keys

    lie = "{lies: [{of: range, kind: scale, size: 0.5, start_s: 6}]}"
    (tmp_path / "s.yaml").write_text(f"{{base: drone, duration_s: 9, faults: {lie}}}")
    run("record", "--scenario", tmp_path / "s.yaml", "--render", "--out", tmp_path / "flight")
    odd_topics = renamed(contents(tmp_path / "flight"), lambda t: t.replace("range", "</script>"))
    bag = write(tmp_path / "bag", odd_topics).rename(tmp_path / ODD)
    result = replay(bag, tmp_path / "out", "--use-gps")
    browser.get((result.folder / "report.html").as_uri())

    def shown():
        find = {name: browser.find_element("id", name) for name in ("picture", "kept", "ellipse")}
        attributes = zip(find.values(), ("href", "d", "transform"), strict=True)
        texts = (browser.find_element("id", name).text for name in ("clock", "refused"))
        return *texts, *(each.get_dom_attribute(name) for each, name in attributes)

    slider = browser.find_element("id", "time")
    slider.send_keys(Keys.HOME, Keys.RIGHT, Keys.RIGHT)
    early = shown()
    slider.send_keys(Keys.END)
    late = shown()
    assert early[:2] == ("1.0 s", "nothing") and late[:2] == (f"{result.duration_s:.1f} s", "range")
    assert all(a != b for a, b in zip(early, late, strict=True))
    assert late[2].startswith("data:image/jpeg;") and late[3].count("M") > 50
    assert browser.find_element("id", "ellipse").rect["width"] > 0
    assert browser.find_element("id", "backdrop").get_dom_attribute("href").startswith("data:")
    assert int(slider.get_attribute("max")) == result.frames - 1

    page = browser.find_element("tag name", "body").text
    assert ODD in page and "/</script>" in page and browser.title == f"ptctr_vio: {ODD}"
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


@pytest.mark.parametrize("has_gps", [False, True])
def test_a_heading_that_nothing_has_checked_is_said_to_be_so_and_a_quarter_turn_is_named(has_gps):
    lie = {"of": "imu", "kind": "jump", "size": -90 * (not has_gps), "start_s": 0}
    gps = {"rate_hz": 5 * has_gps}
    document = {"base": "drone", "duration_s": 20, "gps": gps, "faults": {"lies": [lie]}}
    flight = simulate(scenario_from(document), Parameters(), 0)
    said = " ".join(findings(summarise(flight, compare(flight))))
    assert ("The heading is unchecked" in said) == (not has_gps)
    assert bool(re.search(r"turned (8[5-9]|9[0-5]) degrees to the right", said)) == (not has_gps)


def test_it_says_from_when_gps_lied():
    lie = {"of": "gps", "kind": "jump", "size": 300, "start_s": 15}
    document = {"base": "drone", "duration_s": 20, "faults": {"lies": [lie]}}
    flight = simulate(scenario_from(document), Parameters(), 0)
    said = " ".join(findings(summarise(flight, compare(flight))))
    assert re.search(r"From about 1[56] s on, gps jumped", said) and "earlier fixes" in said
