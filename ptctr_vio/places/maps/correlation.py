"""Slides a mosaic's edges over the map's, and scores each place against what chance gives there."""

from collections.abc import Sequence
from math import ceil

import cv2
import numpy as np
from scipy import fft

from ptctr_vio.core.geodesy import Fix
from ptctr_vio.core.measurements import Floats, Points
from ptctr_vio.places.maps.edges import DOUBLED, SIGNED, edges, gradient, turned, warped
from ptctr_vio.places.maps.grid import Grid
from ptctr_vio.places.maps.layers import Brightness
from ptctr_vio.places.maps.mosaic import Mosaic

CHANCE_CELLS = 32  # Each way. The scores over so many show what chance gives.
# Where the map is partly blank, the scores around understate chance. So it is at least this, in
# roots of the mosaic's energy: three quarters of what the two correlations show on a full map.
LEAST_CHANCE = np.array([1.1, 0.45])


def map_edges(picture: Brightness, grid: Grid) -> Floats:
    pixel_cells = max(picture.pixel_m / grid.cell_m, 1.0)
    smooth = cv2.GaussianBlur(picture.on(grid), (5, 5), 0.5 * pixel_cells)
    return edges(gradient(smooth), pixel_cells)


class Correlator:
    def __init__(
        self, mosaic: Mosaic, factors: Sequence[complex], cell_m: float, slide: int
    ) -> None:
        """Each factor turns and scales the mosaic to metres. It is slid by ``slide`` cells."""
        self.cell_m, self.slide = cell_m, max(slide, CHANCE_CELLS)
        zooms = [each * mosaic.cell / cell_m for each in factors]
        reach = np.abs(mosaic.points[mosaic.is_seen] - mosaic.centre).max() / mosaic.cell
        half = ceil(reach * max(map(abs, zooms)))
        middle, side = (mosaic.centre - mosaic.corner) / mosaic.cell, 2 * half + 1
        self._half = half + self.slide
        self._size = fft.next_fast_len(2 * self._half + 1, real=True)
        shifted = (
            warped(mosaic.edges, z, half * (1 + 1j) - z * middle, (side, side)) for z in zooms
        )
        self._spectra = [self._spectrum(each).conj() for each in map(turned, shifted, zooms)]
        energies = np.sum(mosaic.edges**2, axis=(0, 1)) * abs(zooms[0]) ** 2 + 1e-9
        self._least = LEAST_CHANCE**2 * (energies[::2] + energies[1::2])

    @property
    def work(self) -> int:
        """Cells that one call transforms."""
        return len(self._spectra) * self._size**2

    def scores(self, picture: Brightness, centre: Fix) -> Floats | None:
        """By factor, north and east. None where the map has nothing.

        Each is the sum of two correlations, in sigmas of chance. The signed one may have either
        sign, as a thermal camera's has.
        """
        found = map_edges(picture, Grid(centre, self.cell_m, self._half))
        if not found.any():
            return None
        spectrum, side, parts = self._spectrum(found), 2 * self.slide + 1, []
        floors = self._least * max(picture.pixel_m / self.cell_m, 1.0) ** 2
        for pair, least in zip((SIGNED, DOUBLED), floors.tolist(), strict=True):
            sums = np.empty((len(self._spectra), side, side), np.float32)
            for index, each in enumerate(self._spectra):
                product = np.add(*(spectrum[pair] * each[pair]))
                rows = fft.ifft(product, axis=0, overwrite_x=True)[:side]
                sums[index] = fft.irfft(rows, self._size)[:, :side]
            chance = cv2.blur(np.mean(sums**2, axis=0), (2 * CHANCE_CELLS + 1,) * 2)
            parts.append(sums / np.sqrt(np.maximum(chance, least)))
        return np.abs(parts[0]) + parts[1]

    def _spectrum(self, values: Floats) -> Points:
        return fft.fft(fft.rfft(np.moveaxis(values, 2, 0), self._size), self._size, axis=1)
