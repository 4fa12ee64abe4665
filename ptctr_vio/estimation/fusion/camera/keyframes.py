"""The camera's record, and its keyframes in the state: turning them, and letting them go."""

from dataclasses import dataclass, field
from itertools import pairwise
from math import dist, exp, inf
from typing import ClassVar

import numpy as np

from ptctr_vio.camera.lens import Lens, Optics
from ptctr_vio.camera.projection import body_from_camera
from ptctr_vio.core.measurements import Floats, Landmarks, Quaternion
from ptctr_vio.core.rotations import (
    IDENTITY,
    LEVEL_NORTH,
    Vector,
    as_matrix,
    cross_matrix,
    from_turn,
    normalized,
    product,
    upright,
)
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.camera.depth import GROUND_SLOPE, ground_variance
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.geometry.frame_system import StepSolver
from ptctr_vio.estimation.geometry.msckf import POSE
from ptctr_vio.estimation.geometry.pose import Noise
from ptctr_vio.estimation.geometry.window import Window
from ptctr_vio.estimation.inputs.frame import Frame

MAX_KEYFRAMES = 8
CLEAR_ZOOM, MAX_ZOOM = 0.05, 2.0  # Tracks creep as their patches grow or shrink.
SLOPE_MEMORY = 2.0  # The depths over which the ground's slope stays alike.
# Cosines from straight down. It looks ahead if it is mounted so, or from when it is turned to the
# second until it is back at the third.
AHEAD, LEVEL, DOWN_AGAIN = 0.42, 0.1, 0.7
BARRELS, RIM_LIMIT = (-0.15, 0.8), 0.3


@dataclass
class Camera:
    """As of the last picture. Frames that have none leave it where it was."""

    name: ClassVar[str] = Landmarks.topic
    frame: Frame  # That picture's,
    earlier: Frame  # and the one's before it.
    rotation: Quaternion = LEVEL_NORTH  # world_from_camera
    axes: Quaternion | None = None  # Where it does not look down: those in which it does.
    turn: Vector = (0.0, 0.0, 0.0)  # Between the two.
    window: Window = Window()
    noise: Noise = Noise()
    ptctr: StepSolver = field(default_factory=StepSolver)  # All states share its warm start.
    shared: int = 0  # This frame's landmarks that a keyframe has too.
    refusals: int = 0  # Steps that went against the prediction, since the last one that did not.
    is_aided: bool = True  # The last fit bore the gyro out.
    has_carried_depth: bool = False  # The window has given a step whose length was not in doubt.
    ground_variance: float = 0.0  # Of the ground's change of height since the picture.
    lens_slip: float = 0.0  # What a calibration of the wrong model does, as a `Slip`'s share.


def choose_axes(state: State) -> None:
    """Only a gyro says surely that it looks ahead. Otherwise the attitude is more likely wrong."""
    camera = state[Camera]
    axis = as_matrix(camera.rotation)[:, 2]
    stated = as_matrix(body_from_camera(state.settings.camera_mount_deg))[2, 2]
    is_ahead = -stated < AHEAD or -axis[2] < (DOWN_AGAIN if camera.axes else LEVEL)
    camera.axes = upright(IDENTITY, -axis) if is_ahead and (state.has_gyro or camera.axes) else None


def upward(state: State) -> Floats:
    """The direction along which the depth counts."""
    return as_matrix(state[Camera].axes or IDENTITY)[2]


def has_landmarks(state: State) -> bool:
    return state.frame.landmarks is not None and len(state.frame.landmarks.ids) > 0


def slip(state: State) -> float:
    landmarks = state.frame.landmarks
    return max(landmarks.slip.share if landmarks else 0.0, state[Camera].lens_slip)


def optics_of(state: State, lens: Lens | None = None) -> Optics:
    x, settings = state.x, state.settings
    return Optics(
        settings.focal_scale * min(max(1.0 + x[at.FOCAL], 0.5), 2.0),
        min(max(settings.lens_bend + x[at.BARREL], BARRELS[0]), BARRELS[1]),
        min(max(x[at.RIM], -RIM_LIMIT), RIM_LIMIT),
        (settings.readout_time or 0.0) + x[at.READOUT],
        lens.calibration.matrix[4] / (lens.calibration.height or inf) if lens else 0.0,
    )


def attitude(state: State) -> Quaternion:
    """The camera's, with its estimated error."""
    return product(from_turn(*state.x.mean[at.TURN].tolist()), state[Camera].rotation)


def offsets(state: State) -> Floats:
    return state.x.mean[at.KEYFRAMES].reshape(-1, POSE)[:, :3].copy()


def are_stacked(state: State, offset: Floats) -> bool:
    """The keyframes lie below or above this view. Then the tracks' creep passes for distortion."""
    axes = as_matrix(state[Camera].axes or IDENTITY)
    east, north, up = np.abs((offsets(state) - offset).dot(axes.T)).max(axis=0).tolist()
    return bool(up > max(CLEAR_ZOOM, east, north))


