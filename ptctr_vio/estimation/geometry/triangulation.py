"""Each landmark's place, from all the views that saw it.

A landmark is at (slope, -1) / inverse_depth from the last frame's camera. Lengths are in depths:
the unit is that camera's mean height over its landmarks.
"""

from typing import NamedTuple

import numpy as np

from ptctr_vio.core.measurements import Floats, Points
from ptctr_vio.estimation.geometry._triangulation import regress
from ptctr_vio.estimation.geometry.window import Window

RELIEF = 0.25  # One sigma of an inverse depth before any parallax. Physical: trees, from 50 m up.
# In pixel noises. Less may be the poses' own error, which would seem to deepen the ground.
LEAST_PARALLAX = 10.0
FURTHEST, NEAREST = 0.05, 5.0  # Inverse depths.


class Plane(NamedTuple):
    """The ground, on which a landmark is expected until it shows its own depth."""

    slope: complex = 0j
    level: float = 0.0  # The inverse depth amid the landmarks, less 1.
    relief: float = RELIEF
    least_parallax: float = LEAST_PARALLAX

    def inverse_depths(self, slopes: Points) -> Floats:
        rises = (slopes * self.slope.conjugate()).real
        return rises + (1.0 + self.level - rises.sum() / len(rises))


class Cloud(NamedTuple):
    slopes: Points
    inverse_depths: Floats
    lever: Points  # The slope's derivative by the inverse depth, along the mean ray.
    weight: Floats  # The slope's information, for a pixel noise of 1.
    parallax: Floats  # The inverse depth's.
    relief: float = RELIEF

    def variances(self, noise: float) -> Floats:
        """Of the inverse depths."""
        return 1.0 / (self.parallax / noise**2 + self.relief**-2)


def triangulate(
    views: Window, points: Points, offsets: Floats, ground: Plane, noise: float
) -> Cloud:
    """Least squares on slope - inverse_depth * lever = the ray's own slope, for every view."""
    least, prior = (ground.least_parallax * noise) ** 2, (noise / ground.relief) ** 2
    means, moments = regress(points, views.seen, views.rotations, offsets, least)
    slope, lever, weight, parallax, pull = means[0], means[1], moments[0], moments[1], moments[2]
    inverse_depths = (prior * ground.inverse_depths(slope) - pull) / (prior + parallax)
    inverse_depths = np.minimum(np.maximum(inverse_depths, FURTHEST), NEAREST)
    slopes = slope + inverse_depths * lever
    return Cloud(slopes, inverse_depths, lever, weight, parallax, ground.relief)
