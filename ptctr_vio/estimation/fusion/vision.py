"""The camera's part of the filter: measure a picture against the keyframes, and move by it."""

from math import exp, inf, sqrt

import numpy as np
from scipy.linalg.lapack import dposv

from ptctr_vio.camera.lens import Lens, Optics
from ptctr_vio.camera.projection import meets_ground, rays_of
from ptctr_vio.core.measurements import SECOND, Floats, Quaternion
from ptctr_vio.core.rotations import as_matrix, cross_matrix, from_turn, product, turn_between
from ptctr_vio.estimation.fusion import carrier, keyframes
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.geometry import step as geometry
from ptctr_vio.estimation.geometry.msckf import POSE
from ptctr_vio.estimation.geometry.pose import UNAIDED, Guess
from ptctr_vio.estimation.geometry.step import Known, Step
from ptctr_vio.estimation.geometry.triangulation import Plane
from ptctr_vio.estimation.geometry.window import Window
from ptctr_vio.estimation.inputs.frame import Frame

MAX_LANDMARKS = 1000  # Of one picture. More add time, and no accuracy.
FIRST_DEPTH_M, FIRST_DEPTH_SIGMA_M = 100.0, 3000.0  # Any will do: the step is linear in it.
LEAST_DEPTH_M = 0.05
GROUND_SLOPE, SLOPE_MEMORY = 0.1, 2.0  # One sigma, and the depths over which it stays alike.
BARRELS, RIM_LIMIT = (-0.15, 0.8), 0.3
# The sources that made the guess speak for themselves later. This much of it is counted twice, to
# keep a pose that few landmarks leave open near where it was linearized.
GUESS_SHARE = 0.01
CLEAR_CLIMB = 5.0  # In sigmas.
# Tracks creep together, which no number of them averages out. So a keyframe adds these multiples
# of the pixel noise to the scale, the attitude and the position. Fitted, to the yardstick.
SCALE_CREEP, TURN_CREEP, SHIFT_CREEP = 1.0, 0.5, 0.5
ZOOM_CREEP = 10.0  # Times more, for each depth of climb in a step.
CLIMB_CREEP = 0.06  # In depths aside, for a depth of climb, where a shift and a tilt look alike.


def optics_of(state: State, lens: Lens | None = None) -> Optics:
    x, settings = state.x, state.settings
    return Optics(
        settings.focal_scale * min(max(1.0 + x[at.FOCAL], 0.5), 2.0),
        min(max(settings.lens_bend + x[at.BARREL], BARRELS[0]), BARRELS[1]),
        min(max(x[at.RIM], -RIM_LIMIT), RIM_LIMIT),
        (settings.readout_time or 0.0) + x[at.READOUT],
        lens.calibration.matrix[4] / (lens.calibration.height or inf) if lens else 0.0,
    )


def look(state: State, frame: Frame, lens: Lens, world_from_camera: Quaternion) -> Window:
    """The frame's landmarks that may be on the ground, as a window of one view."""
    assert frame.landmarks is not None
    window, rotation = state.window, as_matrix(world_from_camera)
    ids = frame.landmarks.ids[:MAX_LANDMARKS]
    points = lens.undistort(frame.landmarks.pixels[:MAX_LANDMARKS])
    velocity = window.rotations[-1].dot(window.twists[-1, :3]) if window.size else np.zeros(3)
    twist = np.array([velocity, carrier.rate(state, frame)]).dot(rotation).reshape(1, POSE)
    view = Window(ids, points[None], np.ones((1, len(ids)), bool), rotation[None], twist)
    return view.of_landmarks(meets_ground(rays_of(points, rotation)))


def measure(
    state: State, frame: Frame, lens: Lens, distrusted: frozenset[str]
) -> tuple[int, Step | None]:
    """How many of the frame's landmarks the keyframes have too, and the step from ``state``."""
    if not state.window.size:
        return 0, None
    x, guess = state.x, _guess(state, frame, distrusted)
    views = state.window.joined(look(state, frame, lens, guess.world_from_camera))
    ground = Plane(x.pair(at.SLOPE_EAST), x[at.LEVEL])
    known = Known(
        keyframes.offsets(state), x[at.DEPTH], ground, optics_of(state, lens), state.noise
    )
    dt, has_range = (frame.stamp - state.frame.stamp) / SECOND, "range" in frame.readings
    step = geometry.measure(views, known, guess, dt, state.ptctr, has_range)
    return int(views.is_shared.sum()), step


