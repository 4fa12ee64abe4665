"""Roughly where a picture's landmarks have gone, found at half the size and a tenth of the cost."""

import cv2
import numpy as np

from ptctr_vio.core.measurements import SECOND, Image
from ptctr_vio.vision.flow import QUICK, Followed, alike, flow, inside, mapped

LEVELS = 3
LONGEST_GUESS = 8.0  # In steps like the last.
FEW = 32  # Points that tell how the whole picture moved, and whether it was followed.
ALIKE = 0.6


def similarity(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    few, motion = slice(None, None, len(after) // FEW + 1), np.eye(3)
    if len(after) > 1:
        found, _ = cv2.estimateAffinePartial2D(
            before[few].copy(), after[few].copy(), None, cv2.LMEDS
        )
        if found is not None and np.isfinite(found).all():
            motion[:2] = found
    return motion


class Guide:
    def __init__(self, image: Image, points: np.ndarray, motion: np.ndarray, gap: int) -> None:
        """``motion`` took ``gap``, and predicts the next step."""
        self.rough = Followed(points, np.ones(len(points), bool))
        self.travel = 0.0  # Since this picture, in its shorter sides.
        self._arrive(image, motion, gap)

    def _arrive(self, image: Image, motion: np.ndarray, gap: int) -> None:
        self.image, self._motion, self._gap = image, motion, max(gap, 1)
        height, width = image.grey.shape
        corners = np.array([[0, 0], [width, 0], [0, height], [width, height]], np.float32)
        moved = np.hypot(*(mapped(corners, motion) - corners).T).max() / min(height, width)
        self.speed = float(moved) * SECOND / self._gap  # In shorter sides a second.

    def guess(self, stamp: int) -> np.ndarray:
        points, steps = self.rough.points, abs(stamp - self.image.stamp) / self._gap
        return points + min(steps, LONGEST_GUESS) * (mapped(points, self._motion) - points)

    def follow(self, image: Image) -> Followed:
        if image.stamp == self.image.stamp:
            return self.rough
        before, after = cv2.pyrDown(self.image.grey), cv2.pyrDown(image.grey)
        there, found = self.guess(image.stamp), self.rough.found.copy()
        if found.any():
            start = self.rough.points[found] / 2
            halved, went = flow(before, after, start, there[found] / 2, LEVELS, QUICK)
            there[found], found[found] = 2 * halved, went
        return Followed(there, found)

    def advance(self, image: Image, is_forced: bool) -> bool:
        """Go on from this picture, unless it is too far from the last to be sure."""
        (points, _), (there, found) = self.rough, self.follow(image)
        found &= inside(there, image.grey.shape)
        if found.any():
            few = np.flatnonzero(found)[:: found.sum() // FEW + 1]
            likeness = alike(self.image.grey, image.grey, points[few], there[few])
            if not is_forced and np.median(likeness) < ALIKE:
                return False
        motion, self.rough = similarity(points[found], there[found]), Followed(there, found)
        self._arrive(image, motion, abs(image.stamp - self.image.stamp))
        self.travel += self.speed * self._gap / SECOND
        return True
