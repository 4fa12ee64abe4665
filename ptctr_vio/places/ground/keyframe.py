"""All that is kept of one view of the ground, but for its picture and its words."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ptctr_vio.core.geodesy import area_of
from ptctr_vio.core.measurements import Points
from ptctr_vio.places.camera_pose import CameraPose
from ptctr_vio.places.ground.views import Framing


class Keyframe(NamedTuple):
    key: int  # From its picture, so it is the same in every file.
    stamp: int
    pose: CameraPose
    framing: Framing
    hits: int = 0  # How often it has been recognised.
    repeat_m: float = inf  # How near another place is known to look the same.


def on_ground(pose: CameraPose, framing: Framing, pixels: np.ndarray) -> Points:
    """Where a view's pixels lie on level ground, in metres east and north of the camera."""
    east, north, up = pose.world_from_camera @ framing.rays(pixels)
    return pose.depth_m * (east + 1j * north) / np.maximum(-up, 0.1)


def footprint(pose: CameraPose, framing: Framing) -> tuple[complex, float]:
    """The middle of the ground in view from the camera, and the side of a square of its area."""
    outline = on_ground(pose, framing, framing.outline)
    return complex(outline.mean()), sqrt(area_of(outline)) + 1e-3
