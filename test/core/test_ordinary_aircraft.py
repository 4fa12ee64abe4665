"""The drone scenario: learning while GPS lasts, flying on without it, and GPS that lies."""

from dataclasses import replace
from functools import cache
from math import inf, nan

import numpy as np
import pytest
from flying import altered, fly, outage, samples, seconds, shifted, through, without

from ptctr_vio.core import measurements as m
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.simulation.scenario import load_scenario
from ptctr_vio.simulation.world import World

pytestmark = pytest.mark.long

QUICK = {"motion": {"circuit_s": 80, "turn_every_s": 60}, "imu": {"rate_hz": 25}}
ALWAYS = {"outages": []}


def drone(duration_s, seed=0, **changes):
    return samples(duration_s, "drone", seed, **(QUICK | {"faults": ALWAYS} | changes))


@cache
def honest():
    return drone(200)


def denied(flight, from_s, until_s=inf):
    return altered(flight, m.Gps, lambda _: None, from_s, until_s)


def lying(kind, size, duration_s=999):
    lie = {"of": "gps", "kind": kind, "size": size, "start_s": 100, "duration_s": duration_s}
    return drone(200, faults=ALWAYS | {"lies": [lie]})


def refused(outcome):
    return [seconds(e) for e in outcome.estimates if not e.innovations.get("gps", (0, True))[1]]


def test_it_learns_what_is_wrong_with_the_sensors():
    outcome, flaws = fly(honest()), World(load_scenario("drone"), 0).flaws
    learned = outcome.localizer.facts()["learned"]
    truths = {
        "camera_mount_deg": (flaws.mount_deg, 0.6),
        "camera_time_offset": (-flaws.camera_late_s, 0.006),
        "focal_scale": (flaws.focal_scale, 0.005),
        "airspeed_scale": (1.0 / flaws.airspeed_scale, 0.01),
        "heading_error_deg": (-flaws.compass_deg, 0.9),
    }
    for name, (truth, widest) in truths.items():
        value, sigma = (np.array(learned[name][key]) for key in ("value", "sigma"))
        assert np.all(np.abs(value - truth) < 3 * sigma), name
        assert np.all(sigma < widest), name
    assert outcome.worst < 8.0
    assert not outcome.localizer.log.faults
    assert not refused(outcome)


@pytest.mark.parametrize(
    ("absent", "share"), [(["airspeed"], 0.012), (["range"], 0.015), (["range", "airspeed"], 0.025)]
)
def test_it_flies_on_without_gps_on_any_source_of_scale(absent, share):
    outcome = fly(without(denied(honest(), 100), *absent))
    assert set(outcome.statuses[1:]) == {"vision"}
    assert abs(outcome.errors[-1]) < share * 2200
    assert outcome.normalised_squares[-1] < 11.8


@pytest.mark.parametrize("scale", ["range", "airspeed"])
def test_what_it_cannot_see_stays_in_the_covariance(scale):
    outcome = fly(without(honest(), *{"gps", "range", "airspeed"} - {scale}))
    learned = outcome.localizer.facts()["learned"]
    assert learned["heading_error_deg"]["sigma"] > 3.8
    assert learned[f"{scale}_scale"]["sigma"] > {"range": 0.0078, "airspeed": 0.049}[scale]
    assert learned[f"{scale}_scale"]["value"] == pytest.approx(1.0, abs=0.01)
    assert outcome.normalised_squares.max() < 11.8
    assert outcome.estimates[-1].place is None


def test_it_coasts_through_cloud_on_airspeed_and_the_learned_wind():
    outcome = fly(denied(drone(160, faults=outage("cloud", 110, 40)), 100))
    assert outcome.statuses[222:300] == ["coast"] * 78
    assert abs(outcome.errors[-1]) < 40.0
    assert outcome.normalised_squares.max() < 11.8


def test_gps_that_starts_late_leaves_the_origin_at_the_first_frame():
    outcome = fly(denied(honest(), 0, 60))
    assert outcome.positions[0] == 0j
    assert outcome.estimates[119].place is None
    assert outcome.normalised_squares[-1] < 11.8
    truth = [each for each in honest() if isinstance(each, m.Truth)][-1]
    place = outcome.estimates[-1].place
    assert abs(Fix(47, 8).step_to(place.fix, 150) - truth.position) < 6.0
    assert sum(place.covariance[:2]) < 9.0 < sum(outcome.estimates[-1].covariance[:2])


def test_an_honest_gps_is_taken_back_at_once_after_a_gap():
    outcome = fly(without(denied(honest(), 5, 180), "range"))
    assert abs(outcome.errors[358]) > 10.0
    assert abs(outcome.errors[364]) < 8.0
    assert not refused(outcome)
    assert np.abs(np.diff([each.velocity_mps for each in outcome.estimates[355:370]])).max() < 3.0


@pytest.mark.parametrize(
    ("kind", "size", "word"),
    [("jump", 400, "jumped"), ("drag", 2, "dragged"), ("drag", 0.8, "dragged")],
)
def test_a_lie_is_refused_named_and_taken_back(kind, size, word):
    outcome, unaided = fly(lying(kind, size)), fly(denied(honest(), 100))
    assert any(word in cause for cause in outcome.faults("gps"))
    assert {topic for topic, _ in outcome.localizer.log.faults} == {"gps"}
    assert abs(outcome.positions[-1] - unaided.positions[-1]) < 10.0
    assert outcome.normalised_squares[-1] < 11.8


