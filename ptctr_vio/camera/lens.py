"""Raw pixels to points on the plane z = 1 of the camera's optical frame."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from ptctr_vio.core.measurements import Calibration, Floats, Points

_ANGLES = np.linspace(1e-9, np.radians(85.0), 8192)


class Optics(NamedTuple):
    """What the filter has learned of a camera, beyond its calibration."""

    focal_scale: float = 1.0
    barrel: float = 0.0  # A point at radius r truly lies at r (1 + barrel r^2 + rim r^4).
    rim: float = 0.0
    readout_s: float = 0.0  # From the picture's first row to its last.
    rows: float = 0.0  # The share of them in a unit of the plane z = 1.

    def stretch(self, radii: Floats) -> Floats:
        return 1.0 + (self.barrel + self.rim * radii**2) * radii**2


class Lens:
    """Inverts the radial distortion by a table, and the tangential by iteration."""

    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration
        fx, skew, cx, _, fy, cy = calibration.matrix[:6]
        self._centre = complex(cx, cy)
        self._inverse = np.array([[1.0 / fx, 0.0], [-skew / (fx * fy), 1.0 / fy]])
        d = (*calibration.coefficients, *[0.0] * 8)
        radius = np.tan(_ANGLES)
        if calibration.model == "equidistant":
            self._tangential = 0j
            distorted = _ANGLES * polyval(_ANGLES**2, [1.0, *d[:4]])
        else:
            self._tangential = complex(d[3], d[2])
            with np.errstate(all="ignore"):
                distorted = radius * polyval(radius**2, [1.0, d[0], d[1], d[4]])
                distorted /= polyval(radius**2, [1.0, *d[5:8]])
        self._is_ideal = calibration.model != "equidistant" and not any(d)
        end = _unfolded(distorted)
        self._radii, self._gains = distorted[:end], radius[:end] / distorted[:end]

    def undistort(self, pixels: Points) -> Points:
        """Return x + i y for each pixel, or NaN where the model has no ray."""
        centred = (pixels - self._centre).view(float).reshape(-1, 2)
        seen = centred.dot(self._inverse).view(complex).ravel()
        point = seen if self._is_ideal else self._radial(seen)
        if p := self._tangential:
            for _ in range(6):
                shift = 2.0 * p * (point * point.conj()) + p.conjugate() * point * point
                point = self._radial(seen - shift)
        return point

    def distort(self, points: Points, optics: Optics | None = None) -> Points:
        """The inverse of `undistort`, and of the radial terms of ``optics``."""
        if optics is not None:
            radii = np.tan(_ANGLES[::8])
            radii = radii[: _unfolded(radii * optics.stretch(radii))]
            gains = optics.stretch(radii)
            points = points / np.interp(np.abs(points), radii * gains, gains, right=np.nan)
        seen = points
        if not self._is_ideal:
            p = self._tangential
            gains = np.interp(np.abs(points), self._radii * self._gains, self._gains, right=np.nan)
            seen = points / gains + 2.0 * p * np.abs(points) ** 2 + p.conjugate() * points * points
        fx, skew, _, _, fy, _ = self.calibration.matrix[:6]
        return fx * seen.real + complex(skew, fy) * seen.imag + self._centre

    def border(self, size: tuple[int, int], optics: Optics) -> Points:
        """Points around a picture's edge, or as near to it as the model has rays."""
        corners = np.array([0, size[0], complex(*size), 1j * size[1], 0])
        pixels = np.interp(np.arange(0.0, 4.0, 0.25), np.arange(5), corners)
        points = self.undistort(pixels)
        widest = self._radii[-1] * self._gains[-1] * np.exp(1j * np.angle(pixels - self._centre))
        points = np.where(np.isfinite(points), points, widest)
        return points * optics.stretch(np.abs(points))

    def _radial(self, seen: Points) -> Points:
        return seen * np.interp(np.abs(seen), self._radii, self._gains, right=np.nan)


def _unfolded(radii: Floats) -> int:
    """How many of them grow. Past the radius where a model folds back, a pixel has no one ray."""
    return int(np.argmin(np.append(radii[1:] > radii[:-1], False))) + 1
