"""The height of the ground that the landmarks lie on."""

from math import hypot

import numpy as np
from scipy.ndimage import map_coordinates

from ptctr_vio.map_query import Ground, Query
from ptctr_vio.maps.grid import Grid
from ptctr_vio.maps.layers import Heights
from ptctr_vio.measurements import Points

MOST_RAYS, MOST_CELLS = 256, 100
CASTS = 6
LEAST_COVER = 0.9
# A model's own error: a part that all have, such as trees, and a share of its pixel.
MODEL_ERROR_M, PIXEL_SHARE = 2.0, 0.1
# Where the camera is tried, in sigmas of its position: as predicted, and all around that.
_TRIED = np.append(0.0, 2**0.5 * np.exp(2j * np.pi * np.arange(6) / 6))


def ground_under(terrain: Heights, query: Query) -> Ground | None:
    """It is the harmonic mean of the depths, as the camera's is. None off the model."""
    rays = query.rays[:: len(query.rays) // MOST_RAYS + 1]
    slopes, depth_m = (rays[:, 0] + 1j * rays[:, 1]) / -rays[:, 2], query.pose.depth_m
    cameras = _TRIED[:, None] * query.prior.position_m
    radius_m = 1.5 * depth_m * np.abs(slopes).max() + np.abs(cameras).max()
    grid = Grid.around(query.pose.fix, max(0.7 * terrain.pixel_m, radius_m / MOST_CELLS), radius_m)
    heights = terrain.on(grid)

    def height_at(points_m: Points) -> np.ndarray:
        cells = grid.cells(points_m)
        return map_coordinates(heights, [cells.imag, cells.real], order=1, mode="nearest")

    depths = np.full((len(cameras), len(slopes)), depth_m)
    for _ in range(CASTS):
        ground = height_at(cameras + slopes * depths)
        is_known = np.isfinite(ground)
        if is_known.mean(axis=1).min() < LEAST_COVER:
            return None
        ground = np.where(is_known, ground, np.nanmean(ground, axis=1, keepdims=True))
        up = (ground / depths).mean(axis=1, keepdims=True) / (1.0 / depths).mean(1, keepdims=True)
        depths += 0.8 * ((up + depth_m - ground).clip(0.1 * depth_m) - depths)
    misplaced_m = float(np.sqrt(np.mean((up[1:] - up[0]) ** 2)))
    return Ground(up.item(0), hypot(MODEL_ERROR_M, PIXEL_SHARE * terrain.pixel_m, misplaced_m))
