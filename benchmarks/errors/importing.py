"""`import` and `replay --deny-gps` on a video rendered along a log, with clocks that err."""

import json
import tempfile
from collections.abc import Callable, Iterator
from multiprocessing import get_context
from pathlib import Path

from benchmarks.common import figure, table
from harness.commands import command
from harness.flights.filming import film, motion, offset_in, retimed
from harness.folders import SHARED

LOG, START_S, LENGTH_S = SHARED / "logs" / "arduplane.tlog", 83.417, 270.0
DENIED_S = 135
# The time that each copy of the video states, for each true one; None for a frame that it lacks.
CLOCKS: dict[str, Callable[[float], float | None]] = {
    "Its first tenth": lambda t: t if t < LENGTH_S / 10 else None,
    "Drifting by 0.5 s": lambda t: t * (1.0 - 0.5 / LENGTH_S),
    "The same, and 1.5 s lost unmarked": lambda t: (
        None if 170.0 < t < 171.5 else t * (1.0 - 0.5 / LENGTH_S) - 1.5 * (t > 170.0)
    ),
}


def run() -> Iterator[str]:
    if not SHARED.is_dir():
        yield "Skipped: the reference data is not at hand."
        return
    # The work is elsewhere, so that its memory is not counted in the commands'.
    with tempfile.TemporaryDirectory() as scratch, get_context("spawn").Pool(1) as pool:
        rows = []
        for number, name in enumerate(["As rendered", *CLOCKS]):
            video, bag = Path(scratch, f"{number}.mp4"), Path(scratch, f"bag{number}")
            pool.apply(_film, (name, video))
            options = "--log", LOG, "--camera", Path(scratch, "0.yaml"), "--out", bag
            seconds, megabytes = command("import", video, *options)
            error_ms = 1e3 * (pool.apply(offset_in, (bag, LOG)) - START_S)
            cells = f"{error_ms:+.1f} ms", f"{figure(seconds)} s", f"{megabytes:.0f} MB"
            rows.append([name, *cells, *(_replayed(bag) if "tenth" not in name else [""] * 3)])
    header = ["Video", "Start's error", "Import", "Peak memory", "Final error", "Its sigma", "NEES"]
    yield table(f"{LENGTH_S:.0f} s along a plane's log, with GPS denied half way", header, rows)


def _film(name: str, file: Path) -> None:
    if name in CLOCKS:
        retimed(file.with_name("0.mp4"), file, CLOCKS[name])
    else:
        film(motion(LOG), START_S, LENGTH_S, file)


def _replayed(bag: Path) -> list[str]:
    command("replay", bag, "--deny-gps", DENIED_S, "--out", bag.with_name("out"), "--overwrite")
    s = json.loads((bag.with_name("out") / "summary.json").read_text())
    final = f"{figure(s['final_error_m'])} m ({s['drift_percent']:.1f}%)"
    return [final, f"{figure(s['final_sigma_m'])} m", f"{s['final_nees']:.2f}"]
