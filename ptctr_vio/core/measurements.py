"""What goes into the estimator and what comes out, free of ROS.

Points in a plane are complex numbers: east + i north on the ground, u + i v in an image.
Stamps are whole nanoseconds, so that no route through files or topics rounds them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum
from math import nan, pi
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptctr_vio.core.geodesy import Fix, Place

SECOND = 1_000_000_000
MAX_LANDMARKS = 10_000
ANY_HEADING = pi**2 / 3.0  # The variance of a heading that may be anywhere on the circle.
THREE_SIGMA = 11.83  # The normalised squared error that 99.73% stay below, in two dimensions.

Floats = NDArray[np.floating]
Points = NDArray[np.complexfloating]
Quaternion = tuple[float, float, float, float]  # x, y, z, w


@dataclass(frozen=True)
class Stamped:
    topic: ClassVar[str]
    stamp: int


@dataclass(frozen=True)
class Image(Stamped):
    topic = "image"
    grey: NDArray[np.uint8]


@dataclass(frozen=True)
class Packed(Stamped):
    """A raw picture in any encoding, with the fields of its message."""

    topic = "image"
    encoding: str
    width: int
    height: int
    step: int
    data: bytes
    is_bigendian: bool = False


@dataclass(frozen=True)
class Jpeg(Stamped):
    topic = "image/compressed"
    data: bytes


Picture = Image | Packed | Jpeg


class Flaw(IntEnum):
    NONE = 0
    BLUR = 1
    LOW_CONTRAST = 2
    PATTERN = 3


class Slip(NamedTuple):
    """The error that a picture's tracks have in common, and its main cause."""

    share: float = 0.0  # One sigma of the scale that is lost over a way of one depth.
    flaw: Flaw = Flaw.NONE


@dataclass(frozen=True)
class Landmarks(Stamped):
    topic = "landmarks"
    ids: NDArray[np.int64]
    pixels: Points
    size: tuple[int, int] | None = None  # The picture's width and height, where the tracker says.
    slip: Slip = Slip()


@dataclass(frozen=True)
class Calibration:
    width: int
    height: int
    matrix: tuple[float, ...]  # K, row by row.
    model: str = "plumb_bob"
    coefficients: tuple[float, ...] = ()


@dataclass(frozen=True)
class CameraInfo(Stamped):
    topic = "camera_info"
    calibration: Calibration  # As binning and the region of interest leave it.
    whole: Calibration | None = None  # Before a region of interest, if there is one.


@dataclass(frozen=True)
class Mount(Stamped):
    """The camera on the body, where a recording states it."""

    topic = "camera_mount"
    body_from_camera: Quaternion
    position_m: tuple[float, float, float]


@dataclass(frozen=True)
class Altitude(Stamped):
    topic = "altitude"
    metres: float
    is_from_gps: bool = False  # A receiver's height stands in for an altimeter's.


@dataclass(frozen=True)
class Pressure(Stamped):
    topic = "pressure"
    pascals: float

    def in_pascals(self) -> "Pressure":
        """Firmwares differ between pascals and hectopascals, and no air could be mistaken."""
        return Pressure(self.stamp, 100.0 * self.pascals) if self.pascals < 2e3 else self

    @property
    def is_possible(self) -> bool:
        return 2e3 < self.pascals < 2e5

    @property
    def height_m(self) -> float:
        """In the standard atmosphere."""
        return 44330.77 * (1.0 - (max(self.pascals, 1.0) / 101325.0) ** 0.190263)


@dataclass(frozen=True)
class Distance(Stamped):
    topic = "imu_distance"
    metres: float


@dataclass(frozen=True)
class Velocity(Stamped):
    topic = "velocity"
    horizontal_mps: complex


@dataclass(frozen=True)
class OdometryVelocity(Velocity):
    topic = "odometry"


@dataclass(frozen=True)
class Attitude(Stamped):
    topic = "imu"
    world_from_body: Quaternion
    tilt_variance: float = 0.0  # Zero means unknown.
    heading_variance: float = 0.0
    body_rates: tuple[float, float, float] | None = None
    is_ned: bool = False  # From forward-right-down to north-east-down, as its frame's name says.
    specific_force: tuple[float, float, float] | None = None


@dataclass(frozen=True)
class Gimbal(Attitude):
    topic = "gimbal"


