"""A camera's pose on a map: as the filter expects it, and as the map finds it."""

from typing import NamedTuple

from ptctr_vio.core.geodesy import Fix
from ptctr_vio.core.measurements import Floats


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
    max_drift: float = 0.0  # The summed sigmas of the steps that the camera did not give.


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
