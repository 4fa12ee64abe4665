"""Carries the body's attitude, velocity and position through the samples.

With R the attitude, w and f the corrected rate and force, and e the attitude's error:

    dR/dt = R [w]x        dv/dt = R f - g        d(dv)/dt = e x R f + R df        de/dt = R dw

The state is of the true exposure, so the camera's time offset moves both ends of the integral.
"""

from math import radians
from typing import NamedTuple

import numpy as np

from ptctr_vio.core import samples
from ptctr_vio.core.measurements import Floats
from ptctr_vio.core.motion import GRAVITY
from ptctr_vio.core.rotations import Vector, as_matrix, cross_matrix, from_matrix, turn_between
from ptctr_vio.estimation.fusion import kinematics
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion._strapdown import integrate
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.inputs.samples import Samples

# Physical, of consumer parts and their mounting. One sigma of each of `layout.INERTIAL`'s triples,
# and what it gains in a root second.
ASKEW = radians(1.5)
PRIORS = np.array([0.03, 0.005, 0.15, 0.005, ASKEW, 0.1]).repeat(3)
WALKS = np.array([3e-5, 0.0, 4e-3, 0.0, 0.0, 0.0]).repeat(3)
SKEW = 0.001  # One sigma of what those leave, as a share of each turn and change of velocity.
# Times its own variance, which is at least that many times the least noise of such samples. With
# less, a wing's scale at 25 Hz grows by a tenth in three minutes.
CLEAR, ALIASED = 3.0, 4.0
_UP = np.array([0.0, 0.0, GRAVITY])


class Swept(NamedTuple):
    """What the samples add in one frame, about the world's axes."""

    turn: Floats
    turn_rate: Vector  # At its end.
    sums: Floats  # To the velocity and to the step.
    arm: Floats  # To the camera's way, by its lever.
    rows: Floats  # The derivatives of those three.
    variances: Floats  # That their noise gives the turn and the velocity.


def turn(state: State, now: Samples, noise: Floats) -> Swept:
    """Propagate the attitude. The derivatives are by the state as it then is."""
    x, dt, first = state.x, state.dt, as_matrix(state.body)
    steps, values = samples.means(now.times, now.values, x[at.TIME_OFFSET] - dt, x[at.TIME_OFFSET])
    values = corrected(state, np.concatenate([values, now.ends]))
    last, sums, by_part = integrate(steps, values[:, :3], values[:, 3:], first)
    (w0, f0), (w1, f1) = values[-2].reshape(2, 3) @ first.T, values[-1].reshape(2, 3) @ last.T
    of_turn, rows, levers = np.zeros((3, len(x))), np.zeros((3, 3, len(x))), cross_matrix(sums)
    of_turn[:, at.PART], rows[:2, :, at.PART] = by_part[0], by_part[1:]
    of_turn[:, at.TIME_OFFSET] = w1 - w0
    rows[:2, :, at.TIME_OFFSET] = levers.dot(w0) + np.array([f1 - f0, sums[0] - f0 * dt])
    rows[:2, :, at.ATTITUDE], rows[2, :, at.LEVER] = -levers, last - first
    rows[:2] += levers @ of_turn
    lever = x.mean[at.LEVER] + state.settings.camera_position_m
    sums -= np.outer([dt, 0.5 * dt**2], _UP)
    sizes = np.square([steps.dot(values[:-2, :3]), sums[0]]).sum(axis=1)
    variances = noise * dt + now.missed + SKEW**2 * sizes / min(dt, 1.0)
    variances[1] += (GRAVITY * dt) ** 2 * variances[0] / 3.0
    of_turn[:, at.ATTITUDE], before, state.body = np.eye(3), state.body, from_matrix(last)
    x.redefine(at.ATTITUDE, np.zeros(3), of_turn, variances[0] * np.eye(3))
    x.add_noise(at.INERTIAL, np.diag(WALKS**2 * dt))
    turned = np.array(turn_between(before, state.body))
    return Swept(turned, tuple(w1.tolist()), sums, (last - first).dot(lever), rows, variances)


def move(state: State, swept: Swept, least: float) -> None:
    """Propagate the motion. Only a clear acceleration shows the scale: noise would enlarge it."""
    x, dt, sums, rows = state.x, state.dt, swept.sums, swept.rows.copy()
    variance = swept.variances.item(1)
    unsure = np.vdot(rows[0].dot(x.covariance), rows[0]) + 3.0 * max(variance, ALIASED * least * dt)
    unclear = min(CLEAR * unsure / (sums[0].dot(sums[0]) + 1e-30), 1.0) * state.is_scaled
    rows[:2, :, at.DEPTH] = sums * unclear / x[at.DEPTH]
    jacobian, step = np.eye(at.KINEMATICS.stop, len(x)), x.mean[at.VELOCITY] * dt + sums[1]
    jacobian[at.STEP] = jacobian[at.VELOCITY] * dt + rows[1]
    jacobian[at.VELOCITY] += rows[0]
    jacobian[at.POSITION] += jacobian[at.STEP]
    jacobian[at.VIEW] -= jacobian[at.STEP] + rows[2]
    changes = step, step - x.mean[at.STEP], sums[0], -step - swept.arm
    x.redefine(at.KINEMATICS, x.mean[at.KINEMATICS] + np.concatenate(changes), jacobian)
    second_order = 0.5 * GRAVITY * dt * x.pair_variance(at.ATTITUDE.start)  # Of the tilt's error.
    kinematics.disturb(state, kinematics.spread(variance, up=variance + second_order**2))


def corrected(state: State, values: Floats) -> Floats:
    """As the body has them: without the biases, scaled, and turned by the part's own turn."""
    part = state.x.mean[at.PART].reshape(5, 3)
    triples = (values.reshape(-1, 2, 3) - part[0:4:2]) * (1.0 + part[1:4:2])
    return (triples - triples.dot(cross_matrix(part[4]))).reshape(-1, 6)
