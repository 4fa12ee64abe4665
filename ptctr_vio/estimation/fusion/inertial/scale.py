"""The first scale, from accelerations. No linear filter can find it from a hundredfold error.

For each of many depths, a small Kalman filter holds the velocity and an offset of the acceleration,
and predicts the camera's step. The scale is found once only depths near one another fit.
"""

from math import log
from typing import NamedTuple

import numpy as np

from ptctr_vio.core.measurements import Floats

DEPTHS_M = np.geomspace(0.1, 5000.0, 110)
FIRST_SPEED_MPS, MEMORY = 100.0, 0.95  # One sigma; and the share of a misfit that outlasts a frame.
# A depth fits while its chi-square is under this multiple of the least, plus a margin. Those that
# fit must lie within a factor. Fitted, so that noise alone never finds a scale.
WORSE, MARGIN, WIDEST = 2.0, 9.0, 2.5
LEAST_SHARE = 0.15  # One sigma of what is found.


class Search(NamedTuple):
    means: Floats  # For each depth, the velocity and the offset along each axis,
    covariances: Floats  # and their covariance, which all axes share.
    misfits: Floats = np.zeros(len(DEPTHS_M))
    grown: float = 1.0  # The depth, over that before the first step.
    steps: int = 0
    freedom: float = -6.0  # The misfits' degrees of it.

    @staticmethod
    def begun(offset_variance: float) -> "Search":
        first = np.diag([FIRST_SPEED_MPS**2, offset_variance])
        return Search(np.zeros((len(DEPTHS_M), 2, 3)), np.array([first] * len(DEPTHS_M)))

    def after(
        self, way: Floats, growth: float, sums: Floats, dt: float, variances: tuple[float, ...]
    ) -> "Search":
        """``way`` is in depths. ``variances`` are its own, the velocity's and the offset's."""
        depths_m, row = DEPTHS_M * self.grown, np.array([dt, 0.5 * dt**2])
        covariances = self.covariances + np.diag(variances[1:])
        misfits = np.outer(depths_m, way) - sums[1] - row @ self.means
        spreads = covariances.dot(row)
        total = spreads.dot(row) + depths_m**2 * variances[0]
        gains, onward = spreads[..., None] / total[:, None, None], np.array([[1.0, dt], [0.0, 1.0]])
        means = onward @ (self.means + gains * misfits[:, None]) + [sums[0], np.zeros(3)]
        covariances = onward @ (covariances - gains * spreads[:, None]) @ onward.T
        summed = MEMORY * self.misfits + (misfits**2).sum(axis=1) / total
        freedom = MEMORY * self.freedom + 3.0
        return Search(means, covariances, summed, self.grown * growth, self.steps + 1, freedom)

    @property
    def fits(self) -> bool:
        """Otherwise the camera has lost its own scale on the way, as in lifting off."""
        return bool(self.misfits.min() < WORSE * max(self.freedom, 0.0) + MARGIN)

    @property
    def depth(self) -> tuple[float, float] | None:
        """The present one, once it is found, and one sigma as a share of it."""
        fitting = np.flatnonzero(self.misfits < WORSE * self.misfits.min() + MARGIN)
        is_inside = fitting[0] > 0 and fitting[-1] < len(DEPTHS_M) - 1
        width = log(DEPTHS_M[fitting[-1]] / DEPTHS_M[fitting[0]])
        if not (is_inside and self.fits and width < log(WIDEST) and self.freedom > 0.0):
            return None
        return self.grown * DEPTHS_M.item(self.misfits.argmin()), max(width / 4.0, LEAST_SHARE)
