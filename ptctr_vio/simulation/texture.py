"""What the ground looks like: made up, or draped from real pictures."""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from ptctr_vio.core.measurements import Floats

TEXELS = 2048
HAZE = 200.0


class Texture(NamedTuple):
    grey: Floats
    cells: Callable[[Floats], tuple[Floats, Floats]]  # The column and row of each point.
    repeats: bool

    @staticmethod
    def made_up(rng: Generator, texel_m: float, repeats_m: float = 0.0) -> "Texture":
        """Woods, fields and scrub."""
        side = TEXELS
        if repeats_m:
            side = 2 ** int(np.clip(np.round(np.log2(repeats_m / texel_m)), 4, np.log2(TEXELS)))
        woods, scrub = np.tanh(4.0 * mottled(rng, 2.2, side)), mottled(rng, 1.1, side)
        grey = (120.0 + 30.0 * woods + 22.0 * scrub).clip(10.0, 245.0).astype(np.float32)
        grey = np.tile(grey, (TEXELS // side,) * 2)
        return Texture(grey, lambda at: (at[..., 0] / texel_m, at[..., 1] / texel_m), True)

    def texels(self, points: Floats) -> np.ndarray:
        """As small numbers, since OpenCV takes them in single precision."""
        texels = np.stack(self.cells(points), axis=-1)
        if self.repeats:
            texels -= np.median(texels.reshape(-1, 2), axis=0) // TEXELS * TEXELS
        return texels.astype(np.float32)

    def at(self, texels: np.ndarray) -> np.ndarray:
        border = cv2.BORDER_WRAP if self.repeats else cv2.BORDER_CONSTANT
        return cv2.remap(self.grey, texels, None, cv2.INTER_LINEAR, None, border, HAZE)


def mottled(rng: Generator, fall: float, side: int = TEXELS) -> Floats:
    """Noise of unit variance with a falling spectrum. It tiles without a seam."""
    frequency = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side))
    spectrum = np.fft.rfft2(rng.standard_normal((side, side)))
    field = np.fft.irfft2(spectrum * np.exp(-8 * frequency**2) / (frequency + 0.004) ** fall)
    return (field - field.mean()) / field.std()
