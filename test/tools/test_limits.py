"""Input past a limit, and disks that are full."""

import resource
import struct
import subprocess
import zlib

import numpy as np
import pytest
from commands import COMMAND
from disks import needs_mounts, on_disk
from flying import RELEASED

from harness.flights.filming import write_video
from ptctr_vio.core.errors import InputError
from ptctr_vio.importing.recording import Recording
from ptctr_vio.importing.video import Video

ALIASES = "".join(
    [", &a0 [1, 1]", *(f", &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]" for n in range(9))]
)[2:]
GREY = np.random.default_rng(0).integers(0, 255, (48, 64), np.uint8)


def refusal(*arguments, command=COMMAND):
    """The system ends it past 5 s of processor time, or 1 GB of data."""

    def limit():
        resource.setrlimit(resource.RLIMIT_CPU, (5, 5))
        resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))

    words = [*command, *map(str, arguments)]
    done = subprocess.run(words, preexec_fn=limit, capture_output=True, text=True)
    assert done.returncode == 2 and len(done.stderr) < 1000, done.stderr[-2000:]
    return done.stderr


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"readout_time: [{ALIASES}]", "line 1: past the limit of 100,000 values"),
        (f"require_imu: [{'1,' * 490_000}]", "line 1: past the limit of 100,000 values"),
        (f"map_error: [{'1.2345678, ' * 90_000}]", "map_error must be a finite number"),
        (f"period: {'[' * 100}", "nested 40 deep"),
        ("period: &itself [*itself]", "past the limit"),
        ("".join(f"name{n}: 1\n" for n in range(49_000)), "unknown setting 'name0'"),
    ],
    ids=["aliases", "a long list", "a list of 1 MB", "depth", "a cycle", "many names"],
)
def test_a_parameter_file(tmp_path, text, cause):
    (file := tmp_path / "p.yaml").write_text(text)
    printed = refusal("trials", "--params", file)
    assert str(file) in printed and cause in printed


def test_a_mask_that_states_60_000_pixels_square(tmp_path):
    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    header = struct.pack(">IIBBBBB", 60_000, 60_000, 8, 0, 0, 0, 0)
    parts = chunk(b"IHDR", header), chunk(b"IDAT", zlib.compress(bytes(99))), chunk(b"IEND", b"")
    (mask := tmp_path / "mask.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(parts))
    (tmp_path / "p.yaml").write_text("mask: mask.png")
    options = "--params", tmp_path / "p.yaml", "--out", tmp_path / "out"
    printed = refusal("replay", RELEASED / "56ed291" / "imported", *options)
    assert f"mask: {mask} is larger than 100 megapixels" in printed


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_a_video_of_over_four_hours(tmp_path, name):
    video = write_video(tmp_path / name, ((5.0 * n, GREY) for n in range(3000)))
    assert f"over 4 hours long by {video}" in refusal("import", video, "--out", tmp_path / "bag")


def test_the_parts_of_a_recording_count_together_and_a_wild_stamp_does_not(tmp_path):
    part = Video(write_video(tmp_path / "a.mp4", ((10.0 * n, GREY) for n in range(800))))
    with pytest.raises(InputError, match="over 4 hours"):
        Recording([part, part])
    wild = Video(write_video(tmp_path / "b.mkv", ((t, GREY) for t in [*range(30), 15_000.0])))
    assert wild.duration_s > 4 * 3600 and len(list(Recording([wild]))) == 30


@needs_mounts
@pytest.mark.parametrize(
    "arguments",
    [
        ("replay", RELEASED / "56ed291" / "bag"),
        ("record", "--duration", 5),
        ("import", RELEASED / "0.1.0" / "photos"),
    ],
    ids=lambda each: each[0],
)
def test_a_full_disk_is_named(tmp_path, arguments):
    out = tmp_path / "disk" / "out"
    printed = refusal(*arguments, "--out", out, command=on_disk(out.parent, *COMMAND))
    assert f"{out}: No space left on device" in printed
