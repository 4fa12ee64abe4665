"""A DJI's video as its owner has it, to a bag and a report."""

import re
import shutil
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
from commands import replay, run
from flying import needs_shared
from rewriting import contents
from scipy.spatial.transform import Rotation
from test_logs import dataflash

from harness.flights import dji
from harness.flights.filming import film, looking, write_video
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.messages.decode import quaternion_of

pytestmark = pytest.mark.xdist_group("dji")
HOME, HEIGHT_M, LENGTH_S = Fix(47.0, 8.0), 60.0, 40
TIMES = np.arange(0.0, LENGTH_S + 0.1, 0.1)
WAY = 8.0 * TIMES * np.exp(0.7j + 0.01j * TIMES)
# The camera looks at the horizon for six seconds, then ahead, and at last straight down.
TILTS = np.interp(TIMES, [5.0, 8.0, 24.0, 28.0], [88.0, 40.0, 40.0, 0.0])
CAMERA = {"size_px": [480, 272], "focal_px": 340, "late_s": [0, 0], "distortion": [-0.04]}


def text(seconds, extra="[focal_len : 240]", since_s=0):
    latitude, longitude = HOME.moved(np.interp(seconds, TIMES, WAY), 0.0)
    minutes, rest = divmod(since_s + seconds, 60)
    return (
        f'<font size="28">2026-05-01 10:{minutes:02.0f}:{rest:06.3f}\n{extra} '
        f"[latitude: {latitude:.6f}] [longitude: {longitude:.6f}] [rel_alt: {HEIGHT_M}]</font>"
    )


def subtitle(video, start_s=0, end_s=LENGTH_S, text=text):
    lines = (
        f"{index}\n00:00:{index / 5:06.3f} --> 00:00:59,000\n{text(start_s + index / 5)}\n\n"
        for index in range(5 * (end_s - start_s))
    )
    video.with_suffix(".SRT").write_text("".join(lines))
    return video


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    file = tmp_path_factory.mktemp("film") / "a.mp4"
    attitudes = looking(0.7 + 0.02 * TIMES, TILTS)
    rows = np.column_stack([TIMES, WAY.real, WAY.imag, 0 * TIMES + HEIGHT_M, attitudes])
    film(rows, 0.0, LENGTH_S, file, rate_hz=4.0, camera=CAMERA)
    with av.open(str(file)) as container:
        return [(each.time, each.to_ndarray(format="gray")) for each in container.decode(video=0)]


def piece(frames, file, start_s=10, end_s=14, **options):
    chosen = [(time, grey) for time, grey in frames if start_s <= time < end_s]
    return write_video(file, ((time - chosen[0][0], grey) for time, grey in chosen), **options)


def imported(folder, *arguments):
    printed, found = run("import", *arguments, "--out", folder / "bag", "--overwrite"), {}
    for topic, _, message in contents(folder / "bag"):
        found.setdefault(topic[1:], []).append(message)
    return printed, found


def seconds(messages):
    stamps = np.array([e.header.stamp.sec + e.header.stamp.nanosec / 1e9 for e in messages])
    return stamps - 1_777_629_600


@pytest.mark.long
def test_the_pictures_give_the_attitude_and_two_commands_the_error(frames, tmp_path):
    video = subtitle(piece(frames, tmp_path / "DJI_0042.MP4", 0, LENGTH_S))
    printed, found = imported(tmp_path, video)
    assert "about 72°, by its subtitles" in printed
    assert re.search("does not look at the ground: 0:00 to 0:0[67]", printed)
    turns = Rotation.from_quat([quaternion_of(each.orientation) for each in found["imu"]])
    tilts = np.degrees(np.arccos(turns.as_matrix()[:, 2, 2]))
    assert np.abs(tilts - np.interp(seconds(found["imu"]), TIMES, TILTS)).max() < 4.0
    result = replay(tmp_path / "bag", tmp_path / "out", "--deny-gps", 17)
    assert result.drift_percent < 5.0 and result.share_within_3_sigma == 1.0
    assert not result.faults


