"""Rejects wrong matches and moving objects: the ground's flow is the smooth field most agree on.

The flow of a landmark is the change of its slope. Across the flow only noise moves it; along the
flow the ground's relief does too. Both scales are learned, so one set of gates serves any camera.
"""

from dataclasses import dataclass
from math import inf, radians, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptctr_vio.measurements import Floats, Points

GATE = 3.7  # Sigmas.
NOISE = (1e-4, radians(0.2), radians(0.6))  # Least, first and greatest, for one part of a flow.
RELIEF = (0.01, 0.1, 0.4)  # The same for depth that no plane explains, as a share of the flow.
FEW = 12  # Fewer landmarks than this cannot show their own noise.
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


class _Fit(NamedTuple):
    affine: _Affine
    smooth: Points
    misfit: Points
    size: Floats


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
        fit = self._fit_all(slopes, flows) if total < FEW or self._wrong < 0.02 else None
        if fit is None:
            agree = self._search(slopes, flows)
            slopes, flows = slopes[agree], flows[agree]
        self._wrong += 0.1 * (1.0 - len(slopes) / total - self._wrong)
        if fit is None and len(slopes) < min(max(3, total // 2 + 1), max(6, total // 5)):
            self._variance, self._weight = (1.5 * self.noise) ** 2, 2.0
            self._relief = min(1.5 * self._relief, RELIEF[2])
            return None
        affine, smooth, misfit, size = fit or self._fit(slopes, flows)
        self._learn(misfit, size, affine.freedom(), is_clean=len(slopes) == total)
        nadir, reach = affine.at_nadir()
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

    def _fit(self, slopes: Points, flows: Points) -> _Fit:
        affine = _Affine(slopes, flows, self.noise)
        smooth = affine.at(slopes)
        return _Fit(affine, smooth, *_resolved(flows, smooth))

    def _fit_all(self, slopes: Points, flows: Points) -> _Fit | None:
        fit = self._fit(slopes, flows)
        # A wrong match pulls a fit of few landmarks toward itself, so their gate is narrower.
        noise = self.noise * sqrt(max(fit.affine.freedom() / len(slopes), 0.4))
        is_plainly_inside = np.vdot(fit.misfit, fit.misfit).real < (GATE * noise) ** 2
        return fit if is_plainly_inside or self._inside(fit.misfit, fit.size, noise).all() else None

    def _search(self, slopes: Points, flows: Points) -> Mask:
        misfit, size = _resolved(flows, self.seed(slopes, flows, self.noise))
        # Wrong matches inside a wide gate would keep it wide, so the closest few bound it.
        rank = max(6, len(slopes) // 5)
        bound = (
            inf if len(slopes) < FEW else 2.5 * np.partition(np.abs(misfit), rank)[rank] + NOISE[0]
        )
        agree = self._inside(misfit, size, 1.25 * self.noise, bound)
        for _ in range(2):
            if not agree.any():
                break
            smooth = _Affine(slopes[agree], flows[agree], self.noise).at(slopes)
            agree, before = self._inside(*_resolved(flows, smooth), self.noise, bound), agree
            if (agree == before).all():
                break
        return agree

    def _inside(self, misfit: Points, size: Floats, noise: float, bound: float = inf) -> Mask:
        along = np.minimum(np.hypot(self._relief * size, noise), bound)
        return np.hypot(misfit.real / along, misfit.imag / min(noise, bound)) < GATE

    def _learn(self, misfit: Points, size: Floats, freedom: float, is_clean: bool) -> None:
        if freedom < 0.5:
            return
        inflation = len(size) / freedom
        if is_clean:
            across, along = (float(part @ part) / freedom for part in (misfit.imag, misfit.real))
        else:
            # Nearly right matches pass any gate, and plain squares would widen it without end.
            # Gaussian weights twice as wide in variance shrink true noise by a known third.
            squares = inflation * misfit.view(float).reshape(-1, 2) ** 2
            scales = self.noise**2 + (self._relief * float(size[0])) ** 2, self.noise**2
            weights = np.exp(squares @ (-0.25 / np.array(scales))) + 1e-30
            along, across = (1.5 * (weights @ squares) / weights.sum()).tolist()
        self._variance += (across - self._variance) * freedom / (self._weight + freedom)
        self._weight = min(self._weight + freedom, MEMORY)
        depth = (along - self._variance) * len(size) / float(size @ size)
        relief = sqrt(max(0.8 * self._relief**2 + 0.2 * depth, 0.0))
        self._relief = min(max(relief, RELIEF[0]), RELIEF[2])


def _usual_gradient(flow: Any) -> Any:
    """How fast sloping ground, a climb or a heading error may change the flow across the image."""
    return 0.3 * flow + 0.02


def _resolved(flows: Points, expected: Points) -> tuple[Points, Floats]:
    """Misfits as along + i across the expected flow, and that flow's size."""
    expected = expected + 1e-12
    size = np.abs(expected)
    return (flows - expected) * expected.conj() / size, size
