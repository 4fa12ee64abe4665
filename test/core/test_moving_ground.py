"""The camera against GPS: who is followed, who is named, and when the autopilot is handed over."""

from dataclasses import replace

import numpy as np
import pytest
from flying import altered, fly, needs_shared, samples, seconds, shifted, through, without

from harness.flights import scenes
from ptctr_vio.core import measurements as m
from ptctr_vio.core.measurements import THREE_SIGMA

QUICK = {"imu": {"rate_hz": 25}, "camera": {"rate_hz": 2, "landmarks": 80}}
SINCE_S = 40.0


def flight_of(base):
    motion = through((0, 0, 40), (150, 0, 40), (150, 400, 40), speed_mps=8)
    given = {"motion": motion} if base == "copter" else {"motion": {"circuit_s": 30}}
    return samples(65, base, raw_hz=100, faults={"outages": []}, **given, **QUICK)


def lying(flight, offset_m):
    def moved(it):
        return replace(it, fix=it.fix.moved(offset_m(seconds(it) - SINCE_S), 0.0))

    return altered(flight, m.Gps, moved, SINCE_S)


def named(outcome):
    return {topic for topic, _ in outcome.localizer.log.faults}


def test_a_drag_that_only_the_camera_sees_is_named_and_covered_and_no_handover():
    outcome = fly(lying(flight_of("copter"), lambda t: 2.0 * t))
    assert named(outcome) == {"gps", "landmarks"} and not outcome.localizer.is_gps_refused
    assert abs(outcome.errors[-1]) < 10.0
    assert 3.0 * outcome.sigmas[-1] > 2.0 * (65 - SINCE_S)


@pytest.mark.parametrize("absent", [(), ("airspeed",)])
def test_a_drag_that_the_airspeed_contradicts_too_is_refused(absent):
    outcome = fly(without(lying(flight_of("drone"), lambda t: 2.0j * t), *absent))
    assert outcome.localizer.is_gps_refused == (not absent)
    assert named(outcome) == ({"gps", "landmarks"} if absent else {"gps"})
    assert (outcome.sigmas[-1] < 12.0) == (not absent)


@pytest.mark.parametrize("metres", [60.0, 125e3])
def test_a_jump_is_refused_and_widens_nothing(metres):
    outcome = fly(lying(flight_of("copter"), lambda _: metres))
    assert outcome.localizer.is_gps_refused and named(outcome) == {"gps"}
    assert outcome.sigmas[-1] < 10.0 and np.mean(outcome.normalised_squares < THREE_SIGMA) > 0.95


@needs_shared
@pytest.mark.long
@pytest.mark.xdist_group("scenes")
@pytest.mark.parametrize("name", ["river", "boat"])
@pytest.mark.parametrize("has_gps", [True, False])
@pytest.mark.parametrize("has_samples", [True, False])
def test_ground_that_moves(name, has_gps, has_samples):
    score, names, was_gps_refused = scenes.flown(name, 0, has_gps, has_samples)
    assert "landmarks" in names and not was_gps_refused
    assert score.within_3_sigma > 0.9
    if has_gps and has_samples:
        assert score.errors_m.max() < 10.0 and score.within_3_sigma > 0.95


def test_the_pilot_overturns_a_gps_that_lied_from_power_on():
    honest = flight_of("copter")
    flight = altered(honest, m.Gps, lambda it: replace(it, fix=it.fix.moved(300.0, 0.0)), 0, 30)
    assert fly(flight).localizer.is_gps_refused
    truth = next(each for each in flight if isinstance(each, m.Truth) and seconds(each) > SINCE_S)
    pose = m.InitialPose(truth.stamp, truth.position - 300.0, (100.0, 100.0, 0.0))
    flight.insert(flight.index(truth), pose)
    outcome, last = fly(flight), [each for each in honest if isinstance(each, m.Gps)][-1]
    assert not outcome.localizer.is_gps_distrusted
    assert abs(last.fix.step_to(outcome.estimates[-1].place.fix, 0.0)) < 10.0


@pytest.mark.parametrize("base", ["copter", "drone"])
@pytest.mark.parametrize("late_s", [-0.9, 0.7, 1.0])
def test_stamps_that_are_a_second_off_are_found(base, late_s):
    flight = altered(flight_of(base), m.Landmarks, lambda it: shifted(it, late_s))
    outcome = fly(altered(flight, m.Gps, lambda _: None, SINCE_S))
    (cause,) = set(outcome.faults("landmarks")) - {"came before the other inputs"}
    assert f"s {'late' if late_s > 0 else 'early'}" in cause and named(outcome) == {"landmarks"}
    learned = outcome.localizer.facts()["learned"]["camera_time_offset"]["value"]
    assert learned == pytest.approx(-late_s - 0.04, abs=0.12)
    assert abs(outcome.errors[-1] - outcome.errors[-45]) < 3.0 * outcome.sigmas[-1] < 100.0


def test_a_fisheye_that_is_called_plumb_bob_is_named_and_not_gps():
    def as_a_fisheye(it):
        (fx, _, cx, _, _, cy, *_), centred = info.calibration.matrix, it.pixels
        centred = (centred - complex(cx, cy)) / fx
        bent = centred * np.arctan(abs(centred)) / abs(centred)
        return replace(it, pixels=fx * bent + complex(cx, cy))

    camera = {"rate_hz": 2, "landmarks": 80, "size_px": [640, 480], "focal_px": 170}
    given = {"camera": camera | {"distortion": [0, 0]}, "motion": {"circuit_s": 60}}
    flight = samples(70, "drone", faults={"outages": []}, **given)
    info = next(each for each in flight if isinstance(each, m.CameraInfo))
    outcome = fly(without(altered(flight, m.Landmarks, as_a_fisheye), "range", "airspeed"))
    assert "gps" not in named(outcome) and not outcome.localizer.is_gps_distrusted
    assert outcome.worst < 15.0
