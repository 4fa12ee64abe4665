"""The report in a real browser, on a phone and on a desktop."""

import re

import cv2
import numpy as np
import pytest
from commands import replay
from made_up import drone, flight
from rewriting import contents, renamed, write

from ptctr_vio.core import measurements as m
from ptctr_vio.evaluation.film import Film
from ptctr_vio.evaluation.results import write_results
from ptctr_vio.evaluation.run import Run

webdriver = pytest.importorskip("selenium.webdriver")
Keys, Wait = webdriver.Keys, pytest.importorskip("selenium.webdriver.support.wait").WebDriverWait
pytestmark = pytest.mark.long

ODD = "<img src=x onerror=\"document.title='run'\">"
CLOUD = {"of": "cloud", "start_s": 6, "duration_s": 3}
SPOOF = {"of": "gps", "kind": "jump", "size": 300, "start_s": 20}
TROUBLES = {
    "camera lost the ground for 4 s: cloud": {"faults": {"outages": [CLOUD]}},
    "camera's mount is 1[45]° from": {"camera": {"mount_error_deg": 8}},
    r"focal length is \d+\.\d% off": {"camera": {"focal_error": 0.2}},
    r"stamps are 0\.(29|30) s late": {"camera": {"late_s": [0.3, 0.3]}},
    "From about 20 s on, gps jumped.*spoofing": {"faults": {"lies": [SPOOF]}},
    "no trouble": {},
}
BROKEN_WORDS = """
const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), broken = [];
const range = document.createRange();
for (let text; (text = texts.nextNode()); ) {
  for (const word of text.parentNode.tagName === "SCRIPT" ? [] : text.data.matchAll(/\\w+/g)) {
    range.setStart(text, word.index);
    range.setEnd(text, word.index + word[0].length);
    if (range.getClientRects().length > 1) broken.push(word[0]);
  }
}
return broken;"""


class Page:
    def __init__(self, browser, folder):
        self.browser, self.ask = browser, browser.execute_script
        browser.get((folder / "report.html").as_uri())
        assert browser.get_log("browser") == []
        assert self.ask("return document.documentElement.scrollWidth <= visualViewport.width + 1")

    def __getitem__(self, selector):
        return self.browser.find_element("css selector", selector)

    def first_screen(self):
        seen = "each.getBoundingClientRect().bottom <= innerHeight"
        lines = f"[...document.querySelector('header').children].filter((each) => {seen})"
        return "\n".join(self.ask(f"return {lines}.map((each) => each.innerText)"))

    def view(self):
        """The map's middle, and its height."""
        left, top, _, size = map(float, self["#ground"].get_dom_attribute("viewBox").split())
        return left + size / 2, top + size / 2, size

    def dots(self, name):
        return self[f"#camera [data-name={name}]"].get_dom_attribute("d").count("M")

    def until(self, is_so):
        Wait(self.browser, 10, 0.05).until(lambda _: is_so())

    def touch(self, *strokes):
        """Each finger's first and last pixel, to the right of the map's middle."""
        script = "arguments[0].scrollIntoView(); return arguments[0].getBoundingClientRect()"
        box = self.ask(script, self["#ground"])
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        for kind, at in (("touchStart", 0), ("touchMove", 1), ("touchEnd", None)):
            fingers = [] if at is None else enumerate(strokes)
            points = [{"x": x + each[at], "y": y, "id": number} for number, each in fingers]
            event = {"type": kind, "touchPoints": points}
            self.browser.execute_cdp_cmd("Input.dispatchTouchEvent", event)


@pytest.fixture(scope="module")
def filmed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filmed")
    lie = {"of": "range", "kind": "scale", "size": 0.5, "start_s": 11}
    bag = drone(folder, "--render", duration_s=14, faults={"outages": [CLOUD], "lies": [lie]})
    return replay(bag, folder / "out", "--deny-gps", 4)


@pytest.fixture
def page(browser, filmed):
    return Page(browser, filmed.folder)


