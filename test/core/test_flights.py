"""Whole flights through the estimator."""

from dataclasses import replace

import numpy as np
import pytest
from flying import SHARED, altered, fly, needs_shared, outage, samples, seconds, through

from ptctr_vio.core import measurements as m
from ptctr_vio.estimation.geometry import frame_system

pytestmark = pytest.mark.long

FLAT = {"hills_m": 0}


@pytest.mark.parametrize("name", ["trj1", "trj2", "trj3"])
def test_an_hour_without_noise_ends_within_a_metre(name):
    outcome = fly(samples(3600, name, noise=False))
    assert outcome.statuses == ["start"] + ["vision"] * 7199
    assert outcome.worst < 1.0


@pytest.mark.long
def test_a_chance_agreement_of_wrong_matches_does_not_refute_the_attitude():
    outcome = fly(samples(400, seed=4, camera={"wrong_share": 0.4}))
    assert not [cause for topic, cause in outcome.localizer.log.faults if topic == "imu"]


def test_an_hour_of_the_field_scenario_learns_the_inertial_bias():
    outcome = fly(samples(3600))
    assert outcome.worst < 600.0
    assert outcome.estimates[-1].bias_mps == pytest.approx(5.14, abs=0.3)
    assert np.abs(outcome.errors[-1]) < 3 * outcome.sigmas[-1]


def test_ptctr_solves_every_vision_frame(monkeypatch):
    calls, real = [], frame_system.LineSolver.minimize
    monkeypatch.setattr(
        frame_system.LineSolver, "minimize", lambda *given: calls.append(1) or real(*given)
    )
    outcome = fly(samples(30))
    assert len(calls) == outcome.statuses.count("vision") == 59
    assert sum(each.iterations for each in outcome.estimates) >= 59


@pytest.mark.parametrize("degrees", range(0, 360, 45))
def test_any_course_and_its_reversal(degrees):
    far = 2350 * np.exp(1j * np.radians(degrees))
    motion = through((0, 0, 1200), (far.real, far.imag, 1200), (0, 0, 1200))
    assert fly(samples(base="trj1", noise=False, motion=motion)).worst < 0.1


@pytest.mark.parametrize("count", [1, 2, 3, 400])
def test_however_many_landmarks(count):
    outcome = fly(samples(20, "trj3", noise=False, camera={"landmarks": count}))
    assert set(outcome.statuses[1:]) == {"vision"}
    assert outcome.worst < 0.1


def test_the_noisy_direction_leaves_no_shortfall():
    quiet = {"distance": {"noise_m": 0}, "camera": {"noise_deg": 0.6}}
    shortfall = -fly(samples(1000, "trj1", **quiet)).errors[-1].imag
    assert abs(shortfall) < 50.0  # Left alone it would be 175 m.


@pytest.mark.parametrize("climb", [0.2, 1.0, -0.5])
def test_steep_climbs_and_descents(climb):
    motion = through((0, 0, 600), (600, 0, 600 + 600 * climb), speed_mps=20)
    assert fly(samples(motion=motion, terrain=FLAT, distance={"noise_m": 0.2})).worst < 6.0


@pytest.mark.parametrize(
    "camera",
    [
        {"wrong_share": 0.4},
        {"moving_share": 0.25, "wrong_share": 0.05},
        {"landmarks": 400, "noise_px": 0.1},
        {"landmarks": 12, "noise_px": 2.0, "wrong_share": 0.1},
    ],
)
def test_wrong_matches_and_moving_objects_are_rejected(camera):
    outcome = fly(samples(120, camera=camera, imu={"heading_deg": 0}))
    assert outcome.statuses.count("vision") > 225
    is_hard = camera.get("noise_px") == 2.0 or "moving_share" in camera
    assert np.abs(outcome.errors).max() < (70.0 if is_hard else 30.0)  # Of 28 km.


def test_many_wrong_matches_do_not_overrule_a_good_attitude():
    outcome = fly(samples(600, seed=4, camera={"wrong_share": 0.4}))
    assert abs(outcome.errors[-1]) < 80.0


def test_one_wrong_match_among_the_papers_five():
    def spoil(seen):
        return replace(seen, pixels=seen.pixels + 50.0 * (np.arange(len(seen.ids)) == 2))

    assert fly(altered(samples(60, "trj1", noise=False), m.Landmarks, spoil, 5)).worst < 1.0


