"""A real card from the folder to the report, beside the last release in the same run."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import figure, table
from harness.commands import RELEASE, command, unpack_release
from harness.folders import ROOT, SHARED


def run() -> Iterator[str]:
    if not SHARED.is_dir():
        yield "Skipped: the reference data is not at hand."
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        unpack_release(folder)
        rows = {
            name: _reported(SHARED / "photos" / "seneca", 190, folder / name, code)
            for name, code in ((RELEASE, folder), ("Now", ROOT))
        }
    first_s = next(iter(rows.values()))[0]
    cells = (
        [name, f"{figure(seconds)} s", f"{seconds / first_s:.2f}×", f"{figure(rms_m)} m"]
        for name, (seconds, rms_m) in rows.items()
    )
    yield table(
        "Seneca's 84 photos, from the card to the report", ["", "Time", "Ratio", "RMS"], cells
    )


def _reported(card: Path, gps_s: float, folder: Path, code: Path) -> tuple[float, float]:
    seconds = command("import", card, "--out", folder / "bag", code=code)[0]
    options = "--deny-gps", gps_s, "--out", folder / "out"
    seconds += command("replay", folder / "bag", *options, code=code)[0]
    return seconds, json.loads((folder / "out" / "summary.json").read_text())["rmse_m"]
