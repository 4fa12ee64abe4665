"""Turns the winning candidate into a fix: a pose with its uncertainty."""

from cmath import phase
from math import nan

from scipy.spatial.transform import Rotation

from ptctr_vio.places.map_pose import Ground, MapFix, Pose
from ptctr_vio.places.maps.candidate import Candidate
from ptctr_vio.places.maps.layers import Brightness, Heights
from ptctr_vio.places.maps.mosaic import Trail
from ptctr_vio.places.maps.orthophoto import CELLS
from ptctr_vio.places.maps.resection import RELIEF_DEPTH, Scene, Viewpoint, resect
from ptctr_vio.places.query import Query

LEAST_TILT = 0.01  # One sigma that the resection allows.


class Refinement:
    def __init__(self, picture: Brightness, trail: Trail, query: Query, winner: Candidate) -> None:
        self._picture, self._query = picture, query
        self._start = viewpoint_of(query, winner)
        self.rough_pose = pose_at(query, self._start)
        pixel, fine = picture.pixel_m / abs(winner.factor), trail.side / CELLS
        cells = max(2.0 * fine, 0.7 * pixel), max(fine, 0.5 * pixel)
        self._coarse, self._fine = (trail.mosaic(each, pixel) for each in cells)

    def fix(self, terrain: Heights | None, ground: Ground | None) -> MapFix | None:
        """On the terrain, unless the landmarks' own relief is better, as it is from low down."""
        camera, query, depth_m = self._start, self._query, self.rough_pose.depth_m
        if ground and ground.sigma_m < RELIEF_DEPTH * depth_m:
            camera, ground_m = camera._replace(height_m=ground.height_m + depth_m), ground.sigma_m
        else:
            terrain, ground_m = None, 0.0
        for mosaic in (self._coarse, self._fine):
            scene = Scene(mosaic, query.odometry, camera, self._picture, terrain)
            axis = pose_at(query, camera).world_from_camera[:, 2]
            if not (
                found := resect(scene, camera, axis, query.map_prior.tilt + LEAST_TILT, ground_m)
            ):
                return None
            camera, root, values = found
        length_m = abs(camera.factor) * self._fine.length
        return MapFix(pose_at(query, camera), root, values, scene.pixel_m, length_m)


def viewpoint_of(query: Query, candidate: Candidate) -> Viewpoint:
    fix = candidate.fix_at(query.odometry.position)
    return Viewpoint(fix, candidate.factor, Rotation.identity(), nan)


def pose_at(query: Query, camera: Viewpoint) -> Pose:
    per_depth = camera.factor * query.odometry.unit
    turn = camera.tilt * Rotation.from_rotvec([0.0, 0.0, phase(per_depth)])
    return query.map_pose._replace(
        fix=camera.fix,
        height_m=camera.height_m,
        depth_m=abs(per_depth),
        world_from_camera=turn.as_matrix() @ query.map_pose.world_from_camera,
    )
