"""Asks for the messages and the parameters that are needed. It changes no parameter and no mode."""

from math import inf
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from ptctr_vio.autopilot.vehicle import Vehicle

RATES_HZ = {
    mavlink.MAVLINK_MSG_ID_ATTITUDE: 50,
    mavlink.MAVLINK_MSG_ID_SCALED_PRESSURE: 10,
    mavlink.MAVLINK_MSG_ID_VFR_HUD: 10,
    mavlink.MAVLINK_MSG_ID_DISTANCE_SENSOR: 10,
    mavlink.MAVLINK_MSG_ID_GPS_RAW_INT: 5,
    mavlink.MAVLINK_MSG_ID_GPS2_RAW: 5,
    mavlink.MAVLINK_MSG_ID_SYS_STATUS: 2,
    mavlink.MAVLINK_MSG_ID_RC_CHANNELS: 4,
    mavlink.MAVLINK_MSG_ID_GIMBAL_DEVICE_ATTITUDE_STATUS: 25,
}
ARDUPLANE_HZ = 25  # Its loop runs at 50 Hz, and it denies more than 80% of that.
# The share of a link that may be filled; the bytes a second of the messages above; and the bytes of
# ArduPilot's sample and of PX4's. All are as signed.
LINK_SHARE, OTHER_BYTES, SAMPLE_BYTES = 0.8, 6900, (54, 88)
# ArduPilot before 4.0 knows only these groups. ArduPlane saves them, so they are the last resort.
STREAMS_HZ = {
    mavlink.MAV_DATA_STREAM_EXTRA1: 50,
    mavlink.MAV_DATA_STREAM_RAW_SENSORS: 10,
    mavlink.MAV_DATA_STREAM_EXTRA2: 10,
    mavlink.MAV_DATA_STREAM_EXTRA3: 10,
    mavlink.MAV_DATA_STREAM_EXTENDED_STATUS: 5,
}


def samples_hz(vehicle: Vehicle, bytes_per_s: float) -> int:
    """The fastest that leaves the link room, or 0. PX4's are each of 5 ms, so slower ones alias."""
    most_hz = 200 if vehicle.is_px4 else ARDUPLANE_HZ if vehicle.has_wings else 100
    room_hz = (LINK_SHARE * bytes_per_s - OTHER_BYTES) / SAMPLE_BYTES[vehicle.is_px4]
    return next((each for each in (200, 100, 50, 25) if each <= min(most_hz, room_hz)), 0)


def ask_for_messages(mav: Any, vehicle: Vehicle, raw_hz: int) -> None:
    command = mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
    most_hz = ARDUPLANE_HZ if vehicle.has_wings and not vehicle.is_px4 else inf
    raw = mavlink.MAVLINK_MSG_ID_HIGHRES_IMU if vehicle.is_px4 else mavlink.MAVLINK_MSG_ID_RAW_IMU
    for message, rate_hz in (RATES_HZ | ({raw: raw_hz} if raw_hz else {})).items():
        values = message, 1e6 / min(rate_hz, most_hz), 0, 0, 0, 0, 0
        mav.command_long_send(vehicle.system, vehicle.component, command, 0, *values)


def ask_for_version(mav: Any, vehicle: Vehicle) -> None:
    command, message = mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION
    mav.command_long_send(vehicle.system, vehicle.component, command, 0, message, *[0] * 6)


def ask_for_streams(mav: Any, vehicle: Vehicle) -> None:
    for stream, rate_hz in STREAMS_HZ.items():
        mav.request_data_stream_send(vehicle.system, vehicle.component, stream, rate_hz, 1)


def ask_for_parameter(mav: Any, vehicle: Vehicle, name: str) -> None:
    mav.param_request_read_send(vehicle.system, vehicle.component, name.encode(), -1)
