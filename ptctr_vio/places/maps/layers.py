"""What the values of a raster mean: the ground's brightness, or its height."""

import re
from pathlib import Path

import numpy as np
from rasterio.enums import ColorInterp
from rasterio.windows import Window

from ptctr_vio.core.errors import InputError
from ptctr_vio.core.measurements import Floats
from ptctr_vio.files.raster import reference_system
from ptctr_vio.places.maps.raster import Raster

_COLOURS = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)
_VISIBLE = re.compile(r"(^|[_ ])(b0?[234]|red|green|blue)$", re.IGNORECASE)  # Landsat, Sentinel.
LOWEST_M, HIGHEST_M = -500.0, 9000.0  # Anything else stands for no data.
FOOT_M, _UNITS_M = 0.3048, {"dm": 0.1, "cm": 0.01, "mm": 0.001}
SAMPLE = 256
STEEPEST = 1.5  # No land has a median slope above this; a picture read as heights does.
SMOOTH = 0.06  # The curvature of heights is under this share of their spread; a picture's is over.


class Brightness(Raster):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        dataset = self.dataset
        kinds = dict(zip(dataset.indexes, dataset.colorinterp, strict=True))
        names = dict(zip(dataset.indexes, dataset.descriptions, strict=True))
        self.bands = (
            [band for band, name in names.items() if _VISIBLE.search(name or "")]
            or [band for band, kind in kinds.items() if kind in _COLOURS]
            or [band for band, kind in kinds.items() if kind is not ColorInterp.alpha]
        )[:3]
        self.alpha = next((band for band, kind in kinds.items() if kind is ColorInterp.alpha), None)
        if kinds[1] is ColorInterp.palette:
            table = dataset.colormap(1)
            colours = np.array([table.get(index, (0,) * 4) for index in range(max(table) + 1)])
            self.palette = np.where(colours[:, 3] > 0, colours[:, :3].mean(axis=1), np.nan)

    def meaning(self, stored: Floats) -> Floats:
        """Pure black is the margin of a scene, whether or not the file says so."""
        return np.where(stored == 0.0, np.float32(np.nan), stored)

    def looks_like_heights(self) -> bool:
        if len(self.bands) > 1 or self.dataset.dtypes[0] == "uint8":
            return False
        values = _sample(self)
        curvature = np.abs(np.diff(values, 2))
        if not np.isfinite(curvature).any():
            return False
        return bool(np.nanmedian(curvature) < SMOOTH * np.nanstd(values))


class Heights(Raster):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        unit = self._unit_m()
        self._scale, self._offset = unit * self.dataset.scales[0], unit * self.dataset.offsets[0]

    def _unit_m(self) -> float:
        """As the band states it, or else its vertical reference, or else like its grid's."""
        if stated := (self.dataset.units[0] or "").lower():
            return FOOT_M if re.search(r"\bft|f(oo|ee)t", stated) else _UNITS_M.get(stated, 1.0)
        axes = reference_system(self.dataset).axis_info
        upward = (each.unit_conversion_factor for each in axes if each.direction == "up")
        return next(upward, self.grid_unit_m)

    def meaning(self, stored: Floats) -> Floats:
        metres = stored * np.float32(self._scale) + np.float32(self._offset)
        return np.where((metres > LOWEST_M) & (metres < HIGHEST_M), metres, np.float32(np.nan))

    def looks_like_a_picture(self) -> bool:
        if self.dataset.count >= 3 or self.dataset.dtypes[0] == "uint8":
            return True
        slopes = np.abs(np.diff(_sample(self))) / self.pixel_m
        return bool(np.isfinite(slopes).any() and np.nanmedian(slopes) > STEEPEST)


def open_layers(picture: str, terrain: str) -> tuple[Brightness | None, Heights | None]:
    brightness = Brightness(Path(picture).expanduser()) if picture else None
    heights = Heights(Path(terrain).expanduser()) if terrain else None
    if heights and heights.looks_like_a_picture():
        raise InputError(f"terrain: {terrain} is a picture; are map and terrain swapped?")
    if brightness and not heights and brightness.looks_like_heights():
        raise InputError(f"map: {picture} holds heights; are map and terrain swapped?")
    return brightness, heights


def _sample(raster: Raster) -> Floats:
    width, height = min(raster.dataset.width, SAMPLE), min(raster.dataset.height, SAMPLE)
    left, top = (raster.dataset.width - width) // 2, (raster.dataset.height - height) // 2
    return raster.read(Window(left, top, width, height), height, width)
