"""Every derivative against finite differences."""

from functools import cache, partial

import numpy as np
import pytest
from flying import fly, samples
from hypothesis import given, settings
from hypothesis import strategies as st
from ptctr_vio.estimation.geometry._triangulation import corrected, slopes_and_falls
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from ptctr_vio.camera.lens import Optics
from ptctr_vio.camera.projection import rays_of
from ptctr_vio.core import motion
from ptctr_vio.core.measurements import Airframe, Dynamics
from ptctr_vio.core.rotations import from_turn, product, turn_between
from ptctr_vio.estimation.fusion import filter, propagation
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.attitude import carrier
from ptctr_vio.estimation.fusion.camera import keyframes
from ptctr_vio.estimation.fusion.gaussian import Gaussian
from ptctr_vio.estimation.fusion.inertial import strapdown
from ptctr_vio.estimation.fusion.sources import air_data, map_fix, recognition, terrain
from ptctr_vio.estimation.geometry import _pose, msckf
from ptctr_vio.estimation.geometry.triangulation import RELIEF, Plane, triangulate
from ptctr_vio.estimation.geometry.window import Window
from ptctr_vio.estimation.inputs.samples import Samples
from ptctr_vio.places.camera_pose import Recognition
from ptctr_vio.places.map_pose import Ground, MapFix

seeds = st.integers(0, 2**32 - 1)
H = 1e-6
DOWN = Rotation.from_quat([1, 0, 0, 0])


def project(places, offsets, rotations):
    """N places, in K cameras."""
    seen = (places - offsets[:, None]) @ rotations
    return (seen[..., 0] + 1j * seen[..., 1]) / seen[..., 2]


def places_of(cloud):
    directions = [cloud.slopes.real, cloud.slopes.imag, -np.ones(len(cloud.slopes))]
    return (directions / cloud.inverse_depths).T


@given(seeds)
def test_the_rays(seed):
    window = scene(seed)[0]
    rays = rays_of(window.points[0], window.rotations[0])
    slopes, falls = slopes_and_falls(window.points[0], window.rotations[0])
    np.testing.assert_allclose([slopes * falls, falls], [rays[0] + 1j * rays[1], -rays[2]])


@given(seeds)
def test_the_poses_derivatives(seed):
    window, offsets = scene(seed)
    cloud = triangulate(window, window.points, offsets, Plane(), 1e-7)
    points, rotation = window.points[-1], window.rotations[-1]

    def terms(change):
        turned = Rotation.from_rotvec(change[3:]).as_matrix() @ rotation
        return _pose.linearize(cloud, points, offsets[-1] + change[:3], turned)[0]

    np.testing.assert_allclose(terms(np.zeros(6))[-1], 0.0, atol=1e-9)
    numeric = [-terms(step)[-1] / H for step in H * np.eye(6)]
    np.testing.assert_allclose(terms(np.zeros(6))[:-1], numeric, atol=2e-3)


@given(seeds)
def test_the_kernels_algebra(seed):
    rng = np.random.default_rng(seed)
    root, prior, errors = rng.normal(size=(9, 7)), rng.uniform(0.1, 2.0, 6), rng.normal(size=6)
    moments = root.T @ root
    change, covariance, size, _ = _pose.solve(moments, prior, errors)
    gradient, system = moments[6, :6] - prior * errors, moments[:6, :6] + np.diag(prior)
    np.testing.assert_allclose(covariance @ system, np.eye(6), atol=1e-9)
    np.testing.assert_allclose([*system @ change, size], [*gradient, change @ gradient], atol=1e-9)

    x, jacobian = Gaussian(np.zeros(7), moments), np.eye(7)
    jacobian[2:5] = rng.normal(size=(3, 7)) * (rng.random((3, 7)) < 0.5)
    x.redefine(slice(2, 5), np.ones(3), jacobian[2:5])
    np.testing.assert_allclose(x.covariance, jacobian @ moments @ jacobian.T, atol=1e-9)


def scene(seed, count=12, views=3):
    """Exact points, of rough ground from a tilted camera."""
    rng = np.random.default_rng(seed)
    offsets = np.outer(np.arange(views) - 1.0, [0.1, 0.05, 0.01])
    cameras = Rotation.from_rotvec(rng.normal([0.2, 0, 0], 0.05, (views, 3))) * DOWN
    ground = np.vstack([rng.uniform(-0.5, 0.5, (2, count)), rng.normal(-1, 0.03, count)])
    points = project(ground.T, offsets, cameras.as_matrix())
    seen, twists = np.ones(points.shape, bool), rng.normal(0, 0.2, (views, 6))
    return Window(np.arange(count), points, seen, cameras.as_matrix(), twists), offsets


