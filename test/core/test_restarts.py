"""A restart, a reset or a step of the clock never adds certainty. Each goes through the file."""

import json
import shutil
import time
from dataclasses import replace

import numpy as np
import pytest
from flying import RELEASED, altered, fly, outage, samples, seconds, shifted
from restarting import (
    HOME,
    THREE_SIGMA,
    between,
    copter,
    disputed_scale,
    lying_gps,
    miss,
    without_gps,
    without_heading,
)

from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.estimation.restart import EarlierRun
from ptctr_vio.onboard.state_file import StateFile
from ptctr_vio.onboard.state_format import from_text, to_text

AT_HOME = {"initial_fix": HOME, "initial_fix_error": 2.5}
HOVER = (0, 0, 0.3, 2), (0, 0, 25), (40, 0, 25, 100), (40, 1, 25)


def state_file(path, warn=print):
    return StateFile(LocalizerSettings(state_file=str(path)), warn)


def go_on(localizer, inputs):
    return [
        frame for each in inputs if not isinstance(each, m.Truth) for frame in localizer.push(each)
    ]


def resumed(earlier, inputs, **settings):
    localizer = Localizer(LocalizerSettings(**settings))
    localizer.find_earlier_run = lambda _: earlier
    return localizer, go_on(localizer, inputs)


def saved_by(localizer):
    return from_text(to_text(localizer.snapshot()), localizer.settings)


def misses(flight, frames):
    return [miss(flight, each.stamp, *each.place[:2]) for each in frames if each.place]


def is_honest(flight, frames):
    return max(each.nees for each in misses(flight, frames)) < THREE_SIGMA


@pytest.mark.parametrize("gap_s", [2, 20])
@pytest.mark.parametrize("lie", [{}, {"kind": "drag", "size": 2}], ids=["jump", "drag"])
def test_a_gps_that_lies_stays_refused_however_wide_the_gap_makes_the_covariance(lie, gap_s):
    flight = lying_gps(50 + gap_s, **lie)
    before, _ = resumed(None, between(flight, 0, 40))
    after, frames = resumed(saved_by(before), between(flight, 40 + gap_s))
    assert before.is_gps_refused and after.is_gps_refused
    assert is_honest(flight, frames)


@pytest.mark.parametrize("gap_s", [2, 15])
def test_a_gps_that_ends_its_lie_after_the_restart_is_followed_again(gap_s):
    flight = lying_gps(55, duration_s=28)
    before, _ = resumed(None, between(flight, 0, 28))
    after, frames = resumed(saved_by(before), between(flight, 28 + gap_s))
    assert not after.is_gps_refused
    assert is_honest(flight, frames) and misses(flight, frames)[-1].sigma_m < 4.0


def test_a_lie_that_begins_in_the_gap_is_not_taken_for_a_receiver_warming_up():
    flight = lying_gps(35)
    before, _ = resumed(None, between(flight, 0, 19))
    after, frames = resumed(saved_by(before), between(flight, 21))
    assert after.is_gps_refused and is_honest(flight, frames)


def test_a_jump_that_has_only_just_begun_is_not_admitted_by_a_long_gap():
    flight = lying_gps(45)
    before, _ = resumed(None, between(flight, 0, 21))
    assert not before.is_gps_distrusted
    assert is_honest(flight, resumed(saved_by(before), between(flight, 35))[1])
    assert not misses(flight, resumed(saved_by(before).without_place(), between(flight, 22))[1])


@pytest.mark.parametrize("at_s", [21, 30], ids=["just begun", "convicted"])
def test_a_reset_in_the_air_keeps_the_refusal_until_gps_agrees(at_s):
    flight = lying_gps(50, duration_s=22)
    localizer, _ = resumed(None, between(flight, 0, at_s), initial_position=(5.0, 0.0))
    assert localizer.reset()
    frames = go_on(localizer, between(flight, at_s, 41))
    assert frames[0].position == pytest.approx(5.0) and localizer.is_gps_refused
    frames += go_on(localizer, between(flight, 41))
    assert not localizer.is_gps_refused
    assert len(misses(flight, frames)) == len(frames) and is_honest(flight, frames)


