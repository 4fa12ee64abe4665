"""The map under a track."""

from pathlib import Path

import numpy as np

from ptctr_vio.core.errors import BadMessage, InputError
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.core.measurements import Points
from ptctr_vio.evaluation.mosaic import Mosaic
from ptctr_vio.places.maps.grid import Grid
from ptctr_vio.places.maps.layers import Brightness

CELLS, MOST_PIXELS = 500, 8000  # From the middle to the edge: as drawn, and as read.
MARGIN, LEAST_MARGIN_M = 0.25, 100.0


def map_under(track: Points, zero: Fix, file: str) -> Mosaic | None:
    """The track counts from ``zero``."""
    middle = complex(track.real.min() + track.real.max(), track.imag.min() + track.imag.max()) / 2
    radius_m = (1.0 + MARGIN) * np.abs((track - middle).view(float)).max() + LEAST_MARGIN_M
    grid = Grid.around(zero.moved(middle, 0.0), radius_m / CELLS, radius_m)
    try:
        raster = Brightness(Path(file).expanduser())
        if radius_m > MOST_PIXELS * raster.pixel_m and not raster.dataset.overviews(1):
            return None
        grey = raster.on(grid)
    except (InputError, BadMessage):  # The run is worth keeping without it.
        return None
    if not np.isfinite(grey).any():
        return None
    low, high = np.nanpercentile(grey, [1, 99])
    edge_m = (grid.half + 0.5) * grid.cell_m
    extent = middle.real - edge_m, middle.real + edge_m, middle.imag - edge_m, middle.imag + edge_m
    return Mosaic((255.0 * (grey - low) / (high - low + 1e-9)).clip(0, 255), extent)
