"""The keyframes' poses in the state: folding their errors in, turning them, and letting them go."""

from cmath import rect

import numpy as np

from ptctr_vio.core.measurements import Floats
from ptctr_vio.core.rotations import Vector, as_matrix, cross_matrix, from_turn, normalized, product
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.geometry.msckf import POSE
from ptctr_vio.estimation.geometry.window import Window

MAX_KEYFRAMES = 8
CLEAR_ZOOM, MAX_ZOOM = 0.05, 2.0  # Tracks creep as their patches grow or shrink.


def offsets(state: State) -> Floats:
    return state.x.mean[at.KEYFRAMES].reshape(-1, POSE)[:, :3].copy()


def are_stacked(state: State, offset: Floats) -> bool:
    """The keyframes lie below or above this view. Then the tracks' creep passes for distortion."""
    east, north, up = np.abs(offsets(state) - offset).max(axis=0).tolist()
    return bool(up > max(CLEAR_ZOOM, east, north))


def fold_turns(state: State) -> Floats:
    """Move each keyframe's estimated turn into its rotation, and return those turns."""
    poses = state.x.mean[at.KEYFRAMES].reshape(-1, POSE) * [0, 0, 0, 1, 1, 1]
    skews, gains = cross_matrix(poses[:, 3:]), 4.0 / (4.0 + (poses * poses).sum(axis=1))
    cayley = np.eye(3) + gains[:, None, None] * (skews + 0.5 * skews @ skews)  # Exp, to 2nd order.
    rotations = cayley @ state.window.rotations
    state.window = state.window._replace(rotations=rotations)
    state.x.shift(at.KEYFRAMES, -poses.ravel())
    return poses[:, 3:]


def fold_attitude(state: State) -> None:
    """The same for the camera's own turn, which takes the keyframes along."""
    turn = state.x.mean[at.TURN].tolist()
    state.x.shift(at.TURN, np.negative(turn))
    turn_camera(state, tuple(turn))
    fold_turns(state)


def turn_world(state: State, angle: float, sigma: float) -> None:
    """The heading is off by ``angle``, give or take ``sigma``, and has been since it was set."""
    x, factor, before = state.x, rect(1.0, angle), state.position
    pairs = at.EAST, at.STEP_EAST, at.TURN.start, at.WIND_EAST, at.SLOPE_EAST
    jacobian, values = np.eye(len(x)), x.mean.copy()
    for index in pairs:
        jacobian[index : index + 2, index : index + 2] = as_matrix(from_turn(0, 0, angle))[:2, :2]
    for index in range(at.SIZE, len(x), 3):
        jacobian[index : index + 3, index : index + 3] = as_matrix(from_turn(0, 0, angle))
    x.redefine(slice(None), values, jacobian)
    for index in pairs:
        moved = (x.pair(index) - state.placed_at * (index == at.EAST)) * (factor - 1.0)
        x.shift([index, index + 1], (moved.real, moved.imag))
    turn_camera(state, (0.0, 0.0, angle))
    sideways = 1j * (before - state.placed_at) * factor
    x.widen(
        {at.EAST: sideways.real, at.NORTH: sideways.imag, at.HEADING: 1.0, at.COMPASS: 1.0},
        sigma**2,
    )
    x.shift(at.COMPASS, angle)
    state.velocity_mps, state.nose = state.velocity_mps * factor, state.nose * factor


def prune(state: State, is_keyframe: bool) -> None:
    """Drop the newest view unless it is a keyframe, and those that are of least use."""
    window, places = state.window, offsets(state)
    if not is_keyframe:
        return _keep(state, list(range(window.size - 1)))
    tracks, heights = np.count_nonzero(window.seen, axis=1), 1.0 + places[:, 2]
    is_useful = (tracks > 0) & (heights < MAX_ZOOM) & (heights * MAX_ZOOM > 1.0)
    kept = np.flatnonzero(is_useful).tolist()
    if len(kept) > MAX_KEYFRAMES:  # A keyframe is worth the parallax that it adds to its tracks.
        apart = np.linalg.norm(np.diff(places[kept], axis=0), axis=1)
        del kept[int(np.argmin(apart * tracks[kept[:-1]]))]
    return _keep(state, kept)


def forget(state: State) -> None:
    _keep(state, [])
    state.window = Window()


def _keep(state: State, kept: list[int]) -> None:
    state.window = state.window.of_views(kept)
    state.x.select([*range(at.SIZE), *(index for each in kept for index in at.keyframe(each))])


def turn_camera(state: State, turn: Vector) -> None:
    x, rotation = state.x, as_matrix(from_turn(*turn))
    state.camera = normalized(product(from_turn(*turn), state.camera))
    state.window = state.window._replace(rotations=rotation @ state.window.rotations)
    triples = x.mean[at.KEYFRAMES].reshape(-1, 3)
    x.shift(at.KEYFRAMES, (triples.dot(rotation.T) - triples).ravel())
    x.shift([at.SLOPE_EAST, at.SLOPE_NORTH], (-turn[1], turn[0]))