def test_a_reset_at_rest_clears_the_refusal():
    lie = {"of": "gps", "kind": "jump", "start_s": 25, "size": 300}
    there_and_back = (0, 0, 0.3, 2), (0, 0, 20), (120, 0, 20), (120, 0, 0.3, 60), (120, 0, 5)
    flight = copter(*there_and_back, length_s=52, gps={}, faults={"outages": [], "lies": [lie]})
    localizer, _ = resumed(None, between(flight, 0, 48))
    assert localizer.is_gps_refused
    assert not localizer.reset()
    assert go_on(localizer, between(flight, 48))[-1].innovations["gps"][1]


def test_a_refusal_outlasts_the_place_and_then_there_is_none():
    flight = lying_gps(45)
    before, _ = resumed(None, between(flight, 0, 30))
    after, frames = resumed(saved_by(before).without_place(), between(flight, 32, 38))
    again, more = resumed(saved_by(after), between(flight, 39))
    assert again.is_gps_refused and again.is_place_withheld
    assert len(frames + more) > 20 and not misses(flight, frames + more)


@pytest.mark.parametrize(
    ("make", "settings"), [(without_heading, {}), (disputed_scale, AT_HOME)], ids=["north", "scale"]
)
def test_a_margin_outlasts_a_restart(make, settings):
    flight = make(45)
    before, earlier = resumed(None, between(flight, 0, 30), **settings)
    _, frames = resumed(saved_by(before), between(flight, 32), **settings)
    last = misses(flight, earlier)[-1]
    assert last.sigma_m > 150.0
    assert min(each.sigma_m for each in misses(flight, frames)) >= last.sigma_m
    assert is_honest(flight, frames)


def test_an_attitude_that_was_stuck_gives_the_next_run_no_heading():
    lie = {"of": "imu", "kind": "stuck", "start_s": 15}
    flight = without_gps(50, faults={"outages": [], "lies": [lie]})
    before, _ = resumed(None, between(flight, 0, 30), **AT_HOME)
    after, frames = resumed(saved_by(before), between(flight, 32), **AT_HOME)
    assert is_honest(flight, frames)
    assert "imu" in {topic for topic, _ in after.log.faults}


def test_a_mirrored_camera_stays_unused():
    flight = altered(
        without_gps(45), m.Landmarks, lambda e: replace(e, pixels=799 - e.pixels.conj())
    )
    before, _ = resumed(None, between(flight, 0, 35))
    _, frames = resumed(saved_by(before), between(flight, 36))
    assert not saved_by(before).doubts.has_camera
    assert "vision" not in {each.status for each in frames}


@pytest.mark.parametrize("how", ["clock", "reset", "lost"])
def test_initial_fix_is_not_the_place_of_an_aircraft_that_flies_on(how):
    flight = without_gps(35)
    localizer, frames = resumed(None, between(flight, 0, 20), **AT_HOME)
    assert is_honest(flight, frames)
    if how == "reset":
        localizer.reset()
    elif how == "lost":
        localizer, _ = resumed(EarlierRun(), [], **AT_HOME)
    rest = [shifted(each, -5 * (how == "clock")) for each in between(flight, 20)]
    frames = go_on(localizer, rest)
    starts = [at for at, each in enumerate(frames) if each.status == "start"]
    assert len(frames) - starts[0] > 20 and not misses(flight, frames[starts[0] :])
    assert localizer.is_place_withheld


@pytest.mark.parametrize("seed", range(3))
def test_initial_fix_serves_a_start_at_rest_and_not_one_in_a_hover(seed):
    flight = copter((0, 0, 0.3, 12), *HOVER[1:], length_s=60, seed=seed)
    _, frames = resumed(EarlierRun(), between(flight, 0, 8), **AT_HOME)
    assert all(each.place for each in frames[10:]) and is_honest(flight, frames)
    _, frames = resumed(EarlierRun(), between(flight, 30), **AT_HOME)
    assert len(frames) > 50 and not misses(flight, frames)


def test_a_hover_without_any_rocking_is_known_by_the_earlier_runs_height():
    flight = copter(*HOVER, length_s=40, turbulence_deg=0)
    before, _ = resumed(None, between(flight, 0, 26), **AT_HOME)
    _, frames = resumed(saved_by(before).without_place(100.0), between(flight, 28), **AT_HOME)
    assert len(frames) > 20 and not misses(flight, frames)


