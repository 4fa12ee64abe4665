"""One input is wrong: the estimate stays right, or its covariance covers it and it is named."""

from dataclasses import replace

import numpy as np
import pytest
from flying import altered, fly, outage, samples, seconds, through

from harness.flights.lies import FAULTS, flown
from ptctr_vio.core import measurements as m
from ptctr_vio.core.rotations import product
from ptctr_vio.estimation.fusion.stuck import StuckTest

pytestmark = pytest.mark.long

QUICK = {"motion": {"circuit_s": 40, "height_swing_m": 20}, "imu": {"rate_hz": 25}}
TOPICS = {"camera": "landmarks", "distance": "imu_distance"}


def lying(base, of, kind, size=0, start_s=30, duration_s=999, gps_s=28):
    lie = {"of": of, "kind": kind, "size": size, "start_s": start_s, "duration_s": duration_s}
    faults = outage("gps", gps_s, 999) | {"lies": [lie]}
    return samples(60, base, faults=faults, **(QUICK if base == "drone" else {}))


def named(outcome):
    return {topic for topic, _ in outcome.localizer.log.faults}


def is_covered(outcome, from_s):
    return np.mean(outcome.normalised_squares[2 * from_s :] < 11.8) > 0.9


@pytest.mark.parametrize(
    ("base", "of", "kind", "size", "word", "within_m"),
    [
        ("drone", "camera", "stuck", 0, "stands still", 40),
        ("drone", "camera", "stuck", 0.7, "stands still", 40),
        ("drone", "range", "stuck", 0, "stuck", 20),
        ("drone", "range", "scale", 0.5, "under the aircraft", 20),
        ("drone", "altitude", "stuck", 0, "stuck", 20),
        ("drone", "imu", "stuck", 0, "stuck", 60),
        ("drone", "imu", "jump", 30, "compass", 30),
        ("drone", "airspeed", "stuck", 0, "stuck", 20),
        ("drone", "airspeed", "scale", 0.6, "pitot", 20),
        ("field", "distance", "stuck", 0, "stuck", 30),
        ("field", "distance", "scale", 1.1, "dropped", 30),
    ],
)
def test_an_input_that_stops_being_true(base, of, kind, size, word, within_m):
    outcome, topic = fly(lying(base, of, kind, size)), TOPICS.get(of, of)
    assert named(outcome) == {topic}
    assert any(word in cause for cause in outcome.faults(topic))
    assert abs(outcome.errors[-1]) < within_m
    assert is_covered(outcome, 40)


def test_a_noisy_range_that_stays_put_through_a_bank_is_stuck():
    stuck = next(each for each in FAULTS if each.of == "range" and "noise" in each.label)
    outcome = flown("drone", stuck, seed=1, duration_s=90)
    assert outcome.noticed_s < 35.0


def test_a_slope_that_makes_up_for_a_bank_is_no_stuck_range():
    assert not named(fly(samples(115, "drone", seed=4)))


def test_an_imu_that_sticks_between_alignments_is_dropped_from_where_it_stuck():
    stuck = next(each for each in FAULTS if (each.of, each.kind) == ("imu", "stuck"))
    assert flown("field", stuck, seed=3, duration_s=70).inside == 1.0


def test_an_altimeter_that_jumps_is_given_a_new_datum():
    outcome = fly(lying("drone", "altitude", "jump", 50))
    assert named(outcome) == {"altitude"}
    assert outcome.estimates[-1].depth_m == pytest.approx(
        fly(lying("drone", "altitude", "jump", 0)).estimates[-1].depth_m, abs=1.0
    )


def test_a_stuck_gps_is_dropped():
    outcome = fly(lying("drone", "gps", "stuck", gps_s=999))
    assert named(outcome) == {"gps"}
    assert abs(outcome.errors[-1]) < 20.0


def test_a_source_is_taken_back_when_it_recovers():
    outcome = fly(lying("drone", "range", "scale", 0.5, duration_s=10))
    refused = [seconds(e) for e in outcome.estimates[1:] if not e.innovations["range"][1]]
    assert 30 <= min(refused) < max(refused) < 44


@pytest.mark.parametrize(
    ("base", "of", "size"),
    [("drone", "range", 3.281), ("drone", "airspeed", 3.6), ("field", "distance", 3.281)],
)
def test_a_wrong_unit_is_outvoted(base, of, size):
    outcome = fly(lying(base, of, "scale", size, start_s=0))
    assert named(outcome) == {TOPICS.get(of, of)}
    assert abs(outcome.errors[-1]) < 40.0
    assert is_covered(outcome, 10)


