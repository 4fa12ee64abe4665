"""Messages to measurements. A message that cannot be read raises BadMessage."""

from collections.abc import Callable
from functools import lru_cache
from math import hypot, inf, nan
from typing import Any

import numpy as np

from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import BadMessage
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.core.rotations import as_matrix, is_rotation, normalized
from ptctr_vio.messages import imu
from ptctr_vio.messages.topics import GPS_FRAME, ODOMETRY

_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))
# The fields that may say something of the whole picture, and their kinds of number.
_OF_PICTURE = {"image_width": "iu", "image_height": "iu", "slip": "f", "flaw": "iu"}
_MAX_FIELDS = 256
_NO_FIX = -1  # -2 only says that the driver left the status unset.


def stamp_of(message: Any) -> int:
    stamp = message.header.stamp
    return stamp.sec * m.SECOND + stamp.nanosec


def quaternion_of(q: Any) -> m.Quaternion:
    return q.x, q.y, q.z, q.w


def landmarks(cloud: Any) -> m.Landmarks:
    width, height, step = cloud.width, cloud.height, cloud.point_step
    if width * height == 0:
        return m.Landmarks(stamp_of(cloud), np.empty(0, np.int64), np.empty(0, complex))
    if width * height > m.MAX_LANDMARKS:
        raise BadMessage(f"more than {m.MAX_LANDMARKS} points")
    fields = tuple((f.name, f.offset, f.datatype) for f in cloud.fields[:_MAX_FIELDS])
    layout = _layout(fields, step, bool(cloud.is_bigendian))
    row = max(cloud.row_step, width * step)
    if len(cloud.data) < (height - 1) * row + width * step:
        raise BadMessage("the cloud holds fewer bytes than its size declares")
    points = np.ndarray((height, width), layout, cloud.data, strides=(row, step))
    pixels = np.empty(width * height, complex)
    with np.errstate(invalid="ignore"):
        pixels.real, pixels.imag = points["u"].ravel(), points["v"].ravel()
    first = dict.fromkeys(_OF_PICTURE, 0) | dict(
        zip(layout.names or (), points.item(0), strict=True)
    )
    size, share, flaw = (first["image_width"], first["image_height"]), first["slip"], first["flaw"]
    if not (0.0 <= share <= 1.0 and 0 <= flaw < len(m.Flaw)):
        raise BadMessage(f"slip must be from 0 to 1, and flaw from 0 to {len(m.Flaw) - 1}")
    ids, slip = points["id"].astype(np.int64).ravel(), m.Slip(share, m.Flaw(flaw))
    return m.Landmarks(stamp_of(cloud), ids, pixels, size if min(size) > 0 else None, slip)


@lru_cache(maxsize=8)
def _layout(fields: tuple[tuple[str, int, int], ...], step: int, big_endian: bool) -> np.dtype:
    found = {name: (offset, _FIELD_TYPES.get(code, "?")) for name, offset, code in fields}
    if not {"id", "u", "v"} <= found.keys():
        raise BadMessage("the cloud lacks one of the fields id, u and v")
    names = ["id", "u", "v"]
    names += [n for n, kinds in _OF_PICTURE.items() if n in found and found[n][1][0] in kinds]
    offsets, kinds = [found[name][0] for name in names], [found[name][1] for name in names]
    if kinds[0][0] not in "iu" or kinds[1][0] != "f" or kinds[2][0] != "f":
        raise BadMessage("id must be an integer field, and u and v floats")
    if any(
        offset + int(kind[1]) > min(step, 2**20)
        for offset, kind in zip(offsets, kinds, strict=True)
    ):
        raise BadMessage("a field lies outside point_step")
    formats = [(">" if big_endian else "<") + kind for kind in kinds]
    return np.dtype({"names": names, "formats": formats, "offsets": offsets})


def picture(image: Any) -> m.Picture:
    """An Image or a CompressedImage, still packed."""
    if hasattr(image, "format"):
        return m.Jpeg(stamp_of(image), image.data)
    layout = image.encoding, image.width, image.height, image.step
    return m.Packed(stamp_of(image), *layout, image.data, bool(image.is_bigendian))


