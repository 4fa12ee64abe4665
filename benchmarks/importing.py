"""`import` and `replay --deny-gps` on videos rendered along real logs."""

import json
import tempfile
from collections.abc import Iterator
from multiprocessing import get_context
from pathlib import Path

from benchmarks.common import SHARED, command, figure, table
from benchmarks.filming import film, motion
from ptctr_vio.autopilot.logs.reading import read_log
from ptctr_vio.bags.reader import open_bag

# Each video's log, start and length in seconds.
VIDEOS = {
    "plane": ("arduplane.tlog", 83.417, 500.0),
    "tenth": ("arduplane.tlog", 211.734, 50.0),
    "copter": ("arducopter.bin", 71.283, 120.0),
}
DENIED_S = 200


def run() -> Iterator[str]:
    if not SHARED.is_dir():
        yield "Skipped: the reference data is not at hand."
        return
    with tempfile.TemporaryDirectory() as scratch, get_context("spawn").Pool(1) as pool:
        folder = Path(scratch)
        rows = []
        for name, (log, start_s, length_s) in VIDEOS.items():
            pool.apply(_film, (name, folder))  # Elsewhere, so that its memory is not counted.
            options = "--log", SHARED / "logs" / log, "--camera", folder / f"{name}.yaml"
            seconds, megabytes = command(
                "import", folder / f"{name}.mp4", *options, "--out", folder / name
            )
            error_ms = 1e3 * (
                pool.apply(offset_in, (folder / name, SHARED / "logs" / log)) - start_s
            )
            size = sum(each.stat().st_size for each in (folder / name).iterdir()) / 2**20
            cells = (
                f"{error_ms:+.1f} ms",
                f"{seconds:.1f} s",
                f"{megabytes:.0f} MB",
                f"{size:.0f} MB",
            )
            rows.append([f"`{log}`", f"{length_s:.0f} s", *cells])
        header = ["Log", "Video", "Offset's error", "Time", "Peak memory", "Bag"]
        yield table("Rendered videos", header, rows)
        log = SHARED / "logs" / VIDEOS["plane"][0]
        command("import", folder / "plane.mp4", "--log", log, "--fov", 78, "--out", folder / "fov")
        given = {"A calibration": "plane", "`--fov 78`, where 72 is right": "fov"}
        rows = [
            [name, *_replayed(folder / bag, "--deny-gps", DENIED_S)] for name, bag in given.items()
        ]
        header = ["Camera", "Steps from vision", "Flown", "Final", "Worst", "Final NEES"]
        yield table(f"The plane's video, with GPS denied after {DENIED_S} s", header, rows)


def offset_in(bag: Path, log: Path) -> float:
    with open_bag(bag) as opened:
        pictures = [each for each in opened.counts if "image" in each.topic]
        return (next(opened.messages(pictures))[1] - read_log(log).start) / 1e9


def _film(name: str, folder: Path) -> None:
    log, start_s, length_s = VIDEOS[name]
    film(motion(SHARED / "logs" / log), start_s, length_s, folder / f"{name}.mp4")


def _replayed(bag: Path, *options: object) -> list[str]:
    command("replay", bag, *options, "--out", bag.with_name("out"), "--overwrite")
    s = json.loads((bag.with_name("out") / "summary.json").read_text())
    drift = "" if s["drift_percent"] is None else f" ({s['drift_percent']:.1f}%)"
    return [
        f"{s['frames_by_status']['vision']} of {s['frames'] - 1}",
        f"{figure(s['distance_without_gps_m'] or s['distance_m'])} m",
        f"{figure(s['final_error_m'])} m{drift}",
        f"{figure(s['max_error_m'])} m",
        f"{s['final_nees']:.2f}",
    ]
