"""Fits one pose to the shifts of the picture's tiles, so that a tilt is not read as a move."""

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.transform import Rotation

from ptctr_vio.maps.edges import best_match
from ptctr_vio.maps.scene import Scene, Viewpoint
from ptctr_vio.measurements import Floats, Points

SLIDES = (7, 4)  # Cells that tiles are slid, in each pass.
TILES_ACROSS, LEAST_TILE_PX = 6, 9
LEAST_TILE_SCORE, LEAST_FILLED = 2.0, 0.3
LEAST_TILES, LEAST_AGREEING = 5, 0.5
LEAST_NOISE_PX, MOST_NOISE_PX = 0.12, 1.2  # Of a tile's shift.
MOST_FLAT_NOISE = 0.02  # The same in depths, where hills are not known.
OUTLIER_SIGMAS = 3.5
SHARED_NOISE = 1.6  # Neighbouring tiles err alike, which their misfits do not show.
# One sigma of how ground that is taken as flat may lie: its depth as a share, and its slope.
FLAT_DEPTH, FLAT_SLOPE = 0.04, 0.15


class Resection(NamedTuple):
    camera: Viewpoint
    root: Floats  # As in MapFix.
    values: Floats


def resect(scene: Scene, camera: Viewpoint, depth_m: float) -> Resection | None:
    """Return None unless most tiles agree on one pose."""
    tilt = scene.request.prior.tilt + 0.005
    # These only keep the fit from wandering. The filter gets none of them.
    prior = 1.0 / np.array([depth_m, depth_m, 0.1 * depth_m, tilt, tilt, 0.1, 1e-6, 1e-6])
    for slide in SLIDES:
        rays, shifts, tried = _tiles(scene, camera, depth_m, slide)
        if len(shifts) < LEAST_TILES:
            return None
        jacobian = shifts_by_pose(rays, camera.world_from_camera[:, 2])
        step, noise_m, kept = _fit(jacobian, shifts, prior, LEAST_NOISE_PX * scene.pixel_m)
        turn = Rotation.from_rotvec(step[3:6]).as_matrix()
        position_m, height_m = camera.position_m + complex(*step[:2]), camera.height_m + step[2]
        camera = Viewpoint(position_m, height_m, turn @ camera.world_from_camera)
    most_m = max(MOST_NOISE_PX * scene.pixel_m, MOST_FLAT_NOISE * depth_m * scene.is_flat)
    if kept.sum() < max(LEAST_TILES, LEAST_AGREEING * tried) or noise_m > most_m:
        return None
    rows = np.column_stack([jacobian, shifts - jacobian @ step])[kept]
    noise = (SHARED_NOISE * noise_m) ** 2 * np.eye(2 * len(rows))
    if scene.is_flat:
        unknown = _stacked(_shifts_by_ground(rays[kept]))
        noise += unknown @ unknown.T
    whitened = solve_triangular(np.linalg.cholesky(noise), _stacked(rows), lower=True)
    upper = np.asarray(np.linalg.qr(whitened, mode="r"))[:6]
    return Resection(camera, upper[:, :-1], upper[:, -1])


def shifts_by_pose(rays: Floats, axis: Floats) -> Points:
    """How the level ground at the end of each ray moves with the pose, as MapFix lists it."""
    slopes = (rays[:, 0] + 1j * rays[:, 1]) / -rays[:, 2]
    along = rays @ axis
    by_barrel = along - np.sum(rays**2, axis=1) / along
    swings = [np.cross(each, rays) for each in np.eye(3)]
    swings += [np.outer(along, axis), np.outer(by_barrel, axis)]
    swung = [each[:, 0] + 1j * each[:, 1] + slopes * each[:, 2] for each in swings]
    return np.column_stack([np.ones(len(rays)), np.full(len(rays), 1j), slopes, *swung])


def _shifts_by_ground(rays: Floats) -> Points:
    slopes = (rays[:, 0] + 1j * rays[:, 1]) / -rays[:, 2]
    return np.multiply(slopes[:, None], rays * [FLAT_SLOPE, FLAT_SLOPE, FLAT_DEPTH])


def _tiles(
    scene: Scene, camera: Viewpoint, depth_m: float, slide: int
) -> tuple[Floats, Points, int]:
    """The ray to each tile that matches, its shift in metres, and how many could have."""
    seen, grid = scene.project(camera, depth_m, slide), scene.grid
    is_filled = seen.edges[..., 0] != 0.0
    is_known = is_filled & (scene.edges[seen.rows, seen.columns, 0] != 0.0)
    size = round(max(sqrt(is_filled.sum()) / TILES_ACROSS, LEAST_TILE_PX * scene.pixel_cells))
    height, width = is_filled.shape
    ends, shifts, tried, axis_m = [], [], 0, grid.axis_m
    for top in range(height % size // 2, height - size + 1, size):
        for left in range(width % size // 2, width - size + 1, size):
            tile = np.s_[top : top + size, left : left + size]
            rows = slice(seen.rows.start + top, seen.rows.start + top + size)
            columns = slice(seen.columns.start + left, seen.columns.start + left + size)
            down, across = np.nonzero(is_known[tile])
            if len(down) < LEAST_FILLED * size**2:
                continue
            tried += 1
            area = scene.around(rows, columns, slide)
            peak = best_match(seen.edges[tile], area, scene.pixel_cells)
            if peak.is_inside and peak.score > LEAST_TILE_SCORE:
                up = scene.heights[rows, columns][down, across]
                ends.append(np.mean([axis_m[columns][across], axis_m[rows][down], up], axis=1))
                shifts.append(peak.shift * grid.cell_m)
    start = camera.position_m.real, camera.position_m.imag, camera.height_m
    return np.reshape(ends, (-1, 3)) - start, np.array(shifts), tried


def _fit(
    jacobian: Points, shifts: Points, prior: Floats, least_m: float
) -> tuple[Floats, float, np.ndarray]:
    """Reweighted least squares: the pose's step, the tiles' noise, and which of them agree."""
    misfits = np.abs(shifts - complex(np.median(shifts.real), np.median(shifts.imag)))
    for _ in range(6):
        noise_m = max(float(np.median(misfits)) / 1.177, least_m)  # Rayleigh's median.
        weights = 1.0 / (noise_m * np.sqrt(1.0 + (misfits / (2.5 * noise_m)) ** 4))
        rows = _stacked(jacobian * weights[:, None])
        normal = rows.T @ rows + np.diag(prior**2)
        step = np.linalg.solve(normal, rows.T @ _stacked(shifts * weights))
        misfits = np.abs(shifts - jacobian @ step)
    kept = misfits < OUTLIER_SIGMAS * noise_m
    freedom = max(2 * int(kept.sum()) - 6, 1)
    return step, max(sqrt(float(np.sum(misfits[kept] ** 2)) / freedom), least_m), kept


def _stacked(values: Points) -> Floats:
    return np.concatenate([values.real, values.imag])
