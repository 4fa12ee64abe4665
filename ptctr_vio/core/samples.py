"""Raw gyro and accelerometer samples as arrays: their means, their noise, and what spoils them.

Each row holds the three rates and then the three specific forces.
"""

from functools import lru_cache

import numpy as np

from ptctr_vio.core.measurements import SECOND, Floats
from ptctr_vio.core.motion import GRAVITY

SLOWEST = SECOND // 15  # The longest usual interval that is of use, lost samples included.
# The noise is measured at about half a cycle in this time: above an aircraft's own motion, and
# below its rotors' tone, which an integral does not feel.
NOISE_LAG_S = 0.02
LOST_S = 0.06  # A longer interval has lost samples.
# Physical: the variance that the rates and the forces gain in a second of rough flight.
ROUGHNESS = np.array([0.3, 2.0]) ** 2
FULL_SCALES = np.array([4.0, 1.5 * GRAVITY]).repeat(3)  # No part clips below these.
CLIPPED = np.array([1.0, GRAVITY])  # One sigma of what a clipped sample leaves out.


def means(times: Floats, values: Floats, since: float, until: float) -> tuple[Floats, Floats]:
    """The length of each interval between those times, and the samples' mean over it."""
    edges = np.concatenate([[since], times[(times > since) & (times < until)], [until]])
    at = np.interp(0.5 * (edges[1:] + edges[:-1]), times, np.arange(len(times)))
    before = np.minimum(at.astype(int), len(times) - 2)
    mean = values[before] + (at - before)[:, None] * (values[before + 1] - values[before])
    return edges[1:] - edges[:-1], mean


def mean(times: Floats, values: Floats, since: float, until: float) -> Floats:
    steps, each = means(times, values, since, until)
    return steps.dot(each) / (until - since)


def white_noise(values: Floats, interval_s: float) -> Floats:
    """The variance that the integral of a rate, and of a force, gains in a second."""
    kernel = _band_pass(max(min(round(NOISE_LAG_S / interval_s), len(values) // 8), 1))
    passed = np.lib.stride_tricks.sliding_window_view(values, len(kernel), 0).dot(kernel)
    return (passed**2).reshape(-1, 2, 3).mean(axis=(0, 2)) * interval_s


def lost(intervals: Floats) -> Floats:
    """The variance that both integrals gain in gaps, as those of a Brownian bridge do."""
    return ROUGHNESS * float((intervals[intervals > LOST_S] ** 3).sum()) / 12.0


def clipped(values: Floats, interval_s: float) -> Floats:
    """The same where samples stand at the end of the part's range."""
    sizes = np.abs(values)
    counts = (sizes == np.maximum(sizes.max(axis=0), FULL_SCALES)).sum(axis=0)
    return (CLIPPED * (counts * (counts > 2)).reshape(2, 3).max(axis=1) * interval_s) ** 2


@lru_cache(maxsize=32)
def _band_pass(lag: int) -> Floats:
    """The third difference of a triangular mean, which keeps white noise's variance."""
    difference = np.kron([1.0, -3.0, 3.0, -1.0], np.eye(lag)[0])[: 3 * lag + 1]
    kernel = np.convolve(np.convolve(np.ones(lag), np.ones(lag)), difference)
    return kernel / np.linalg.norm(kernel)
