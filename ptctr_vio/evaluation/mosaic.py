"""The remembered ground as one picture, in the world frame."""

from typing import NamedTuple

import cv2
import numpy as np

from ptctr_vio.core.geodesy import Fix
from ptctr_vio.core.measurements import Points
from ptctr_vio.evaluation.metrics import positions
from ptctr_vio.evaluation.run import Run
from ptctr_vio.places.camera_pose import EARLIER_FLIGHT
from ptctr_vio.places.ground.atlas import Atlas
from ptctr_vio.places.ground.keyframe import on_ground

CELLS, MOST_KEYFRAMES = 900, 1500
MARGIN = 0.5  # Of the track's extent: known ground further off is not drawn.


class Mosaic(NamedTuple):
    grey: np.ndarray  # Its first row is the southern one. NaN where nothing was seen.
    extent_m: tuple[float, float, float, float]  # West, east, south and north.


def mosaic(atlas: Atlas, run: Run, shift: complex = 0j) -> Mosaic | None:
    """Each cell comes from the keyframe that has it nearest its middle. ``shift`` moves it all."""
    outlines, track = _outlines(atlas, run), positions(run.frames.table)
    reach_m = MARGIN * max(np.ptp(track.real), np.ptp(track.imag))
    track = track[:: len(track) // 500 + 1]
    near = [n for n, each in outlines.items() if _gap_m(each, track) < reach_m]
    if not near:
        return None
    corners = np.concatenate([outlines[number] for number in near])
    low = complex(corners.real.min(), corners.imag.min())
    span = complex(np.ptp(corners.real), np.ptp(corners.imag))
    cell_m = max(span.real, span.imag) / CELLS
    size = int(span.real / cell_m) + 1, int(span.imag / cell_m) + 1
    grey, best = np.full(size[::-1], np.nan, np.float32), np.zeros(size[::-1], np.float32)
    for number in near[:: len(near) // MOST_KEYFRAMES + 1]:
        _paint(grey, best, atlas, number, (outlines[number] - low) / cell_m)
    low, high = low + shift, low + shift + cell_m * complex(*size)
    return Mosaic(grey, (low.real, high.real, low.imag, high.imag))


def _outlines(atlas: Atlas, run: Run) -> dict[int, Points]:
    """Those from a file are placed from the run's last latitude and longitude, if it has any."""
    last, outlines = run.frames.table[-1], {}
    end, fix = complex(positions(last)), Fix(last["latitude_deg"], last["longitude_deg"])
    flown = set(run.frames.stamps.tolist())
    for number, (_, stamp, pose, framing, *_) in enumerate(atlas.keyframes):
        position = pose.position
        if pose.world_id == EARLIER_FLIGHT and pose.fix and fix.is_valid:
            position = end + fix.step_to(pose.fix, 0.0)
        elif stamp not in flown:
            continue
        outlines[number] = position + on_ground(pose, framing, framing.outline)
    return outlines


def _gap_m(outline: Points, track: Points) -> float:
    return float(np.abs(track - outline.mean()).min() - np.abs(outline - outline.mean()).max())


def _paint(grey: np.ndarray, best: np.ndarray, atlas: Atlas, number: int, cells: Points) -> None:
    view, corner = atlas.view(number), complex(int(cells.real.min()), int(cells.imag.min()))
    box = np.s_[int(corner.imag) : int(cells.imag.max()), int(corner.real) : int(cells.real.max())]
    if min(size := grey[box].shape[::-1]) < 2:
        return
    shrink = min(1.5 * max(size) / max(view.grey.shape), 1.0)
    picture, is_seen = (
        cv2.resize(each, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
        for each in (view.grey.astype(np.float32), view.is_seen.astype(np.uint8))
    )
    targets = (cells - corner).view(float).reshape(-1, 2)
    if (homography := cv2.findHomography(shrink * view.framing.outline, targets)[0]) is None:
        return
    inward = cv2.distanceTransform(np.pad(is_seen, 1), cv2.DIST_L2, 3)[1:-1, 1:-1]
    weight = cv2.warpPerspective(inward / (inward.max() + 1.0), homography, size)
    picture += 150.0 - picture.mean()  # Exposures differ.
    is_best = weight > best[box]
    grey[box][is_best] = cv2.warpPerspective(picture, homography, size)[is_best]
    best[box][is_best] = weight[is_best]
