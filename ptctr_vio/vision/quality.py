"""What makes all tracks slip together: blur, low contrast, or a pattern that is the sensor's own.

No number of landmarks averages that out, and their misfits do not show it.
"""

from math import sqrt

import cv2
import numpy as np

from ptctr_vio.core.measurements import Flaw, Slip
from ptctr_vio.vision.corners import finest_detail

# Each measure's limit, which no picture of the real flights passes, and the slip for each unit
# beyond it. The slips are fitted, to rendered flights.
BLUR = 5.0, 0.015  # The squared change of grey over 16 pixels, by that over 4. A ramp has 16.
FAINTNESS = 1.0, 0.03  # Four grey levels, by the change over 4 pixels.
PATTERN = 0.3, 0.5  # The size of the detail that stays in place, by that change.
MOVED_PX = 3.0  # After a smaller move, the ground's own detail is alike in both pictures.
PATTERN_GAIN, LEAST_SIDE = 0.3, 32


class Grader:
    def __init__(self) -> None:
        self._detail = np.empty(0, np.float32)
        self._fixed = 0.0  # The variance of the finest detail that stays in place.

    def slip(self, grey: np.ndarray, moved_px: float) -> Slip:
        """``moved_px`` is how far the ground has moved since the last picture."""
        if min(grey.shape) < LEAST_SIDE:
            return Slip()
        before, self._detail = self._detail, finest_detail(grey)
        if moved_px > MOVED_PX and before.shape == self._detail.shape:
            # A leg in view stays in place too, but only in a part of the picture.
            parts = cv2.resize(before * self._detail, (4, 4), interpolation=cv2.INTER_AREA)
            self._fixed += PATTERN_GAIN * (float(np.median(parts)) - self._fixed)
        half = cv2.pyrDown(grey)
        near, far = _change(half, 2), _change(half, 8)
        measures = {
            Flaw.BLUR: (far / near, *BLUR),
            Flaw.LOW_CONTRAST: (4.0 / max(sqrt(near), 1.0), *FAINTNESS),
            Flaw.PATTERN: (min(sqrt(max(self._fixed, 0.0) / near), 1.0), *PATTERN),
        }
        slips = (Slip(gain * (now - limit), flaw) for flaw, (now, limit, gain) in measures.items())
        return max(Slip(), *slips)


def _change(grey: np.ndarray, apart: int) -> float:
    """The mean squared difference of pixels that far apart, along some rows and columns."""
    lines = grey[::4].astype(np.float32), grey.T[::4].astype(np.float32)
    return 1e-3 + sum(float(np.square(e[:, apart:] - e[:, :-apart]).mean()) for e in lines) / 2.0