def test_the_first_screen_answers_a_pilots_questions(page, filmed):
    said, worst = page.first_screen(), next(e for e in filmed.events if e["kind"] == "worst")
    assert f"Without GPS it was {filmed.max_error_m:.1f} m off at worst" in page["h1"].text
    assert "simulated" in said and "within three sigma, the ring" in said and "cloud" in said
    assert worst["cause"] in said and re.search(r"From about \d+ s on, range", said)
    assert page["#clock"].text == f"{worst['start_s']:.1f} s"
    assert page["#advice a"].get_attribute("href") == (filmed.folder / "learned.yaml").as_uri()
    assert page["#advice pre"].get_attribute("textContent") == filmed.next_command
    assert page.ask("return performance.getEntriesByType('resource').length") == 0


def test_it_fits_the_screen(page):
    ground, slider = page["#ground"].rect, page["#time"].rect
    assert slider["width"] >= page["#viewer"].rect["width"] - 1 >= 340
    assert 0 <= slider["y"] - ground["y"] - ground["height"] < 20
    sizes = page.ask(
        "return [...document.querySelectorAll('svg text')]"
        ".map((each) => parseFloat(getComputedStyle(each).fontSize) * each.getScreenCTM().a)"
    )
    assert len(sizes) > 40 and min(sizes) >= 12
    assert page.ask(BROKEN_WORDS) == []


def test_a_name_has_one_colour_in_the_map_the_charts_and_the_plot(page, filmed):
    pairs = page.ask(
        "const of = (selector, pair) => [...document.querySelectorAll(selector)]"
        ".map((each) => pair(each, getComputedStyle(each)));"
        "return [...of('[data-name]', (each, style) => [each.dataset.name, style.stroke]),"
        "...of('.key i', (each, style) => [each.parentNode.textContent, style.backgroundColor])]"
    )
    colours = dict(pairs)
    assert len(set(map(tuple, pairs))) == len(colours) == len(set(colours.values()))
    plot = cv2.imread(str(filmed.folder / "plot.png"))[:400, :450, ::-1]
    for name in ("truth", "estimate", "start", "GPS ends"):
        assert page[f"#ground [data-name='{name}']"].get_dom_attribute("d")
        colour = list(map(int, re.findall(r"\d+", colours[name])))
        assert (np.abs(plot - colour).max(axis=2) < 12).any(), name


def test_the_slider_shows_each_frame_and_unused_points_as_unused(page, filmed):
    slider = page["#time"]
    assert int(slider.get_attribute("max")) == filmed.frames - 1
    slider.send_keys(Keys.HOME)
    assert page.dots("used") == 0 and page.dots("unused") > 50
    first = page["#picture"].get_dom_attribute("href")
    slider.send_keys(Keys.RIGHT, Keys.RIGHT)
    assert page["#clock"].text == "1.0 s" and "rejects" not in page["#now"].text
    assert page.dots("used") > 50
    assert first != page["#picture"].get_dom_attribute("href") and first.startswith("data:image/")
    slider.send_keys(*[Keys.RIGHT] * 16)  # The first frame after the cloud.
    assert page.dots("used") == 0 and page.dots("unused") > 50
    assert "no landmark is used" in page["#now"].text
    slider.send_keys(Keys.END)
    assert "it rejects range" in page["#now"].text and page["#ellipse"].rect["width"] > 0


def test_the_map_follows_keys_wheel_drag_and_pinch(page):
    x, y, size = page.view()
    page["#ground"].send_keys("+", Keys.RIGHT, Keys.UP)
    assert page.view() == pytest.approx((x + 0.1 * size, y - 0.1 * size, size / 1.5))
    page["#ground"].send_keys("0")
    assert page.view() == (x, y, size)

    mouse, pixel_m = webdriver.ActionChains(page.browser, 0), size / page["#ground"].rect["height"]
    mouse.drag_and_drop_by_offset(page["#ground"], 60, 0).perform()
    page.until(lambda: page.view() == pytest.approx((x - 60 * pixel_m, y, size), abs=pixel_m))
    over_it = webdriver.common.actions.wheel_input.ScrollOrigin.from_element(page["#ground"])
    mouse.scroll_from_origin(over_it, 0, -200).perform()
    page.until(lambda: page.view()[2] < 0.7 * size)

    page["#whole"].send_keys(Keys.ENTER)
    page.touch((-30, -90), (30, 90))
    page.until(lambda: page.view() == pytest.approx((x, y, size / 3), abs=2 * pixel_m))


