"""Keeps the filter from learning its scale and heading from a camera that cannot see them.

An error of scale stretches the whole motion, and one of heading turns it. The covariance must say
so of the motion as it now is, as in the invariant EKF of Barrau and Bonnabel (IEEE TAC 2017).
"""

import numpy as np

from ptctr_vio.core.measurements import Floats
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.state import State


def note(state: State) -> None:
    """The covariance is now that of this motion and this depth."""
    state.linearized = state.x.mean[at.KINEMATICS].copy(), state.x[at.DEPTH]


def follow_corrections(state: State) -> None:
    """Carry both errors over to what the updates have made of the motion since."""
    x, (motion, depth_m) = state.x, state.linearized
    changes = (x.mean[at.KINEMATICS] - motion).reshape(4, 3)[[1, 1, 2, 3]]
    x.stretch(at.DEPTH, max(x[at.DEPTH] / depth_m, 0.1))
    jacobian = np.eye(at.KINEMATICS.stop, len(x)) + _similarity(state, changes)
    x.redefine(at.KINEMATICS, x.mean[at.KINEMATICS], jacobian)


def linearize_at_prediction(state: State) -> None:
    """VIEW holds a step's misfit. At the measured step, the scale would shrink to be rid of noise.

    Only the part of the misfit that a wrong depth explains keeps its derivative.
    """
    x, misfit = state.x, state.x.mean[at.VIEW].copy()
    jacobian = np.eye(3, len(x), at.VIEW_EAST) - _similarity(state, misfit[None])
    by_depth, spread = jacobian.dot(x.covariance[at.DEPTH]), jacobian @ x.covariance @ jacobian.T
    change_m = by_depth.dot(np.linalg.solve(spread, misfit))
    jacobian[:, at.DEPTH] += by_depth * change_m / x.variance(at.DEPTH) / x[at.DEPTH]
    x.redefine(at.VIEW, misfit, jacobian)
    note(state)
    state.linearized[0][at.VIEW] = 0.0


def _similarity(state: State, vectors: Floats) -> Floats:
    """How the errors of scale and heading change these vectors."""
    rows = np.zeros((*vectors.shape, len(state.x)))
    rows[..., at.DEPTH] = vectors / state.x[at.DEPTH] * state.is_scaled
    rows[:, 0, at.BODY_HEADING], rows[:, 1, at.BODY_HEADING] = -vectors[:, 1], vectors[:, 0]
    return rows.reshape(-1, len(state.x))