@pytest.mark.parametrize(
    ("degrees", "mount"), [(90, (0, 0, 90)), (180, (0, 0, 180)), (-90, (0, 0, -90))]
)
def test_a_turned_camera_is_named_with_the_mount_that_is_right(degrees, mount):
    flight = lying("drone", "camera", "turned", degrees, start_s=0)
    outcome, mended = fly(flight), fly(flight, camera_mount_deg=mount)
    assert any(f"camera_mount_deg: {list(mount)}" in each for each in outcome.faults("landmarks"))
    assert is_covered(outcome, 10)
    assert not named(mended)
    assert mended.worst < 20.0


@pytest.mark.parametrize(("of", "kind"), [("camera", "mirrored"), ("imu", "ned")])
def test_a_flipped_view_names_both_inputs_that_could_cause_it(of, kind):
    outcome = fly(lying("field", of, kind, start_s=0))
    assert named(outcome) == {"landmarks", "imu"}
    assert is_covered(outcome, 10)


def test_an_imu_that_was_always_stuck_never_gave_a_heading():
    outcome = fly(lying("field", "imu", "stuck", start_s=0))
    assert any("stuck" in cause for cause in outcome.faults("imu"))
    assert outcome.sigmas[-1] > 0.5 * abs(outcome.positions[-1])
    assert is_covered(outcome, 10)


def test_an_attitude_that_has_the_camera_looking_up():
    def rolled_over(sample):
        return replace(sample, world_from_body=product(sample.world_from_body, (1, 0, 0, 0)))

    outcome = fly(altered(samples(), m.Attitude, rolled_over))
    assert any("looking up" in cause for cause in outcome.faults("imu"))
    assert is_covered(outcome, 10)


def test_a_declared_north_east_down_attitude_is_converted():
    declared, usual = (
        fly(lying("field", "imu", kind, start_s=0)) for kind in ("ned_named", "jump")
    )
    np.testing.assert_allclose(declared.positions, usual.positions, atol=1e-3)


def test_zero_yaw_at_north_shows_against_gps():
    outcome = fly(lying("drone", "imu", "jump", -90, start_s=0))
    assert any("zero yaw at east" in cause for cause in outcome.faults("imu"))
    assert abs(outcome.errors[-1]) < 60.0
    assert is_covered(outcome, 20)


@pytest.mark.parametrize(
    ("kind", "size"), [("resized", 0.5), ("resized", 1.5), ("binned", 0), ("fixed", 0.33)]
)
def test_what_leaves_one_reading_is_mended(kind, size):
    outcome = fly(lying("field", "camera", kind, size, start_s=0))
    assert named(outcome) == (set() if kind == "fixed" else {"camera_info"})
    assert outcome.worst < 30.0


def test_a_crop_is_refused_with_both_sizes_unless_it_is_stated():
    flight = lying("field", "camera", "cropped", 0.75, start_s=0)
    outcome = fly(lying("field", "camera", "cropped", 0.75))
    assert any("1600x900" in c and "1600x1200" in c for c in outcome.faults("camera_info"))
    assert is_covered(outcome, 40)

    def stated(info):
        k = list(info.calibration.matrix)
        k[5] -= 150
        return replace(
            info,
            calibration=replace(info.calibration, height=900, matrix=tuple(k)),
            whole=info.calibration,
        )

    assert fly(altered(flight, m.CameraInfo, stated)).worst < 30.0


def test_perfect_level_flight_over_flat_ground_is_believed():
    motion = through((0, 0, 150), (2000, 0, 150), speed_mps=22, turbulence_deg=0)
    calm = {"terrain": {"hills_m": 0}, "wind": {"speed_mps": 0, "wander_mps": 0}}
    outcome = fly(samples(40, "drone", noise=False, motion=motion, **calm))
    assert not named(outcome)
    assert outcome.worst < 0.5


def test_a_range_finder_with_coarse_steps_is_believed_over_flat_ground():
    motion = {"circuit_s": 100, "height_swing_m": 0, "turbulence_deg": 1}
    flight = samples(100, "drone", motion=motion, terrain={"hills_m": 0}, range={"noise_m": 0.05})
    outcome = fly(altered(flight, m.Range, lambda it: replace(it, metres=round(3 * it.metres) / 3)))
    assert sum(outcome.faults("range").values()) <= 4


def ever_stuck(values):
    repeats = StuckTest()
    return any(repeats.hear(value, stamp) or repeats.is_stuck for stamp, value in enumerate(values))


def test_a_range_in_centimetres_may_tie_by_chance_but_not_for_long():
    hovers = np.round(np.random.default_rng(0).normal(100.0, 0.04, (100, 1200)), 2).tolist()
    assert sum(map(ever_stuck, hovers)) <= 2
    climb = np.round(np.random.default_rng(0).normal(np.linspace(100, 110, 20), 0.04), 2).tolist()
    assert ever_stuck(climb + 3 * climb[-1:])
    assert not ever_stuck(climb[:1] + climb + 3 * climb[-1:])
    assert ever_stuck(climb[:1] + climb + 6 * climb[-1:])
