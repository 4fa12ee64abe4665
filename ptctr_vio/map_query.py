"""What the estimator asks of the maps, and what they answer. Neither knows the other."""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from ptctr_vio.geodesy import Fix
from ptctr_vio.measurements import Floats, Picture, Points


class Pose(NamedTuple):
    """A camera on the Earth."""

    fix: Fix
    height_m: float  # Above the terrain's datum, and NaN while that is unknown.
    depth_m: float  # Above the ground that it sees.
    world_from_camera: Floats
    focal_scale: float
    barrel: float  # Distortion beyond the calibration.


class PoseSigmas(NamedTuple):
    """One sigma of each part of a pose."""

    position_m: float
    height_m: float
    depth_m: float
    tilt: float
    heading: float


class MapSearch(NamedTuple):
    picture: Picture
    project: Callable[[Points], Points]  # From the plane z = 1 to pixels; NaN outside the lens.
    border: Points  # Of the picture, on that plane.
    pose: Pose  # Where to search.
    prior: PoseSigmas
    is_lost: bool  # The sigmas themselves may be too small.


class Query(NamedTuple):
    stamp: int
    pose: Pose
    prior: PoseSigmas
    rays: Floats  # To the landmarks, in the world's axes.
    request: MapSearch | None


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
    footprint_m: float
    is_confirmed: bool = False  # By fixes on other ground.


class Miss(Enum):
    NO_PICTURE = "no picture came with the landmarks"
    NO_GROUND = "the camera shows no usable ground"
    UNPLACED = "neither gps nor initial_fix has said where to look"
    OFF_MAP = "the ground is off the map"
    TOO_COARSE = "the map is too coarse for this height"
    UNLIKE = "the ground does not look like the map"
    AMBIGUOUS = "the ground looks like several places"
    UNCONFIRMED = "a distant match waits for others to agree"


class Answer(NamedTuple):
    stamp: int
    ground: Ground | None = None
    fix: MapFix | Miss = Miss.NO_PICTURE
    faults: tuple[tuple[str, str], ...] = ()  # Each with the setting whose file is at fault.
