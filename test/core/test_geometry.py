import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from harness.paper.paper_system import paper_system
from ptctr_vio.camera.lens import Lens, Optics
from ptctr_vio.camera.projection import body_from_camera, mount_deg_of
from ptctr_vio.core import rotations
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.core.measurements import Calibration
from ptctr_vio.estimation.geometry.frame_system import FrameSystem, StepSolver
from ptctr_vio.solver import minimize

seeds = st.integers(0, 2**32 - 1)


def scene(seed, count, noise=0.0):
    rng = np.random.default_rng(seed)
    height = 10 ** rng.uniform(0.7, 3.7)
    step = 0.1 * height * np.exp(2j * np.pi * rng.random())
    climb = 0.3 * abs(step) * rng.uniform(-1, 1)
    depths = height * rng.uniform(0.9, 1.1, count)
    before = rng.uniform(-0.5, 0.5, 2 * count).view(complex)
    after = (step + before * depths) / (depths + climb)
    return before, after + noise * rng.standard_normal(2 * count).view(complex), step, climb


def solve(before, after, step, climb, solver=None):
    system = FrameSystem(before, after - before, (after - before).mean())
    return (solver or StepSolver()).solve(system, abs(step), climb)


@given(seeds, st.integers(1, 400))
def test_an_exact_frame_gives_the_exact_step(seed, count):
    before, after, step, climb = scene(seed, count)
    solution = solve(before, after, step, climb)
    assert solution.converged
    assert solution.step == pytest.approx(step, abs=1e-5)


@given(seeds, st.integers(2, 12))
def test_the_reduction_agrees_with_the_dense_svd_of_the_papers_system(seed, count):
    before, after, step, climb = scene(seed, count, noise=5e-4)
    a, b = paper_system(before, after, climb)
    assert np.linalg.matrix_rank(a) == 3 * count + 2  # Noise hides the null space.

    def misfit(w):
        size = np.hypot(*w[:2])
        return (size - abs(step)) ** 2, np.r_[2 * (1 - abs(step) / size) * w[:2], 0 * w[2:]]

    start = np.r_[step.real, step.imag, [0.0, 0.0, 10 * abs(step)] * count]
    dense = minimize(misfit, start, jac=True, A=a, b=b, rank=3 * count + 1, tol=1e-9)
    assert dense.success
    assert (dense.x[4::3] > 0).all()
    reduced = solve(before, after, step, climb).step
    assert abs(reduced - complex(*dense.x[:2])) < 1e-3 * abs(step)


@given(seeds, seeds)
def test_no_warm_start_leads_to_the_mirror_solution(seed, earlier_seed):
    solver = StepSolver()
    solve(*scene(earlier_seed, 5), solver)
    before, after, step, climb = scene(seed, 5)
    assert solve(before, after, step, climb, solver).step == pytest.approx(step, abs=1e-5)


def test_a_warm_start_saves_iterations():
    before, after, step, climb = scene(1, 5)
    solver = StepSolver()
    cold = solve(before, after, step, climb, solver)
    warm = solve(before, after, 1.01 * step, climb, solver)
    assert 0 < warm.iterations <= 3 < cold.iterations


def test_zero_displacement_has_a_defined_result():
    before, after, _, _ = scene(2, 5)
    assert solve(before, after, 0j, 0.0) == (0j, 0, True)


@pytest.mark.parametrize(
    ("model", "coefficients"),
    [
        ("plumb_bob", ()),
        ("plumb_bob", (-0.28, 0.07, 0.002, -0.003, 0.01)),
        ("rational_polynomial", (0.5, -0.1, 0.001, 0.002, 0.01, 0.8, -0.05, 0.02)),
        ("equidistant", (-0.02, 0.01, -0.004, 0.001)),
    ],
)
@given(seed=seeds)
def test_the_lens_inverts_opencvs_projection(model, coefficients, seed):
    k = np.array([[900.0, 0, 810], [0, 905, 590], [0, 0, 1]])
    points = np.random.default_rng(seed).uniform(-0.7, 0.7, (30, 2))
    if model == "equidistant":
        pixels = cv2.fisheye.distortPoints(points[None], k, np.array(coefficients))
    else:
        rays, zero = np.c_[points, np.ones(30)], np.zeros(3)
        pixels, _ = cv2.projectPoints(rays, zero, zero, k, np.array(coefficients or [0.0] * 4))
    lens = Lens(Calibration(1600, 1200, tuple(k.ravel()), model, coefficients))
    found = lens.undistort(pixels.reshape(-1, 2) @ [1, 1j])
    np.testing.assert_allclose(found, points @ [1, 1j], atol=1e-6)
    for optics in (Optics(barrel=-0.1), Optics(), Optics(barrel=0.4, rim=-0.05)):
        raw = lens.distort(found * optics.stretch(abs(found)) / optics.focal_scale, optics)
        np.testing.assert_allclose(raw, pixels.reshape(-1, 2) @ [1, 1j], atol=0.02)