def test_an_event_leads_to_the_viewer_and_back_restores_it(page, filmed):
    def state():
        controls = page["#time"].get_attribute("value"), page["#follow"].is_selected()
        return *controls, page["#clock"].text, *np.round(page.view(), 0)

    page["#time"].send_keys(Keys.HOME, Keys.RIGHT)
    page["#follow"].send_keys(Keys.SPACE)
    before = state()
    page["#events li:last-child a"].send_keys(Keys.ENTER)
    page.until(lambda: page.browser.switch_to.active_element == page["#time"])
    page.until(lambda: page["#clock"].text == f"{filmed.events[-1]['start_s']:.1f} s")
    assert page.ask("return Math.abs(viewer.getBoundingClientRect().top)") < 2
    page.browser.back()
    page.until(lambda: state() == before)
    page.browser.get("about:blank")
    page.browser.back()
    page.until(lambda: state() == before)
    assert before[:3] == ("1", True, "0.5 s")


@pytest.fixture(scope="module", params=TROUBLES)
def troubled(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("troubled")
    bag = drone(folder, **TROUBLES[request.param])
    return request.param, replay(bag, folder / "out", "--deny-gps", 30)


def test_the_first_screen_names_the_trouble_and_no_other(browser, troubled):
    (trouble, result), page = troubled, Page(browser, troubled[1].folder)
    assert [each for each in TROUBLES if re.search(each, page.first_screen())] == [trouble]
    has_cure = "camera" in TROUBLES[trouble]
    assert len(result.advice) == has_cure and "off" in page["h1"].text
    assert ("No setting needs changing" in page["#advice"].text) != has_cure


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mapped")
    bag = drone(folder, base="mapped", duration_s=12, motion={})
    return replay(bag, folder / "out", "--deny-gps", 3, "--params", folder / "bag-maps/params.yaml")


def test_with_a_map(browser, mapped):
    page = Page(browser, mapped.folder)
    assert page["#backdrop"].get_dom_attribute("href").startswith("data:image/")
    fixes = page["#ground [data-name='map fix']"].get_dom_attribute("d").count("M")
    assert fixes == mapped.sources["map"]["fused"] > 0
    assert "The map told it where it was" in page["#events"].text


def test_with_no_truth_and_names_that_stay_text(browser, tmp_path):
    def odd(topic):
        return topic not in ("/ground_truth", "/gps") and topic.replace("range", "</script>")

    bag = write(tmp_path / "odd", renamed(contents(drone(tmp_path, duration_s=4)), odd))
    page = Page(browser, replay(bag.rename(tmp_path / ODD), tmp_path / "out").folder)
    assert page["h1"].text.startswith("There is no truth") and "least sure" in page.first_screen()
    assert "no truth" in page["#now"].text and "truth" not in page["#map .key"].text
    assert ODD in page["header"].text and "/</script>" in page["body"].text
    assert browser.title == f"ptctr_vio: {ODD}"


@pytest.mark.parametrize("frames", [1, 60])
def test_an_interrupted_run(browser, tmp_path, frames):
    made = flight(lambda s: 0.1 * s, seconds=range(frames), made=Run("", is_complete=False))
    write_results(made, tmp_path)
    page = Page(browser, tmp_path)
    assert re.match("Interrupted.* off at worst", page["h1"].text)
    assert "stopped before" in page["#events"].text


@pytest.fixture(scope="module")
def hour(tmp_path_factory):
    """Its pictures are noise, which no JPEG makes small."""
    folder, random = tmp_path_factory.mktemp("hour"), np.random.default_rng(0)
    picture = m.Image(0, random.integers(0, 255, (300, 400), np.uint8))
    landmarks = m.Landmarks(0, np.arange(290), random.uniform(100, 299, 580).view(complex))
    seconds, made = np.arange(0, 3600, 0.5).tolist(), Run("an hour", film=Film())
    flight(lambda s: 25.0 * (s == 3000.5), seconds=seconds, made=made, sees=[picture, landmarks])
    write_results(made, folder)
    return folder


def test_an_hours_flight_is_small_and_loses_no_peak(browser, hour):
    assert (hour / "report.html").stat().st_size < 15e6
    page = Page(browser, hour)
    assert "worst at 50 min 0 s, 25.0 m off" in page.first_screen()
    assert page["#clock"].text == "3000.5 s" and page["#now"].text.startswith("25.0 m off")
    assert "the picture is from" in page["#taken"].text
    assert page["[data-charts=overview] [data-name=error]"].rect["height"] > 50
