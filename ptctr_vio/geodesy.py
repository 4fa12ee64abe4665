"""Short steps on the WGS-84 ellipsoid.

Measured headings refer to the local north, so the world frame is a sum of local steps. It is no
tangent plane, and a latitude and longitude follow from it only by retracing those steps.
"""

from math import cos, degrees, radians, sin, sqrt
from typing import NamedTuple

SEMI_MAJOR_AXIS_M = 6_378_137.0
ECCENTRICITY_SQUARED = 6.69437999014e-3


class Fix(NamedTuple):
    latitude_deg: float
    longitude_deg: float

    def moved(self, step: complex, height_m: float) -> "Fix":
        fix, parts = self, min(int(abs(step) / 2000.0) + 1, 1000)
        for _ in range(parts):
            fix = fix._nudged(step / parts, height_m)
        return fix

    def _nudged(self, step: complex, height_m: float) -> "Fix":
        halfway = self.latitude_deg + degrees(0.5 * step.imag / SEMI_MAJOR_AXIS_M)
        east_radius, north_radius = _radii(halfway, height_m)
        latitude = self.latitude_deg + degrees(step.imag / north_radius)
        longitude = self.longitude_deg + degrees(step.real / east_radius)
        return Fix(min(max(latitude, -90.0), 90.0), _wrapped(longitude))

    def step_to(self, other: "Fix", height_m: float) -> complex:
        east_radius, north_radius = _radii(0.5 * (self.latitude_deg + other.latitude_deg), height_m)
        return complex(
            radians(_wrapped(other.longitude_deg - self.longitude_deg)) * east_radius,
            radians(other.latitude_deg - self.latitude_deg) * north_radius,
        )


def _radii(latitude_deg: float, height_m: float) -> tuple[float, float]:
    """Metres per radian of longitude and of latitude."""
    latitude = radians(latitude_deg)
    w2 = 1.0 - ECCENTRICITY_SQUARED * sin(latitude) ** 2
    normal = SEMI_MAJOR_AXIS_M / sqrt(w2)
    meridian = normal * (1.0 - ECCENTRICITY_SQUARED) / w2
    return max((normal + height_m) * cos(latitude), 1.0), meridian + height_m


def _wrapped(longitude_deg: float) -> float:
    return (longitude_deg + 180.0) % 360.0 - 180.0
