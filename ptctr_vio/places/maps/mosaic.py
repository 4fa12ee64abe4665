"""The last orthophotos, laid side by side by the odometry until they cover enough of the map."""

from collections import deque
from math import ceil, sqrt
from typing import NamedTuple

import cv2
import numpy as np

from ptctr_vio.core.measurements import Floats, Points
from ptctr_vio.places.maps.edges import channels, edges, field, warped
from ptctr_vio.places.maps.orthophoto import Orthophoto

MOST_VIEWS, SPACING = 24, 0.4  # The second is in sides of a view.
ENOUGH = 40  # Pixels of the map, along the side of a square of the mosaic's area.
LONGEST = 130  # Pixels of the map. Over more, the odometry's own error blurs the mosaic.
ZOOM = 2.0  # Views that differ in size by more are not joined.


class Mosaic(NamedTuple):
    """Places and lengths are in the odometry's frame."""

    edges: Floats
    is_seen: np.ndarray
    cameras: Points  # From where each cell was seen.
    camera_ups: Floats
    ups: Floats  # Of the ground.
    corner: complex
    cell: float
    centre: complex  # Of what is seen,
    radius: float  # and its RMS distance from there.
    length: float  # The way after which none of it is in the mosaic any more.

    @property
    def points(self) -> Points:
        return _points(self.corner, self.cell, self.is_seen.shape)

    @property
    def side(self) -> float:
        return self.cell * sqrt(np.count_nonzero(self.is_seen))


class Trail:
    def __init__(self) -> None:
        self._views: deque[Orthophoto] = deque(maxlen=MOST_VIEWS)  # The newest first.

    @property
    def side(self) -> float:
        """Of the newest view."""
        return self._views[0].side * abs(self._views[0].odometry.unit)

    def add(self, view: Orthophoto) -> None:
        views = self._views
        if views and views[0].odometry.max_drift != view.odometry.max_drift:
            views.clear()
        if len(views) > 1 and abs(views[0].odometry.position - views[1].odometry.position) < (
            SPACING * self.side
        ):
            views.popleft()
        views.appendleft(view)

    def mosaic(self, cell: float, map_pixel: float) -> Mosaic:
        views, length = self._enough(map_pixel)
        corners = np.concatenate([_corners(each) for each in views])
        corner = complex(corners.real.min(), corners.imag.min())
        shape = ceil(np.ptp(corners.imag) / cell) + 1, ceil(np.ptp(corners.real) / cell) + 1

        gradients, cameras = np.zeros((2, *shape), np.complex64)
        camera_ups, ups, weights = np.zeros((3, *shape), np.float32)
        for view in views:
            layers, (position, up, unit, _) = _laid(view, corner, cell, shape), view.odometry
            weight = layers[..., 3]
            gradients += field(layers[..., :2]) * (unit / abs(unit))
            cameras += weight * (position - corner)
            camera_ups += weight * up
            ups += layers[..., 2] * abs(unit) + weight * up
            weights += weight

        is_seen, pixel_cells = weights > 0.6, max(map_pixel / cell, 1.0)
        shares = 1.0 / np.maximum(weights, 1e-6)
        smooth = field(cv2.GaussianBlur(channels(gradients * shares), (0, 0), 0.7 * pixel_cells))
        seen = _points(corner, cell, shape)[is_seen]
        centre = complex(seen.mean()) if len(seen) else corner
        return Mosaic(
            edges(np.where(is_seen, smooth, np.complex64(np.nan)), pixel_cells),
            is_seen,
            cameras * shares + np.complex128(corner),
            camera_ups * shares,
            ups * shares,
            corner,
            cell,
            centre,
            sqrt(np.sum(np.abs(seen - centre) ** 2) / max(len(seen), 1)) + cell,
            length,
        )

    def _enough(self, map_pixel: float) -> tuple[list[Orthophoto], float]:
        views, length = [self._views[0]], self.side
        for view in list(self._views)[1:]:
            longer = length + abs(view.odometry.position - views[-1].odometry.position)
            is_alike = 1.0 / ZOOM < view.side * abs(view.odometry.unit) / self.side < ZOOM
            is_enough = length * self.side > (ENOUGH * map_pixel) ** 2
            if is_enough or longer > LONGEST * map_pixel or not is_alike:
                break
            length = longer
            views.append(view)
        return views, length


def _points(corner: complex, cell: float, shape: tuple[int, ...]) -> Points:
    return corner + cell * (np.arange(shape[1]) + 1j * np.arange(shape[0])[:, None])


def _corners(view: Orthophoto) -> Points:
    height, width = view.layers.shape[:2]
    cells = np.array([0, width, complex(width, height), 1j * height])
    return view.odometry.position + view.odometry.unit * (view.corner + view.cell * cells)


def _laid(view: Orthophoto, corner: complex, cell: float, shape: tuple[int, int]) -> Floats:
    """Averaged down by a whole number first, so that it does not alias."""
    position, _, unit, _ = view.odometry
    count = max(int(cell / (view.cell * abs(unit)) + 0.01), 1)
    height, width = (ceil(each / count) for each in view.layers.shape[:2])
    padded = warped(view.layers, 1 + 0j, 0j, (count * height, count * width))
    layers = cv2.resize(padded, (width, height), interpolation=cv2.INTER_AREA)
    first = position + unit * (view.corner + view.cell * 0.5 * (count - 1) * (1 + 1j))
    return warped(layers, unit * view.cell * count / cell, (first - corner) / cell, shape)
