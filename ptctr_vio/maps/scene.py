"""The map around a camera, and that camera's picture projected onto the same ground."""

from typing import NamedTuple

import cv2
import numpy as np

from ptctr_vio.map_query import MapSearch
from ptctr_vio.maps.edges import edges
from ptctr_vio.maps.grid import Grid
from ptctr_vio.maps.layers import Brightness, Heights
from ptctr_vio.measurements import Floats, Image, Points

MAX_SLOPE = 1.3  # Ground that is seen more obliquely is left out.
VALLEYS = 1.15  # They reach further out than flat ground would.


class Viewpoint(NamedTuple):
    """A pose in a grid's metres."""

    position_m: complex
    height_m: float
    world_from_camera: Floats


class Projection(NamedTuple):
    edges: Floats
    rows: slice  # Of the grid.
    columns: slice


def outline(request: MapSearch, world_from_camera: Floats) -> Points:
    """Where the picture's border meets flat ground, a unit below the camera."""
    border = request.border
    rays = np.column_stack(
        [border.real, border.imag, np.full(len(border), request.pose.focal_scale)]
    )
    east, north, up = world_from_camera @ rays.T
    return (east + 1j * north) / np.maximum(-up, np.hypot(east, north) / MAX_SLOPE)


class Scene:
    def __init__(
        self, picture: Brightness, terrain: Heights | None, request: MapSearch, grid: Grid
    ):
        """Without ``terrain``, the ground is flat at a height of zero."""
        self.grid, self.request, self.is_flat = grid, request, terrain is None
        self.pixel_m = max(picture.pixel_m, grid.cell_m)
        self.pixel_cells = self.pixel_m / grid.cell_m
        self.edges = edges(picture.on(grid), self.pixel_cells)
        self.heights = terrain.on(grid) if terrain else np.zeros_like(self.edges[..., 0])

        assert isinstance(request.picture, Image)
        grey, (centre, beside) = request.picture.grey, request.project(np.array([0.0, 0.01 + 0j]))
        focal_px = 100.0 * abs(beside - centre)
        shrink = min(request.pose.depth_m / focal_px / self.pixel_m, 1.0)
        size = [max(round(side * shrink), 2) for side in grey.shape[::-1]]
        self._grey = cv2.resize(grey.astype(np.float32), size, interpolation=cv2.INTER_AREA)
        self._shrink = np.divide(size, grey.shape[::-1])

    def project(self, camera: Viewpoint, depth_m: float, margin: int) -> Projection:
        """The cells that the picture covers, at least ``margin`` from the grid's edge."""
        reach = VALLEYS * depth_m * outline(self.request, camera.world_from_camera)
        cells, last = self.grid.cells(camera.position_m + reach), self.grid.size - margin
        rows, columns = (
            slice(
                min(max(int(each.min()), margin), last - 8),
                min(max(int(each.max()), margin + 8), last),
            )
            for each in (cells.imag, cells.real)
        )
        east = self.grid.axis_m[columns] - np.float32(camera.position_m.real)
        north = self.grid.axis_m[rows, None] - np.float32(camera.position_m.imag)
        up = self.heights[rows, columns] - np.float32(camera.height_m)
        x, y, z = (a * east + b * north + c * up for a, b, c in camera.world_from_camera.T.tolist())
        with np.errstate(all="ignore"):
            is_seen = (z > 0.0) & (np.hypot(east, north) < -MAX_SLOPE * up)
            points = np.where(is_seen, (x + 1j * y) * (self.request.pose.focal_scale / z), np.nan)
            pixels = self.request.project(points)
        u, v = (
            np.where(np.isfinite(each), (each + 0.5) * shrink - 0.5, -9.0).astype(np.float32)
            for each, shrink in zip((pixels.real, pixels.imag), self._shrink, strict=True)
        )
        values = cv2.remap(self._grey, u, v, cv2.INTER_LINEAR, borderValue=np.nan)
        return Projection(edges(values, self.pixel_cells), rows, columns)

    def around(self, rows: slice, columns: slice, margin: int) -> Floats:
        """The map's edges in these cells and a margin."""
        return self.edges[
            rows.start - margin : rows.stop + margin, columns.start - margin : columns.stop + margin
        ]