def test_a_pixel_past_the_lens_models_fold_has_no_ray():
    lens = Lens(Calibration(0, 0, (100, 0, 0, 0, 100, 0, 0, 0, 1), "plumb_bob", (-0.3, 0, 0, 0)))
    assert np.isnan(lens.undistort(np.array([50 + 0j, 90 + 0j]))).tolist() == [False, True]


def test_the_default_mount_has_the_image_top_toward_the_nose():
    axes = rotations.as_matrix(body_from_camera((0, 0, 0))).T
    np.testing.assert_allclose(axes, [[0, -1, 0], [-1, 0, 0], [0, 0, -1]], atol=1e-12)
    assert rotations.as_matrix(body_from_camera((0, -30, 0)))[0, 2] == pytest.approx(0.5)  # Ahead.


@given(seeds, st.floats(0, 1))
def test_quaternions_agree_with_scipy(seed, fraction):
    a, b = (Rotation.from_quat(q) for q in np.random.default_rng(seed).standard_normal((2, 4)))
    expected = a * Rotation.from_rotvec(fraction * (a.inv() * b).as_rotvec())
    between = rotations.slerp(tuple(a.as_quat()), tuple(b.as_quat()), fraction)
    np.testing.assert_allclose(rotations.as_matrix(between), expected.as_matrix(), atol=1e-7)
    later = a * Rotation.from_rotvec([0.001, -0.002, 0.003])
    rates = rotations.body_rates(tuple(a.as_quat()), tuple(later.as_quat()), 0.01)
    np.testing.assert_allclose(rates, [0.1, -0.2, 0.3], atol=1e-5)


def test_a_long_flight_follows_the_earth():
    # Ten degrees of the meridian from the equator, and of the parallel at 60 degrees, on WGS-84.
    assert Fix(0, 0).moved(1_105_854.833j, 0.0) == pytest.approx((10.0, 0.0), abs=1e-6)
    assert Fix(60, 175).moved(558_000.0, 0.0) == pytest.approx((60.0, -175.0), abs=1e-5)


@given(st.floats(-80, 80), st.floats(-180, 180), st.complex_numbers(max_magnitude=1000))
def test_a_step_on_the_earth_can_be_retraced(latitude, longitude, step):
    start = Fix(latitude, longitude)
    assert start.step_to(start.moved(step, 1200.0), 1200.0) == pytest.approx(step, abs=0.01)


@given(seeds)
def test_a_rotation_comes_back_from_its_matrix_and_from_its_mounts_angles(seed):
    turn = Rotation.random(random_state=seed)
    quaternion = tuple(turn.as_quat())
    for back in rotations.from_matrix(turn.as_matrix()), body_from_camera(mount_deg_of(quaternion)):
        assert (Rotation.from_quat(back) * turn.inv()).magnitude() < 1e-7


@given(seeds)
def test_the_upright_attitude_is_reached_by_a_tilt_alone(seed):
    turn, direction = Rotation.random(random_state=seed), np.random.default_rng(seed).normal(size=3)
    upright = Rotation.from_quat(rotations.upright(tuple(turn.as_quat()), direction))
    np.testing.assert_allclose(upright.apply(direction)[:2], 0.0, atol=1e-9)
    assert upright.apply(direction)[2] > 0.0
    assert (upright * turn.inv()).as_rotvec()[2] == pytest.approx(0.0, abs=1e-9)