def test_a_lie_stays_refused_when_the_uncertainty_has_grown_to_cover_it():
    lie = {"of": "gps", "kind": "jump", "size": 40, "start_s": 8}
    straight = through((0, 0, 150), (4000, 0, 150), speed_mps=22)
    outcome = fly(drone(100, motion=straight, faults=ALWAYS | {"lies": [lie]}))
    assert outcome.sigmas[-1] > 40 / 3
    assert len(refused(outcome)) == 184


def test_gps_is_believed_again_when_the_lie_ends():
    outcome = fly(lying("jump", 400, 40))
    assert 100 <= min(refused(outcome)) < max(refused(outcome)) < 144
    assert abs(outcome.errors[-1]) < 8.0


def test_a_gps_that_degrades_and_says_so_is_not_refused():
    rng = np.random.default_rng(0)

    def degrade(sample):
        return replace(
            sample, fix=sample.fix.moved(complex(*rng.normal(20, 10, 2)), 0), variance=900
        )

    outcome = fly(altered(honest(), m.Gps, degrade, 100, 150))
    assert not refused(outcome)
    assert outcome.normalised_squares.max() < 11.8


@pytest.mark.parametrize(
    ("change", "faults"),
    [
        ({"fix": Fix(0.0, 0.0)}, {"no fix": 50}),
        ({"fix": Fix(nan, 8.0)}, {"no fix": 50}),
        ({"fix": Fix(91.0, 8.0)}, {"no fix": 50}),
        ({"variance": 0.0, "up_variance": nan, "altitude_m": nan}, {}),
        ({"variance": -1.0, "up_variance": inf}, {}),
    ],
)
def test_fixes_without_a_place_or_a_covariance(change, faults):
    outcome = fly(altered(drone(30), m.Gps, lambda each: replace(each, **change), 0, 10))
    assert outcome.faults("gps") == faults
    assert outcome.normalised_squares[-1] < 11.8
    assert outcome.estimates[-1].place is not None


@pytest.mark.parametrize("origin", [(80.0, 179.99), (-33.0, 179.995)])
def test_far_north_and_across_the_date_line(origin):
    motion = through((0, 0, 150), (2000, 0, 150), speed_mps=22)
    outcome = fly(drone(60, origin_deg=origin, motion=motion))
    assert outcome.estimates[-1].place.fix.longitude_deg < -179.0
    assert outcome.worst < 8.0
    assert not refused(outcome)


def test_a_climb_from_the_ground_on_gps_and_a_barometer():
    motion = through((0, 0, 5), (600, 0, 120), (600, 900, 120), speed_mps=18, corner_s=8)
    flight = drone(80, motion=motion, terrain={"hills_m": 0})
    outcome = fly(without(denied(flight, 50), "range", "airspeed"))
    assert outcome.estimates[-1].depth_m == pytest.approx(120.0, rel=0.03)
    assert outcome.normalised_squares[-1] < 11.8
    assert not outcome.localizer.log.faults


def test_a_hover_on_an_ordinary_autopilot_holds_its_place():
    flight = drone(60, motion=through((0, 0, 40, 99)), wind={"speed_mps": 0, "wander_mps": 0})
    outcome = fly(denied(flight, 10))
    assert outcome.worst < 4.0
    assert not outcome.localizer.log.faults


@pytest.mark.parametrize("raw_hz", [0, 100])
def test_a_launch_with_a_receiver_that_states_centimetres(raw_hz):
    motion = through((0, 0, 1, 10), (900, 0, 120), speed_mps=22, corner_s=3)
    faults, still = outage("cloud", 0, 16), {"speed_mps": 0, "wander_mps": 0}
    given = {"terrain": {"hills_m": 0}, "gps": {"noise_m": 0.05}, "raw_hz": raw_hz}
    flight = drone(40, motion=motion, wind=still, faults=faults, **given)
    rng = np.random.default_rng(0)
    outcome = fly(altered(flight, m.Gps, lambda gps: shifted(gps, rng.normal(0.0, 0.02))))
    assert not refused(outcome)
    assert not outcome.faults("airspeed")
    assert outcome.worst < 5.0


def test_a_lens_that_is_known_only_by_its_field_of_view():
    def guessed(info):
        fx, _, cx, _, fy, cy, *rest = info.calibration.matrix
        matrix = 0.92 * fx, 0.0, cx, 0.0, 0.92 * fy, cy, *rest
        return replace(info, calibration=replace(info.calibration, matrix=matrix, coefficients=()))

    outcome = fly(altered(without(denied(honest(), 120), "range"), m.CameraInfo, guessed))
    assert outcome.localizer.facts()["learned"]["lens_bend"]["value"] == pytest.approx(
        0.08, abs=0.02
    )
    assert abs(outcome.errors[-1]) < 0.025 * 80 * 22
    assert outcome.normalised_squares[-1] < 11.8
    assert not outcome.localizer.log.faults


def test_a_heading_that_slowly_settles_is_followed_and_not_dropped():
    lie = {"of": "imu", "kind": "drag", "size": 0.07, "start_s": 100}
    outcome = fly(denied(drone(200, faults=ALWAYS | {"lies": [lie]}), 100))
    assert abs(outcome.errors[-1]) < 0.02 * 100 * 22
    assert outcome.normalised_squares[-1] < 11.8
    assert ["are followed" in each for each in outcome.faults("imu")] == [True]
