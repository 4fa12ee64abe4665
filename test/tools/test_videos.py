"""A video and a log, to a bag and a report."""

import re

import pytest
from commands import replay, run
from flying import SHARED, needs_shared
from rewriting import contents

from harness.flights.filming import film, motion, offset_in, retimed, stabilised

pytestmark = [needs_shared, pytest.mark.xdist_group("videos"), pytest.mark.long]
PLANE, COPTER = SHARED / "logs" / "arduplane.tlog", SHARED / "logs" / "arducopter.bin"
START_S = 187.263


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    file = tmp_path_factory.mktemp("video") / "flight.mkv"
    film(motion(PLANE), START_S, 40.0, file)
    return file


def imported(video, out, *options, log=PLANE, status=0):
    printed = run("import", video, "--log", log, *options, "--out", out / "bag", status=status)
    assert (out / "bag").exists() == (status == 0)
    assert not any(out.glob(".*"))
    return printed


def test_two_commands_say_how_far_off_it_would_have_been(video, tmp_path):
    printed = imported(video, tmp_path, "--camera", video.with_suffix(".yaml"))
    assert "The video starts at an offset of 187.2" in printed
    assert offset_in(tmp_path / "bag", PLANE) == pytest.approx(START_S, abs=0.03)
    result = replay(tmp_path / "bag", tmp_path / "out", "--deny-gps", 25)
    assert result.distance_without_gps_m > 200.0
    assert result.drift_percent < 5.0
    assert result.final_nees < 11.8


def test_a_copters_video_with_a_rotation_tag_and_only_a_field_of_view(tmp_path):
    film(motion(COPTER), 101.507, 20.0, tmp_path / "flight.MOV", quarters=1)
    imported(tmp_path / "flight.MOV", tmp_path, "--fov", 74, log=COPTER)
    assert offset_in(tmp_path / "bag", COPTER) == pytest.approx(101.507, abs=0.03)
    result = replay(tmp_path / "bag", tmp_path / "out", "--use-gps")
    assert not [each for each in result.faults if "set camera_mount_deg" in each["cause"]]


def test_a_gimbals_video_is_placed_by_its_motion_over_the_ground(tmp_path):
    film(stabilised(motion(PLANE), 30.0), 172.34, 80.0, tmp_path / "a.mp4", rate_hz=4.0)
    printed = imported(tmp_path / "a.mp4", tmp_path, "--fov", 72)
    sigma_s = int(re.search(r"± (\d+) ms, by its motion over the ground", printed)[1]) / 1e3
    assert sigma_s < 0.5
    assert re.search(r"camera_mount_deg: \[0, -(2[5-9]|3[0-5]), 0\]", printed)
    assert offset_in(tmp_path / "bag", PLANE) == pytest.approx(172.34, abs=2.5 * sigma_s)


def test_a_wrong_frame_rate_is_named_and_corrected(video, tmp_path):
    slow = retimed(video, tmp_path / "slow.mp4", lambda time: time * 30 / 25)
    assert "its frame rate is wrong" in imported(slow, tmp_path, "--fov", 72)
    assert offset_in(tmp_path / "bag", PLANE) == pytest.approx(START_S, abs=0.03)
    stamps = [stamp for topic, stamp, _ in contents(tmp_path / "bag") if topic == "/landmarks"]
    assert (stamps[-1] - stamps[0]) / 1e9 == pytest.approx(39.7, abs=0.4)


def test_another_flights_video_is_refused_with_the_option_that_places_it(video, tmp_path):
    printed = imported(video, tmp_path, "--fov", 72, log=COPTER, status=2)
    assert "--offset" in printed


def test_a_truncated_video_placed_by_hand(video, tmp_path):
    (cut := tmp_path / "cut.mkv").write_bytes(video.read_bytes()[: video.stat().st_size // 8])
    assert "cut.mkv is cut off" in imported(cut, tmp_path, "--fov", 72, "--offset", 12.5)
    assert offset_in(tmp_path / "bag", PLANE) == pytest.approx(12.5)
    (tmp_path / "other").mkdir()
    assert "outside the log" in imported(
        cut, tmp_path / "other", "--fov", 72, "--offset", 900, status=2
    )


def test_wrong_files_and_missing_options_are_named(video, tmp_path):
    assert "is no MP4" in imported(PLANE, tmp_path, "--fov", 72, status=2)
    assert "is no MAVLink" in imported(video, tmp_path, "--fov", 72, log=video, status=2)
    assert "--fov DEGREES" in imported(video, tmp_path, status=2)
    assert "--log FILE" in run("import", video, "--out", tmp_path / "bag", status=2)
    assert "ptctr-vio import" in run("replay", video, "--out", tmp_path / "out", status=2)
