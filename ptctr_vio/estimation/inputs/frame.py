"""Every input at one stamp."""

from enum import Enum
from typing import Any, NamedTuple

from ptctr_vio.core import measurements as m
from ptctr_vio.core.motion import Manoeuvre
from ptctr_vio.core.rotations import Vector


class Grade(Enum):
    """Where a frame's attitude comes from."""

    ASSUMED = "no imu has given a heading: pointing north, and level unless it gives a tilt"
    STATED = "an imu that states its covariance"
    ORDINARY = "an imu that states none, or a placeholder"
    HELD = "an imu that has stopped"
    INERTIAL = "no imu gives one, and the filter has carried its own on by the gyro"


class Orientation(NamedTuple):
    grade: Grade
    world_from_body: m.Quaternion
    tilt_variance: float = 0.0
    heading_variance: float = 0.0
    gap_variance: float = 0.0  # Of the tilt, from interpolating between samples.
    turn_rate: Vector = (0.0, 0.0, 0.0)  # About the world's axes; zero where samples are too few.
    is_gimbal: bool = False

    @property
    def is_own(self) -> bool:
        """The source's own, and not the filter's."""
        return self.grade is Grade.STATED or self.grade is Grade.ORDINARY

    @property
    def is_reported(self) -> bool:
        return self.is_own or self.grade is Grade.INERTIAL


class Frame(NamedTuple):
    stamp: int
    time_offset_s: float  # The attitude and the range are of this long after the stamp.
    landmarks: m.Landmarks | None  # None while the camera is silent.
    orientation: Orientation  # Of what carries the camera: a gimbal that reports, or the body.
    body: Orientation
    manoeuvre: Manoeuvre  # The body's, since the last frame.
    readings: dict[str, Any]  # By the source's name. The maps' come later, being asked for.
