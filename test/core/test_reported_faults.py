"""Faults that users of similar packages report. Those of QoS are in the nodes' tests."""

import gc
import tracemalloc
from dataclasses import replace
from math import inf, nan

import numpy as np
import pytest
from flying import altered, fly, outage, samples, seconds, shifted, through
from hypothesis import given, settings
from hypothesis import strategies as st

from ptctr_vio.configuration.schema import build
from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.estimation.inputs.timeline import OFF_CLOCK
from ptctr_vio.estimation.localizer import Localizer


@pytest.fixture(scope="module")
def flight():
    return samples(40)


@pytest.mark.parametrize(("height", "speed"), [(5, 1.5), (70, 15), (1200, 20), (5000, 235)])
def test_it_works_at_any_height(height, speed):
    motion = through((0, 0, height), (30 * speed, 40 * speed, 1.2 * height), speed_mps=speed)
    sensors = {"distance": {"noise_m": 0.02 * speed}, "range": {"noise_m": 0.005 * height}}
    outcome = fly(samples(motion=motion, terrain={"hills_m": 0.02 * height}, **sensors))
    assert outcome.statuses.count("vision") > 95
    assert abs(outcome.errors[-1]) < 0.015 * 50 * speed


@pytest.mark.parametrize("height", [5, 100, 1200])
@pytest.mark.parametrize("range_hz", [0, 2])
@pytest.mark.long
def test_a_hover_holds_its_position(height, range_hz):
    motion = through((0, 0, height, 300))
    outcome = fly(samples(300, motion=motion, terrain={"hills_m": 0}, range={"rate_hz": range_hz}))
    assert outcome.statuses.count("hover") > 590
    assert outcome.worst < max(1.0, 0.01 * height)  # Its tracks last only three seconds.
    assert outcome.normalised_squares[-1] < 11.8


def test_it_flies_on_after_a_hover():
    motion = through((0, 0, 100), (200, 0, 100, 30), (200, 0, 150), (0, 0, 150), speed_mps=10)
    outcome = fly(samples(100, motion=motion | {"corner_s": 2}, terrain={"hills_m": 0}))
    assert outcome.worst < 8.0


@pytest.mark.parametrize("absent", ["range", "distance"])
def test_it_follows_a_catapult_start(absent):
    motion = through((0, 0, 1200, 20), (9000, 0, 1200))
    assert fly(samples(50, motion=motion, **{absent: {"rate_hz": 0}})).worst < 25.0


@pytest.mark.parametrize("cause", ["cloud", "camera"])
def test_without_features_it_coasts_grows_its_covariance_and_recovers(cause):
    outcome = fly(samples(faults=outage(cause, 20, 20)))
    assert outcome.statuses[1:] == ["vision"] * 39 + ["coast"] * 41 + ["vision"] * 39
    assert outcome.sigmas[80] > 3 * outcome.sigmas[39]
    assert np.abs(np.diff(outcome.errors)).max() < 6.0
    assert outcome.worst < 40.0


@pytest.mark.parametrize(
    ("offset", "word"), [(37.0, "ahead of"), (-2.0, "behind"), (-1e9, "behind")]
)
def test_a_sensor_on_another_clock_is_named_with_the_offset(flight, offset, word):
    outcome = fly(altered(flight, m.Range, lambda each: shifted(each, offset)))
    (warning,) = outcome.localizer.log.clock_offsets()
    assert warning.startswith(f"range is stamped {abs(offset):.1f} s {word} altitude")
    assert len(outcome.estimates) == 80


def test_inputs_pair_by_stamp_and_never_by_arrival(flight):
    def arrival(sample):
        return seconds(sample) + {"altitude": 0.6, "landmarks": 0.1, "imu": 0.55}.get(
            sample.topic, 0
        )

    late = flight[:14] + sorted(flight[14:], key=arrival)
    assert fly(late).positions.tolist() == fly(flight).positions.tolist()


def test_a_bag_that_loops_starts_afresh(flight):
    once, twice = fly(flight), fly(flight + flight)
    assert twice.positions.tolist() == 2 * once.positions.tolist()
    assert twice.faults("time") == {"jumped back; started afresh": 1}


