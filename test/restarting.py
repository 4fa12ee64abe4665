"""Flights in which a restart must not add certainty, for the estimator and for the real node."""

from typing import NamedTuple

import numpy as np
from flying import outage, samples, seconds, through

from ptctr_vio.core import measurements as m
from ptctr_vio.core.geodesy import Fix

HOME = Fix(47.0, 8.0)
THREE_SIGMA = 11.83
NO_GPS = {"gps": {"rate_hz": 0}}
SPARSE = {"imu": {"rate_hz": 10}, "camera": {"rate_hz": 2, "landmarks": 40}}


def lying_gps(length_s=60, seed=0, **lie):
    lie = {"of": "gps", "kind": "jump", "start_s": 20, "size": 300} | lie
    return samples(length_s, "drone", seed, faults={"outages": [], "lies": [lie]}, **SPARSE)


def without_gps(length_s=60, seed=0, **changes):
    return samples(length_s, "drone", seed, **(SPARSE | NO_GPS | changes))


def without_heading(length_s=60, seed=0):
    """GPS places the start, and ends before its track has shown north."""
    changes = SPARSE | {"imu": {"rate_hz": 0}, "faults": outage("gps", 0.3, 1e4)}
    return samples(length_s, "drone", seed, **changes)


def disputed_scale(length_s=60, seed=0):
    lie = {"of": "airspeed", "kind": "scale", "size": 3.6}
    return without_gps(length_s, seed, faults={"outages": [], "lies": [lie]})


def copter(*points, length_s=40, seed=0, turbulence_deg=0.8, **changes):
    """With a fixed camera for seed 0, a silent gimbal for 1, and one that reports for 2."""
    motion = through(*points, multicopter=True, turbulence_deg=turbulence_deg)
    return samples(length_s, "copter", seed, motion=motion, **(NO_GPS | changes))


def between(flight, start_s, end_s=1e9):
    """The calibration comes again, as a driver's does."""
    info = next(each for each in flight if isinstance(each, m.CameraInfo))
    inputs = (each for each in flight if not isinstance(each, m.Truth))
    return [info, *(each for each in inputs if start_s <= seconds(each) < end_s)]


class Miss(NamedTuple):
    metres: float
    sigma_m: float
    nees: float


def miss(flight, stamp, fix, covariance):
    """Of a place on the Earth."""
    truth = min((e for e in flight if isinstance(e, m.Truth)), key=lambda e: abs(e.stamp - stamp))
    error, (east, north, both) = HOME.step_to(fix, truth.up_m) - truth.position, covariance
    vector = np.array([error.real, error.imag])
    nees = vector @ np.linalg.solve([[east, both], [both, north]], vector)
    return Miss(abs(error), np.sqrt((east + north) / 2), nees)
