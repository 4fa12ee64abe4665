"""This code beside the last release, in turns: a frame, a whole replay, and the live latency."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import figure, table
from benchmarks.speed.onboard import latencies_ms
from harness.commands import RELEASE, command, cost_of, unpack_release
from harness.folders import ROOT

TURNS = 3


def run() -> Iterator[str]:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        codes = ROOT, unpack_release(Path(scratch))
        for scenario, options in (("field", []), ("drone", ["--use-gps"])):
            bag = Path(scratch, scenario)
            command("record", "--scenario", scenario, "--duration", 1800, "--out", bag)
            turns = [[_replay(bag, options, code) for code in codes] for _ in range(TURNS)]
            frame_ms, replay_s = np.median(turns, axis=0).T
            rows.append(_row(f"A frame of `{scenario}`, ms", *frame_ms))
            rows.append(_row(f"A replay of 30 minutes of `{scenario}`, CPU seconds", *replay_s))
    delays = latencies_ms(placeholder=False, with_release=True)
    for name, share in (("median", 50), ("99th percentile", 99)):
        both = (np.percentile(delays[each], share) for each in ("", "release/"))
        rows.append(_row(f"From the last input to the pose, {name}, ms", *both))
    yield table("Beside the last release", ["", "Now", RELEASE, "Ratio"], rows)


def _replay(bag: Path, options: list[str], code: Path) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        line = [sys.executable, "-m", "ptctr_vio", "replay", bag, *options, "--out", out]
        cpu_s = cost_of(line, code).cpu_s
        return json.loads((out / "summary.json").read_text())["median_solve_us"] / 1e3, cpu_s


def _row(name: str, ours: float, theirs: float) -> list[str]:
    return [name, figure(ours), figure(theirs), f"{ours / theirs:.2f}×"]
