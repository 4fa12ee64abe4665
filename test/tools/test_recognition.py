"""Recognising one picture in another: the geometry, and what must not be recognised."""

import cv2
import numpy as np
import pytest
from flying import query_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ptctr_vio.camera.lens import Lens, Optics
from ptctr_vio.core import measurements as m
from ptctr_vio.places.camera_pose import CameraPose, FoundNorth, GpsDrift, Revision
from ptctr_vio.places.ground.atlas import Atlas
from ptctr_vio.places.ground.matching import Pairs, matches
from ptctr_vio.places.ground.recogniser import Recogniser
from ptctr_vio.places.ground.store import Store
from ptctr_vio.places.ground.two_view import located
from ptctr_vio.places.query import View
from ptctr_vio.simulation.texture import mottled

SIZE, TEXEL_M, MINUTE = (400, 300), 0.15, 60 * m.SECOND
MATRIX = np.array([[300.0, 0, 199.5], [0, 300, 149.5], [0, 0, 1]])
LENS = Lens(m.Calibration(*SIZE, tuple(MATRIX.flat)))


def ground(seed, side=1024):
    grey = 120 + 30 * mottled(np.random.default_rng(seed), 1.2, side)
    return np.tile(grey, (1024 // side,) * 2).astype(np.float32)


FIELD, OTHER = ground(0), ground(1)


def attitude(yaw_deg=0.0, tilt_deg=0.0):
    return Rotation.from_euler("ZX", [yaw_deg, 180 + tilt_deg], degrees=True).as_matrix()


def pose(position, height_m, rotation, sigma_m=1.0, max_drift_m=0.0):
    covariance = np.diag([sigma_m**2] * 2 + [1e-4] * 3 + [1.0, 0.0, 0.0])
    centre = complex(*rotation[:2, 2]) / -rotation[2, 2]
    return CameraPose(
        position,
        None,
        rotation,
        height_m,
        covariance,
        centre,
        0j,
        0.02,
        np.empty((0, 3)),
        0,
        None,
        max_drift_m,
    )


def photo(grey, position, height_m, rotation):
    plane = [
        [TEXEL_M, 0, -77 - position.real],
        [0, TEXEL_M, -77 - position.imag],
        [0, 0, -height_m],
    ]
    return cv2.warpPerspective(grey, MATRIX @ rotation.T @ plane, SIZE, borderMode=cv2.BORDER_WRAP)


def see(recogniser, stamp, grey, believed):
    picture = m.Image(stamp, grey.clip(0, 255).astype(np.uint8))
    border = LENS.border(SIZE, Optics())
    known = {"pose": believed, "margin_m": 0.0, "is_scaled": True, "tracked_since": stamp}
    return recogniser.see(query_of(stamp, view=View(picture, LENS.distort, border), **known))


def remembering(first):
    see(recogniser := Recogniser(Atlas(Store())), 1, first, pose(0j, 40.0, attitude()))
    assert len(recogniser.atlas.keyframes) == 1
    return recogniser


def unsure(height_m=40.0, rotation=None):
    return pose(30j, height_m, attitude() if rotation is None else rotation, 50.0, 500.0)


def test_two_fits_of_one_place_are_no_repeating_ground(monkeypatch):
    recogniser = remembering(photo(FIELD, 0j, 40.0, attitude()))
    twice = "ptctr_vio.places.ground.recogniser.matches"
    monkeypatch.setattr(twice, lambda *views: 2 * matches(*views))
    assert see(recogniser, MINUTE, photo(FIELD, 5j, 40.0, attitude()), unsure())
    assert recogniser.atlas.keyframes[0].repeat_m == np.inf


@given(
    st.complex_numbers(max_magnitude=25),
    st.floats(22, 80),
    st.floats(-180, 180),
    st.floats(-30, 30),
    st.integers(0, 99),
)
def test_two_views_give_the_pose_within_its_covariance(position, height_m, yaw, tilt, seed):
    rng, rotation = np.random.default_rng(seed), attitude(yaw, tilt)
    points = rng.uniform([-20, -20, -2], [20, 20, 2], (80, 3))
    cameras = (attitude(), [0, 0, 40]), (rotation, [position.real, position.imag, height_m])
    rays = [each.T @ (points - at).T for each, at in cameras]
    pairs = Pairs(*(each / each[2] + rng.normal(0, 5e-4, each.shape) for each in rays), 2e-3)
    believed = pose(0j, 50.0, attitude(yaw + 40, tilt + 5))
    found, noise = located(pose(0j, 40.0, attitude(), 0.0), believed, pairs)
    turn = Rotation.from_matrix(found.world_from_camera @ rotation.T).as_rotvec()
    miss = found.position - position
    errors = np.array([miss.real, miss.imag, *turn, found.depth_m - height_m])
    assert errors @ np.linalg.solve(noise + found.covariance[:6, :6], errors) < 22.5
    assert abs(miss) < 0.03 * height_m


def dusk(grey):
    cloud = 0.4 + 0.6 * np.linspace(0, 1, SIZE[0]) ** 2
    return 110 * cloud * (grey.clip(0) / 128) ** 1.6 + np.random.default_rng(0).normal(
        0, 2, grey.shape
    )


@pytest.mark.parametrize(
    ("height_m", "yaw", "tilt", "light"),
    [(40, 137, 0, abs), (20, 60, 0, abs), (80, -100, 0, abs), (40, 180, 45, abs), (40, 0, 0, dusk)],
)
def test_from_any_heading_height_tilt_and_light(height_m, yaw, tilt, light):
    recogniser, rotation = remembering(photo(FIELD, 0j, 40, attitude())), attitude(yaw, tilt)
    position = 8 + 3j - height_m * pose(0j, 1, rotation).centre
    picture = light(photo(FIELD, position, height_m, rotation))
    (found,) = see(recogniser, MINUTE, picture, unsure(height_m, rotation))
    assert abs(found.pose.position - position) < 0.5
    assert found.pose.depth_m == pytest.approx(height_m, rel=0.03)
    assert found.pose.sigma_m(False) >= 1.0  # The keyframe's own.


def with_roof(grey, left=150):
    grey[90:210, left : left + 120] = ground(2)[:120, :120]
    return grey


def water(seed):
    return with_roof(np.random.default_rng(seed).normal(100, 3, SIZE[::-1]))


def rows(seed):
    stripes = 40 * np.sin(np.arange(SIZE[0]) / 2.0)
    return 120 + stripes + 6 * ground(seed)[:300, :400] / 30


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (photo(FIELD, 0j, 40, attitude()), photo(OTHER, 0j, 40, attitude())),
        (with_roof(FIELD[:300, :400].copy()), with_roof(OTHER[:300, :400].copy(), 190)),
        (water(0), water(1)),
        (rows(3), rows(4)),
        (photo(ground(0, 128), 0j, 40, attitude()), photo(ground(0, 128), 5, 40, attitude(30))),
        (photo(FIELD, 0j, 40, attitude()), photo(FIELD, 0j, 40, attitude())[:, ::-1]),
    ],
    ids=["other ground", "the same roof", "its shadow on water", "crops", "a grid", "mirrored"],
)
def test_what_only_looks_alike_is_not_recognised(first, second):
    see(recogniser := Recogniser(Atlas(Store())), 1, first, pose(0j, 40.0, attitude()))
    assert see(recogniser, MINUTE, second, unsure()) == ()


