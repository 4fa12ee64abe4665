"""Every input at one stamp."""

from enum import Enum
from typing import NamedTuple

from ptctr_vio import measurements as m
from ptctr_vio.map_query import Ground, MapFix
from ptctr_vio.rotations import Vector


class Grade(Enum):
    """Where a frame's attitude comes from."""

    ASSUMED = "no imu has spoken: level, and pointing north"
    STATED = "an imu that states its covariance"
    ORDINARY = "an imu that states none, or a placeholder"
    HELD = "an imu that has stopped, or is not believed"


class Orientation(NamedTuple):
    grade: Grade
    world_from_body: m.Quaternion
    tilt_variance: float = 0.0
    heading_variance: float = 0.0
    gap_variance: float = 0.0  # Of the tilt, from interpolating between samples.
    turn_rate: Vector = (0.0, 0.0, 0.0)  # About the world's axes; zero where samples are too few.


class Odometer(NamedTuple):
    metres: float
    origin: int  # Changes when the count starts anew.

    def since(self, earlier: "Odometer | None") -> float | None:
        is_comparable = earlier is not None and earlier.origin == self.origin
        return self.metres - earlier.metres if earlier and is_comparable else None


class Frame(NamedTuple):
    stamp: int
    time_offset_s: float  # The attitude and the range are of this long after the stamp.
    landmarks: m.Landmarks | None  # None while the camera is silent.
    orientation: Orientation
    altitude_m: float | None = None
    odometer: Odometer | None = None
    range: m.Range | None = None
    airspeed_mps: float | None = None  # The mean since the last frame.
    gps: m.Gps | None = None  # The newest since the last frame.
    ground: Ground | None = None  # These two come later, since they are asked for.
    map_fix: MapFix | None = None
