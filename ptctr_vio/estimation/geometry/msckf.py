"""What the new view says of all the poses, with the landmarks' own places eliminated.

This is the multi-state constraint of Mourikis and Roumeliotis (ICRA 2007), one view at a time.
With J a landmark's derivatives and H those of everything else, the keyframes predict its new point:

    C = inverse(J_old' J_old)        G = J_new C J_old'
    r = r_new - G r_old              H = H_new - G H_old              S = I + J_new C J_new'

Successive such residuals are independent, so no observation is counted twice.
"""

from typing import NamedTuple

import numpy as np

from ptctr_vio.camera.lens import Optics
from ptctr_vio.camera.projection import by_turn, project
from ptctr_vio.core.measurements import Floats, Points
from ptctr_vio.estimation.geometry.triangulation import RELIEF, Cloud, Plane
from ptctr_vio.estimation.geometry.window import Window

# The unknowns are the ground's slope east and north and its level; the focal length, both radial
# terms and the readout time; and then each view's offset and turn.
SHARED, POSE = 7, 6


class Constraint(NamedTuple):
    information: Floats  # H' inverse(S) H
    gradient: Floats  # H' inverse(S) r
    growth: float  # The new view's mean depth, in the last one's.
    growth_row: Floats  # Its derivatives.


def linearize(
    views: Window,
    offsets: Floats,
    cloud: Cloud,
    optics: Optics,
    ground: Plane,
    noise: float,
) -> Constraint:
    """The last of ``views`` is the new one."""
    expected, by_direction = project(cloud.directions(offsets), views.rotations)
    weights, count = views.seen / noise, len(views.ids)
    expected = np.where(views.seen, expected, 0.0)
    by_direction *= weights
    by_depth = -(by_direction * offsets.T[..., None]).sum(axis=0) * (cloud.parallax > 0.0)
    by_landmark = np.array([by_direction[0], by_direction[1], by_depth])
    by_pose = np.concatenate(
        [-cloud.inverse_depths * by_direction, by_turn(expected, views.rotations) * weights]
    )
    by_optics = optics.derivatives(expected, views.points), [views.skews(expected, optics)]
    shared = np.concatenate([*by_optics, [views.corrected(optics) - expected]]) * weights

    # Three rows for each landmark: its new point's two parts, and its inverse depth.
    old, new = by_landmark[:, :-1], by_landmark[:, -1]
    normal = np.einsum("ikn,jkn->ijn", old.conj(), old).real
    normal[2, 2] += RELIEF**-2
    covariance = _inverse(normal)
    through = np.einsum("in,ijn->jn", new, covariance)
    spread = np.array([through.real, through.imag, covariance[2]])
    gains = np.einsum("ijn,jkn->ikn", spread, old.conj())
    rows = np.zeros((SHARED + POSE * views.size + 1, 3, count))  # The last is the residual.
    of_poses = rows[SHARED : -POSE - 1].reshape(-1, POSE, 3, count)
    of_poses -= np.einsum("ikn,pkn->kpin", gains, by_pose[:, :-1]).real
    rows[-POSE - 1 : -1, :2] = _parts(by_pose[:, -1])
    of_shared = -np.einsum("ikn,pkn->pin", gains, shared[:, :-1]).real
    of_shared[:, :2] += _parts(shared[:, -1])
    rows[3:SHARED], rows[-1] = of_shared[:-1], of_shared[-1]
    centred, pull = cloud.slopes - cloud.slopes.mean(), spread[:, 2] / RELIEF**2
    # The level acts as the scale does, or shrinking both would seem to flatten the relief.
    rows[0], rows[1] = pull * centred.real, pull * centred.imag
    rows[2] = pull * cloud.inverse_depths / (1.0 + ground.level)
    rows[-1] -= pull * (ground.inverse_depths(cloud.slopes) - cloud.inverse_depths)

    # Whiten by Cholesky's factor of S, and let the new point correct the inverse depth too.
    first = np.sqrt(1.0 + (spread[0] * new.real).sum(axis=0))
    both = (spread[0] * new.imag).sum(axis=0) / first
    second = np.sqrt(np.maximum(1.0 + (spread[1] * new.imag).sum(axis=0) - both**2, 1.0))
    x = rows[:, 0] / first
    y = (rows[:, 1] - both * x) / second
    with_x = spread[0, 2] / first
    deepening = rows[:-1, 2] - with_x * x[:-1] - (spread[1, 2] - both * with_x) / second * y[:-1]
    moments = x.dot(x.T) + y.dot(y.T)

    shrinkage = 1.0 / np.maximum(1.0 + cloud.inverse_depths * offsets[-1, 2], 0.1)
    nearness = cloud.inverse_depths * shrinkage
    by_unknowns = deepening.dot(shrinkage**2)
    by_unknowns[2 - POSE] -= nearness.dot(nearness)
    growth = count / float(nearness.sum())
    return Constraint(moments[:-1, :-1], moments[-1, :-1], growth, -by_unknowns * growth**2 / count)


def _parts(values: Points) -> Floats:
    return np.stack([values.real, values.imag], axis=1)


def _inverse(matrices: Floats) -> Floats:
    """Of symmetric 3 x 3 matrices along the last axis, by cofactors: NumPy's is far slower."""
    (a, b, c), (_, d, e), (_, _, f) = matrices
    p, q, r, t = d * f - e * e, c * e - b * f, b * e - c * d, b * c - a * e
    return np.array([[p, q, r], [q, a * f - c * c, t], [r, t, a * d - b * b]]) / (
        a * p + b * q + c * r
    )