def test_ground_that_is_known_to_repeat_serves_only_one_who_is_sure():
    recogniser = remembering(picture := photo(FIELD, 0j, 40, attitude()))
    assert see(recogniser, MINUTE, picture + 1, pose(150 + 0j, 40, attitude(), 2.0, 40.0)) == ()
    assert see(recogniser, 2 * MINUTE, picture + 2, unsure()) == ()
    assert see(recogniser, 3 * MINUTE, picture + 3, pose(1j, 40, attitude(), 2.0, 80.0))


def test_keyframes_are_taken_back_with_a_lying_gps():
    recogniser = remembering(picture := photo(FIELD, 0j, 40, attitude()))
    recogniser.revise(Revision(0, {1: pose(7 + 0j, 40, attitude())}, [GpsDrift(-MINUTE, 2, 0.5)]))
    (found,) = see(recogniser, MINUTE, picture + 1, unsure())
    assert found.pose.position == pytest.approx(7.0, abs=0.2)
    assert found.pose.sigma_m(False) == pytest.approx(30.0, rel=0.01)


def test_keyframes_turn_with_the_frame_when_north_is_found():
    recogniser, picture = Recogniser(Atlas(Store())), photo(FIELD, 10j, 40, attitude())
    see(recogniser, 1, picture, pose(10 + 0j, 40, attitude(-90))._replace(lost_at=0))
    assert not recogniser.atlas.bearings(unsure()).is_usable.any()
    recogniser.revise(Revision(0, {}, [], FoundNorth(0, 0j, np.pi / 2, 0.2)))
    (found,) = see(recogniser, MINUTE, photo(FIELD, 4, 40, attitude()), unsure())
    assert found.pose.position == pytest.approx(4, abs=0.3)
