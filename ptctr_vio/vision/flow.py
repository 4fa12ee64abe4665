"""Following points from one picture to the next."""

from typing import NamedTuple

import cv2
import numpy as np

WINDOW = (21, 21)
LEVELS = 3
CRITERIA = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 0.01)
ROUND_TRIP_PX = 0.7
EDGE_PX = 6


class Followed(NamedTuple):
    points: np.ndarray
    found: np.ndarray


def follow(
    before: np.ndarray,
    after: np.ndarray,
    points: np.ndarray,
    guess: np.ndarray,
    levels: int = LEVELS,
) -> Followed:
    """Lucas-Kanade there and back; a point counts if it comes home."""
    options = WINDOW, levels, CRITERIA, cv2.OPTFLOW_USE_INITIAL_FLOW
    there, went, _ = cv2.calcOpticalFlowPyrLK(
        before, after, points, guess.copy(), None, None, *options
    )
    start = there - (guess - points)
    back, came, _ = cv2.calcOpticalFlowPyrLK(after, before, there, start, None, None, *options)
    home = np.hypot(*(back - points).T) < ROUND_TRIP_PX
    return Followed(there, home & (went & came).ravel().astype(bool) & inside(there, after.shape))


def inside(points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    x, y = points.T
    return (np.minimum(x, y) >= EDGE_PX) & (x < shape[1] - EDGE_PX) & (y < shape[0] - EDGE_PX)


def mapped(points: np.ndarray, homography: np.ndarray) -> np.ndarray:
    return cv2.perspectiveTransform(points[None], homography)[0]


def alike(before: np.ndarray, after: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The correlation of the patches around each pair of points."""
    steps = np.arange(-8, 9, 2, dtype=np.float32)
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    patches = []
    for image, points in ((before, a), (after, b)):
        patch = cv2.remap(image, points[:, None] + offsets, None, cv2.INTER_LINEAR).astype(
            np.float32
        )
        patch -= patch.mean(axis=1, keepdims=True)
        patches.append(patch / np.sqrt(np.einsum("ij,ij->i", patch, patch) + 1e-3)[:, None])
    return np.einsum("ij,ij->i", *patches)
