"""`ptctr-vio calibrate`, on rendered videos of a chessboard with distortion, blur and noise."""

import cv2
import numpy as np
import pytest
from commands import run
from scipy.spatial.transform import Rotation

from ptctr_vio.camera.calibration import read_calibration

SIZE, FOCAL, CENTRE = (480, 360), 410.0, (244.0, 176.0)


def pictures(tilt_deg=35.0, roam=1.0, is_fisheye=False, count=40):
    rng, focal = np.random.default_rng(0), FOCAL / (1 + is_fisheye)
    u, v = np.meshgrid(*(np.arange(2 * side) / 2 - 0.25 for side in SIZE))
    seen = points = (u - CENTRE[0] + 1j * (v - CENTRE[1])) / focal
    for _ in range(12):
        points = seen / (1 - 0.22 * abs(points) ** 2 + 0.06 * abs(points) ** 4)
    points = seen * np.tan(abs(seen)) / abs(seen) if is_fisheye else points
    plane = np.dstack([points.real, points.imag]).astype("f4")
    for _ in range(count):
        tilts = rng.uniform(-tilt_deg, tilt_deg, 2)
        turn = Rotation.from_euler("xyz", [*tilts, rng.uniform(-20, 20)], degrees=True).as_matrix()
        away = rng.uniform(15, 22) / (1 + is_fisheye)
        at = away * np.array([*(roam * rng.uniform(-1, 1, 2) * [0.3, 0.22] * (1 + is_fisheye)), 1])
        x, y = cv2.perspectiveTransform(plane, np.linalg.inv(np.c_[turn[:, :2], at])).T
        is_black = (abs(x) < 5) & (abs(y) < 3.5) & ((np.floor(x) + np.floor(y + 0.5)) % 2 == 0)
        sharp = cv2.resize(np.float32(210 - 170 * is_black.T), SIZE, interpolation=cv2.INTER_AREA)
        soft = cv2.GaussianBlur(sharp, (0, 0), rng.uniform(0.6, 1.3))
        yield (soft + rng.normal(0, 3, soft.shape)).clip(0, 255).astype("u1")


def filmed(folder, **how):
    writer = cv2.VideoWriter(str(folder / "b.mp4"), cv2.VideoWriter_fourcc(*"mp4v"), 4, SIZE, False)
    for each in pictures(**how):
        writer.write(each)
    writer.release()
    return folder / "b.mp4"


@pytest.mark.parametrize("is_fisheye", [False, True])
def test_it_finds_the_lens(tmp_path, is_fisheye):
    said = run("calibrate", filmed(tmp_path, is_fisheye=is_fisheye), "--out", tmp_path / "c.yaml")
    lens = read_calibration(tmp_path / "c.yaml")
    print(said)
    assert "is good" in said and lens.model == ("equidistant" if is_fisheye else "plumb_bob")
    assert lens.matrix[0] * (1 + is_fisheye) == pytest.approx(FOCAL, rel=0.01)
    assert lens.matrix[2:6:3] == pytest.approx(CENTRE, abs=3.0)
    assert "exists" in run("calibrate", tmp_path / "b.mp4", "--out", tmp_path / "c.yaml", status=2)


@pytest.mark.parametrize(
    ("how", "options", "advice"),
    [
        ({"tilt_deg": 1.0}, (), "tilt the board"),
        ({"roam": 0.0}, (), "each edge and corner"),
        ({}, ("--board", "11x8"), "check --board"),
    ],
)
def test_it_says_what_to_film_again(tmp_path, how, options, advice):
    for number, each in enumerate(pictures(count=14, **how)):
        cv2.imwrite(str(tmp_path / f"{number}.png"), each)
    assert advice in run("calibrate", tmp_path, *options, "--out", tmp_path / "c.yaml", status=2)
    assert not (tmp_path / "c.yaml").exists()