@pytest.mark.parametrize("by_s", [-1.7e9, -30.0, 30.0, 1e8])
@pytest.mark.parametrize("strays", [1, 6])
def test_one_stray_stamp_is_not_a_jump(flight, by_s, strays):
    at = next(i for i, each in enumerate(flight) if seconds(each) == 21.0) + 1
    extra = [
        shifted(each, by_s) for each in flight[at : at + strays] if each.topic != "ground_truth"
    ]
    outcome = fly(flight[:at] + extra + flight[at:])
    assert outcome.positions.tolist() == fly(flight).positions.tolist()
    assert outcome.faults("altitude") == {OFF_CLOCK: 1}


def test_a_pause_leaves_no_nan_and_loses_no_distance(flight):
    outcome = fly([each for each in flight if not 10 <= seconds(each) < 25])
    assert len(outcome.estimates) == 50
    assert outcome.worst < 50.0


@pytest.mark.parametrize("by_s", [60.0, 3e8])
def test_a_clock_that_steps_forward_keeps_the_position(flight, by_s):
    outcome = fly(altered(flight, m.Stamped, lambda each: shifted(each, by_s), 20))
    assert len(outcome.estimates) == 80
    assert outcome.worst < 30.0
    assert outcome.sigmas[-1] < 100.0


def test_an_integer_serves_for_a_float():
    assert repr(build(EstimatorSettings, {"period": 1}).period) == "1.0"


@pytest.mark.parametrize("silent", [None, m.Landmarks, m.CameraInfo, m.Altitude])
@pytest.mark.long
def test_memory_is_bounded_whatever_is_missing(silent):
    template = [each for each in samples(0.5, "trj1") if type(each) not in (m.Truth, silent)]
    localizer = Localizer(EstimatorSettings())

    def held_after(first, last):
        for step in range(first, last):
            for each in template:
                localizer.push(shifted(each, 0.05 * step))
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    early, late = held_after(0, 9000), held_after(9000, 18_000)
    tracemalloc.stop()
    assert late - early < 400_000  # Keeping every message would take 3 MB.


def with_ids(seen):
    return replace(seen, ids=np.r_[seen.ids[:-2], seen.ids[:2]])


@pytest.mark.parametrize(
    ("kind", "change", "cause"),
    [
        (m.Altitude, {"metres": nan}, "not finite"),
        (m.Distance, {"metres": inf}, "not finite"),
        (m.Range, {"metres": nan}, "not a number"),
        (m.Attitude, {"world_from_body": (0.0, 0.0, 0.0, 0.0)}, "quaternion is zero"),
        (m.Attitude, {"world_from_body": (nan, 0.0, 0.0, 1.0)}, "quaternion is zero"),
        (m.Landmarks, {"ids": np.arange(0), "pixels": np.zeros(0, complex)}, "empty"),
        (m.Landmarks, {"ids": np.arange(10_001), "pixels": np.zeros(10_001, complex)}, "more than"),
        (m.Landmarks, {"pixels": np.full(40, complex(nan, inf))}, "not finite"),
        (m.Landmarks, with_ids, "repeated ids"),
        (m.CameraInfo, {"calibration": m.Calibration(0, 0, (0.0,) * 9)}, "focal lengths"),
    ],
)
def test_a_bad_message_is_counted_and_named(flight, kind, change, cause):
    spoil = change if callable(change) else lambda each: replace(each, **change)
    outcome = fly(altered(flight, kind, spoil, 20.0, 20.1))
    assert [count for text, count in outcome.faults(kind.topic).items() if cause in text] == [1]
    assert outcome.worst < 20.0


@pytest.mark.parametrize("range_hz", [0, 2])
@pytest.mark.parametrize("change", [-4700.0, 1e7])
def test_an_odometer_that_restarts(range_hz, change):
    flight = samples(40, range={"rate_hz": range_hz})
    outcome = fly(altered(flight, m.Distance, lambda s: replace(s, metres=s.metres + change), 20))
    assert outcome.faults("imu_distance") == {"the odometer restarted or leapt": 1}
    assert outcome.worst < 35.0


