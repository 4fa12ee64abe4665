"""A state's camera and what it sees, as the map and the remembered ground are told of them."""

from functools import partial

import numpy as np

from ptctr_vio.camera.lens import Lens
from ptctr_vio.camera.projection import rays_of, slopes_of
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.core.measurements import Floats, Picture
from ptctr_vio.core.rotations import IDENTITY, as_matrix
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.camera import keyframes
from ptctr_vio.estimation.fusion.camera.keyframes import Camera
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.places.query import View


def has_view(state: State) -> bool:
    camera = state[Camera]
    return camera.window.size > 0 and camera.frame.stamp == state.frame.stamp and not camera.axes


def fix_of(state: State) -> Fix | None:
    on_earth = state.position + state.x.pair(at.ORIGIN_EAST)
    return state.anchor.moved_to(on_earth, state.x[at.UP]).fix if state.anchor else None


def world_from_camera(state: State) -> Floats:
    return as_matrix(keyframes.attitude(state))


def landmarks_of(state: State) -> Floats:
    """Rows of a slope east and north, and an inverse depth in depths, or NaN if none has shown."""
    if state.seen:
        slopes, nearness = state.seen.slopes, state.seen.nearness
    else:
        window = state[Camera].window
        points = window.points[-1] if window.size else np.zeros(1, complex)
        slopes = slopes_of(rays_of(points, world_from_camera(state)))
        nearness = np.full(len(slopes), np.nan)
    return np.column_stack([slopes.real, slopes.imag, nearness])


def offsets_m(state: State) -> Floats:
    """From the camera to each landmark that has shown its depth."""
    east, north, nearness = landmarks_of(state).T
    rays = np.column_stack([east, north, -np.ones(len(east))]) / nearness[:, None]
    return state.x[at.DEPTH] * rays[nearness > 0.0] @ as_matrix(state[Camera].axes or IDENTITY)


def view_of(state: State, lens: Lens, picture: Picture) -> View:
    optics, size = keyframes.optics_of(state), state.frame.landmarks and state.frame.landmarks.size
    border = lens.border(size or (lens.calibration.width, lens.calibration.height), optics)
    return View(picture, partial(lens.distort, optics=optics), border)
