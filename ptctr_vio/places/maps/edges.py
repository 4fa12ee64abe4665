"""The direction of edges, which outlasts a change of light, season and sensor.

Columns run along the real axis and rows along the imaginary one. Edges have four channels: each
gradient's direction, and its doubled angle, for which dark on light equals light on dark.
"""

import cv2
import numpy as np

from ptctr_vio.core.measurements import Floats, Points

NEARBY = 21  # Pixels over which an edge is compared with its neighbours.
SIGNED, DOUBLED = slice(0, 2), slice(2, 4)


def gradient(values: Floats) -> Points:
    """NaN near NaN."""
    return cv2.Sobel(values, -1, 1, 0) + np.complex64(1j) * cv2.Sobel(values, -1, 0, 1)


def edges(gradients: Points, pixel_cells: float) -> Floats:
    """Zero for NaN. One that is fainter than those nearby counts for less, a bolder one no more.

    Streets and furrows give a whole district one direction, which says little of where in it a
    picture lies. So the local mean is taken out.
    """
    is_known, size = np.isfinite(gradients), (round(NEARBY * pixel_cells) | 1,) * 2
    known, gradients = is_known.astype(np.float32), np.where(is_known, gradients, np.complex64(0))
    shares, sizes = known / (cv2.blur(known, size) + 1e-6), np.abs(gradients)
    signed = gradients / np.sqrt(sizes**2 + (cv2.blur(sizes, size) * shares) ** 2 + 1e-20)
    both = np.dstack([signed, signed**2]).view(np.float32)
    return both - cv2.blur(both, size) * shares[..., None]


def turned(values: Floats, factor: complex) -> Floats:
    """The same edges in axes in which a direction d is factor d."""
    turn = factor / abs(factor)
    return (values.view(np.complex64) * np.array([turn, turn**2], np.complex64)).view(np.float32)


def channels(values: Points) -> Floats:
    """Complex values as OpenCV takes them."""
    return np.ascontiguousarray(values, np.complex64).view(np.float32).reshape(*values.shape, 2)


def field(pairs: np.ndarray) -> Points:
    return np.ascontiguousarray(pairs).view(np.complex64)[..., 0]


def warped(values: np.ndarray, factor: complex, shift: complex, shape: tuple[int, int]) -> Floats:
    """Move the cell z to factor z + shift."""
    matrix = np.array(
        [[factor.real, -factor.imag, shift.real], [factor.imag, factor.real, shift.imag]]
    )
    return cv2.warpAffine(values, matrix, shape[::-1])
