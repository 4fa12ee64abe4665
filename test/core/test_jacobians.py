"""Every derivative against finite differences."""

from functools import cache

import numpy as np
import pytest
from flying import fly, samples
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from ptctr_vio.camera.lens import Optics
from ptctr_vio.camera.projection import by_turn, project, rays_of
from ptctr_vio.estimation.fusion import carrier, filter, vision
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.gaussian import Gaussian
from ptctr_vio.estimation.fusion.sources import map_fix, motion, recognition, terrain
from ptctr_vio.estimation.geometry import msckf
from ptctr_vio.estimation.geometry.triangulation import RELIEF, Plane, triangulate
from ptctr_vio.estimation.geometry.window import Window
from ptctr_vio.places.camera_pose import Recognition
from ptctr_vio.places.map_pose import Ground, MapFix

seeds = st.integers(0, 2**32 - 1)
H = 1e-6
DOWN = Rotation.from_quat([1, 0, 0, 0])


@given(seeds)
def test_the_projection(seed):
    rng = np.random.default_rng(seed)
    camera = Rotation.from_rotvec(rng.normal(0, 0.3, 3)) * DOWN
    points = rng.uniform(-0.6, 0.6, 60).view(complex)
    rays = rays_of(points, camera.as_matrix())
    found, by_direction = project(rays, camera.as_matrix())
    np.testing.assert_allclose(found, points, atol=1e-12)
    steps = H * np.eye(3)
    moved = [project(rays + step[:, None], camera.as_matrix())[0] for step in steps]
    turned = [project(rays, (Rotation.from_rotvec(step) * camera).as_matrix())[0] for step in steps]
    np.testing.assert_allclose(by_direction, (moved - points) / H, atol=1e-5)
    np.testing.assert_allclose(
        by_turn(points, camera.as_matrix()), (turned - points) / H, atol=1e-5
    )


def scene(seed, count=12, views=3):
    """Exact points, of rough ground from a tilted camera."""
    rng = np.random.default_rng(seed)
    offsets = np.outer(np.arange(views) - 1.0, [0.1, 0.05, 0.01])
    cameras = Rotation.from_rotvec(rng.normal([0.2, 0, 0], 0.05, (views, 3))) * DOWN
    ground = np.vstack([rng.uniform(-0.5, 0.5, (2, count)), rng.normal(-1, 0.03, count)])
    points = project(ground[:, None] - offsets.T[..., None], cameras.as_matrix())[0]
    seen, twists = np.ones(points.shape, bool), rng.normal(0, 0.2, (views, 6))
    return Window(np.arange(count), points, seen, cameras.as_matrix(), twists), offsets


@settings(max_examples=5)
@given(seeds)
def test_a_views_constraint_is_what_it_adds_to_a_bundle_adjustment(seed):
    (window, offsets), noise, rng = scene(seed), 1e-5, np.random.default_rng(seed)
    optics = Optics(rows=1.0)
    cloud = triangulate(window, window.points, offsets, Plane(), noise)
    constraint = msckf.linearize(window, offsets, cloud, optics, Plane(), noise)

    def adjusted(change, views):
        """The least cost over the landmarks, and their inverse depths there."""
        poses = change[msckf.SHARED :].reshape(-1, msckf.POSE)
        rotations = Rotation.from_rotvec(poses[:, 3:]).as_matrix() @ window.rotations
        points = window.corrected(Optics(1 + change[3], *change[4:7], rows=1.0))
        plane = Plane(complex(*change[:2]), change[2]).inverse_depths(cloud.slopes)

        def misfits(places):
            moved = cloud._replace(slopes=places[:24].view(complex), inverse_depths=places[24:])
            seen = project(moved.directions(offsets + poses[:, :3]), rotations)[0]
            pixels = (seen - points)[:views].ravel().view(float) / noise
            return np.r_[pixels, (places[24:] - plane) / RELIEF]

        start = np.r_[cloud.slopes.view(float), cloud.inverse_depths]
        found = least_squares(misfits, start, method="lm", xtol=1e-14, ftol=1e-14)
        return 2.0 * found.cost, found.x[24:]

    change = rng.normal(0, 1e-4, len(constraint.gradient))
    (cost, inverse_depths), (known, _) = adjusted(change, 3), adjusted(change, 2)
    expected = change @ constraint.information @ change - 2 * change @ constraint.gradient
    assert cost - known == pytest.approx(expected, rel=0.02)
    growth = 1.0 / np.mean(inverse_depths / (1 + inverse_depths * (offsets[-1, 2] + change[-4])))
    assert growth - constraint.growth == pytest.approx(constraint.growth_row @ change, abs=2e-5)


