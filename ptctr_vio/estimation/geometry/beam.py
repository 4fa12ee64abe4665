"""The range along the optical axis, from the depths of the landmarks around it."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from ptctr_vio.core.measurements import Floats, Points

REACH = 0.4  # The distance on the plane z = 1 at which a landmark's weight has halved.
MEDIAN_SQUARE = 0.455  # Of a standard normal variable.
FAR_OUT = 6.0  # The squared misfit, in sigmas, at which it has halved again.
# One sigma of each term of the ground's inverse depth: 1, x, y, xx, xy, yy.
_SHAPE = np.array([1e3, 1.0, 1.0, 0.1, 0.1, 0.1])
_PRIOR = np.diag(_SHAPE**-2.0)


class Beam(NamedTuple):
    depths: float  # Its length.
    relative_variance: float


def fit_beam(points: Points, nearness: Floats, variances: Floats) -> Beam | None:
    """Fit a quadratic to the inverse depths along the axis, so that hilltops leave no bias."""
    x, y = points.real, points.imag
    terms = np.array([np.ones(len(x)), x, y, x * x, x * y, y * y])
    near = 1.0 / (1.0 + ((terms[3] + terms[5]) / REACH**2) ** 2)
    kept, relief = near, 0.0
    for _ in range(3):  # Each pass discounts what the last left far out.
        weighted = terms * (kept / (variances + relief))
        gains = dposv(weighted.dot(terms.T) + _PRIOR, weighted)[1]
        shape = gains.dot(nearness)
        squares = (nearness - shape.dot(terms)) ** 2
        relief = max(np.sort(squares / MEDIAN_SQUARE - variances).item(len(x) // 2), 0.0)
        kept = near / (1.0 + (squares / (FAR_OUT * (variances + relief))) ** 2)
    if not shape[0] > 0.05:
        return None
    # The ground point under the beam has its own share of the relief.
    unfitted = terms[1:].dot(gains[0]) * _SHAPE[1:]
    variance = (gains[0] ** 2).dot(variances + relief) + unfitted.dot(unfitted) + relief
    return Beam(1.0 / shape.item(0), float(variance) / shape.item(0) ** 2)
