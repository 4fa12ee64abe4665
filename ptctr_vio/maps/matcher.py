"""Answers the estimator's queries from the map and the terrain."""

from math import hypot, isnan, nan, sqrt

import numpy as np

from ptctr_vio.errors import BadMessage, InputError
from ptctr_vio.geodesy import Fix
from ptctr_vio.map_query import Answer, Ground, MapFix, MapSearch, Miss, PoseSigmas, Query
from ptctr_vio.maps import search
from ptctr_vio.maps.grid import Grid
from ptctr_vio.maps.ground import ground_under
from ptctr_vio.maps.layers import Brightness, Heights, open_layers
from ptctr_vio.maps.resection import resect
from ptctr_vio.maps.scene import VALLEYS, Scene, Viewpoint, outline
from ptctr_vio.settings import EstimatorSettings

FAR_OUTSIDE_M = 20_000.0
SEARCH_CELLS, FIT_CELLS = 64, 160  # Across the picture.
LEAST_PIXELS = 22  # Of the map, across the picture.
WIDEST_CELLS = 400  # From the prediction to the edge of a search.
LOST_M, LOST_HEADING, LOST_SCALE = 450.0, 0.025, 0.03  # One sigma at least, once it is lost.


class MapMatcher:
    def __init__(self, settings: EstimatorSettings) -> None:
        self._picture, self._terrain = open_layers(settings.map, settings.terrain)
        self._page = 0
        if any(settings.initial_fix):
            self.check_start(Fix(*settings.initial_fix))

    def check_start(self, fix: Fix) -> None:
        for name, cause in self.start_faults(fix):
            raise InputError(f"{name}: at {fix[0]:.4f}, {fix[1]:.4f}, {cause}")

    def start_faults(self, fix: Fix) -> tuple[tuple[str, str], ...]:
        cause = "the flight starts far outside {}, which lies around {:.4f}, {:.4f}"
        return tuple(
            (name, cause.format(raster.path, *raster.centre))
            for name, raster in (("map", self._picture), ("terrain", self._terrain))
            if raster and raster.distance_m(fix) > FAR_OUTSIDE_M
        )

    def answer(self, query: Query) -> Answer:
        answer, reading = Answer(query.stamp), "terrain"
        try:
            if self._terrain:
                answer = answer._replace(ground=ground_under(self._terrain, query))
            reading = "map"
            if self._picture and query.request:
                answer = answer._replace(
                    fix=self._locate(self._picture, query.request, answer.ground)
                )
        except BadMessage as error:
            return answer._replace(fix=Miss.OFF_MAP, faults=((reading, str(error)),))
        return answer

    def _locate(
        self, picture: Brightness, request: MapSearch, ground: Ground | None
    ) -> MapFix | Miss:
        pose, prior = request.pose, request.prior
        terrain: Heights | None = self._terrain if ground else None
        height_m = pose.height_m if ground else pose.depth_m
        if ground and isnan(height_m):
            height_m = ground.height_m + pose.depth_m
            prior = prior._replace(height_m=hypot(prior.depth_m, ground.sigma_m))
        border = pose.depth_m * outline(request, pose.world_from_camera)
        footprint_m = sqrt(0.5 * abs(np.sum(border.conj() * np.roll(border, 1)).imag))
        if footprint_m < LEAST_PIXELS * picture.pixel_m:
            return Miss.TOO_COARSE
        reach_m = VALLEYS * np.abs(border).max()

        cell_m = max(footprint_m / SEARCH_CELLS, 0.7 * picture.pixel_m)
        tried = self._next_page(_widened(prior, request, cell_m), pose.depth_m, terrain is None)
        radius_m = np.abs(tried.rows[:, :2]).max() + reach_m * np.exp(tried.rows[:, 3].max())
        radius_m += tried.slide_m + search.LEAST_MARGIN * cell_m
        scene = Scene(picture, terrain, request, Grid.around(pose.fix, cell_m, radius_m))
        found = search.search(scene, Viewpoint(0j, height_m, pose.world_from_camera), tried)
        if isinstance(found, Miss):
            return found

        centre, depth_m = (
            pose.fix.moved(found.position_m, 0.0),
            pose.depth_m + found.height_m - height_m,
        )
        cell_m = max(footprint_m / FIT_CELLS, 0.5 * picture.pixel_m)
        grid = Grid.around(centre, cell_m, 1.1 * reach_m * depth_m / pose.depth_m)
        scene = Scene(picture, terrain, request, grid)
        if (fitted := resect(scene, found._replace(position_m=0j), depth_m)) is None:
            return Miss.UNLIKE
        self._page, camera = 0, fitted.camera
        pose = pose._replace(
            fix=centre.moved(camera.position_m, 0.0),
            height_m=camera.height_m if ground else nan,
            depth_m=pose.depth_m + camera.height_m - height_m,
            world_from_camera=camera.world_from_camera,
        )
        return MapFix(pose, fitted.root, fitted.values, scene.pixel_m, footprint_m)

    def _next_page(self, prior: PoseSigmas, depth_m: float, is_flat: bool) -> search.Trials:
        """Every other page is the first, since the likeliest places are worth watching."""
        tried = search.trials(prior, depth_m, is_flat)
        pages = -(-len(tried.rows) // search.PAGE)
        page = 0 if self._page % 2 == 0 or pages == 1 else 1 + self._page // 2 % (pages - 1)
        self._page += 1
        return tried._replace(rows=tried.rows[page * search.PAGE :][: search.PAGE])


def _widened(prior: PoseSigmas, request: MapSearch, cell_m: float) -> PoseSigmas:
    if request.is_lost:
        scale_m = LOST_SCALE * request.pose.depth_m
        prior = PoseSigmas(*map(max, prior, (LOST_M, scale_m, scale_m, 0.0, LOST_HEADING)))
    return prior._replace(position_m=min(prior.position_m, WIDEST_CELLS * cell_m / search.SIGMAS))
