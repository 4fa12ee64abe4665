"""Commands as processes, with what they cost."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from harness.folders import ROOT


class Cost(NamedTuple):
    status: int
    seconds: float
    cpu_s: float  # Of all its threads and children.
    megabytes: float  # At the peak.


def cost_of(line: Sequence[Any]) -> Cost:
    """The memory is watched, since the peak that `wait4` gives is at least this process's."""
    started, peak_mb = time.perf_counter(), 0.0
    with subprocess.Popen(list(map(str, line)), stdout=subprocess.DEVNULL, cwd=ROOT) as process:
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            peak_mb = max(peak_mb, peak_megabytes(process.pid))
            time.sleep(0.02)
    _, status, usage = ended
    return Cost(status, time.perf_counter() - started, usage.ru_utime + usage.ru_stime, peak_mb)


def peak_megabytes(pid: int) -> float:
    """The sum of the peaks of a process and of its living descendants."""
    try:
        peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return 0.0
    return (int(peak[1]) / 1024 if peak else 0.0) + sum(peak_megabytes(int(c)) for c in children)


def command(*arguments: Any) -> tuple[float, float]:
    """Run `ptctr-vio`; return its seconds and its peak megabytes."""
    cost = cost_of([sys.executable, "-m", "ptctr_vio", *arguments])
    if cost.status:
        raise RuntimeError(f"failed: {arguments}")
    return cost.seconds, cost.megabytes
