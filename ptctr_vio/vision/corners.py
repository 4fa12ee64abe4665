"""New corners, spread over the picture, and none where there is nothing to hold on to."""

import cv2
import numpy as np

# The weaker gradient direction of a patch, in grey levels a pixel, once fine noise is smoothed.
MIN_CONTRAST = 0.5
NOISE_CONTRAST = 0.11  # What white noise of one grey level reaches by chance.
MIN_SHARPNESS = 0.3  # Curvature over slope of the grey levels; blur and cloud have less.
BORDER = 10


def find_corners(grey: np.ndarray, taken: np.ndarray, total: int) -> np.ndarray:
    """The best corner of each free cell of a grid, strongest first, up to ``total`` in all."""
    half = cv2.pyrDown(grey)
    if _sharpness(half) < MIN_SHARPNESS:
        return np.empty((0, 2), np.float32)
    strength = cv2.cornerMinEigenVal(half, 5)
    strength[: BORDER // 2] = strength[-BORDER // 2 :] = 0.0
    strength[:, : BORDER // 2] = strength[:, -BORDER // 2 :] = 0.0
    strength[strength < cv2.dilate(strength, np.ones((5, 5), np.uint8))] = 0.0

    side = _cell_side(half.size, total)
    rows, columns = -(-half.shape[0] // side), -(-half.shape[1] // side)
    padded = np.zeros((rows * side, columns * side), np.float32)
    padded[: half.shape[0], : half.shape[1]] = strength
    cells = padded.reshape(rows, side, columns, side).swapaxes(1, 2).reshape(rows, columns, -1)
    where, best = cells.argmax(axis=2), cells.max(axis=2)
    cell_x, cell_y = (taken / (2 * side)).astype(int).T
    best[cell_y.clip(0, rows - 1), cell_x.clip(0, columns - 1)] = 0.0

    order = np.argsort(-best, axis=None, kind="stable")[: max(total - len(taken), 0)]
    noise = 1.254 * float(np.abs(finest_detail(grey)).mean())  # As a sigma.
    contrast = max(MIN_CONTRAST, NOISE_CONTRAST * noise)
    order = order[best.ravel()[order] > (4.0 * contrast / 255.0) ** 2]
    row, column = np.divmod(order, columns)
    y, x = np.divmod(where.ravel()[order], side)
    return 2.0 * np.column_stack([column * side + x, row * side + y]).astype(np.float32)


def crowded(points: np.ndarray, size: int, total: int, most: int) -> np.ndarray:
    """The later points of each overfull cell. A climb gathers them all in the picture's middle."""
    column, row = (points // (2 * _cell_side(size // 4, total))).astype(int).T
    order = np.argsort(cells := (row << 16) + column, kind="stable")
    is_crowded = np.zeros(len(points), bool)
    is_crowded[order[most:]] = cells[order[most:]] == cells[order[:-most]]
    return is_crowded


def _cell_side(half_size: int, total: int) -> int:
    return max(int(np.sqrt(half_size / (1.2 * total))), 3)


def _sharpness(grey: np.ndarray) -> float:
    rows, columns = grey[::8].astype(np.float32), grey.T[::8].astype(np.float32)
    slope, curvature = (
        sum(float(np.square(np.diff(lines, order)).mean()) for lines in (rows, columns))
        for order in (1, 2)
    )
    rounding = 1.0 / 6.0  # Of whole grey levels, in two directions.
    return float(np.sqrt(max(curvature - 6.0 * rounding, 0.0) / (slope + 1e-9)))


def finest_detail(grey: np.ndarray) -> np.ndarray:
    """The checkerboard pattern at every eighth pixel, which is mostly the sensor's noise."""
    height, width = grey.shape[0] // 8 * 8, grey.shape[1] // 8 * 8
    a, b, c, d = (grey[y:height:8, x:width:8].astype(np.float32) for y in (0, 1) for x in (0, 1))
    return 0.5 * (a - b - c + d)