def test_a_reset_at_rest_is_believed_whatever_the_altimeter_and_the_wind_say():
    flight = copter((0, 0, 0.3, 30), (0, 0, 20), length_s=14)
    wind = [m.Airspeed(each.stamp, 12.0) for each in flight if isinstance(each, m.Altitude)]
    flight = sorted(flight + wind, key=lambda each: each.stamp)
    localizer, frames = resumed(EarlierRun(aloft_above_m=-20.0), between(flight, 0, 7), **AT_HOME)
    assert not misses(flight, frames)
    localizer.reset()
    assert is_honest(flight, go_on(localizer, between(flight, 7)))


def test_initialpose_moves_the_fix_alike_in_any_start():
    inputs = [
        m.InitialPose(0, 500.0 + 0j, (1.0, 1.0, 0.0)),
        *between(copter((0, 0, 0.3, 30), (0, 0, 20), length_s=8), 0),
    ]
    for earlier in (None, EarlierRun()):
        last = resumed(earlier, inputs, **AT_HOME)[1][-1]
        assert HOME.step_to(last.place.fix, 0.0) == pytest.approx(500.0, abs=2.0)


@pytest.fixture
def saved_file(tmp_path):
    saved = fly(samples(10), initial_fix=(47.0, 8.0)).localizer.snapshot()
    file = state_file(tmp_path / "state.json")
    file.save(saved)
    file.close()
    return tmp_path / "state.json", saved


def test_only_a_folder_that_no_node_has_used_is_a_first_start(saved_file):
    path, saved = saved_file
    path.unlink()
    assert state_file(path).take(saved.checkpoint.stamp) == EarlierRun()
    assert state_file(path.with_name("other.json")).take(0) is None
    path.with_name("a file").touch()
    blocked = state_file(path.with_name("a file") / "state.json")
    assert blocked.take(0) == EarlierRun() and "a file" in blocked.problem


def test_a_run_that_the_clock_has_just_ended_does_not_stop_the_saving(saved_file):
    path, saved = saved_file
    file = state_file(path)
    file.save(EarlierRun())
    time.sleep(0.1)
    file.save(saved._replace(aloft_above_m=7.0))
    file.close()
    assert from_text(path.read_text(), LocalizerSettings()).aloft_above_m == 7.0


@pytest.mark.parametrize("step_s", [0, -5, 5])
def test_a_clock_that_was_set_during_the_gap_loses_the_place(saved_file, monkeypatch, step_s):
    (path, saved), now = saved_file, time.time_ns
    file = state_file(path)
    file.save(saved._replace(checkpoint=replace(saved.checkpoint, stamp=now())))
    file.close()
    monkeypatch.setattr(time, "time_ns", lambda: now() + step_s * m.SECOND)
    found = state_file(path).take(now() + m.SECOND)
    assert (found.checkpoint is None) == bool(step_s)


def test_a_second_node_neither_reads_nor_writes_the_firsts_file(saved_file):
    path, saved = saved_file
    text, first, second = path.read_text(), state_file(path), state_file(path)
    assert (first.problem, second.take(saved.checkpoint.stamp)) == ("", EarlierRun())
    second.save(saved._replace(aloft_above_m=1.0))
    second.close()
    assert "another node has it" in second.problem and path.read_text() == text


def test_the_state_file_keeps_what_was_learned(tmp_path):
    flight = samples(130, "drone", faults=outage("gps", 110, 99))
    before = fly([each for each in flight if seconds(each) < 118]).localizer
    file = state_file(tmp_path / "state.json")
    file.save(before.snapshot())
    file.close()
    saved = state_file(tmp_path / "state.json").take(before.now)
    after, frames = resumed(saved, [each for each in flight if seconds(each) >= 120])
    for name in ("heading_error_deg", "camera_time_offset", "airspeed_scale", "camera_mount_deg"):
        was, now = (each.facts()["learned"][name] for each in (before, after))
        assert np.all(np.abs(np.subtract(now["value"], was["value"])) < was["sigma"])
        assert np.all(np.array(now["sigma"]) <= 1.01 * np.array(was["sigma"]))
    truth = [each for each in flight if isinstance(each, m.Truth)][-1]
    assert abs(Fix(47, 8).step_to(frames[-1].place.fix, 150) - truth.position) < 15.0