@settings(max_examples=5)
@given(seeds)
def test_a_views_constraint_is_what_it_adds_to_a_bundle_adjustment(seed):
    (window, offsets), noise, rng = scene(seed), 1e-5, np.random.default_rng(seed)
    optics = Optics(rows=1.0)
    cloud = triangulate(window, window.points, offsets, Plane(), noise)
    constraint = msckf.linearize(window, window.points, offsets, cloud, optics, Plane(), noise)

    def adjusted(change, views):
        """The least cost over the landmarks, and their inverse depths there."""
        poses = change[msckf.SHARED :].reshape(-1, msckf.POSE)
        rotations = Rotation.from_rotvec(poses[:, 3:]).as_matrix() @ window.rotations
        points = corrected(window, Optics(1 + change[3], *change[4:7], rows=1.0))
        plane = Plane(complex(*change[:2]), change[2]).inverse_depths(cloud.slopes)

        def misfits(places):
            moved = cloud._replace(slopes=places[:24].view(complex), inverse_depths=places[24:])
            seen = project(places_of(moved), offsets + poses[:, :3], rotations)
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
    state[terrain.Terrain].open_datum(state, 500.0)
    map_fix.forget(state)
    state[map_fix.Map].fused_at, state[map_fix.Map].position = state.frame.stamp, state.position
    root = np.diag([1.0, 1, 1, 9, 9, 9, 9, 9])
    fix = MapFix(map_fix.pose_of(state), root, np.zeros(8), 10.0, 1e3)
    late = {"terrain": Ground(500.0 - state.x[at.DEPTH], 3.0), "map": fix}
    state.frame = state.frame._replace(readings=state.frame.readings | late)
    state.prior = state.prior._replace(depth_m=0.0)  # Without first estimates, they are plain.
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

    def redefine(self, entries, values, jacobian, noise=None):
        self.values += list(values)
        self.rows += list(jacobian)


def triangle(state):
    """In steady flight, where the first estimates are the plain ones."""
    air = air_data._level_mps(in_a_turn()) * state.nose
    state[air_data.Sideslip].nose, state[air_data.Airspeed].steady = state.nose, air
    state.prior = state.prior._replace(step=(air + state.prior.wind) * state.dt)
    for side in (1.0, 1j):
        air_data._residual(state, side)


def move(state, airframe):
    x, manoeuvre = state.x, motion.Manoeuvre(0.2, 0.2, motion.Lean(1j, 0.6j, 0.2j))
    learned = x.pair(at.WIND_EAST), x.pair(at.PUSH_EAST), 0.3 + x[at.DRAG]
    propagation._move(state, Dynamics(airframe, 1.0, *learned), manoeuvre)


def recognised(state):
    found = Recognition(recognition.pose_of(in_a_turn()), np.eye(6), 0)
    state.x.correct_jointly(*recognition.innovations(state, found)[:2])


MODELS = {
    "ground": recognised,
    "imu": lambda state: state.x.correct_jointly(*carrier.innovations(state)),
    "airspeed": triangle,
    "wing": partial(move, airframe=Airframe.WING),
    "multicopter": partial(move, airframe=Airframe.MULTICOPTER),
    "slope": lambda state: keyframes.wander_slope(state, 1.0),
    **{
        name: lambda state, kind=kind: state[kind].fuse(state, True)
        for name, kind in filter.SOURCES.items()
        if name
        not in (
            "imu",
            "airspeed",
            "sideslip",
            "standstill",
            "ground",
            "imu/data_raw",
            "flow",
            "jolts",
        )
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


@pytest.mark.parametrize("seed", range(3))
def test_the_strapdowns_derivatives(seed):
    """Each of the part's errors, the attitude's and the time offset, through a wild half second."""
    rng, times = np.random.default_rng(seed), np.linspace(-0.8, 0.3, 1101)
    waves = np.sin(np.outer(times, rng.uniform(2, 6, 6)) + rng.uniform(0, 6, 6))
    values = waves * [0.5, 0.5, 0.5, 3, 3, 3] + [0, 0, 0, 0, 0, 9.8]
    now = Samples(times, values, values[[300, 800]], np.zeros(2), np.zeros(2))

    def swept(error):
        state = in_a_turn().copy()
        state.x = Recording(state.x, slice(None), error - state.x.mean)
        state.body = product(from_turn(*error[at.ATTITUDE]), state.body)
        return strapdown.turn(state, now, np.zeros(2)), state.body, np.array(state.x.rows)

    size = len(in_a_turn().x)
    (*_, sums, _, rows, _), body, of_turn = swept(np.zeros(size))
    # Those rows are by the attitude's error at the end, which the others have changed.
    by_start = np.eye(size)
    by_start[at.ATTITUDE] = of_turn
    for index in np.r_[at.ATTITUDE, at.TIME_OFFSET, at.PART]:
        moved, turned, _ = swept(H * np.eye(size)[index])
        numeric = np.vstack([turn_between(body, turned), moved.sums - sums]) / H
        analytic = np.vstack([of_turn[:, index], rows[:2] @ by_start[:, index]])
        np.testing.assert_allclose(analytic, numeric, atol=0.01)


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
