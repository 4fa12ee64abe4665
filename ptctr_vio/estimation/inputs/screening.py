"""Values that must never reach the estimator's state."""

from dataclasses import replace
from math import hypot, inf, isnan

import numpy as np

from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import BadMessage
from ptctr_vio.core.rotations import from_frd, from_ned, is_rotation, normalized
from ptctr_vio.estimation.inputs.input_log import InputLog

MAX_SPEED_MPS = 2000.0


def screened(sample: m.Stamped) -> m.Stamped:
    """Return the measurement ready for use, or raise BadMessage."""
    if isinstance(sample, m.RawImu):
        is_possible = hypot(*sample.rates) < 1e4 and hypot(*sample.specific_force) < 1e4
        _require(is_possible, "not finite, or beyond 10,000")
        if sample.is_ned:
            turned = from_frd(sample.rates), from_frd(sample.specific_force)
            return type(sample)(sample.stamp, *turned)
    elif isinstance(sample, m.Attitude):
        q = sample.world_from_body
        if not abs(hypot(*q) - 1.0) < 1e-12:
            _require(is_rotation(q), "the quaternion is zero, not finite or far from unit length")
            sample = replace(sample, world_from_body=normalized(q))
        if sample.is_ned:
            rates = sample.body_rates and from_frd(sample.body_rates)
            force = sample.specific_force and from_frd(sample.specific_force)
            turned_over = replace(sample, body_rates=rates, specific_force=force, is_ned=False)
            return replace(turned_over, world_from_body=from_ned(sample.world_from_body))
    elif isinstance(sample, m.Altitude):
        _require(abs(sample.metres) < 1e5, "not finite, or beyond 100 km")
    elif isinstance(sample, m.Distance):
        _require(abs(sample.metres) < 1e10, "not finite, or beyond 1e10 m")
    elif isinstance(sample, m.Range):
        _require(not isnan(sample.metres), "not a number")
        if not 0.0 < sample.metres < 1e5:  # Many sensors give zero for no return.
            return replace(sample, metres=-inf if sample.metres < 0.0 else inf)
    elif isinstance(sample, m.Pressure):
        sample = sample.in_pascals()
        _require(sample.is_possible, "not between 2 and 200 kPa")
    elif isinstance(sample, m.Velocity):
        speed = hypot(sample.horizontal_mps.real, sample.horizontal_mps.imag)
        _require(speed < MAX_SPEED_MPS, "not finite, or beyond 2 km/s")
    elif isinstance(sample, m.Airspeed):
        _require(abs(sample.mps) < MAX_SPEED_MPS, "not finite, or beyond 2 km/s")
    elif isinstance(sample, m.Gps):
        _require(sample.fix.is_valid, "no fix")
    elif isinstance(sample, m.Landmarks):
        _require(len(sample.ids) <= m.MAX_LANDMARKS, f"more than {m.MAX_LANDMARKS} points")
    elif isinstance(sample, m.InitialPose):
        east, north, both = sample.covariance
        _require(hypot(sample.position.real, sample.position.imag) < 1e9, "not finite")
        valid = 0.0 <= east < 1e18 and 0.0 <= north < 1e18 and both * both <= east * north
        _require(valid, "the covariance is not finite and positive")
    return sample


def tidied(landmarks: m.Landmarks, log: InputLog) -> m.Landmarks:
    """Sort by id, and drop points that are not finite or that share an id."""
    if len(landmarks.ids) == 0:
        log.fault("landmarks", "empty")
        return landmarks
    order = landmarks.ids.argsort()
    ids, pixels = landmarks.ids[order], landmarks.pixels[order]
    good = np.abs(pixels) < 1e6
    repeated = ids[1:] == ids[:-1]
    if np.count_nonzero(good) - np.count_nonzero(repeated) == len(ids):
        return replace(landmarks, ids=ids, pixels=pixels)
    if not good.all():
        log.fault("landmarks", "pixels that are not finite")
    if repeated.any():
        log.fault("landmarks", "repeated ids")
        good[1:] &= ~repeated
        good[:-1] &= ~repeated
    return replace(landmarks, ids=ids[good], pixels=pixels[good])


def _require(condition: bool, cause: str) -> None:
    if not condition:
        raise BadMessage(cause)
