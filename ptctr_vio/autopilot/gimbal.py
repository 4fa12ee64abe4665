"""A gimbal's attitude, as MAVLink's gimbal protocol and the logs give it."""

from math import atan2, pi

from ptctr_vio.autopilot import readings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.rotations import as_matrix, from_turn, product

YAW_LOCK, YAW_IN_VEHICLE_FRAME, YAW_IN_EARTH_FRAME = 16, 32, 64  # GIMBAL_DEVICE_FLAGS
OLDEST_BODY = m.SECOND
MOUNT_TYPE, SERVOS = "MNT1_TYPE", 1


def from_device(
    stamp: int, wxyz: tuple[float, ...], flags: int, body: m.Attitude | None
) -> m.Gimbal | None:
    """Its yaw counts from north or from the nose, as the flags say."""
    view = readings.attitude(stamp, wxyz)
    if flags & YAW_IN_EARTH_FRAME or (flags & YAW_LOCK and not flags & YAW_IN_VEHICLE_FRAME):
        return of_view(view)
    if body is None or abs(stamp - body.stamp) > OLDEST_BODY:
        return None
    east, north, _ = as_matrix(body.world_from_body)[:, 0].tolist()
    yawed = (body.body_rates or (0.0, 0.0, 0.0))[2] * (stamp - body.stamp) / m.SECOND
    turn = atan2(north, east) + yawed - 0.5 * pi
    if not abs(turn) < 1e3:
        return None
    return of_view(m.Attitude(stamp, product(from_turn(0.0, 0.0, turn), view.world_from_body)))


def from_servos(stamp: int, wxyz: tuple[float, ...], body: m.Attitude | None) -> m.Gimbal | None:
    """ArduPilot gives their angles from the body, though it flags them as from the horizon."""
    if body is None or abs(stamp - body.stamp) > OLDEST_BODY:
        return None
    w, x, y, z = wxyz
    return of_view(m.Attitude(stamp, product(body.world_from_body, (x, -y, -z, w))))


def of_view(view: m.Attitude) -> m.Gimbal:
    """A gimbal's forward axis is its line of sight. On `gimbal`, level means looking down."""
    return m.Gimbal(view.stamp, product(view.world_from_body, from_turn(0.0, -0.5 * pi, 0.0)))
