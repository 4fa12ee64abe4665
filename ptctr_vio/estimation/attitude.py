"""Refines both views' attitudes from their shared landmarks, weighed against the imu's word.

Over a plane the flow is (m + c s0) (1 + g . s1): m is the step and c the descent, both over the
depth, and g is the ground's tilt. A wrong attitude bends that field in ways that no motion can.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ptctr_vio.estimation.consensus import Consensus
from ptctr_vio.estimation.view import slopes_of
from ptctr_vio.measurements import Floats, Points

MIN_LANDMARKS = 8
GROUND_TILT = 0.05  # One sigma, in radians.
MAX_ITERATIONS = 15


class Descent(NamedTuple):
    """What the altimeter and the odometer say of c / |m|."""

    ratio: float
    sigma: float


class Refinement(NamedTuple):
    earlier: Rotation
    later: Rotation
    later_covariance: Floats
    turn_variance: float  # Of the tilt between the views, which reads as flow.


def refine(
    rays: tuple[Floats, Floats],
    covariances: tuple[Floats, Floats],
    descent: Descent | None,
    consensus: Consensus,
) -> Refinement | None:
    """Run Gauss-Newton on the two turns, m, c and g, with a loss that narrows as it converges."""
    prior = np.zeros((11, 11))
    prior[:3, :3] = np.linalg.inv(covariances[0] + 1e-12 * np.eye(3))
    prior[3:6, 3:6] = np.linalg.inv(covariances[1] + 1e-12 * np.eye(3))
    prior[6:, 6:] = np.diag([1e-2, 1e-2, 1.0, GROUND_TILT**-2, GROUND_TILT**-2])
    tilt = sqrt(covariances[0][0, 0] + covariances[1][0, 0])
    x, scale = _start(rays, consensus, tilt)

    for iteration in range(MAX_ITERATIONS):
        turns = Rotation.from_rotvec(x[:6].reshape(2, 3)).as_matrix()
        turned = rays[0] @ turns[0].T, rays[1] @ turns[1].T
        if max(turned[0][:, 2].max(), turned[1][:, 2].max()) > -0.02:
            return None
        misfit, jacobian, size = _linearise(x, slopes_of(turned[0]), slopes_of(turned[1]))
        across = max(scale, consensus.noise)
        along = np.hypot(across, consensus.relief * size)
        rows = np.hstack([jacobian.real / along, jacobian.imag / across])
        errors = np.concatenate([misfit.real / along, misfit.imag / across])
        squares = (errors**2).reshape(2, -1).sum(axis=0)
        weighted = rows * np.tile(1.0 / (1.0 + squares / 8.0) ** 2, 2)
        normal, gradient = weighted @ rows.T + prior, weighted @ errors + prior @ x
        if descent is not None:
            row, error = _descent_row(x, descent, across)
            normal, gradient = normal + np.outer(row, row), gradient + row * error
        change = np.linalg.solve(normal, gradient)
        x = x - change
        if iteration and scale <= consensus.noise and change @ gradient < 0.5:
            break
        scale *= 0.5

    covariance = np.linalg.inv(normal)
    turn = covariance[:2, :2] + covariance[3:5, 3:5] - 2.0 * covariance[:2, 3:5]
    return Refinement(
        Rotation.from_rotvec(x[:3]),
        Rotation.from_rotvec(x[3:6]),
        covariance[3:6, 3:6],
        0.5 * float(np.trace(turn)),
    )


def _start(rays: tuple[Floats, Floats], consensus: Consensus, tilt: float) -> tuple[Floats, float]:
    """Begin at the similarity that most landmarks follow, so that wrong ones have no pull."""
    s0, s1 = slopes_of(rays[0]), slopes_of(rays[1])
    flows = consensus.seed(s0, s1 - s0, consensus.noise + 0.1 * tilt)
    far = int(np.abs(s0 - s0[0]).argmax())
    gradient = (flows[far] - flows[0]) / (s0[far] - s0[0] + 1e-12)
    turn = float(np.angle(1.0 + gradient))
    m = (flows[0] - gradient * s0[0]) * np.exp(-1j * turn)
    x = np.array([0, 0, 0, 0, 0, -turn, m.real, m.imag, abs(1.0 + gradient) - 1.0, 0, 0])
    typical = float(np.partition(np.abs(s1 - s0 - flows), len(s0) // 4)[len(s0) // 4])
    return x, 2.0 * typical


def _linearise(x: Floats, s0: Points, s1: Points) -> tuple[Points, Points, Floats]:
    """Misfits and their derivatives, as along + i across the flow, and the flow's size."""
    motion = complex(x[6], x[7]) + x[8] * s0 + 1e-12
    nearness = 1.0 + x[9] * s1.real + x[10] * s1.imag
    # Taken at the predicted s1, the derivatives claim no knowledge of a heading common to both.
    expected = s0 + motion * nearness
    by_earlier, by_later = _by_turn(s0), _by_turn(expected)
    jacobian = np.empty((11, len(s0)), complex)
    jacobian[:3] = -by_earlier * (1.0 + x[8] * nearness)
    jacobian[3:6] = by_later - motion * (x[9] * by_later.real + x[10] * by_later.imag)
    jacobian[6:9] = -nearness, -1j * nearness, -s0 * nearness
    jacobian[9:] = -motion * s1.real, -motion * s1.imag
    size = np.abs(motion)
    to_flow = motion.conj() / size
    return (s1 - expected) * to_flow, jacobian * to_flow, size


def _by_turn(s: Points) -> Points:
    """How slopes change with small turns about east, north and up."""
    return np.array([-1j - s * s.imag, 1.0 + s * s.real, 1j * s])


def _descent_row(x: Floats, descent: Descent, noise: float) -> tuple[Floats, float]:
    flow = float(np.hypot(x[6], x[7])) + 1e-12
    sigma = descent.sigma * flow + noise
    row = np.zeros(11)
    row[6:9] = -descent.ratio * x[6] / flow, -descent.ratio * x[7] / flow, 1.0
    return row / sigma, (x[8] - descent.ratio * flow) / sigma
