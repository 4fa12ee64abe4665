"""Estimates as messages, and back again for whoever records a live run."""

import json
from dataclasses import fields
from typing import Any

from ptctr_vio.core.errors import BadMessage
from ptctr_vio.core.geodesy import Fix, Place
from ptctr_vio.core.measurements import SECOND, Airframe, Dynamics, Estimate, Floats, MeanVelocity
from ptctr_vio.core.rotations import as_matrix
from ptctr_vio.messages import topics
from ptctr_vio.messages.decode import quaternion_of, stamp_of
from ptctr_vio.messages.encode import (
    Classes,
    fill_points,
    set_pose,
    set_quaternion,
    set_xyz,
    stamped,
)
from ptctr_vio.onboard.extrapolator import Extrapolated

_LEAST_VARIANCE = 1e-9  # A zero would read as "unknown", and cannot be inverted.
_IN_POSE = ("stamp", "position", "up_m", "world_from_body", "covariance")
_DETAILS = [field.name for field in fields(Estimate) if field.name not in _IN_POSE]
_ENCODER = json.JSONEncoder(default=lambda pair: {"real": pair.real, "imag": pair.imag})
_DECODER = json.JSONDecoder(object_hook=lambda it: complex(**it) if "imag" in it else it)


class Outputs:
    def __init__(self, classes: Classes, world_frame: str, body_frame: str) -> None:
        self._classes, self._world, self._body = classes, world_frame, body_frame
        self._reused: dict[str, Any] = {}

    def pose(self, estimate: Estimate) -> Any:
        message = self._again(topics.POSE_WITH_COVARIANCE, estimate.stamp)
        _fill_pose(message.pose, estimate)
        return message

    def path_point(self, estimate: Estimate) -> Any:
        message = self._new(topics.POSE, estimate.stamp)
        set_pose(message.pose, estimate.position, estimate.up_m, estimate.world_from_body)
        return message

    def path(self, stamp: int, points: list[Any]) -> Any:
        message = self._new("nav_msgs/msg/Path", stamp)
        message.poses = points
        return message

    def odometry(self, extrapolated: Extrapolated) -> Any:
        state = extrapolated.state
        message = self._again(topics.ODOMETRY, state.stamp)
        message.child_frame_id = self._body
        _fill_pose(message.pose, state)
        world_from_body = as_matrix(state.world_from_body)
        velocity = state.velocity_mps.real, state.velocity_mps.imag, state.climb_mps
        set_xyz(message.twist.twist.linear, *(world_from_body.T @ velocity))
        set_xyz(message.twist.twist.angular, *extrapolated.body_rates)
        variances = [state.velocity_variance] * 2 + [state.climb_variance + _LEAST_VARIANCE]
        covariance = message.twist.covariance.reshape(6, 6)
        covariance[:3, :3] = world_from_body.T * variances @ world_from_body
        message.twist.covariance[21::7] = extrapolated.rate_variance
        return message

    def transform(self, state: Estimate) -> Any:
        message = self._again("geometry_msgs/msg/TransformStamped", state.stamp)
        message.child_frame_id = self._body
        set_xyz(message.transform.translation, state.position.real, state.position.imag, state.up_m)
        set_quaternion(message.transform.rotation, state.world_from_body)
        return message

    def correction(self, extrapolated: Extrapolated) -> Any:
        """From map to odom."""
        message = self._again("geometry_msgs/msg/TransformStamped", extrapolated.state.stamp)
        message.child_frame_id, shift = "odom", extrapolated.correction_m
        set_xyz(message.transform.translation, shift.real, shift.imag, 0.0)
        return message

    def points(self, stamp: int, points: Floats) -> Any:
        cloud = self._new(topics.POINT_CLOUD, stamp)
        columns = [(name, "<f4", values) for name, values in zip("xyz", points.T, strict=True)]
        fill_points(self._classes, cloud, len(points), columns)
        return cloud

    def fix(self, estimate: Estimate, place: Place) -> Any:
        message = stamped(self._classes, topics.FIX, estimate.stamp, self._body)
        message.status.status = 0  # A fix, from no satellite service.
        message.latitude, message.longitude = map(float, place.fix)
        message.altitude = float(place.altitude_m)
        east, north, both = place.covariance
        message.position_covariance[[0, 1, 3, 4]] = east, both, both, north
        message.position_covariance[8] = place.altitude_variance
        message.position_covariance_type = 3  # Known.
        return message

    def fix_velocity(self, estimate: Estimate) -> Any:
        message = self._again(topics.TWIST_WITH_COVARIANCE, estimate.stamp)
        velocity, climb_mps, variance = estimate.mean_velocity
        set_xyz(message.twist.twist.linear, velocity.real, velocity.imag, climb_mps)
        message.twist.covariance[:15:7] = variance
        message.twist.covariance[21] = -1.0  # It holds no rates.
        return message

    def details(self, estimate: Estimate) -> Any:
        values = {name: _ENCODER.encode(getattr(estimate, name)) for name in _DETAILS}
        return self.diagnostics(estimate.stamp, "frame", 0, estimate.status, values)

    def dynamics(self, estimate: Estimate) -> Any:
        values = {"dynamics": _ENCODER.encode(estimate.dynamics)}
        return self.diagnostics(estimate.stamp, "dynamics", 0, "", values)

    def diagnostics(
        self, stamp: int, name: str, level: int, text: str, values: dict[str, str]
    ) -> Any:
        status = self._classes.new("diagnostic_msgs/msg/DiagnosticStatus")
        status.level, status.name, status.message = bytes([level]), name, text
        status.hardware_id = "ptctr_vio"
        for key, value in values.items():
            pair = self._classes.new("diagnostic_msgs/msg/KeyValue")
            pair.key, pair.value = key, value
            status.values.append(pair)
        message = self._new(topics.DIAGNOSTICS, stamp)
        message.status.append(status)
        return message

    def _again(self, type_name: str, stamp: int) -> Any:
        """rclpy builds messages slowly, and has copied one by the time it is published."""
        if type_name not in self._reused:
            self._reused[type_name] = self._new(type_name, stamp)
        message = self._reused[type_name]
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, SECOND)
        return message

    def _new(self, type_name: str, stamp: int) -> Any:
        return stamped(self._classes, type_name, stamp, self._world)