@pytest.mark.parametrize(
    ("yaw_deg", "pitch_deg", "flaw"), [(0, 0, ""), (40, 0, "heading"), (0, 50, "tilt")]
)
def test_a_gimbals_angles_serve_where_the_pictures_bear_them_out(
    frames, tmp_path, yaw_deg, pitch_deg, flaw
):
    def with_angles(at):
        yaw = 90.0 - np.degrees(0.7 + 0.02 * at) + yaw_deg
        return text(at, f"[gb_yaw: {yaw:.1f} gb_pitch: {pitch_deg - 50} gb_roll: 0.0]")

    video = subtitle(piece(frames, tmp_path / "a.mp4", 10, 18), 10, 18, with_angles)
    printed, found = imported(tmp_path, video, "--fov", 70)
    assert ("gimbal" in found, "imu" in found) == (not flaw, bool(flaw))
    assert (f"The gimbal's {flaw} is not" in printed) == bool(flaw)


@pytest.mark.parametrize(("name", "codec"), [("a.MP4", "mov_text"), ("a.mkv", "subrip")])
def test_subtitles_inside_the_video(frames, tmp_path, name, codec):
    plain = subtitle(piece(frames, tmp_path / "plain.mp4"), 10, 14)
    with av.open(str(plain)) as source, av.open(str(tmp_path / name), "w") as target:
        video = target.add_stream_from_template(source.streams.video[0])
        if not hasattr(target, "add_mux_stream"):
            pytest.skip("this PyAV cannot write subtitles")
        track = target.add_mux_stream(codec)
        track.time_base = Fraction(1, 1000)
        for packet in source.demux():
            if packet.dts is not None:
                packet.stream = video
                target.mux(packet)
        for index in range(20):
            data = text(10 + index / 5).encode()
            packet = av.Packet(len(data).to_bytes(2, "big") * (codec == "mov_text") + data)
            packet.stream, packet.time_base = track, Fraction(1, 1000)
            packet.pts, packet.dts, packet.duration = 200 * index, 200 * index, 200
            target.mux(packet)
    inside, beside = (imported(tmp_path, each)[1]["gps"] for each in (tmp_path / name, plain))
    assert len(inside) > 15
    assert [each.latitude for each in inside] == [each.latitude for each in beside]
    assert seconds(inside) == pytest.approx(seconds(beside))


@pytest.mark.long
def test_tags_that_are_not_utf_8(frames, tmp_path):
    video = piece(frames, tmp_path / "a.mp4", tags={"comment": "Z??rich"})
    video.write_bytes(video.read_bytes().replace(b"Z??rich", b"Z\xfc\xfcrich"))
    assert "pictures" in run("import", subtitle(video, 10, 14), "--out", tmp_path / "bag")


def test_hevc_in_ten_bits_at_4k_from_a_known_model(frames, tmp_path):
    large = [(time, cv2.resize(grey, (3840, 2160))) for time, grey in frames if 10 <= time < 11.2]
    options = {"codec": "hevc", "pixels": "yuv420p10le", "tags": {"comment": "FC7303"}}
    video = subtitle(piece(large, tmp_path / "a.MP4", **options), 10, 12, lambda at: text(at, ""))
    printed, found = imported(tmp_path, video)
    assert "by FC7303" in printed
    assert (found["camera_info"][0].width, found["camera_info"][0].height) == (800, 450)
    assert found["camera_info"][0].k[0] == pytest.approx(555, abs=1)
    assert min(each.width for each in found["landmarks"]) > 100


def test_a_split_recording_is_one_flight_and_the_next_one_is_not_in_it(frames, tmp_path):
    (card := tmp_path / "card").mkdir()
    first, second = (
        subtitle(piece(frames, card / f"DJI_004{n}.MP4", start, start + 3), start, start + 3)
        for n, start in ((2, 10), (3, 13))
    )
    for given in ([first], [first, second], [card]):
        stamps = seconds(imported(tmp_path, *given)[1]["landmarks"])
        assert stamps[-1] - stamps[0] > 5.0 and np.diff(stamps).max() < 1.1
    later = piece(frames, card / "DJI_0044.MP4", 16, 19)
    subtitle(later, 16, 19, lambda at: text(at, since_s=300))
    assert "goes on in DJI_0043.MP4\n" in imported(tmp_path, first)[0]
    assert "out of order" in run("import", second, first, "--out", tmp_path / "b", status=2)
    assert "several recordings" in run("import", card, "--out", tmp_path / "b", status=2)
    assert np.diff(seconds(imported(tmp_path, second, later)[1]["landmarks"])).max() > 299.0


