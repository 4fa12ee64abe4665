"""A picture redrawn as if taken straight down, so that it looks alike from every side."""

from functools import cached_property
from math import sqrt
from typing import NamedTuple

import cv2
import numpy as np

from ptctr_vio.core.geodesy import area_of
from ptctr_vio.core.measurements import Floats, Image, Points
from ptctr_vio.places import query
from ptctr_vio.vision.corners import find_corners
from ptctr_vio.vision.wide import Coarse

PIXELS, LONGEST_SIDE = 250_000, 1024
CORNERS = 300
WIDEST_SLOPE = 1.7  # Ground more than 60 degrees from straight down is too foreshortened.
LEAST_AREA = 0.01  # Of the ground in view, in square depths.
GRID = 8  # Rays are traced once for this many pixels each way, and interpolated between.


class Framing(NamedTuple):
    camera_from_pixel: Floats  # Times (column, row, 1), it gives that pixel's ray.
    outline: Floats  # Of the pixels that the camera saw, as columns and rows.

    def rays(self, pixels: Floats) -> Floats:
        """In the camera's axes, of shape (3, N)."""
        return self.camera_from_pixel @ np.vstack([pixels.T, np.ones(len(pixels))])


class View(Coarse):
    def __init__(self, grey: np.ndarray, framing: Framing) -> None:
        super().__init__(grey)
        self.framing = framing

    @cached_property
    def is_seen(self) -> np.ndarray:
        mask = np.zeros(self.grey.shape, np.uint8)
        return cv2.fillPoly(mask, [self.framing.outline.round().astype(np.int32)], (1,)) > 0

    @cached_property
    def corners(self) -> np.ndarray:
        corners = find_corners(self.grey, np.empty((0, 2), np.float32), CORNERS)
        return corners[self.shows(corners)]

    def shows(self, pixels: np.ndarray) -> np.ndarray:
        height, width = self.grey.shape
        columns, rows = np.nan_to_num(pixels).clip(-1, [width, height]).astype(int).T
        return np.pad(self.is_seen, (0, 1))[rows, columns]


def view_of(seen: query.View, camera: Floats) -> View | None:
    """None where the camera shows too little of the ground below."""
    assert isinstance(seen.picture, Image)
    right = np.append(camera[:2, 0], 0.0) / (np.hypot(*camera[:2, 0]) + 1e-9)
    camera_from_view = camera.T @ np.column_stack([right, np.cross([0, 0, -1], right), [0, 0, -1]])

    # Frame the ground in view, with no more pixels than the camera has for it.
    outline = _on_plane(camera_from_view.T @ _rays(seen.border))
    outline *= np.minimum(WIDEST_SLOPE / np.abs(outline), 1.0)
    area = area_of(outline)
    if not area > LEAST_AREA or camera[2, 2] > 0.0:
        return None
    corner = complex(outline.real.min(), outline.imag.min())
    extent = complex(outline.real.max(), outline.imag.max()) - corner
    grey = seen.picture.grey
    pixel = max(sqrt(area / min(PIXELS, grey.size)), max(extent.real, extent.imag) / LONGEST_SIDE)
    width, height = (
        max(int(side / pixel) // GRID, 4) * GRID for side in (extent.real, extent.imag)
    )
    scaling = np.array([[pixel, 0.0, corner.real], [0.0, pixel, corner.imag], [0.0, 0.0, 1.0]])
    outline = (outline - corner) / pixel
    framing = Framing(camera_from_view @ scaling, np.column_stack([outline.real, outline.imag]))
    return View(_redrawn(grey, seen, framing, (width, height)), framing)


def _redrawn(
    grey: np.ndarray, seen: query.View, framing: Framing, size: tuple[int, int]
) -> np.ndarray:
    columns, rows = ((np.arange(-1, side // GRID + 1) + 0.5) * GRID - 0.5 for side in size)
    grid = np.stack(np.meshgrid(columns, rows), axis=-1)
    sources = seen.project(_on_plane(framing.rays(grid.reshape(-1, 2))))
    if (shrink := sqrt(PIXELS / grey.size)) < 0.8:  # Or the fine detail would alias.
        grey = cv2.resize(grey, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
        sources = (sources + 0.5 + 0.5j) * shrink - 0.5 - 0.5j
    sources = np.nan_to_num(sources.view(float), nan=-1.0).clip(-1e4, 1e4).astype(np.float32)
    fine = cv2.resize(sources.reshape(grid.shape), None, fx=GRID, fy=GRID)[GRID:-GRID, GRID:-GRID]
    return cv2.remap(grey, fine, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)


def _rays(points: Points) -> Floats:
    return np.array([points.real, points.imag, np.ones(len(points))])


def _on_plane(rays: Floats) -> Points:
    return (rays[0] + 1j * rays[1]) / np.maximum(rays[2], 1e-3)
