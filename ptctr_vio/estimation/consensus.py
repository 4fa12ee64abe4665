"""Rejects wrong matches and moving objects: the ground's flow is the smooth field most agree on.

The flow of a landmark is the change of its slope. Across the flow only noise moves it; along the
flow the ground's relief does too. Both scales are learned, so one set of gates serves any camera.
"""

from dataclasses import dataclass
from math import radians, sqrt

import numpy as np
from numpy.typing import NDArray

from ptctr_vio.measurements import Floats, Points

GATE = 4.0  # Sigmas.
NOISE = (1e-4, radians(0.2), radians(0.6))  # Least, first and greatest, for one part of a flow.
RELIEF = (0.01, 0.1, 0.4)  # The same for depth that no plane explains, as a share of the flow.
MEMORY = 60.0  # Degrees of freedom over which the noise is averaged.
_PAIRS = np.random.default_rng(0).random((2, 96))

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Flow:
    """The landmarks that agree."""

    before: Points  # Slopes in the earlier view.
    flow: Points
    smooth: Points  # The same flows, as the affine field gives them.
    nadir: complex  # The flow of the point that was straight below.
    nadir_variance: float
    noise: float  # As measured; it may lie below the gates' floor.


class _Affine:
    """A ridge fit of flow = mean + a ds + b conj(ds), with ds measured from the centroid."""

    def __init__(self, slopes: Points, flows: Points, noise: float) -> None:
        self.count = count = len(slopes)
        self._centre, self._mean = complex(slopes.sum()) / count, complex(flows.sum()) / count
        ds = slopes - self._centre
        self._ridge = (noise / _usual_gradient(abs(self._mean))) ** 2 * 2.0
        self._spread = float(np.vdot(ds, ds).real) + self._ridge
        self._skew = complex(ds @ ds)
        self._determinant = max(self._spread**2 - abs(self._skew) ** 2, self._ridge**2)
        p, q = complex(np.vdot(ds, flows)), complex(ds @ flows)
        self._a = (self._spread * p - self._skew.conjugate() * q) / self._determinant
        self._b = (self._spread * q - self._skew * p) / self._determinant

    def at(self, slopes: Points) -> Points:
        ds = slopes - self._centre
        return self._a * ds + self._b * ds.conj() + self._mean

    def at_nadir(self) -> tuple[complex, float]:
        """The flow at zero slope, and its variance for unit noise."""
        ds = -self._centre
        reach = self._spread * abs(ds) ** 2 - (self._skew.conjugate() * ds * ds).real
        flow = self._a * ds + self._b * ds.conjugate() + self._mean
        return flow, 1.0 / self.count + 2.0 * max(reach, 0.0) / self._determinant

    def freedom(self) -> float:
        """What the fit leaves of the landmarks' degrees of freedom."""
        skew = abs(self._skew)
        unused = sum(
            (self._ridge / max(self._spread + side, self._ridge)) ** 2 for side in (skew, -skew)
        )
        return max(self.count - 3.0 + unused, 0.0)


