"""The simulated camera's lens and mount."""

import numpy as np
from scipy.spatial.transform import Rotation

from ptctr_vio.core.measurements import Calibration, Floats, Points


def mount(angles_deg: tuple[float, float, float]) -> Rotation:
    """From the optical frame to the body's."""
    looking_down = Rotation.from_euler("ZX", [-90.0, 180.0], degrees=True)
    return Rotation.from_euler("ZYX", angles_deg[::-1], degrees=True) * looking_down


class Optics:
    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration
        k = calibration.matrix
        self._focal, self._centre = k[0], complex(k[2], k[5])

    def pixels(self, x: Floats, y: Floats) -> Points:
        """Project points of the plane z = 1."""
        r2 = x * x + y * y
        if self.calibration.model == "equidistant":
            k1, k2, k3, k4 = self.calibration.coefficients[:4]
            radius = np.sqrt(r2 + 1e-30)
            angle = np.arctan(radius)
            a2 = angle * angle
            seen = (x + 1j * y) * angle * (1 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4)))) / radius
        else:
            k1, k2, p1, p2, k3, k4, k5, k6 = (*self.calibration.coefficients, 0.0, 0.0, 0.0)[:8]
            seen = (x + 1j * y) * (1 + r2 * (k1 + r2 * (k2 + r2 * k3)))
            if k4 or k5 or k6:
                seen /= 1 + r2 * (k4 + r2 * (k5 + r2 * k6))
            if p1 or p2:
                seen += 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
                seen += 1j * (p1 * (r2 + 2 * y * y) + 2 * p2 * x * y)
        return seen * self._focal + self._centre

    def rays(self, pixels: Points) -> Floats:
        """Invert `pixels` by Newton's method; NaN where it has no inverse."""
        start = (pixels - self._centre) / self._focal
        x, y, h = start.real, start.imag, 1e-6
        with np.errstate(all="ignore"):
            for _ in range(30):
                here = self.pixels(x, y)
                by_x, by_y = (self.pixels(x + h, y) - here) / h, (self.pixels(x, y + h) - here) / h
                area, error = (by_x.conj() * by_y).imag, pixels - here
                x = x + (error.conj() * by_y).imag / area
                y = y + (by_x.conj() * error).imag / area
            found = (np.abs(error) < 1e-6) & (area > 0.0) & (x * x + y * y < 25.0)
        return np.where(found[:, None], np.column_stack([x, y, np.ones(len(x))]), np.nan)

    def in_view(self, pixels: Points) -> np.ndarray:
        offset, half = pixels - self._centre, self._centre
        return (np.abs(offset.real) <= half.real) & (np.abs(offset.imag) <= half.imag)