def test_nothing_but_wrong_matches_means_coasting():
    rng = np.random.default_rng(0)

    def scatter(seen):
        return replace(seen, pixels=rng.uniform(0, 1200, 2 * len(seen.ids)).view(complex))

    outcome = fly(altered(samples(), m.Landmarks, scatter, 20, 30))
    assert set(outcome.statuses[40:60]) == {"coast"}
    assert set(outcome.statuses[64:]) == {"vision"}
    assert outcome.worst < 40.0


def test_a_frozen_picture_does_not_stop_the_aircraft():
    flight = samples(base="trj1", noise=False)
    frozen = next(each for each in flight if isinstance(each, m.Landmarks) and seconds(each) == 20)
    outcome = fly(altered(flight, m.Landmarks, lambda s: replace(frozen, stamp=s.stamp), 20, 30))
    assert set(outcome.statuses[41:60]) == {"coast"}
    assert outcome.worst < 1.0


@pytest.mark.parametrize("model", ["rational_polynomial", "equidistant"])
def test_lens_mount_and_time_offset(model):
    distortion = [0.05, -0.01, 0.001, 0.002]
    camera = {"model": model, "distortion": distortion, "mount_deg": [5, -15, 90]}
    flight = samples(noise=False, camera=camera | {"clock_offset_s": -0.2})
    assert fly(flight, camera_mount_deg=(5, -15, 90), camera_time_offset=0.2).worst < 5.0
    assert fly(flight).worst > 500.0


def test_range_alone_is_right_over_slopes_and_in_a_bank():
    motion = {"turn_every_s": 60, "turn_deg": 25, "bank_deg": 30}
    change = {"distance": {"rate_hz": 0}, "terrain": {"hills_m": 80}, "motion": motion}
    outcome = fly(samples(240, noise=False, **change))
    assert set(outcome.statuses[1:]) == {"vision"}
    assert outcome.worst < 15.0  # Of 56 km.


def test_the_learned_bias_stays_applied_when_range_drops_out():
    flight = samples(400, distance={"bias_mps": 4.0}, faults=outage("range", 300, 100))
    errors = fly(flight).errors
    assert abs(errors[-1] - errors[600]) < 100.0  # The bias alone is 450 m.


def test_a_range_off_a_cloud_top_is_not_believed():
    outcome = fly(altered(samples(), m.Range, lambda s: replace(s, metres=300.0), 20, 40))
    assert sum(outcome.faults("range").values()) in range(40, 46)
    assert not outcome.faults("imu_distance")
    assert outcome.worst < 30.0


@pytest.mark.parametrize("sensor", ["camera", "altitude", "distance", "imu", "range"])
def test_any_one_sensor_may_fall_silent(sensor):
    outcome = fly(samples(faults=outage(sensor, 20, 15)))
    assert len(outcome.estimates) == 120
    assert ("coast" in outcome.statuses) == (sensor == "camera")
    assert outcome.worst < 50.0


def test_sensors_at_their_own_rates_phases_and_delays():
    outcome = fly(
        samples(
            noise=False,
            camera={"rate_hz": 30, "phase_s": 0.011, "delay_s": 0.12},
            altitude={"rate_hz": 7, "phase_s": 0.09, "delay_s": 0.2},
            distance={"rate_hz": 1, "phase_s": 0.3},
            imu={"rate_hz": 50, "phase_s": 0.004},
            range={"rate_hz": 10, "phase_s": 0.05, "delay_s": 0.25},
        )
    )
    np.testing.assert_allclose(np.diff([seconds(each) for each in outcome.estimates]), 0.5)
    assert outcome.worst < 3.0


def test_a_slow_camera_makes_every_message_a_frame():
    flight = samples(200, camera={"rate_hz": 0.2, "track_life_s": 60}, motion={"speed_mps": 40})
    outcome = fly(flight)
    assert outcome.statuses.count("vision") == 39
    assert len(outcome.estimates) < 50  # It coasts only until it has seen the camera's rate.
    assert outcome.worst < 30.0


def test_a_slow_camera_that_is_also_late():
    camera = {"rate_hz": 0.5, "delay_s": 0.6, "track_life_s": 60}
    outcome = fly(samples(camera=camera, motion={"speed_mps": 40}, distance={"rate_hz": 10}))
    assert outcome.statuses.count("vision") >= 28


def test_slow_flight_with_an_unknown_attitude_error_is_no_hover():
    motion = through((0, 0, 100), (99, 0, 100), speed_mps=1)
    flight = samples(motion=motion, terrain=FLAT, distance={"noise_m": 0.05, "drift_mps_per_h": 0})
    outcome = fly(altered(flight, m.Attitude, lambda s: m.Attitude(s.stamp, s.world_from_body)))
    assert outcome.worst < 5.0


