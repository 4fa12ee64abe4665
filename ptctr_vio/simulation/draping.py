"""Georeferenced rasters on the simulator's plane, and the simulator's ground as such rasters."""

from collections.abc import Sequence
from math import ceil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from rasterio.crs import CRS
from rasterio.enums import ColorInterp, Resampling
from rasterio.transform import Affine
from rasterio.vrt import WarpedVRT

from ptctr_vio.core.errors import InputError
from ptctr_vio.core.measurements import Floats
from ptctr_vio.files.gdal import offline
from ptctr_vio.files.raster import open_raster

MOST_CELLS = 4096  # Along a side. A longer flight gets coarser ground.


class Sheet(NamedTuple):
    """Cells of the plane, in rows from the north."""

    origin_deg: tuple[float, float]
    north_west: complex  # The corner, in metres.
    cell_m: float
    shape: tuple[int, int]

    @staticmethod
    def over(origin_deg: tuple[float, float], corners: Floats, cell_m: float) -> "Sheet":
        (west, south), (east, north) = corners.tolist()
        cell_m = max(cell_m, max(east - west, north - south) / MOST_CELLS)
        shape = ceil((north - south) / cell_m), ceil((east - west) / cell_m)
        return Sheet(origin_deg, complex(west, north), cell_m, shape)

    def cells(self, points: Floats) -> tuple[Floats, Floats]:
        """The columns and rows of points, whose last axis starts with east and north."""
        east, south = points[..., 0] - self.north_west.real, self.north_west.imag - points[..., 1]
        return east / self.cell_m - 0.5, south / self.cell_m - 0.5

    def points(self) -> Floats:
        rows, columns = (np.indices(self.shape) + 0.5) * self.cell_m
        return np.dstack([self.north_west.real + columns, self.north_west.imag - rows])

    def read(self, files: Sequence[str]) -> Floats:
        """The mean of each file's first bands. Earlier files lie on top, and NaN is no data."""
        result = np.full(self.shape, np.nan, np.float32)
        for file in files:
            with offline(), open_raster(Path(file)) as source:
                kinds = zip(source.indexes, source.colorinterp, strict=True)
                bands = [band for band, kind in kinds if kind is not ColorInterp.alpha][:3]
                options = {"resampling": Resampling.cubic, "dtype": "float32", "nodata": np.nan}
                with WarpedVRT(source, **self._profile(), **options) as warped:
                    result = np.where(np.isnan(result), warped.read(bands).mean(axis=0), result)
        if np.isnan(result).all():
            raise InputError(f"the flight is nowhere on {', '.join(files)}; check origin_deg")
        return result

    def write(self, path: Path, values: np.ndarray) -> None:
        layout = {"driver": "GTiff", "count": 1, "tiled": True, "compress": "deflate"}
        with rasterio.open(path, "w", dtype=values.dtype, **self._profile(), **layout) as file:
            file.write(values, 1)

    def _profile(self) -> dict[str, Any]:
        latitude, longitude = self.origin_deg
        corner, (height, width) = self.north_west, self.shape
        return {
            "crs": CRS.from_dict(proj="aeqd", lat_0=latitude, lon_0=longitude, datum="WGS84"),
            "transform": Affine(self.cell_m, 0.0, corner.real, 0.0, -self.cell_m, corner.imag),
            "width": width,
            "height": height,
        }
