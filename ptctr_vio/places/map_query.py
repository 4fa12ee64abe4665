"""What the estimator asks of the maps, and what they answer. Neither knows the other."""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from ptctr_vio.core.geodesy import Fix
from ptctr_vio.core.measurements import Floats, Picture, Points


class Pose(NamedTuple):
    """A camera on the Earth."""

    fix: Fix | None  # None until something has placed the flight.
    height_m: float  # Above the terrain's datum, and NaN while that is unknown.
    depth_m: float  # Above the ground that it sees.
    world_from_camera: Floats
    focal_scale: float
    barrel: float  # Distortion beyond the calibration.


class PoseSigmas(NamedTuple):
    """One sigma of each part of a pose."""

    position_m: float
    scale: float  # Of the depth's logarithm.
    tilt: float
    heading: float


class Odometry(NamedTuple):
    """The sum of the steps, in a frame that no correction moves, turns or scales."""

    position: complex = 0j
    up: float = 0.0
    unit: complex = 1 + 0j  # One depth toward where the filter now has east.
    slack: float = 0.0  # The summed sigmas of the steps that the camera did not give.


class View(NamedTuple):
    picture: Picture
    project: Callable[[Points], Points]  # From the plane z = 1 to pixels; NaN outside the lens.
    border: Points  # Of the picture, on that plane.


class Query(NamedTuple):
    stamp: int
    pose: Pose
    prior: PoseSigmas
    landmarks: Floats  # Rows of a slope east and north, and an inverse depth in depths or NaN.
    odometry: Odometry
    view: View | None
    fused_at: int | None  # The stamp of the last fix that the filter took.


class Ground(NamedTuple):
    """The terrain under the landmarks."""

    height_m: float
    sigma_m: float


class MapFix(NamedTuple):
    """``root`` times the true pose's offset from ``pose`` is ``values``, with noise of sigma 1.

    That offset is east, north and up, a turn about those axes, a share of the focal length, and
    the barrel distortion.
    """

    pose: Pose
    root: Floats
    values: Floats
    pixel_m: float
    footprint_m: float  # The way over which fixes share their pictures.
    overrules: bool = False  # Fixes before it have disagreed with the filter too.


class Miss(Enum):
    NO_PICTURE = "no picture came with the landmarks"
    NO_GROUND = "the camera shows no usable ground"
    OFF_MAP = "the ground is off the map"
    TOO_COARSE = "the map is too coarse for this height"
    UNLIKE = "the ground does not look like the map"
    WEAK = "a likely place waits for more ground to agree"
    AMBIGUOUS = "the ground looks like several places"
    REFUSED = "the map and the other inputs disagree"


class Answer(NamedTuple):
    stamp: int
    ground: Ground | None = None
    fix: MapFix | Miss = Miss.NO_PICTURE
    faults: tuple[tuple[str, str], ...] = ()  # Each with the setting whose file is at fault.