def fold_turns(state: State) -> list[list[float]]:
    """Move each keyframe's estimated turn into its rotation, and return those turns."""
    camera, poses = state[Camera], state.x.mean[at.KEYFRAMES].reshape(-1, POSE) * _TURNS
    skews, gains = cross_matrix(poses[:, 3:]), 4.0 / (4.0 + (poses * poses).sum(axis=1))
    cayley = np.eye(3) + gains[:, None, None] * (skews + 0.5 * skews @ skews)  # Exp, to 2nd order.
    camera.window = camera.window._replace(rotations=cayley @ camera.window.rotations)
    state.x.shift(at.KEYFRAMES, -poses.ravel())
    return poses[:, 3:].tolist()


def fold_attitude(state: State) -> None:
    """The same for the body's turn and the camera's, which takes the keyframes along."""
    x = state.x
    state.body = normalized(product(from_turn(*x.mean[at.ATTITUDE].tolist()), state.body))
    x.shift(at.ATTITUDE, -x.mean[at.ATTITUDE])
    turn_camera(state, tuple(x.mean[at.TURN].tolist()))
    x.shift(at.TURN, -x.mean[at.TURN])
    fold_turns(state)


def turn_camera(state: State, turn: Vector) -> None:
    x, camera, rotation = state.x, state[Camera], as_matrix(from_turn(*turn))
    camera.rotation = normalized(product(from_turn(*turn), camera.rotation))
    camera.window = camera.window._replace(rotations=rotation @ camera.window.rotations)
    triples = x.mean[at.KEYFRAMES].reshape(-1, 3)
    x.shift(at.KEYFRAMES, (triples.dot(rotation.T) - triples).ravel())
    x.shift(slice(at.SLOPE_EAST, at.LEVEL), (-turn[1], turn[0]))


def prune(state: State, is_keyframe: bool) -> None:
    """Drop the newest view unless it is a keyframe, and those that are of least use."""
    window, places = state[Camera].window, offsets(state).tolist()
    if not is_keyframe:
        return _keep(state, list(range(window.size - 1)))
    tracks = window.seen.sum(axis=1).tolist()
    zooms = enumerate((1.0 + offsets(state).dot(upward(state))).tolist())
    kept = [n for n, zoom in zooms if tracks[n] and 1 / MAX_ZOOM < zoom < MAX_ZOOM]
    if len(kept) > MAX_KEYFRAMES:  # A keyframe is worth the parallax that it adds to its tracks.
        worths = [dist(places[a], places[b]) * tracks[a] for a, b in pairwise(kept)]
        del kept[worths.index(min(worths))]
    return _keep(state, kept)


def pass_frame(state: State) -> None:
    """It gave no step. Without a picture the keyframes wait, since the next may show them again."""
    state[Camera].ground_variance += ground_variance(abs(state.step), state.x[at.DEPTH])
    if has_landmarks(state) or not state[Camera].window.size:
        drop_all(state)


def drop_all(state: State) -> None:
    """The camera is then of this frame, but for its attitude, which is left to the body's."""
    x, camera = state.x, state[Camera]
    _keep(state, [])
    x.integrate(at.DEPTH, at.VIEW_UP, -1.0 * (not camera.axes))
    x.walk(at.DEPTH, (0.3 * x[at.DEPTH]) ** 2 if camera.axes else camera.ground_variance)
    for index in range(at.VIEW.start, at.VIEW.stop):
        x.reset(index, 0.0, 0.0)
    camera.window, camera.frame = Window(), state.frame
    camera.has_carried_depth, camera.ground_variance = False, 0.0


def at_this_frame(last: State) -> State:
    """A copy, without keyframes that wait for the camera's return."""
    state = last.copy()
    if state[Camera].frame.stamp != state.frame.stamp:
        drop_all(state)
    return state


def forget_ground(state: State) -> None:
    for index in (at.SLOPE_EAST, at.SLOPE_NORTH, at.LEVEL):
        state.x.reset(index, 0.0, 0.0)
    wander_slope(state, inf)


def wander_slope(state: State, flown: float) -> None:
    """The true slope, which is the one that the camera sees plus i times its tilt, fades."""
    x, kept, block = state.x, exp(-flown / SLOPE_MEMORY), slice(at.SLOPE_EAST, at.LEVEL)
    jacobian, kept = np.zeros((2, len(x))), kept * (not state[Camera].axes)
    if not state[Camera].axes:
        jacobian[0, at.SLOPE_EAST] = jacobian[1, at.SLOPE_NORTH] = kept
        jacobian[0, at.TURN.start + 1], jacobian[1, at.TURN.start] = 1.0 - kept, kept - 1.0
    x.redefine(block, jacobian.dot(x.mean), jacobian)
    for index in (at.SLOPE_EAST, at.SLOPE_NORTH):
        x.walk(index, (1.0 - kept**2) * GROUND_SLOPE**2)


def _keep(state: State, kept: list[int]) -> None:
    state[Camera].window = state[Camera].window.of_views(np.array(kept, int))
    state.x.select([*range(at.SIZE), *(index for each in kept for index in at.keyframe(each))])


_TURNS = np.array([0.0, 0.0, 0.0, 1.0, 1.0, 1.0])
