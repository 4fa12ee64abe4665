"""The shift, turn and zoom that most landmarks agree on, by two-point RANSAC."""

from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np

from ptctr_vio.core.measurements import Points

TRIALS, JURY = 48, 48  # With 60% of wrong matches, all trials fail once in 4,000 frames.
CLOSEST, BOUND = 7, 1.5  # The closest fifth of true pairs miss by up to one pixel noise.
UNUSUAL = 8.0  # Times that.
_DRAWS = np.random.default_rng(0).random((2, TRIALS))  # Fixed, so that a replay is repeatable.


class Similarity(NamedTuple):
    """after = factor * before + shift"""

    factor: complex
    shift: complex
    most_noise: float  # Even where most matches are wrong, the closest show that it is no more.
    is_unusual: np.ndarray


def similarity(
    before: Points, after: Points, seed: tuple[complex, complex], noise: float
) -> Similarity:
    """``seed`` is the predicted factor and shift, which stand in for one of the trials."""
    (a, b), (c, d) = before[_pairs(len(before))], after[_pairs(len(before))]
    ridge = (10.0 * noise) ** 2  # Two points that nearly coincide show only a shift.
    factors = ((d - c) * (b - a).conj() + ridge) / (np.abs(b - a) ** 2 + ridge)
    shifts = 0.5 * (c + d - factors * (a + b))
    factors[0], shifts[0] = seed
    jury = slice(None, None, len(before) // JURY + 1)
    misfits = np.abs(after[jury, None] - before[jury, None] * factors - shifts)
    best = np.log(misfits + noise).sum(axis=0).argmin()  # A loss that needs no threshold.
    factor, shift = factors.item(best), shifts.item(best)
    misfits = np.abs(after - before * factor - shift)
    is_crowd = len(before) > 2 * CLOSEST
    usual = np.sort(misfits).item(max(len(before) // 5, CLOSEST)) if is_crowd else inf
    return Similarity(factor, shift, BOUND * usual, misfits > UNUSUAL * max(usual, noise))


@lru_cache(maxsize=256)
def _pairs(count: int) -> np.ndarray:
    first = (_DRAWS[0] * count).astype(int)
    return np.array([first, (first + 1 + (_DRAWS[1] * (count - 1)).astype(int)) % count])