def move(state: State, step: Step) -> None:
    """Fuse the step, and make its view the one that all else is relative to."""
    x, flown = state.x, float(np.linalg.norm(step.fit.offset))
    x.walk(at.LEVEL, ground_variance(flown, 1.0))
    growth, growth_row = _add_view(state, step)
    state.window, state.noise = step.views, step.fit.noise
    last_turn = keyframes.fold_turns(state)[-1].tolist()
    camera = product(from_turn(*last_turn), step.fit.world_from_camera)
    state.turn, state.camera = turn_between(state.camera, camera), camera
    _compose(state, step, growth, growth_row)
    _wander_slope(state, flown + abs(step.slopes.mean() * state.turn[2]))
    if step.is_keyframe:
        is_long = np.count_nonzero(step.views.seen, axis=0) > 2
        shift_m, noise = (
            SHIFT_CREEP * x[at.DEPTH],
            state.noise.sigma * (is_long.any() + ZOOM_CREEP * abs(step.fit.offset[2])),
        )
        creeps = *[shift_m] * 3, 0.0, 0.0, 0.0, SCALE_CREEP * x[at.DEPTH], *[TURN_CREEP] * 3
        for index, creep in enumerate(creeps):
            x.walk(index, (creep * noise) ** 2)
        if state.is_scaled and keyframes.are_stacked(state, np.zeros(3)):
            for index in (at.EAST, at.NORTH):
                x.walk(index, CLIMB_CREEP**2 * x[at.DEPTH] * abs(x[at.STEP_UP]))
    keyframes.prune(state, step.is_keyframe)


def restart(state: State, lens: Lens | None) -> None:
    """Begin a new window, after a step that the camera did not give."""
    x = state.x
    for index in (at.SLOPE_EAST, at.SLOPE_NORTH, at.LEVEL):
        x.reset(index, 0.0, 0.0)
    _wander_slope(state, inf)
    has_view = lens is not None and state.frame.landmarks is not None
    view = look(state, state.frame, lens, state.camera) if lens and has_view else None
    if view is not None and len(view.ids):
        state.window = view
        x.extend(POSE)


def forget_depth(state: State) -> None:
    state.x.reset(at.DEPTH, FIRST_DEPTH_M, FIRST_DEPTH_SIGMA_M**2)
    state.is_scaled = False


def move_depth(state: State, depth_m: float) -> None:
    """Take the likeliest state that has this depth, and keep the covariance."""
    x = state.x
    x.shift(
        slice(None),
        x.covariance[at.DEPTH] * (depth_m - x[at.DEPTH]) / (x.variance(at.DEPTH) + 1e-12),
    )


def expect_depth(state: State, depth_m: float) -> None:
    """Know the depth's order of size, and no more."""
    x = state.x
    x.correct(x.residual(depth_m - x[at.DEPTH], {at.DEPTH: 1.0}, depth_m**2))


def ground_variance(flown: float, depth: float) -> float:
    """Of the ground's change of height along a way, in the same unit."""
    return GROUND_SLOPE**2 * flown * max(flown, depth)


def _guess(state: State, frame: Frame, distrusted: frozenset[str]) -> Guess:
    camera, (tilt, heading) = carrier.guess(state, frame, "imu" not in distrusted)
    before, now = (each.readings.get("altitude") for each in (state.frame, frame))
    climb, variance = 0.0, 1.0
    if before is not None and now is not None and "altitude" not in distrusted:
        depth_m, noise_m = state.x[at.DEPTH], state.settings.altitude_noise
        climb = (now - before) / depth_m
        variance = 2.0 * (noise_m / depth_m) ** 2
        variance += climb**2 * min(state.x.variance(at.DEPTH) / depth_m**2, 1.0)
    return Guess(camera, climb, (variance, tilt, tilt, heading))


def _add_view(state: State, step: Step) -> tuple[float, Floats]:
    """Append the new view's pose, and return the depth's growth with its derivatives.

    Schur's complement splits the constraint in two: the new pose given all else, and the rest.
    Only a keyframe may use the rest, since other views meet the same keyframes' noise again.
    """
    x, (information, gradient, growth, row) = state.x, step.constraint
    before, size = x.mean[at.VISUAL].copy(), len(x)
    prior = np.maximum(GUESS_SHARE * step.fit.prior, UNAIDED)
    own = dposv(information[-POSE:, -POSE:] + np.diag(prior), np.eye(POSE))[1]
    gains, change = own.dot(information[-POSE:, :-POSE]), own.dot(gradient[-POSE:])
    if step.is_keyframe:
        across = information[:-POSE, -POSE:]
        rest = information[:-POSE, :-POSE] - across.dot(gains)
        x.inform(at.VISUAL, rest, gradient[:-POSE] - across.dot(change))
    changes = x.mean[at.VISUAL] - before
    change -= gains.dot(changes)
    x.extend(POSE)
    jacobian = np.zeros((POSE, len(x)))
    jacobian[:, at.VISUAL.start : size] = -gains
    x.redefine(slice(size, None), change + np.r_[step.fit.offset, 0.0, 0.0, 0.0], jacobian, own)
    factor = exp(min(max(row.dot(np.r_[changes, change]) / growth, -0.5), 0.5))
    return growth * factor, row


