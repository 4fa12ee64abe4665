"""Importing the EuRoC layout."""

import shutil

import cv2
import numpy as np
import pytest
from commands import replay, run
from flying import needs_shared
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from harness.flights import inertial
from harness.peers.euroc import export
from ptctr_vio.bags.reader import open_bag
from ptctr_vio.bags.writer import write_bag
from ptctr_vio.camera.projection import body_from_camera
from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import InputError
from ptctr_vio.importing import euroc
from ptctr_vio.simulation.flight import Flight
from ptctr_vio.simulation.scenario import scenario_from

SAMPLES = "#timestamp [ns],w_x,w_y,w_z,a_x,a_y,a_z\n" + "".join(
    f"{10**18 + 5_000_000 * n},0.1,0.2,0.3,9.8,0.1,-0.2\n" for n in range(30)
)
CAMERA = """%YAML:1.0
T_BS: {cols: 4, rows: 4, data: [0, -1, 0, 0.1, 1, 0, 0, 0.2, 0, 0, 1, 0.3, 0, 0, 0, 1]}
resolution: [64, 48]
camera_model: pinhole
intrinsics: [50, 50, 32, 24]
distortion_model: radial-tangential
distortion_coefficients: [-0.28, 0.07, 0, 0]
"""


def small(folder):
    """As in the real one, the IMU's x points up and the camera looks along its z."""
    for sensor in ("cam0/data", "imu0"):
        (folder / "mav0" / sensor).mkdir(parents=True)
    root = folder / "mav0"
    rows = "".join(f"{10**18 + 50_000_000 * n},{n}.png\n" for n in range(3))
    (root / "cam0/data.csv").write_text("#timestamp [ns],filename\n" + rows)
    (root / "cam0/sensor.yaml").write_text(CAMERA)
    (root / "imu0/data.csv").write_text(SAMPLES)
    for n in range(3):
        cv2.imwrite(str(root / f"cam0/data/{n}.png"), np.full((48, 64), n, np.uint8))
    return root


def test_the_imus_axes_become_the_bodys_and_the_camera_goes_with_them(tmp_path):
    read = list(euroc.recording(small(tmp_path)))
    last = {type(each): each for each in read}
    np.testing.assert_allclose(last[m.RawImu].rates, [0.3, -0.2, 0.1], atol=1e-12)
    np.testing.assert_allclose(last[m.RawImu].specific_force, [-0.2, -0.1, 9.8], atol=1e-12)
    np.testing.assert_allclose(last[m.Mount].position_m, [0.3, -0.2, 0.1], atol=1e-12)
    axis = Rotation.from_quat(last[m.Mount].body_from_camera).apply([0, 0, 1])
    np.testing.assert_allclose(axis, [1, 0, 0], atol=1e-12)
    assert last[m.CameraInfo].calibration.width == 64
    assert [each.stamp for each in read] == sorted(each.stamp for each in read)


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("imu0/data.csv", "1000000000005000000", "1E+18", "a spreadsheet rounds them"),
        ("imu0/data.csv", "1000000000005000000", "1000000000000000000", "not greater"),
        ("imu0/data.csv", "\n10", "\n11", "do not overlap"),
        ("imu0/data.csv", "9.8", "high", "row 2, column a_x"),
        ("cam0/data.csv", "2.png", "lost.png", "no file 'lost.png'"),
        ("cam0/sensor.yaml", "[64, 48]", "[640, 480]", "not of the size"),
        ("cam0/sensor.yaml", "T_BS", "pose", "needs T_BS"),
        ("cam0/sensor.yaml", "[0, -1,", "[0, -2,", "no rotation"),
    ],
)
def test_what_is_wrong_is_named_and_no_bag_is_left(tmp_path, file, old, new, cause):
    path = small(tmp_path / "in") / file
    path.write_text(path.read_text().replace(old, new))
    assert cause in run("import", tmp_path / "in", "--out", tmp_path / "bag", status=2)
    assert not (tmp_path / "bag").exists()


def test_a_recording_without_its_imu_is_refused(tmp_path):
    shutil.rmtree(small(tmp_path) / "imu0")
    assert "lacks imu0/data.csv" in run("import", tmp_path, "--out", tmp_path / "bag", status=2)


@given(st.integers(0, len(SAMPLES)), st.integers(0, 30), st.text(max_size=8))
def test_a_damaged_table_is_read_or_refused(tmp_path_factory, at, length, junk):
    root = small(tmp_path_factory.mktemp("damaged"))
    (root / "imu0/data.csv").write_text(SAMPLES[:at] + junk + SAMPLES[at + length :])
    try:
        raw = [each for each in euroc.recording(root) if isinstance(each, m.RawImu)]
    except InputError as error:
        assert "imu0" in str(error)
    else:
        assert np.isfinite([each.rates + each.specific_force for each in raw]).all()


@pytest.mark.long
def test_a_flight_comes_back_with_its_mount_and_needs_no_settings(tmp_path):
    mount = 0.0, -30.0, 0.0
    camera = {"mount_deg": mount, "size_px": [480, 360], "focal_px": 340, "rate_hz": 10}
    motion = {"circuit_s": 0, "turn_every_s": 6}
    document = {"base": "drone", "duration_s": 25, "camera": camera, "motion": motion}
    write_bag(tmp_path / "first", Flight(scenario_from(document), 0, render=True))
    with open_bag(tmp_path / "first") as bag:
        export(bag, tmp_path / "layout", EstimatorSettings(camera_mount_deg=mount), keeps_jpeg=True)
    run("import", tmp_path / "layout", "--out", tmp_path / "bag")
    result = replay(tmp_path / "bag", tmp_path / "out")
    stated = Rotation.from_quat(body_from_camera(tuple(result.settings["camera_mount_deg"])))
    assert (stated * Rotation.from_quat(body_from_camera(mount)).inv()).magnitude() < 1e-6
    assert result.max_error_m < 25.0 and result.share_within_3_sigma > 0.95


@needs_shared
@pytest.mark.long
def test_the_real_flight_from_pictures_and_samples_alone():
    found = inertial.of_euroc()
    assert found.rms_m < 0.25 and found.covered > 0.8 and found.score.within_3_sigma > 0.95