class Consensus:
    def __init__(self) -> None:
        self._variance, self._weight = NOISE[1] ** 2, 2.0
        self._relief = RELIEF[1]
        self._wrong = 0.0  # The recent share of rejected landmarks.

    @property
    def noise(self) -> float:
        return min(max(sqrt(self._variance), NOISE[0]), NOISE[2])

    @property
    def relief(self) -> float:
        return self._relief

    def select(self, slopes: Points, flows: Points) -> Flow | None:
        """Return the ground's landmarks, or None where too few agree."""
        total = len(slopes)
        if total < 4 and self._wrong > 0.02:  # Too few to check, from a source that errs.
            self._wrong *= 0.9
            return None
        fit = _Affine(slopes, flows, self.noise)
        smooth = fit.at(slopes)
        misfit, size = _resolved(flows, smooth)
        # A wrong match pulls a fit of few landmarks toward itself, so their gate is narrower.
        leeway = sqrt(max(fit.freedom() / total, 0.4))
        if not self._inside(misfit, size, self.noise * leeway).all():
            agree = self._search(slopes, flows)
            kept = int(agree.sum())
            self._wrong += 0.1 * (1.0 - kept / total - self._wrong)
            if kept < min(max(3, total // 2 + 1), max(6, total // 5)):
                self._variance, self._weight = (1.5 * self.noise) ** 2, 2.0
                self._relief = min(1.5 * self._relief, RELIEF[2])
                return None
            slopes, flows = slopes[agree], flows[agree]
            fit = _Affine(slopes, flows, self.noise)
            smooth = fit.at(slopes)
            misfit, size = _resolved(flows, smooth)
        else:
            self._wrong *= 0.9
        self._learn(misfit, size, fit.freedom())
        nadir, reach = fit.at_nadir()
        return Flow(slopes, flows, smooth, nadir, reach * self.noise**2, sqrt(self._variance))

    def seed(self, slopes: Points, flows: Points, noise: float) -> Points:
        """The flows of the best similarity through two landmarks. Its cost is linear in them."""
        first = (_PAIRS[0] * len(slopes)).astype(int)
        second = (first + 1 + (_PAIRS[1] * (len(slopes) - 1)).astype(int)) % len(slopes)
        base, middle = slopes[second] - slopes[first], 0.5 * (slopes[second] + slopes[first])
        mean = 0.5 * (flows[second] + flows[first])
        size = np.abs(mean) + 1e-12
        ridge = 2.0 * (self.noise / _usual_gradient(size)) ** 2
        gradient = (flows[second] - flows[first]) * base.conj() / (np.abs(base) ** 2 + ridge)
        offset = mean - gradient * middle

        jury = slice(None, None, len(slopes) // 48 + 1)
        misfit = flows[jury] - offset[:, None] - gradient[:, None] * slopes[jury]
        misfit *= (mean.conj() / size + 1e-9)[:, None]
        along = noise**2 / (noise**2 + (self._relief * size) ** 2)
        squares = misfit.imag**2 + along[:, None] * misfit.real**2
        best = np.log(squares + 4.0 * noise**2).sum(axis=1).argmin()
        return offset[best] + gradient[best] * slopes

    def _search(self, slopes: Points, flows: Points) -> Mask:
        noise = self.noise
        misfit, size = _resolved(flows, self.seed(slopes, flows, noise))
        agree = self._inside(misfit, size, 1.5 * noise)
        for _ in range(2):
            if not agree.any():
                break
            misfit, size = _resolved(flows, _Affine(slopes[agree], flows[agree], noise).at(slopes))
            across = np.sort(np.abs(misfit.imag[agree]))
            if len(across) >= 10:  # Wrong matches inside a wide gate must not keep it wide.
                noise = max(min(noise, 3.0 * float(across[len(across) // 2])), NOISE[0])
            agree = self._inside(misfit, size, noise)
        return agree

    def _inside(self, misfit: Points, size: Floats, noise: float) -> Mask:
        along = misfit.real**2 / (1.0 + (self._relief / noise * size) ** 2)
        return misfit.imag**2 + along < (GATE * noise) ** 2

    def _learn(self, misfit: Points, size: Floats, freedom: float) -> None:
        if freedom < 0.5:
            return
        across, along = float(misfit.imag @ misfit.imag), float(misfit.real @ misfit.real)
        self._variance = (self._weight * self._variance + across) / (self._weight + freedom)
        self._weight = min(self._weight + freedom, MEMORY)
        depth = max(along / freedom - self._variance, 0.0) * len(size) / float(size @ size)
        relief = sqrt(0.7 * self._relief**2 + 0.3 * depth)
        self._relief = min(max(relief, RELIEF[0]), RELIEF[2])


def _usual_gradient(flow: float | Floats) -> float | Floats:
    """How fast sloping ground, a climb or a heading error may change the flow across the image."""
    return 0.3 * flow + 0.02


def _resolved(flows: Points, expected: Points) -> tuple[Points, Floats]:
    """Misfits as along + i across the expected flow, and that flow's size."""
    expected = expected + 1e-12
    size = np.abs(expected)
    return (flows - expected) * expected.conj() / size, size