def _compose(state: State, step: Step, growth: float, growth_row: Floats) -> None:
    """With s and phi the new view's offset and turn, d the depth and g its growth:

    position += d (s + turn x s)        turn += phi        d *= g
    each offset = (offset - s - phi x (offset - s)) / g    each view's turn -= phi
    """
    x, size = state.x, len(state.x)
    depth_m, offsets = x[at.DEPTH], keyframes.offsets(state)
    s, phi = slice(size - POSE, size - 3), slice(size - 3, size)
    turned = as_matrix(from_turn(*x.mean[at.TURN].tolist()))
    moved, values, jacobian = turned.dot(offsets[-1]), x.mean.copy(), np.eye(size)

    values[at.STEP] = depth_m * moved
    jacobian[at.STEP] = 0.0
    jacobian[at.STEP, s] = depth_m * turned
    jacobian[at.STEP, at.TURN] = -cross_matrix(values[at.STEP])
    # A climb shows the scale against the altimeter, but noise taken for one would shrink it.
    unsure = step.fit.covariance[:3, :3] * [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    unsure[2, 2] += moved[:2].dot(moved[:2]) * (
        x.variance(at.TURN.start) + x.variance(at.TURN.start + 1)
    )
    is_climb = abs(moved[2]) > CLEAR_CLIMB * sqrt(unsure[2, 2])
    jacobian[at.STEP, at.DEPTH] = moved[0], moved[1], moved[2] * is_climb
    values[at.POSITION] += values[at.STEP]
    jacobian[at.POSITION] += jacobian[at.STEP]
    values[at.DEPTH], jacobian[at.DEPTH, at.DEPTH] = depth_m * growth, growth
    jacobian[at.DEPTH, at.VISUAL] = depth_m * growth_row
    ground_depth = max(1.0 / max(1.0 + x[at.LEVEL], 0.2) + offsets[-1, 2], 0.1)
    values[at.LEVEL] = growth / ground_depth - 1.0
    jacobian[at.LEVEL, at.VISUAL] = growth_row / ground_depth
    jacobian[at.LEVEL, at.LEVEL] += growth / (ground_depth * max(1.0 + x[at.LEVEL], 0.2)) ** 2
    jacobian[at.LEVEL, size - 4] -= growth / ground_depth**2
    jacobian[at.TURN, phi] = np.eye(3)
    jacobian[at.SLOPE_EAST, size - 2], jacobian[at.SLOPE_NORTH, size - 3] = 1.0, -1.0

    offsets = (offsets - offsets[-1]) / growth
    values[at.KEYFRAMES].reshape(-1, POSE)[:, :3] = offsets
    rows = jacobian[at.KEYFRAMES].reshape(-1, POSE, size)
    rows -= rows[-1].copy()
    rows[:, :3, at.VISUAL] -= offsets[..., None] * growth_row
    rows[:, :3] /= growth
    rows[:, :3, phi] += cross_matrix(offsets)

    changed = np.r_[: at.TURN.stop, at.SLOPE_EAST : at.FOCAL, at.SIZE : size]
    noise = np.zeros((len(changed),) * 2)  # The product of the depth's error and the offset's.
    if step.is_moving or step.is_keyframe:  # In a hover the offset's errors do not add up.
        noise[:6, :6] = np.tile(
            min(x.variance(at.DEPTH), state.most_depth_variance) * unsure, (2, 2)
        )
    x.redefine(changed, values[changed], jacobian[changed], noise)


def _wander_slope(state: State, flown: float) -> None:
    """The true slope, which is the one that the camera sees plus i times its tilt, fades."""
    x, kept, block = state.x, exp(-flown / SLOPE_MEMORY), slice(at.SLOPE_EAST, at.LEVEL)
    jacobian = np.zeros((2, len(x)))
    jacobian[0, at.SLOPE_EAST] = jacobian[1, at.SLOPE_NORTH] = kept
    jacobian[0, at.TURN.start + 1], jacobian[1, at.TURN.start] = 1.0 - kept, kept - 1.0
    x.redefine(block, jacobian.dot(x.mean), jacobian, np.eye(2) * (1 - kept**2) * GROUND_SLOPE**2)
