"""The pinhole camera: between points on its plane z = 1 and directions in the world.

A direction has east, north and up on its first axis. A rotation is world_from_camera. With a stack
of K rotations, points have the shape (K, N).
"""

from functools import lru_cache
from warnings import catch_warnings, simplefilter

import numpy as np
from scipy.spatial.transform import Rotation

from ptctr_vio.camera.lens import Lens
from ptctr_vio.core.measurements import Floats, Landmarks, Points, Quaternion
from ptctr_vio.core.rotations import as_matrix

MAX_SLOPE = 4.0  # Rays within 14 degrees of the horizon say little about the ground below.
_LOOKING_DOWN = Rotation.from_matrix([[0, -1, 0], [-1, 0, 0], [0, 0, -1]])


@lru_cache(maxsize=8)
def body_from_camera(mount_deg: tuple[float, float, float]) -> Quaternion:
    return tuple((Rotation.from_euler("xyz", mount_deg, degrees=True) * _LOOKING_DOWN).as_quat())


def mount_deg_of(rotation: Quaternion) -> tuple[float, float, float]:
    """The inverse of `body_from_camera`."""
    with catch_warnings():  # Looking straight ahead, any one of the equal triples will do.
        simplefilter("ignore")
        mount = Rotation.from_quat(rotation) * _LOOKING_DOWN.inv()
        return tuple(mount.as_euler("xyz", degrees=True).tolist())


def rays_of(points: Points, rotation: Floats) -> Floats:
    right, down, axis = rotation.T[..., None]
    return right * points.real + down * points.imag + axis


def meets_ground(rays: Floats) -> np.ndarray:
    return np.hypot(rays[0], rays[1]) < -MAX_SLOPE * rays[2]


def slopes_of(rays: Floats) -> Points:
    """Where each ray is after a fall of 1, as east + i north."""
    return (rays[0] + 1j * rays[1]) / np.maximum(-rays[2], 1e-3)


def paired_slopes(lens: Lens, *views: tuple[Landmarks, Quaternion]) -> Points:
    """The paper's slopes, from the ground to each of two cameras, of the landmarks they share."""
    _, *shared = np.intersect1d(views[0][0].ids, views[1][0].ids, return_indices=True)
    points = [lens.undistort(each.pixels[at]) for (each, _), at in zip(views, shared, strict=True)]
    rays = rays_of(np.array(points), np.array([as_matrix(each) for _, each in views]))
    return -slopes_of(rays[..., meets_ground(rays).all(axis=0)])