def test_a_state_file_of_release_0_1_0_resumes(tmp_path):
    old = json.loads((RELEASED / "0.1.0" / "state.json").read_text())["state"]
    shutil.copy(RELEASED / "0.1.0" / "state.json", tmp_path)
    saved = state_file(tmp_path / "state.json").take(old["stamp_ns"] + m.SECOND)
    flight = [each for each in samples(310, distance={"bias_mps": 1.0}) if seconds(each) >= 300]
    _, (first, *_, last) = resumed(saved, flight)
    moved = 0.5 * complex(*old["velocity_mps"])
    assert first.position == pytest.approx(complex(*old["position_m"]) + moved)
    assert first.bias_mps == old["bias_mps"] == pytest.approx(last.bias_mps, abs=0.1)
    assert old["errors"][0][0] < first.covariance[0] < old["errors"][0][0] + 5.0
    assert Fix(47, 8).step_to(first.place.fix, 1200) == pytest.approx(moved, abs=0.01)
    assert np.linalg.eigvalsh(saved.checkpoint.covariance).min() >= 0.0


@pytest.mark.parametrize("release", ["0.2.0", "56ed291"])
def test_a_released_state_file_resumes_with_what_it_had_learned(tmp_path, release):
    shutil.copy(RELEASED / release / "state.json", tmp_path)
    flight = [
        each
        for each in samples(130, "drone", faults=outage("gps", 110, 99))
        if seconds(each) >= 120
    ]
    after, frames = resumed(state_file(tmp_path / "state.json").take(flight[0].stamp), flight)
    learned = after.facts()["learned"]
    for name, value, sigma in (
        ("heading_error_deg", -2.976, 0.676),
        ("camera_time_offset", -0.0315, 0.005),
        ("focal_scale", 1.0005, 0.004),
        ("range_scale", 0.9949, 0.0041),
        ("airspeed_scale", 0.9777, 0.008),
        ("camera_mount_deg", [-0.899, 0.950, 1.340], 0.53),
    ):
        assert learned[name]["value"] == pytest.approx(value, abs=sigma)
        assert np.max(learned[name]["sigma"]) < 1.1 * sigma
    truth = [each for each in flight if isinstance(each, m.Truth)][-1]
    assert abs(Fix(47, 8).step_to(frames[-1].place.fix, 150) - truth.position) < 15.0


def test_a_released_state_file_does_not_make_a_lie_pass_for_a_receiver_warming_up(tmp_path):
    shutil.copy(RELEASED / "56ed291" / "state.json", tmp_path)
    flight = lying_gps(135, start_s=110)
    _, frames = resumed(
        state_file(tmp_path / "state.json").take(flight[0].stamp + 120 * m.SECOND),
        between(flight, 120),
    )
    assert is_honest(flight, frames)


def test_a_restart_goes_on_within_its_covariance_even_through_a_turn():
    flight = samples(80, motion={"turn_every_s": 60, "turn_deg": 25, "bank_deg": 30})
    checkpoint = fly([each for each in flight if seconds(each) < 40]).localizer.snapshot()
    rest = [each for each in flight if seconds(each) >= 50]
    _, frames = resumed(checkpoint, rest)
    truth = {each.stamp: each.position for each in rest if isinstance(each, m.Truth)}
    error = abs(frames[-1].position - truth[frames[-1].stamp])
    assert 50.0 < error < 3 * np.sqrt(frames[-1].covariance[0]) < 1000.0


@pytest.mark.parametrize(
    ("spoil", "age_s", "cause"),
    [
        (lambda text: text, 61, "stale: 61 s old"),
        (lambda text: text, -100, "100 s ahead"),
        (lambda text: text[:-40], 1, "damaged"),
        (lambda text: text.replace('stamp_ns": 17', 'stamp_ns": 18'), 1, "damaged"),
        (lambda text: "[]", 1, "damaged"),
    ],
)
def test_a_bad_state_file_is_refused_by_name_and_kept(saved_file, spoil, age_s, cause):
    path, saved = saved_file
    path.write_text(text := spoil(path.read_text()))
    warnings = []
    file = state_file(path, warnings.append)
    assert file.take(saved.checkpoint.stamp + age_s * m.SECOND).checkpoint is None
    assert str(path) in warnings[0]
    assert cause in warnings[0]
    assert path.with_suffix(".json.refused").read_text() == text