def test_lost_late_and_repeated_messages():
    faults = {"lost_share": 0.1, "late_s": 0.2, "repeated_share": 0.1}
    outcome = fly(samples(300, faults=faults))
    assert outcome.worst < 100.0
    assert outcome.faults("altitude")["repeated stamp"] > 30


def test_a_poor_attitude_is_refined_from_the_landmarks():
    poor = {"tilt_deg": 2.0, "heading_deg": 2.0, "correlation_s": 0.01}
    flight = samples(imu=poor, camera={"landmarks": 120})
    boastful = altered(
        flight, m.Attitude, lambda s: m.Attitude(s.stamp, s.world_from_body, 1e-9, 1e-9)
    )
    steps = np.diff([each.position for each in flight if isinstance(each, m.Truth)])
    honest, caught = (
        np.abs([0.5 * e.mean_velocity[0] for e in fly(each).estimates[1:]] - steps).mean()
        for each in (flight, boastful)
    )
    assert honest < 2.5  # Unrefined, two degrees would be 42 m in every step.
    assert caught < 5.0


def test_an_attitude_without_a_covariance_is_an_ordinary_one_unless_the_settings_say_more():
    flight = altered(samples(120), m.Attitude, lambda s: m.Attitude(s.stamp, s.world_from_body))
    assert fly(flight).sigmas[-1] > 0.05 * 28_000
    stated = fly(flight, attitude_sigma_deg=0.03, heading_bias_deg=0.01, range_scale_error=0.0)
    assert stated.worst < stated.sigmas[-1] * 3 < 200.0


@pytest.mark.parametrize("pressure", [87_715.6, 877.156], ids=["Pa", "hPa"])
def test_pressure_and_velocity_serve_as_altitude_and_distance(pressure):
    flight = samples(noise=False, base="trj3")
    flight = altered(flight, m.Altitude, lambda s: m.Pressure(s.stamp, pressure))
    flight = altered(flight, m.Distance, lambda s: m.Velocity(s.stamp, 235j))
    outcome = fly(flight)
    assert outcome.worst < 0.1
    assert outcome.estimates[-1].up_m == pytest.approx(1200.0, abs=0.1)


def test_slow_errors_grow_with_the_distance_and_not_its_root():
    still = {"distance_noise": 0.0, "distance_drift": 0.0}
    sigmas = fly(samples(400, "trj1", noise=False), **still).sigmas
    assert sigmas[799] / sigmas[200] == pytest.approx(4.0, rel=0.02)


def test_the_covariance_matches_the_errors():
    paper = {"distance_bias": 0.0, "distance_drift": 0.0, "heading_bias_deg": 0.0}
    outcomes = [fly(samples(50, "trj3", seed), **paper) for seed in range(60)]
    assert 0.7 < np.mean([abs(o.errors[-1] / o.sigmas[-1]) ** 2 for o in outcomes]) < 1.4


def test_the_initial_position_and_a_later_one():
    flight = samples(20, "trj1", noise=False)
    at = next(i for i, each in enumerate(flight) if seconds(each) == 10.5)
    given = m.InitialPose(flight[at].stamp, 5000 + 7000j, (4.0, 4.0, 0.0))
    outcome = fly([*flight[:at], given, *flight[at:]], initial_position=(10.0, -20.0))
    assert outcome.positions[0] == 10 - 20j
    assert outcome.positions[21] == pytest.approx(5000 + 7000j, abs=0.1)
    assert outcome.sigmas[21] < 0.6 * outcome.sigmas[20]


def test_range_along_a_tilted_beam_in_a_steep_climb():
    motion = through((0, 0, 30), (200, 0, 130), speed_mps=12)
    change = {"camera": {"mount_deg": [0, -35, 0]}, "distance": {"rate_hz": 0}, "terrain": FLAT}
    assert (
        fly(samples(noise=False, motion=motion, **change), camera_mount_deg=(0, -35, 0)).worst < 1.0
    )


@needs_shared
@pytest.mark.parametrize("name", ["px4_fixed_wing", "x8_fixed_wing"])
def test_real_motions(name):
    flight = samples(
        400, motion={"log": str(SHARED / "motion" / name / "flight.csv")}, terrain=FLAT
    )
    flown = np.abs(np.diff([each.position for each in flight if isinstance(each, m.Truth)])).sum()
    outcome = fly(flight)
    assert {"vision", "coast"} <= set(outcome.statuses)
    assert abs(outcome.errors[-1]) < 0.03 * flown  # Mostly from the blind launch and landing.
    assert outcome.normalised_squares[-1] < 11.8
