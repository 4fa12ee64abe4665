"""Finds the picture on the map, to within a few cells.

Hills distort a picture that is projected at the wrong place, so a wide search projects it at many,
and at several headings and heights. The likeliest come first, a page of them to a picture.
"""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ptctr_vio.map_query import Miss, PoseSigmas
from ptctr_vio.maps.edges import Peak, best_match
from ptctr_vio.maps.scene import Scene, Viewpoint
from ptctr_vio.measurements import Floats

SIGMAS = 3.5  # How far the search goes.
PAGE = 200
HEADING_STEP, SCALE_STEP = 0.09, 0.09  # Half of either moves the picture's edge by 1.5 cells.
WIDEST_SCALE = 0.7  # As a logarithm.
HILLY_STEP, FLAT_STEP = 0.25, 1.5  # Between places, in depths.
LEAST_MARGIN = 8  # Cells that a picture is slid at least, so that a ridge shows as one.
LEAST_SCORE = 8.0  # Wrong places reach 6 in thousands of trials.
CLEAR = 1.35  # The best score over any other place's.
SAME_PLACE = 0.15  # In depths.


class Trials(NamedTuple):
    rows: Floats  # East and north in metres, a turn, and the logarithm of a change of depth.
    slide_m: float


def trials(prior: PoseSigmas, depth_m: float, is_flat: bool) -> Trials:
    def steps(reach: float, step: float) -> Floats:
        count = max(ceil(reach / step - 0.5), 0)
        return np.arange(-count, count + 1) * step

    step_m, reach_m = depth_m * (FLAT_STEP if is_flat else HILLY_STEP), SIGMAS * prior.position_m
    scale = (prior.depth_m if is_flat else prior.height_m) / depth_m
    places = steps(reach_m, step_m)
    turns = steps(min(SIGMAS * prior.heading, np.pi), HEADING_STEP)
    scales = steps(min(SIGMAS * scale, WIDEST_SCALE), SCALE_STEP)
    rows = np.stack(np.meshgrid(places, places, turns, scales), axis=-1).reshape(-1, 4)
    sigmas = np.array([prior.position_m, prior.position_m, prior.heading, scale]) + 1e-9
    unlikeliness = np.linalg.norm(rows / sigmas, axis=1)
    order = np.argsort(unlikeliness, kind="stable")
    slide_m = min(reach_m, 0.6 * step_m) + SIGMAS * prior.tilt * depth_m
    return Trials(rows[order[unlikeliness[order] < SIGMAS + 1.0]], slide_m)


def search(scene: Scene, start: Viewpoint, tried: Trials) -> Viewpoint | Miss:
    depth_m, cell_m = scene.request.pose.depth_m, scene.grid.cell_m
    margin = max(ceil(tried.slide_m / cell_m), LEAST_MARGIN)
    turns = Rotation.from_rotvec(tried.rows[:, 2:3] * [0.0, 0.0, 1.0]).as_matrix()
    found: list[tuple[Peak, Viewpoint]] = []
    for (east, north, _, scale), turn in zip(tried.rows.tolist(), turns, strict=True):
        height_m = start.height_m + depth_m * np.expm1(scale)
        camera = Viewpoint(complex(east, north), height_m, turn @ start.world_from_camera)
        seen = scene.project(camera, depth_m * np.exp(scale), margin)
        area = scene.around(seen.rows, seen.columns, margin)
        if area.any():
            peak = best_match(seen.edges, area, scene.pixel_cells)
            found.append(
                (peak, camera._replace(position_m=camera.position_m + peak.shift * cell_m))
            )
    if not found:
        return Miss.OFF_MAP
    best, camera = max(found, key=lambda each: each[0].score)
    if best.score < LEAST_SCORE or not best.is_inside:
        return Miss.UNLIKE
    rivals = [
        peak.score
        for peak, other in found
        if abs(other.position_m - camera.position_m) > SAME_PLACE * depth_m
    ]
    return camera if best.score > CLEAR * max([best.runner_up, *rivals]) else Miss.AMBIGUOUS