def camera_info(info: Any) -> m.CameraInfo:
    k, d = (info.k, info.d) if hasattr(info, "k") else (info.K, info.D)  # ROS 1 has capitals.
    if len(d) > 14:
        raise BadMessage("more than 14 distortion coefficients")
    fx, skew, cx, a, fy, cy, b, c, one = map(float, k)
    across, down, roi = max(info.binning_x, 1), max(info.binning_y, 1), info.roi

    def within(left: int, top: int, width: int, height: int) -> m.Calibration:
        """The calibration and the region are of the whole, unbinned sensor (REP 104)."""
        matrix = fx / across, skew / across, (cx - left) / across, a, fy / down, (cy - top) / down
        lens = info.distortion_model, tuple(map(float, d))
        return m.Calibration(width // across, height // down, (*matrix, b, c, one), *lens)

    whole = within(0, 0, info.width, info.height)
    part = within(roi.x_offset, roi.y_offset, roi.width or info.width, roi.height or info.height)
    return m.CameraInfo(stamp_of(info), part, None if part == whole else whole)


def altitude(point: Any) -> m.Altitude:
    return m.Altitude(stamp_of(point), point.point.z, point.header.frame_id == GPS_FRAME)


def mount(message: Any) -> m.Mount:
    rotation, at = quaternion_of(message.transform.rotation), message.transform.translation
    if not (is_rotation(rotation) and hypot(at.x, at.y, at.z) < 50.0):
        raise BadMessage("the quaternion is zero, or the camera is over 50 m away")
    return m.Mount(stamp_of(message), normalized(rotation), (at.x, at.y, at.z))


def gimbal(message: Any) -> m.Gimbal:
    is_ned = imu.is_ned(message.header.frame_id)
    return m.Gimbal(stamp_of(message), quaternion_of(message.quaternion), is_ned=is_ned)


def range_(reading: Any) -> m.Range:
    metres = -inf if reading.range < reading.min_range else reading.range
    variance = getattr(reading, "variance", 0.0)  # Humble has none.
    return m.Range(
        stamp_of(reading), inf if 0.0 < reading.max_range <= metres else metres, variance
    )


def velocity(twist: Any) -> m.Velocity:
    return m.Velocity(stamp_of(twist), complex(twist.twist.linear.x, twist.twist.linear.y))


def odometry_velocity(odometry: Any) -> m.Velocity:
    """The twist of an Odometry is in the body frame."""
    linear, rotation = odometry.twist.twist.linear, quaternion_of(odometry.pose.pose.orientation)
    if not (is_rotation(rotation) and hypot(linear.x, linear.y, linear.z) < inf):
        raise BadMessage("the quaternion is zero, or a value is not finite")
    east, north, _ = as_matrix(normalized(rotation)) @ (linear.x, linear.y, linear.z)
    return m.OdometryVelocity(stamp_of(odometry), complex(east, north))


def initial_pose(pose: Any) -> m.InitialPose:
    point, c = pose.pose.pose.position, pose.pose.covariance.tolist()
    return m.InitialPose(stamp_of(pose), complex(point.x, point.y), (c[0], c[7], c[1]))


def gps(fix: Any) -> m.Gps:
    east, north, up = fix.position_covariance[::4].tolist()
    variances = (max(east, north), up) if fix.position_covariance_type else ()
    place = Fix(nan, nan) if fix.status.status == _NO_FIX else Fix(fix.latitude, fix.longitude)
    return m.Gps(stamp_of(fix), place, fix.altitude, *variances)


def track(fix: Any, velocity: Any) -> m.Track:
    east, north, _ = fix.position_covariance[::4].tolist()
    linear, variance = velocity.twist.twist.linear, float(velocity.twist.covariance[0])
    place = stamp_of(fix), Fix(fix.latitude, fix.longitude), east + north
    return m.Track(*place, complex(linear.x, linear.y), linear.z, variance)


DECODERS: dict[str, Callable[[Any], m.Stamped]] = {
    "landmarks": landmarks,
    "camera_info": camera_info,
    "image": picture,
    "image/compressed": picture,
    "altitude": altitude,
    "pressure": lambda air: m.Pressure(stamp_of(air), air.fluid_pressure),
    "imu_distance": lambda flown: m.Distance(stamp_of(flown), flown.vector.x),
    "velocity": velocity,
    "odometry": odometry_velocity,
    "imu": lambda message: imu.attitude(imu.fields_of(message)),
    "imu/data_raw": lambda message: imu.raw_sample(imu.fields_of(message)),
    "camera_mount": mount,
    "gimbal": gimbal,
    "range": range_,
    "airspeed": lambda speed: m.Airspeed(stamp_of(speed), speed.vector.x),
    "gps": gps,
    "initialpose": initial_pose,
    "photo": lambda reference: m.PhotoName(stamp_of(reference), reference.source),
}


def decoder(role: str, type_name: str) -> Callable[[Any], m.Stamped]:
    """A bag's Odometry may serve as velocity."""
    return DECODERS["odometry" if type_name == ODOMETRY else role]
