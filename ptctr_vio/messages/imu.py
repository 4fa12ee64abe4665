"""An Imu message as an attitude or a raw sample."""

import struct
from math import hypot, inf
from typing import Any, NamedTuple

from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import BadMessage
from ptctr_vio.core.rotations import Vector

ABSENT = -1.0  # As the first entry of a covariance.


class Fields(NamedTuple):
    stamp: int
    frame: str
    orientation: m.Quaternion
    variances: Vector  # Of the orientation.
    rates: Vector | None
    force: Vector | None


def fields_of(message: Any | bytes) -> Fields:
    """Bytes are its CDR. To build rclpy's message would be most of what a sample costs."""
    if isinstance(message, bytes):
        order = "<" if message[1] % 2 else ">"
        seconds, nanoseconds, length = struct.unpack_from(order + "4xiII", message)
        frame = message[16 : 15 + length].decode()
        it = struct.unpack_from(order + "37d", message, 4 + (length + 19) // 8 * 8)
        rates, force = (None if it[at + 3] == ABSENT else it[at : at + 3] for at in (13, 25))
        return Fields(seconds * m.SECOND + nanoseconds, frame, it[:4], it[4:13:4], rates, force)
    header, q = message.header, message.orientation
    w, f = message.angular_velocity, message.linear_acceleration
    return Fields(
        header.stamp.sec * m.SECOND + header.stamp.nanosec,
        header.frame_id,
        (q.x, q.y, q.z, q.w),
        message.orientation_covariance[::4].tolist(),
        None if message.angular_velocity_covariance[0] == ABSENT else (w.x, w.y, w.z),
        None if message.linear_acceleration_covariance[0] == ABSENT else (f.x, f.y, f.z),
    )


def attitude(imu: Fields) -> m.Attitude | m.RawImu:
    """Many publishers leave the acceleration zero, and a bare IMU's driver the orientation."""
    roll, pitch, heading = imu.variances
    force = imu.force if imu.force and 0.0 < hypot(*imu.force) < inf else None
    if force and (roll == ABSENT or not any(imu.orientation)):
        return raw_sample(imu, m.RawOnImu)
    if roll == ABSENT:
        raise BadMessage("it has no orientation")
    rates = imu.rates if imu.rates and hypot(*imu.rates) < 100.0 else None
    others = rates, is_ned(imu.frame), rates and force
    return m.Attitude(imu.stamp, imu.orientation, max(roll, pitch), heading, *others)


def raw_sample(imu: Fields, kind: type[m.RawImu] = m.RawImu) -> m.RawImu:
    if imu.rates is None or imu.force is None:
        raise BadMessage("it has no rates, or no acceleration")
    return kind(imu.stamp, imu.rates, imu.force, is_ned=is_ned(imu.frame))


def is_ned(frame: str) -> bool:
    return frame.lower().endswith("_ned")
