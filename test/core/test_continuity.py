"""What the camera finds after a moment without landmarks: other ground, or the wrong rows."""

from dataclasses import replace
from functools import cache

import pytest
from flying import altered, fly, outage, samples, seconds, through, without

from ptctr_vio.core import measurements as m

EDGE_S, BLIND_S = 30.0, 0.6
COPTER = through((0, 0, 150), (100, 0, 150), (100, 900, 150), speed_mps=10)


@cache
def over(elevation_m, base="drone", raw_hz=0):
    """At 150 m above zero, with GPS for the first 25 s."""
    return samples(
        40,
        base,
        raw_hz=raw_hz,
        terrain={"hills_m": 0, "things_m": 0, "elevation_m": elevation_m},
        motion=COPTER if base == "copter" else {"turbulence_deg": 0, "circuit_s": 0},
        camera={"rate_hz": 2},
        imu={"rate_hz": 25},
        faults=outage("gps", 25, 99),
    )


def blind_at_an_edge(before, after):
    after = altered(after, m.Landmarks, lambda each: replace(each, ids=each.ids + 10**6))
    flight = [e for e in before if seconds(e) < EDGE_S] + [e for e in after if seconds(e) >= EDGE_S]

    def blind(each):
        return replace(each, ids=each.ids[:0], pixels=each.pixels[:0])

    return altered(flight, m.Landmarks, blind, EDGE_S, EDGE_S + BLIND_S)


def blamed(outcome):
    return {topic for topic, _ in outcome.localizer.log.faults} - {"landmarks"}


@pytest.mark.parametrize("absent", ["range", "airspeed"])
@pytest.mark.parametrize(("before_m", "after_m"), [(0, 100), (100, 0), (0, 50), (0, 65)])
def test_a_cliff_is_no_fault_of_a_source_of_scale(absent, before_m, after_m):
    outcome = fly(without(blind_at_an_edge(over(before_m), over(after_m)), absent))
    assert outcome.worst < 15.0 and outcome.normalised_squares[-1] < 11.8
    assert not blamed(outcome)


@pytest.mark.parametrize("base", ["drone", "copter"])
@pytest.mark.parametrize(("before_m", "after_m"), [(0, 100), (100, 0), (0, 70)])
def test_raw_samples_give_the_depth_beyond_a_cliff(base, before_m, after_m):
    flight = blind_at_an_edge(over(before_m, base, 50), over(after_m, base, 50))
    outcome = fly(without(flight, "range", "airspeed"))
    assert outcome.worst < 15.0 and outcome.normalised_squares[-1] < 11.8
    assert not blamed(outcome)


def test_with_none_the_speed_gives_the_depth_or_the_covariance_covers_it():
    high, low = (fly(blind_at_an_edge(over(0, "copter"), over(e, "copter"))) for e in (120, 70))
    assert high.worst < 15.0 and high.normalised_squares[-1] < 11.8
    assert low.worst > 50.0 and low.normalised_squares[-1] < 11.8


def test_hard_braking_unseen_is_not_taken_for_a_cliff():
    route = [(0, 0, 10), (100, 0, 10), (100, 260, 13), (100, 290, 2)]
    points = [{"east_m": e, "north_m": n, "up_m": 60, "speed_mps": v} for e, n, v in route]
    given = {"motion": {"waypoints": points, "corner_s": 1.5}, "faults": outage("gps", 25, 99)}
    flight = samples(44, "copter", camera={"rate_hz": 2}, imu={"rate_hz": 25}, **given)
    outcome = fly(blind_at_an_edge(flight, flight))
    assert outcome.worst < 10.0 and outcome.sigmas[-1] < 20.0
    assert outcome.normalised_squares[-1] < 11.8


def test_ground_that_is_found_running_backwards_is_not_followed():
    flight = blind_at_an_edge(over(0), over(0))
    seen = [e for e in flight if isinstance(e, m.Landmarks) and seconds(e) >= EDGE_S + BLIND_S]
    wrong = {
        each.stamp: replace(other, stamp=each.stamp, ids=other.ids + 10**6)
        for each, other in zip(seen[:4], seen[3::-1], strict=True)
    }
    outcome = fly(altered(flight, m.Landmarks, lambda each: wrong.get(each.stamp, each)))
    assert outcome.worst < 15.0 and outcome.normalised_squares[-1] < 11.8
    assert outcome.statuses[-1] == "vision" and not blamed(outcome)
