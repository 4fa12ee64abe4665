"""Steps on the WGS-84 ellipsoid.

Measured headings refer to the local north, so the world frame is a sum of local steps. It is no
tangent plane, and a latitude and longitude follow from it only by retracing those steps.
"""

from cmath import rect
from math import atan2, degrees, nan, radians
from typing import NamedTuple

import numpy as np
from pyproj import Geod

MEAN_RADIUS_M = 6_371_008.8
LONGEST_PART_M = 2000.0  # Over this, a geodesic and a line of constant course agree to 1 mm.
_WGS84 = Geod(ellps="WGS84")


class Fix(NamedTuple):
    latitude_deg: float
    longitude_deg: float

    @property
    def is_valid(self) -> bool:
        """Receivers without a fix report NaN, or zero for both."""
        return abs(self.latitude_deg) <= 90.0 and abs(self.longitude_deg) <= 360.0 and any(self)

    def moved(self, step: complex, height_m: float) -> "Fix":
        """Go by east + i north on a constant course."""
        parts = min(int(abs(step) / LONGEST_PART_M) + 1, 1000)
        course, metres = degrees(atan2(step.real, step.imag)), abs(step) / _lift(height_m) / parts
        latitude, longitude = self
        for _ in range(parts):
            # A geodesic's course turns along the way; the step's is the one at its middle.
            back = _WGS84.fwd(longitude, latitude, course, metres)[2]
            start = course - 0.5 * _turn_deg(course, back)
            longitude, latitude, _ = _WGS84.fwd(longitude, latitude, start, metres)
        return Fix(latitude, longitude)

    def step_to(self, other: "Fix", height_m: float) -> complex:
        start, back, metres = _WGS84.inv(self[1], self[0], other[1], other[0])
        course = start + 0.5 * _turn_deg(start, back)
        return rect(metres * _lift(height_m), radians(90.0 - course))


class Place(NamedTuple):
    fix: Fix
    covariance: tuple[float, float, float]  # East, north, and east with north, in square metres.
    altitude_m: float = nan  # Above the ellipsoid, which only GPS tells.
    altitude_variance: float = 1e8


class Anchor(NamedTuple):
    """A point of the world frame and where it is on the Earth. It is moved along the flight."""

    position: complex
    fix: Fix

    def moved_to(self, position: complex, height_m: float) -> "Anchor":
        return Anchor(position, self.fix.moved(position - self.position, height_m))

    def locate(self, fix: Fix, height_m: float) -> complex:
        return self.position + self.fix.step_to(fix, height_m)


def around(centre: Fix, points_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The latitudes and longitudes of east + i north on a plane that touches the ellipsoid."""
    latitudes, longitudes = (np.full(points_m.shape, each) for each in centre)
    courses = 90.0 - np.angle(points_m, deg=True)
    longitudes, latitudes, _ = _WGS84.fwd(longitudes, latitudes, courses, np.abs(points_m))
    return latitudes, longitudes


def offsets(centre: Fix, latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """The inverse of `around`."""
    latitude, longitude = (np.full(latitudes.shape, each) for each in centre)
    courses, _, metres = _WGS84.inv(longitude, latitude, longitudes.copy(), latitudes.copy())
    return metres * np.exp(1j * np.radians(90.0 - courses))


def area_of(polygon: np.ndarray) -> float:
    """Of corners on a plane, by the shoelace formula."""
    return 0.5 * abs(float(np.sum(polygon.conj() * np.roll(polygon, 1)).imag))


def _lift(height_m: float) -> float:
    """How much longer a step is at this height than on the ellipsoid."""
    return 1.0 + height_m / MEAN_RADIUS_M


def _turn_deg(start: float, back: float) -> float:
    return (back - start) % 360.0 - 180.0