@dataclass(frozen=True)
class RawImu(Stamped):
    """A gyro's and an accelerometer's sample, in the body's axes."""

    topic = "imu/data_raw"
    rates: tuple[float, float, float]
    specific_force: tuple[float, float, float]
    rate_variance: float = 0.0
    force_variance: float = 0.0
    is_ned: bool = False  # Forward-right-down, as its frame's name says.


@dataclass(frozen=True)
class RawOnImu(RawImu):
    """The same from a message on `imu`."""

    topic = "imu's rates"


@dataclass(frozen=True)
class Range(Stamped):
    topic = "range"
    metres: float  # As in REP 117: +inf where the beam found nothing, and -inf where too close.
    variance: float = 0.0


@dataclass(frozen=True)
class Airspeed(Stamped):
    topic = "airspeed"
    mps: float


@dataclass(frozen=True)
class Gps(Stamped):
    topic = "gps"
    fix: Fix
    altitude_m: float = nan  # Above the ellipsoid.
    variance: float = 0.0  # Of east and of north. Zero means unknown.
    up_variance: float = 0.0
    above_sea_m: float = nan  # As an autopilot counts. NavSatFix has no place for it.


@dataclass(frozen=True)
class WithheldGps(Gps):
    """During a trial. The estimator does not get it."""

    topic = "withheld_gps"


@dataclass(frozen=True)
class PhotoName(Stamped):
    topic = "photo"
    name: str


@dataclass(frozen=True)
class Settings(Stamped):
    """Those that a recording was flown with."""

    topic = "flown_with"
    text: str


@dataclass(frozen=True)
class InitialPose(Stamped):
    topic = "initialpose"
    position: complex
    covariance: tuple[float, float, float]  # East, north, and east with north.


@dataclass(frozen=True)
class Truth(Stamped):
    topic = "ground_truth"
    position: complex
    up_m: float
    world_from_body: Quaternion = (0.0, 0.0, 0.0, 1.0)


class Track(NamedTuple):
    """What the localizer publishes of one frame on the Earth."""

    stamp: int
    fix: Fix
    variance: float  # East and north together.
    velocity_mps: complex  # The mean since the frame before.
    climb_mps: float
    velocity_variance: float


class Airframe(str, Enum):
    """Which motion model applies."""

    STANDING = "standing"
    WING = "wing"  # Or anything else that has so far flown along its nose.
    MULTICOPTER = "multicopter"
    UNKNOWN = "unknown"  # No attitude is reported.


class Dynamics(NamedTuple):
    """What the filter has learned for the motion model of `motion.py`."""

    airframe: Airframe = Airframe.UNKNOWN
    heading: complex = 1 + 0j  # What turns the reported attitude's axes into the world's.
    wind_mps: complex = 0j
    push: complex | None = None  # Mostly the wind's, in m/s^2. None takes the flight to be steady.
    drag: float = 0.3  # In 1/s. Physical: a small multicopter leans by 20 degrees at 12 m/s.


class MeanVelocity(NamedTuple):
    horizontal_mps: complex
    climb_mps: float
    variance: float  # Of east and north together.


@dataclass(frozen=True)
class Estimate:
    """The state after one frame."""

    stamp: int
    status: str  # start, vision, hover, coast or blind
    position: complex
    up_m: float
    world_from_body: Quaternion
    velocity_mps: complex
    climb_mps: float
    covariance: tuple[float, float, float]  # East, north, and east with north.
    up_variance: float
    tilt_variance: float
    heading_variance: float
    velocity_variance: float
    climb_variance: float
    mean_velocity: MeanVelocity  # Since the last frame.
    dynamics: Dynamics
    bias_mps: float
    shared: int  # Landmarks seen in both frames.
    kept: int
    iterations: int
    solve_s: float
    correction: Quaternion  # What turned the imu's attitude into this one.
    depth_m: float  # The height over the landmarks; zero while unknown.
    innovations: dict[str, tuple[float, bool]]  # Each source's sigmas, and whether it was fused.
    place: Place | None  # On the Earth, once that is known.
    map_fix: Fix | None = None  # Where the map has put a picture since the last frame.
    gyro_bias: tuple[float, ...] = (0.0, 0.0, 0.0)
    rejected: Sequence[int] = ()  # The ids of the landmarks that did not fit the step,
    used: Sequence[int] = ()  # and of those that made it.
