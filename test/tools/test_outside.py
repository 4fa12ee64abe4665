"""Short pieces of the yardstick's flights: real pictures, and simulators that others wrote."""

import shutil
from functools import partial

import numpy as np
import pytest
from commands import run
from flying import SHARED, needs_shared

from harness.flights import outside
from harness.flights.denied import Case, outcome
from harness.scoring import ARROIO_TRUTH_M, GPS_TRUTH_M

pytestmark = [needs_shared, pytest.mark.long]


def assert_sound(flight, worst_m):
    assert flight.score.errors_m.max() < worst_m
    assert np.mean(flight.score.nees < 11.8) >= 0.9
    assert flight.seen_share > 0.9
    assert not flight.blamed


@pytest.mark.parametrize(
    ("folder", "count", "options", "gps_s", "truth_m", "worst_m"),
    [
        ("arroio/frames", 70, ("--fov", 86.2), 40, ARROIO_TRUTH_M, 25.0),
        ("photos/caliterra", 45, (), 77, GPS_TRUTH_M, 40.0),
    ],
)
def test_real_pictures(tmp_path, folder, count, options, gps_s, truth_m, worst_m):
    (tmp_path / "card").mkdir()
    for photo in sorted((SHARED / folder).glob("*.jpg"))[:count]:
        shutil.copy(photo, tmp_path / "card")
    run("import", tmp_path / "card", *options, "--out", tmp_path / "bag")
    case = Case(partial(outside.recorded, tmp_path / "bag"), gps_s, truth_m)
    assert_sound(outcome(case), worst_m)


@pytest.mark.parametrize("absent", ["range", "airspeed"])
def test_the_independent_wing(tmp_path, absent):
    drone = outside.independent("drone")
    drone.write(drone.flight(0, 480), tmp_path / "bag", ("range", "airspeed"))
    case = Case(partial(outside.recorded, tmp_path / "bag"), absent=(absent,))
    flight = outcome(case)
    assert_sound(flight, 0.015 * flight.flown_m)