def estimate_from(pose: Any, details: Any) -> Estimate:
    """Join a frame's two messages."""
    point, c = pose.pose.pose.position, pose.pose.covariance.tolist()
    values = {pair.key: _DECODER.decode(pair.value) for pair in details.status[0].values}
    place, map_fix = values.pop("place"), values.pop("map_fix")
    return Estimate(
        stamp=stamp_of(pose),
        position=complex(point.x, point.y),
        up_m=point.z,
        world_from_body=quaternion_of(pose.pose.pose.orientation),
        covariance=(c[0], c[7], c[1]),
        place=place and Place(Fix(*place[0]), tuple(place[1]), *place[2:]),
        map_fix=map_fix and Fix(*map_fix),
        mean_velocity=MeanVelocity(*values.pop("mean_velocity")),
        dynamics=_dynamics(*values.pop("dynamics")),
        **values,
    )


def dynamics_from(message: Any) -> Dynamics:
    try:
        return _dynamics(*_DECODER.decode(message.status[0].values[0].value))
    except (IndexError, TypeError, ValueError) as error:
        raise BadMessage("is malformed") from error


def _dynamics(airframe: str, *learned: Any) -> Dynamics:
    dynamics = Dynamics(Airframe(airframe), *learned)
    numbers = dynamics.heading, dynamics.wind_mps, dynamics.push or 0j
    if not (all(abs(each) < 1e6 for each in numbers) and 0.0 <= dynamics.drag < 1e6):
        raise ValueError("out of range")
    return dynamics


def _fill_pose(target: Any, state: Estimate) -> None:
    set_pose(target.pose, state.position, state.up_m, state.world_from_body)
    east, north, both = state.covariance
    others = state.up_variance, state.tilt_variance, state.tilt_variance, state.heading_variance
    target.covariance[::7] = east, north, *(max(each, _LEAST_VARIANCE) for each in others)
    target.covariance[1] = target.covariance[6] = both