def test_files_without_subtitles_are_joined_by_their_pictures(frames, tmp_path):
    for name, start in (("GH010042", 10), ("GH010043", 30), ("GH020042", 13)):
        piece(frames, tmp_path / f"{name}.MP4", start, start + 3)
    rows = "".join(f"{1000 * at},47,8,60,{int(2 <= at <= 8)}\n" for at in range(12))
    header = "time(millisecond),latitude,longitude,height_above_takeoff(feet),isVideo\n"
    (log := tmp_path / "record.csv").write_text(header + rows)
    printed, _ = imported(tmp_path, tmp_path / "GH010042.MP4", "--log", log, "--fov", 70)
    assert "goes on in GH020042.MP4\n" in printed
    assert "offset of 2.0 s into the log, ± 1 s: the log notes a recording" in printed


def test_a_gimbal_that_carries_another_camera_is_not_used(frames, tmp_path):
    records = []
    for us in range(10**6, 9 * 10**6, 10**5):
        records += [
            ("ATT", "Qfff", "TimeUS,Roll,Pitch,Yaw", (us, 0, 0, 0)),
            ("BARO", "QBf", "TimeUS,I,Press", (us, 0, 95e3)),
            ("MNT", "QBfff", "TimeUS,I,Roll,Pitch,YawE", (us, 0, 0, 0, 0)),
        ]
    dataflash(tmp_path / "a.bin", *records)
    options = "--log", tmp_path / "a.bin", "--fov", 70, "--offset", 1
    printed, found = imported(tmp_path, piece(frames, tmp_path / "a.mp4", 30, 34), *options)
    assert "The gimbal's tilt is not" in printed
    assert "gimbal" not in found and len(found["landmarks"]) > 5


def test_a_zoomed_stretch_is_left_out(frames, tmp_path):
    def zooming(at):
        return text(at, f"[focal_len : 240] [dzoom_ratio: {10000 * (1 + (at > 14))}]")

    printed, found = imported(
        tmp_path, subtitle(piece(frames, tmp_path / "a.mp4", 10, 16), 10, 16, zooming)
    )
    assert "in which the camera is zoomed: 0:04 to 0:06" in printed
    assert seconds(found["landmarks"])[-1] < 14.3


def test_what_is_missing_is_named(frames, tmp_path):
    def refused(*arguments):
        return run("import", *arguments, "--out", tmp_path / "bag", status=2)

    video = piece(frames, tmp_path / "a.MP4")
    assert "no a.SRT lies beside it" in refused(video)
    assert "give --fov DEGREES" in refused(subtitle(video, 10, 14, lambda at: text(at, "")))
    shutil.move(subtitle(video, 10, 14).with_suffix(".SRT"), tmp_path / "other.srt")
    assert "by its subtitles" in imported(tmp_path, video, "--log", tmp_path / "other.srt")[0]
    shutil.rmtree(tmp_path / "bag")
    (tmp_path / "c.mp4").write_bytes(
        video.read_bytes().replace(b"avc1", b"zzzz").replace(b"avcC", b"zzzC")
    )
    assert "c.mp4" in refused(tmp_path / "c.mp4")
    assert "must look down" in refused(subtitle(piece(frames, tmp_path / "b.mp4", 0, 4), 0, 4))


@needs_shared
@pytest.mark.long
def test_a_video_along_real_subtitles(tmp_path):
    run(
        "import",
        *dji.filmed(dji.CASES["Phantom 4 RTK, 66° ahead"], tmp_path / "a.MP4"),
        "--out",
        tmp_path / "bag",
    )
    result = replay(tmp_path / "bag", tmp_path / "out", "--deny-gps", 27)
    assert result.drift_percent < 3.0 and result.final_nees < 11.8
