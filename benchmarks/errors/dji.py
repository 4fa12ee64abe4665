"""Videos rendered along real DJI telemetry, imported with it, and replayed with GPS denied."""

import json
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import figure, pool_of_cores, table
from harness.commands import command
from harness.flights.dji import CASES, filmed
from harness.folders import OUT, SHARED


def run() -> Iterator[str]:
    if not SHARED.is_dir():
        yield "Skipped: the reference data is not at hand."
        return
    with pool_of_cores() as pool:
        rows = pool.map(_row, CASES, 1)
    header = ["Telemetry and camera", "Without GPS", "Worst", "Final", "Within 3σ", "Final NEES"]
    yield table("DJI videos, with GPS denied half way", [*header, "Blamed"], rows)


def _row(name: str) -> list[str]:
    case = CASES[name]
    (OUT / "videos").mkdir(exist_ok=True)
    options = filmed(case, OUT / "videos" / f"{Path(case.file).stem}.MP4")
    with tempfile.TemporaryDirectory() as scratch:
        command("import", *options, "--out", bag := Path(scratch, "bag"))
        half_s = (
            int(re.findall(r"nanoseconds: (\d+)", (bag / "metadata.yaml").read_text())[0]) / 2e9
        )
        command("replay", bag, "--deny-gps", half_s, "--out", out := Path(scratch, "out"))
        s = json.loads((out / "summary.json").read_text())
    return [
        name,
        *(f"{figure(s[key])} m" for key in ("distance_without_gps_m", "max_error_m")),
        f"{figure(s['final_error_m'])} m ({s['drift_percent']:.1f}%)",
        f"{s['share_within_3_sigma']:.0%}",
        f"{s['final_nees']:.2f}",
        ", ".join(sorted({each["topic"] for each in s["faults"] if each["cause"] != "empty"}))
        or "none",
    ]
