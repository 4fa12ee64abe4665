"""A raw gyroscope and accelerometer, fixed to the body at the camera's place."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from ptctr_vio.core import measurements as m
from ptctr_vio.simulation.sensors import Timed, stamp_at, times_of
from ptctr_vio.simulation.trajectory import GRAVITY, Trajectory, wander
from ptctr_vio.simulation.world import World

THROTTLE_S = 7.0  # The rotors' tone goes through its range in about this time.


def raw_imu(world: World, rng: Generator) -> Iterator[Timed]:
    imu = world.scenario.raw_imu
    noise, bias, change, vibration = (
        np.repeat([np.radians(gyro), accel], 3)
        for gyro, accel in (
            (imu.gyro_noise, imu.accel_noise),
            (imu.gyro_bias_dps, imu.accel_bias_mps2),
            (imu.gyro_wander_dps, imu.accel_wander_mps2),
            (imu.gyro_vibration_dps, imu.accel_vibration_mps2),
        )
    )
    noise, bias = noise * np.sqrt(imu.rate_hz), bias * rng.standard_normal(6)
    variances, phases = (noise[::3] ** 2).tolist(), rng.uniform(0.0, 2 * np.pi, 6)
    changes: m.Floats = np.zeros((1, 6))
    for times in times_of(imu, world.duration_s):
        changes = wander(rng, len(times), imu.correlation_s * imu.rate_hz, changes[-1])
        read = _felt(world.path, times, 1.0 / imu.rate_hz) + bias + change * changes
        read += noise * rng.standard_normal(read.shape)
        read += vibration * np.sqrt(2.0) * np.sin(_rotor_angle(times, imu.rotor_hz) + phases)
        for time, (p, q, r, x, y, z) in zip(times.tolist(), read.tolist(), strict=True):
            yield time, m.RawImu(stamp_at(time), (p, q, r), (x, y, z), *variances)


def _felt(path: Trajectory, times: m.Floats, step_s: float) -> m.Floats:
    """The mean rates over each sample's step, and the specific force."""
    before, now, after = (path.world_from_body(times + each * step_s) for each in (-0.5, 0.0, 0.5))
    force = now.inv().apply(path.acceleration(times) + np.array([0.0, 0.0, GRAVITY]))
    return np.hstack([(before.inv() * after).as_rotvec() / step_s, force])


def _rotor_angle(times: m.Floats, span_hz: tuple[float, float]) -> m.Floats:
    middle, swing = np.mean(span_hz), np.ptp(span_hz) / 2.0
    cycles = 2 * np.pi * times[:, None]
    return middle * cycles + swing * THROTTLE_S * np.sin(cycles / THROTTLE_S)
