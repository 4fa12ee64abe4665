"""The position, the step and the velocity: their process noise, and a measured step's effect."""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy.linalg.lapack import dposv

from ptctr_vio.core.measurements import Floats, MeanVelocity
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.state import GATE, State

# Physical, in m/s^2: one sigma of a multicopter's acceleration, and the most of any aircraft's.
AGILITY, MAX_ACCELERATION = 1.5, 10.0
FIRST_SPEED_MPS, FIRST_WIND_MPS, FIRST_CLIMB_MPS = 300.0, 7.0, 10.0  # One sigma each.
SURPRISE = 3.0  # In sigmas. A step further from its prediction shows a manoeuvre or a gust.
JOLT_SIGMAS, JOLT_MPS = 2.5, 1.0  # Fitted: ArduCopter's simulator shows 2.1 and 0.5 in gusts.
MOST_DRAG = 1.5
_WAYS = np.array([1.0, 1.0, 0.0, -1.0])  # How a move changes POSITION, STEP, VELOCITY and VIEW.
_MOVED, _SPED = np.outer(_WAYS, _WAYS), np.diag([0.0, 0.0, 1.0, 0.0])
_BOTH = np.outer(_WAYS, _SPED[2]) + np.outer(_SPED[2], _WAYS)


@dataclass
class Motion:
    is_multicopter: bool = False  # It has been seen to hover, or to fly sideways.
    has_leapt: bool = False  # This frame's step was too long for its time.
    jolt_mps: complex = 0j  # A multicopter's change of speed in this frame, without a lean for it.
    last_speed_mps: float = 0.0  # The last step's.
    first_mps: complex | None = None


def forget_velocity(state: State) -> None:
    """It may be any along the nose, and is the wind's across that."""
    x, nose = state.x, state.nose
    for velocity, wind in ((at.VELOCITY_EAST, at.WIND_EAST), (at.VELOCITY_NORTH, at.WIND_NORTH)):
        x.reset(velocity, 0.0, 0.0)
        x.reset(wind, 0.0, 0.0)
        x.widen({velocity: 1.0, wind: 1.0}, FIRST_WIND_MPS**2)
    x.widen({at.VELOCITY_EAST: nose.real, at.VELOCITY_NORTH: nose.imag}, FIRST_SPEED_MPS**2)
    x.reset(at.CLIMB, 0.0, FIRST_CLIMB_MPS**2)
    state[Motion].is_multicopter = False


def spread(level: float, along: complex = 0j, up: float = 0.0) -> Floats:
    """A covariance: a variance for each level axis, one sigma more along a direction, and up's."""
    east, north = along.real, along.imag
    rows = (level + east**2, east * north, 0.0), (east * north, level + north**2, 0.0)
    return np.array([*rows, (0.0, 0.0, up)])


def disturb(state: State, velocity: Floats, step: Floats | None = None) -> None:
    """Add process noise: a change of velocity at any time in the step, and of the step alone."""
    dt = state.dt
    noise = np.multiply.outer(_MOVED * (dt * dt / 3.0) + _BOTH * (dt / 2.0) + _SPED, velocity)
    if step is not None:
        noise += np.multiply.outer(_MOVED, step)
    state.x.add_noise(at.KINEMATICS, noise.swapaxes(1, 2).reshape(12, 12))


def allow_step(state: State, way: complex) -> None:
    """A source says that an unseen step is off by about this. The wind may have done it."""
    terms: dict[int, float] = {}
    for axis, metres in enumerate((way.real, way.imag)):
        terms |= {at.EAST + axis: metres, at.STEP_EAST + axis: metres, at.VIEW_EAST + axis: -metres}
        terms |= dict.fromkeys((at.VELOCITY_EAST + axis, at.WIND_EAST + axis), metres / state.dt)
    state.x.widen(terms, 1.0)


def is_leap(state: State, length_m: float, predicted_m: float, variance: float) -> bool:
    """Tell whether no aircraft could have changed its speed so."""
    return abs(length_m - predicted_m) > GATE * sqrt(variance) + MAX_ACCELERATION * state.dt**2


def take_step(state: State, spans_one_frame: bool) -> None:
    """The picture was taken here, so VIEW is truly zero. It holds the prediction's misfit.

    The position takes all of that, since a model of what aircraft do must not correct a measured
    step. The rest takes its Kalman gain K, as x -= K VIEW. That gain is for a known depth: a
    smaller world has smaller accelerations, so the filter would shrink the scale to fit them.
    """
    x, motion = state.x, state[Motion]
    misfit, cross = x.pair(at.VIEW_EAST), _at_known_depth(state)
    variance, step = cross.item(at.VIEW_EAST, 0) + cross.item(at.VIEW_NORTH, 1), state.step
    motion.has_leapt = (
        spans_one_frame
        and abs(step + misfit) > abs(step)
        and is_leap(state, abs(step + misfit), abs(step), variance + x.pair_variance(at.STEP_EAST))
    )
    is_jolt = abs(misfit) > max(JOLT_SIGMAS * sqrt(variance), JOLT_MPS * state.dt)
    if is_jolt and motion.is_multicopter and state.frame.manoeuvre.lean:
        motion.jolt_mps = misfit / state.dt
    if abs(misfit) ** 2 > SURPRISE**2 * variance and not motion.has_leapt:
        disturb(state, spread(3.0 * abs(misfit / state.dt) ** 2))
        x.walk_pair(at.PUSH_EAST, abs(misfit / state.dt) ** 2 * motion.is_multicopter)
        cross = _at_known_depth(state)
    gain = dposv(cross[at.VIEW] + 1e-12 * np.eye(3), cross.T)[1].T * (not motion.has_leapt)
    # Raw samples may have carried the position this far, at a velocity that only now shows.
    earlier = (gain[at.POSITION] - gain[at.STEP]) * (state.has_gyro and spans_one_frame)
    gain[at.POSITION], gain[at.VIEW] = earlier - np.eye(3), np.eye(3)
    if spans_one_frame:
        gain[at.STEP] = -np.eye(3)
    jacobian = np.eye(at.MOTION.stop, len(x))
    jacobian[:, at.VIEW] -= gain
    values = jacobian.dot(x.mean)
    values[at.DRAG] = min(max(values[at.DRAG], 0.0), MOST_DRAG)
    x.redefine(at.MOTION, values, jacobian)
    if motion.has_leapt:  # The step may be right and its stamp wrong. The next one decides.
        x.walk_pair(at.VELOCITY_EAST, abs(misfit / state.dt) ** 2)


def mean_velocity(state: State) -> MeanVelocity:
    """Since the last frame."""
    x, has_step = state.x, state.dt and not state[Motion].has_leapt
    first, dt = (at.STEP_EAST, state.dt) if has_step else (at.VELOCITY_EAST, 1.0)
    return MeanVelocity(x.pair(first) / dt, x[first + 2] / dt, x.pair_variance(first) / dt**2)


def _at_known_depth(state: State) -> Floats:
    """The covariance of MOTION with VIEW, given DEPTH."""
    p = state.x.covariance
    by_depth = p[at.MOTION, at.DEPTH, None] / (p.item(at.DEPTH, at.DEPTH) + 1e-12)
    return p[at.MOTION, at.VIEW] - by_depth * p[at.DEPTH, at.VIEW]