SLOW = {"motion": through((0, 0, 200), (5000, 0, 200), speed_mps=20), "terrain": {"hills_m": 0}}


@pytest.mark.parametrize(
    ("kind", "value", "end_s", "absent"),
    [
        (m.Distance, lambda metres: 0.0, 20.1, "range"),
        (m.Distance, lambda metres: metres + 300.0, 20.1, "range"),
        (m.Distance, lambda metres: metres + 300.0, 20.1, None),
        (m.Distance, lambda metres: 400.0, 60.0, None),
        (m.Range, lambda metres: 6553.5, 20.1, "distance"),
        (m.Range, lambda metres: 2.0, 30.0, "distance"),
    ],
    ids=["zero", "spike", "spike with range", "stuck", "far range", "near range"],
)
def test_a_finite_but_false_length_is_overruled(kind, value, end_s, absent):
    change = {"distance": {"noise_m": 0.3}} | ({absent: {"rate_hz": 0}} if absent else {})
    flight = samples(**SLOW, **change)
    outcome = fly(altered(flight, kind, lambda s: replace(s, metres=value(s.metres)), 20, end_s))
    assert outcome.faults(kind.topic)
    assert outcome.worst < 12.0


def test_an_odometer_that_is_stuck_from_the_start_yields_to_the_range():
    assert fly(altered(samples(), m.Distance, lambda each: replace(each, metres=0.0))).worst < 30.0


@pytest.mark.parametrize("by_s", [8.0, 600.0, 1e7])
def test_a_clock_step_is_not_integrated_into_distance(by_s):
    flight = altered(samples(**SLOW), m.Distance, lambda s: m.Velocity(s.stamp, 20 + 0j))
    assert fly(altered(flight, m.Stamped, lambda each: shifted(each, by_s), 20)).worst < 5.0


def test_a_small_step_back_in_time_gives_no_false_speed():
    outcome = fly(altered(samples(**SLOW), m.Stamped, lambda each: shifted(each, -2.0), 20))
    assert max(abs(each.velocity_mps) for each in outcome.estimates) < 25.0


@pytest.mark.parametrize(("require_imu", "frames"), [(False, 120), (True, 111)])
def test_an_imu_that_starts_late(require_imu, frames):
    outcome = fly(samples(**SLOW, faults=outage("imu", 0, 5)), require_imu=require_imu)
    assert len(outcome.estimates) == frames
    assert abs(outcome.errors[-1]) < 15.0


def test_a_noisy_odometer_does_not_walk_a_hover_away_in_cloud():
    change = {"terrain": {"hills_m": 0}, "faults": outage("cloud", 5, 60)}
    flight = samples(65, motion=through((0, 0, 100, 99)), **change)
    readings = [each.metres for each in flight if isinstance(each, m.Distance)]
    assert abs(fly(flight).errors[-1]) <= max(readings[9:]) - readings[9] + 3.0


numbers = st.one_of(st.floats(), st.floats(-2e3, 2e3), st.just(0.0))
SHORT = samples(12)


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, len(SHORT) - 1), numbers, st.floats(-5, 5)), max_size=25))
@pytest.mark.long
def test_no_mix_of_spoiled_messages_crashes_it_or_poisons_it(damage):
    flight = list(SHORT)
    for index, number, by_s in damage:
        sample = flight[index]
        if isinstance(sample, m.Landmarks):
            with np.errstate(all="ignore"):
                sample = replace(sample, pixels=sample.pixels * number)
        elif isinstance(sample, m.Attitude):
            sample = m.Attitude(sample.stamp, (number, 0.5, 0.5, 0.5), number, number)
        elif hasattr(sample, "metres"):
            sample = replace(sample, metres=number)
        flight[index] = (
            sample if isinstance(sample, m.Truth) else shifted(sample, by_s * (by_s > 3))
        )
    outcome = fly([SHORT[1], *flight])  # `fly` checks that every number is finite.
    assert len(outcome.estimates) >= 10
