"""Raw gyro and accelerometer samples: what they add, how they really come, and their settings."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from flying import altered, blind, fly, needs_shared, outage, samples, seconds, through, without
from scipy.signal import butter, lfilter
from scipy.spatial.transform import Rotation

from harness.flights import inertial, lies
from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.measurements import THREE_SIGMA
from ptctr_vio.core.rotations import from_turn, product
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.localizer import Localizer

RAW = m.RawImu.topic
QUICK = {"imu": {"rate_hz": 25}, "camera": {"rate_hz": 2, "landmarks": 80}}
CLOUD_S = 25.0, 35.0


@cache
def corner(raw_hz=100, gimbal="none", mount_deg=(0, 0, 0), imu_hz=25):
    """At 8 m/s and 40 m up. GPS ends at 20 s, and it turns at about 30 s."""
    motion = through((0, 0, 40), (240, 0, 40), (240, 240, 40), speed_mps=8)
    changes = {"imu": {"rate_hz": imu_hz}, "motion": motion, "gimbal": {"kinds": [gimbal]}}
    changes["camera"] = QUICK["camera"] | {"mount_deg": mount_deg}
    return samples(45, "copter", raw_hz=raw_hz, faults=outage("gps", 20, 99), **changes)


@cache
def wing(duration_s=70):
    """It has a camera, a barometer and samples. Its first turn comes after 13 s."""
    motion = {"circuit_s": 0, "turn_every_s": 20}
    flight = samples(duration_s, "drone", raw_hz=100, motion=motion, **QUICK)
    return without(flight, "gps", "range", "airspeed")


def growth_m(outcome):
    first, last = (round(2 * each) for each in CLOUD_S)
    return np.abs(outcome.errors[first - 1 : last + 3] - outcome.errors[first - 1]).max()


def named(outcome):
    return {topic for topic, cause in outcome.localizer.log.faults if cause not in lies.ROUTINE}


def assert_carried(outcome, *names):
    assert growth_m(outcome) < 5.0
    assert np.mean(outcome.normalised_squares < THREE_SIGMA) > 0.95
    assert named(outcome) == set(names)


def rewritten(flight, change):
    """``change`` takes and gives the seconds, the rates and the forces of all samples."""
    raw = [each for each in flight if isinstance(each, m.RawImu)]
    columns = zip(*((seconds(e), e.rates, e.specific_force) for e in raw), strict=True)
    times, rates, forces = change(*map(np.array, columns))
    new = (
        m.RawImu(old.stamp + round((t - seconds(old)) * m.SECOND), tuple(w), tuple(f))
        for old, t, w, f in zip(raw, times.tolist(), rates.tolist(), forces.tolist(), strict=True)
    )
    return altered(flight, m.RawImu, lambda _: next(new))


@pytest.mark.parametrize(
    ("raw_hz", "gimbal"), [(50, "none"), (100, "silent"), (200, "reporting"), (1000, "none")]
)
def test_they_carry_a_blind_corner(raw_hz, gimbal):
    outcome = fly(blind(corner(raw_hz, gimbal), *CLOUD_S))
    assert_carried(outcome)
    assert "blind" not in outcome.statuses


def test_even_point_samples_at_25_hz_halve_its_error():
    slow, absent = (fly(blind(corner(each), *CLOUD_S)) for each in (25, 0))
    assert growth_m(slow) < 0.5 * growth_m(absent) and not named(slow)
    assert np.mean(slow.normalised_squares < THREE_SIGMA) > 0.95


def test_use_raw_imu_false_is_the_flight_without_them():
    flight = blind(corner(), *CLOUD_S)
    ignored, absent = fly(flight, use_raw_imu=False), fly(without(flight, RAW))
    assert ignored.positions.tolist() == absent.positions.tolist()
    assert growth_m(ignored) > 10.0


def as_ardupilot_sends(times, rates, forces):
    """Behind a low-pass, in whole thousandths, and stamped up to 4 ms late."""
    b, a = butter(2, 20.0, fs=100.0)
    rates, forces = (lfilter(b, a, each - each[0], axis=0) + each[0] for each in (rates, forces))
    late_s = np.random.default_rng(0).uniform(0.0, 0.004, len(times))
    return times + late_s, rates.round(3), (forces / 9.80665).round(3) * 9.80665


def askew(times, rates, forces):
    turn = Rotation.from_rotvec([1.0, -1.0, 1.5], degrees=True)
    return times, turn.apply(rates), turn.apply(forces)


def offset(times, rates, forces):
    return times, rates + np.radians([2.0, -1.0, 1.5]), forces + np.array([0.2, -0.15, 0.25])


@pytest.mark.parametrize("change", [as_ardupilot_sends, askew, offset])
def test_samples_as_they_really_come(change):
    assert_carried(fly(blind(rewritten(corner(), change), *CLOUD_S)))


def test_a_fifth_of_them_may_be_lost():
    rng = np.random.default_rng(0)
    flight = altered(corner(), m.RawImu, lambda it: it if rng.random() > 0.2 else None)
    assert_carried(fly(blind(flight, *CLOUD_S)))


def test_samples_that_stop_are_not_missed_by_the_covariance():
    outcome = fly(blind(altered(corner(), m.RawImu, lambda _: None, 27.0, 33.0), *CLOUD_S))
    assert "blind" in outcome.statuses
    assert np.mean(outcome.normalised_squares < THREE_SIGMA) > 0.95


def test_their_offsets_are_learned():
    plain, moved = (
        fly(flight).localizer.facts()["learned"]["gyro_bias_dps"]["value"]
        for flight in (corner(), rewritten(corner(), offset))
    )
    np.testing.assert_allclose(np.subtract(moved, plain), [2.0, -1.0, 1.5], atol=0.05)


def test_those_on_imu_serve_where_there_are_no_others():
    flight = blind(corner(imu_hz=100), *CLOUD_S)
    raw = [each for each in flight if isinstance(each, m.RawImu)]
    stamps = [each.stamp for each in raw]
    columns = np.transpose([(*each.rates, *each.specific_force) for each in raw])

    def with_samples(attitude):
        values = [float(np.interp(attitude.stamp, stamps, each)) for each in columns]
        return replace(attitude, body_rates=tuple(values[:3]), specific_force=tuple(values[3:]))

    assert_carried(fly(altered(without(flight, RAW), m.Attitude, with_samples)))


@pytest.mark.parametrize(
    ("factors", "word"),
    [((1, 1, 1, *[1 / 9.81] * 3), "in g"), ((1, -1, -1, 1, -1, -1), "forward-right-down")],
)
def test_other_units_and_axes_are_mended_and_named(factors, word):
    flight = rewritten(corner(), lambda t, w, f: (t, w * factors[:3], f * factors[3:]))
    outcome = fly(blind(flight, *CLOUD_S))
    assert_carried(outcome, RAW)
    assert all(word in cause for cause in outcome.faults(RAW))


def test_a_sample_that_is_no_number_is_counted_and_dropped():
    spoiled = altered(corner(), m.RawImu, lambda it: replace(it, rates=(np.nan, 0, 0)), 10, 10.03)
    outcome = fly(blind(spoiled, *CLOUD_S))
    assert_carried(outcome, RAW)
    assert sum(outcome.faults(RAW).values()) == 3


@pytest.mark.long
@pytest.mark.parametrize("fault", [f for f in lies.FAULTS if f.of == "raw_imu"], ids=lambda f: f[3])
def test_a_fault_of_theirs_is_named_and_covered(fault):
    outcome = lies.flown("drone", fault, seed=0)
    assert outcome.noticed_s < 40.0 and not outcome.blamed
    assert outcome.inside > 0.95 and outcome.final_m < 30.0


@pytest.mark.parametrize("absent", [(), ("imu",), ("imu", "altitude")])
def test_a_turn_gives_a_wing_its_scale(absent):
    flight = without(wing(), *absent)
    outcome = fly(flight)
    truth = [each for each in flight if isinstance(each, m.Truth)]
    flown_m, true_m = (abs(e[-1].position - e[-41].position) for e in (outcome.estimates, truth))
    assert flown_m == pytest.approx(true_m, rel=0.01)
    assert not named(outcome)


def test_until_that_turn_the_sigma_covers_any_scale():
    high = altered(wing(), m.Altitude, lambda it: replace(it, metres=it.metres + 2000.0))
    outcome = fly(high)
    assert abs(outcome.errors[24]) > 50.0 and abs(outcome.errors[-1]) < 0.06 * 22.0 * 70
    assert outcome.normalised_squares.max() < THREE_SIGMA


def test_without_an_altimeter_no_pose_is_given_before_the_scale():
    localizer, flight = Localizer(EstimatorSettings()), without(wing(), "altitude", "ground_truth")
    assert not any(localizer.push(each) for each in flight if seconds(each) < 12.0)
    assert "scale" in localizer.waiting_for()[0]


@pytest.mark.parametrize("is_blind", [False, True])
def test_a_heading_that_the_autopilot_finds_at_rest_is_followed(is_blind):
    """It reports a heading from power-on, and aligns that to its compass some seconds later."""
    motion = through((0, 0, 0.3, 8), (0, 0, 30), (150, 0, 30), speed_mps=5, turbulence_deg=0)
    calm = {"wind": {"speed_mps": 0}, "gimbal": {"kinds": ["none"]}, "gps": {"rate_hz": 0}}
    flight = samples(40, "copter", raw_hz=100, motion=motion, **calm, **QUICK)

    def unaligned(it):
        return replace(it, world_from_body=product(from_turn(0, 0, 1.5), it.world_from_body))

    outcome = fly(blind(altered(flight, m.Attitude, unaligned, 0, 3), 0, 7.5 * is_blind))
    assert outcome.worst < 15.0 and not named(outcome)
    assert np.mean(outcome.normalised_squares[20:] < THREE_SIGMA) > 0.95


def test_a_camera_that_looks_ahead():
    mount = 0, -80, 0
    outcome = fly(corner(mount_deg=mount), camera_mount_deg=mount)
    assert outcome.statuses[-40:].count("vision") > 35
    assert outcome.worst < 10.0 and np.mean(outcome.normalised_squares < THREE_SIGMA) > 0.95


@pytest.mark.parametrize(("name", "stated"), [("gyro_noise", 0.01), ("accelerometer_noise", 0.5)])
def test_a_stated_noise_wins_over_the_learned_one(name, stated):
    flight = blind(corner(), *CLOUD_S)
    learned, given = (fly(flight, **each).sigmas[69] for each in ({}, {name: stated}))
    assert given > 2.0 * learned


def test_camera_position_m_allows_for_a_part_that_is_off_the_camera():
    """The part is 1.5 m behind the camera, so it feels the swing about that as well."""
    arm = np.array([-1.5, 0.0, 0.0])
    motion = through((0, 0, 5), (40, 0, 5), (40, 40, 5), speed_mps=3, turbulence_deg=3)
    flight = samples(
        25, "copter", noise=False, raw_hz=200, motion=motion, gps={"rate_hz": 0}, **QUICK
    )

    def behind(times, rates, forces):
        swing = np.cross(np.gradient(rates, times, axis=0), arm)
        return times, rates, forces + swing + np.cross(rates, np.cross(rates, arm))

    moved = rewritten(flight, behind)
    stated, unstated = (fly(moved, camera_position_m=tuple(each * arm)) for each in (-1, 0))
    left = [abs(each.localizer._fusion.state.x.mean[at.LEVER][0]) for each in (stated, unstated)]
    assert left[0] < 0.1 and left[1] > 0.2


@needs_shared
@pytest.mark.long
def test_a_real_multicopters_samples_halve_the_error_of_coasting():
    plain, carried = inertial.coasting(False), inertial.coasting(True)
    assert carried.rms_m < 0.5 * plain.rms_m and carried.within_3_sigma == 1.0


def test_a_start_in_flight_that_goes_blind_at_once_finds_its_scale():
    outcome = fly(altered(blind(corner(), 0.7, 4.0), m.Gps, lambda _: None, 4.0, 8.0))
    assert not named(outcome) and np.abs(outcome.errors[:24]).max() < 10.0


def test_a_bias_that_an_aligning_autopilot_taught_is_unlearned_at_rest():
    motion = through((0, 0, 0.3, 25), (0, 0, 30), (150, 0, 30), speed_mps=5, turbulence_deg=0)
    calm = {"wind": {"speed_mps": 0}, "gimbal": {"kinds": ["none"]}, "faults": outage("gps", 0, 6)}
    flight = samples(24, "copter", raw_hz=25, motion=motion, **calm, **QUICK)

    def aligning(it):
        turn = from_turn(0.3 * (0.5 < seconds(it) < 3), 0, 0.2 * (seconds(it) - 5))
        return replace(it, world_from_body=product(turn, it.world_from_body))

    flight = altered(altered(flight, m.Attitude, aligning, 0, 5), m.RawImu, lambda _: None, 0, 3.6)
    outcome = fly(blind(flight, 0, 99))
    assert not named(outcome) and abs(outcome.estimates[-1].gyro_bias[2]) < 0.005