@cache
def in_a_turn():
    motion = {"circuit_s": 40, "height_swing_m": 0}
    flight = samples(17, "drone", motion=motion, distance={"rate_hz": 10, "noise_m": 0.1})
    state = fly(flight).localizer._fusion.state
    terrain.open_datum(state, 500.0)
    map_fix.forget(state)
    state.mapped = state.frame.stamp, state.position
    root = np.diag([1.0, 1, 1, 9, 9, 9, 9, 9])
    fix = MapFix(map_fix.pose_of(state), root, np.zeros(8), 10.0, 1e3)
    late = {"terrain": Ground(500.0 - state.x[at.DEPTH], 3.0), "map": fix}
    state.frame = state.frame._replace(readings=state.frame.readings | late)
    state.held = state.held._replace(depth_m=0.0)  # Without first estimates, they are plain.
    return state


class Recording(Gaussian):
    """Notes each value with its derivatives, and changes nothing."""

    def __init__(self, x, index=0, by=0.0):
        super().__init__(x.mean, x.covariance)
        self.shift(index, by)
        self.values, self.rows = [], []

    def residual(self, value, terms, variance):
        residual = super().residual(value, terms, variance)
        self.values.append(-value)
        self.rows.append(residual.row)
        return residual

    def correct(self, *_):
        pass

    def correct_jointly(self, values, jacobian, *_):
        self.values += list(-values)
        self.rows += list(jacobian)

    def redefine(self, entries, values, jacobian, noise=0.0):
        self.values += list(values)
        self.rows += list(jacobian)


def triangle(state):
    """Its derivative by the heading stands for those by the compass's errors."""
    course = motion.Course.of(in_a_turn())
    course = course._replace(
        direction=course.direction
        * np.exp(1j * (state.x[at.HEADING] + state.x[at.SIDESLIP] - in_a_turn().x[at.SIDESLIP]))
    )
    air = in_a_turn().x[at.AIRSPEED] * motion.Course.of(in_a_turn()).direction
    state.held = state.held._replace(air_velocity=air, step=(air + state.held.wind) * state.dt)
    motion._learn(state, course)
    motion._coast(state, course)


def recognised(state):
    found = Recognition(recognition.placing_of(in_a_turn()), np.eye(6), 0)
    state.x.correct_jointly(*recognition.innovations(state, found)[:2])


MODELS = {
    "ground": recognised,
    "imu": lambda state: state.x.correct_jointly(*carrier.innovations(state)),
    "motion": triangle,
    "slope": lambda state: vision._wander_slope(state, 1.0),
    **{
        name: lambda state, source=source: source.fuse(state, True)
        for name, source in filter.SOURCES.items()
        if name not in ("imu", "motion", "ground")
    },
}


def mismatches(model):
    def recorded(index=0, by=0.0):
        state = in_a_turn().copy()
        state.x = Recording(state.x, index, by)
        model(state)
        return np.array(state.x.values), np.array(state.x.rows)

    values, analytic = recorded()
    columns = range(len(in_a_turn().x))
    numeric = np.transpose([(recorded(index, H)[0] - values) / H for index in columns])
    assert len(values) > 0
    # They are first-order in errors of a few degrees and percent, so small terms are left out.
    allowed = 0.06 * np.abs(numeric) + 0.03 * np.abs(numeric).max(axis=0) + 0.02
    return np.argwhere(np.abs(analytic - numeric) > allowed).tolist()


@pytest.mark.parametrize("name", MODELS)
def test_the_sources_models(name):
    assert mismatches(MODELS[name]) == []


def test_no_picture_teaches_the_scale_or_the_heading():
    """They are the directions that a camera cannot see, and their sigmas may only grow."""
    flight = samples(40, "drone", gps={"rate_hz": 0}, range={"rate_hz": 0}, airspeed={"rate_hz": 0})
    outcome = fly(flight)
    assert not outcome.localizer._fusion.state.is_scaled
    assert outcome.localizer.facts()["learned"]["heading_error_deg"]["sigma"] > 3.9


def test_nothing_but_the_gaussian_may_write_to_it():
    x = in_a_turn().x
    for array in (x.mean, x.covariance):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0.0
