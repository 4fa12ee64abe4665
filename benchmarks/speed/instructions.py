"""The work from pictures to poses, in seconds and in instructions, which no other load changes."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks.common import figure, table
from benchmarks.odometry.rivals import commands, recorded
from harness.commands import cost_of
from harness.folders import ROOT

FLIGHT = "drone", 150
# A short flight is taken off a longer, and with it starting up. Valgrind is a hundred times slower.
TIMED_S, COUNTED_S = (2.0, 60.0), (2.0, 6.0)
COUNT = "valgrind", "--tool=cachegrind", "--cache-sim=no", "--trace-children=yes"


def run() -> Iterator[str]:
    if not shutil.which(COUNT[0]):
        yield "Skipped: valgrind is not installed."
        return
    times, counts = _rates(_timed, TIMED_S), _rates(_counted, COUNTED_S)
    rows = [
        [
            *(name, f"{figure(1e3 * times[name])} ms", f"{times['Ours'] / times[name]:.2f}×"),
            *(figure(counts[name] / 1e6), f"{counts['Ours'] / counts[name]:.2f}×"),
        ]
        for name in times
    ]
    header = ["System", "CPU", "Ours to it", "Million instructions", "Ours to it"]
    yield table("For each second of video", header, rows)


def _rates(work: Callable[[list[Any]], float], span_s: tuple[float, float]) -> dict[str, float]:
    flights = [commands(recorded(*FLIGHT, 0, each)[0], ["alone"]) for each in span_s]
    with ThreadPoolExecutor(2) as threads:
        done = {name: threads.map(work, [each[name] for each in flights]) for name in flights[0]}
        return {name: (b - a) / (span_s[1] - span_s[0]) for name, (a, b) in done.items()}


def _timed(line: list[Any]) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        return min(cost_of([*line, f"{scratch}/poses.tum"]).cpu_s for _ in range(2))


def _counted(line: list[Any]) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        out = f"--cachegrind-out-file={scratch}/%p.count", *line, f"{scratch}/poses.tum"
        subprocess.run([*COUNT, *map(str, out)], cwd=ROOT, capture_output=True, check=True)
        texts = (each.read_text() for each in Path(scratch).glob("*.count"))
        return sum(int(each) for text in texts for each in re.findall(r"summary: (\d+)", text))
