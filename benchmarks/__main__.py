"""`python -m benchmarks [PART ...]` prints the tables of docs/benchmarks.md."""

import argparse
import os
import platform
import subprocess
import sys
from importlib import import_module
from importlib.metadata import distributions
from pathlib import Path

from harness.folders import OUT

FOLDERS = {
    "errors": "yardstick inertial drone accuracy flights faults scenes budget importing dji",
    "places": "ground ground_cost ground_live maps_low maps cold_start map_cost",
    "autopilots": "closed_loop",
    "odometry": "rivals",
    "speed": "solver frames replay tracker onboard chain fly instructions",
}
PARTS = {part: folder for folder, parts in FOLDERS.items() for part in parts.split()}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    if len(parts) > 1:  # No part inherits another's memory or threads.
        for part in parts:
            subprocess.run([sys.executable, "-m", "benchmarks", part], check=True)
        return
    OUT.mkdir(parents=True, exist_ok=True)
    with (OUT / f"{parts[0]}.md").open("w") as file:
        print(_machine(), end="\n\n")
        for text in import_module(f"benchmarks.{PARTS[parts[0]]}.{parts[0]}").run():
            for stream in (sys.stdout, file):
                print(text, file=stream, flush=True)


def _machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    cpu = next((line.partition(": ")[2] for line in lines if "model name" in line), "")
    names = ("numpy", "scipy", "casadi", "gtsam", "opencv-python-headless")
    present = {each.name.lower(): each.version for each in distributions()}
    libraries = ", ".join(f"{name} {present[name]}" for name in names if name in present)
    return f"{cpu}, {os.cpu_count()} cores; Python {platform.python_version()}, {libraries}"


if __name__ == "__main__":
    main()
