"""Whether two views show the same ground, and which of their points are the same."""

from typing import NamedTuple

import numpy as np

from ptctr_vio.measurements import Floats
from ptctr_vio.memory.views import View
from ptctr_vio.vision.flow import inside
from ptctr_vio.vision.wide import fits

MOST_ZOOM = 2.7
# Corners that must be found again: this many, and this share of those in the overlap. One roof like
# another, or the aircraft's shadow, has neither the number nor the ground around it.
LEAST_PAIRS, LEAST_SHARE = 15, 0.35
LEAST_SPREAD = 0.02  # The pairs' narrowest sigma, over the view's size.
# What has not moved in the camera may be the aircraft itself, unless it is nearly all that is seen.
UNMOVED_PX, UNMOVED_SHARE = 2.0, 0.8


class Pairs(NamedTuple):
    """Rays to the same points, each in its own camera's axes."""

    keyframe: Floats
    current: Floats
    noise: float  # The angle of a pixel, in the coarser view.


def matches(keyframe: View, current: View) -> list[Pairs]:
    """Every way in which one lies on the other. With more than one, the ground repeats itself."""
    found: list[Pairs] = []
    if len(corners := keyframe.corners) < LEAST_PAIRS:
        return found
    for there, is_found in fits(keyframe, current, corners, MOST_ZOOM, rounds=2):
        overlap = current.shows(there) & inside(there, current.grey.shape)
        if (kept := is_found & overlap).sum() < LEAST_PAIRS:
            continue
        rays = keyframe.framing.rays(corners[kept]), current.framing.rays(there[kept])
        pairs = Pairs(*rays, max(map(_pixel_angle, (keyframe, current))))
        share = kept.sum() / overlap.sum()
        spread = np.sqrt(np.linalg.eigvalsh(np.cov(corners[kept].T))[0] / keyframe.grey.size)
        if share > (UNMOVED_SHARE if _is_unmoved(pairs) else LEAST_SHARE) and spread > LEAST_SPREAD:
            found.append(pairs)
    return found


def _pixel_angle(view: View) -> float:
    return float(np.linalg.norm(view.framing.camera_from_pixel[:, 0]))


def _is_unmoved(pairs: Pairs) -> bool:
    before, after = (rays / np.linalg.norm(rays, axis=0) for rays in pairs[:2])
    return bool(np.median(np.linalg.norm(after - before, axis=0)) < UNMOVED_PX * pairs.noise)
