"""Other odometry systems and this one, on the same rendered flights.

PEERS="Name=command;Other=command" names them. Each is run as `command FOLDER OUT.tum`, on the
flight in the EuRoC layout. The flights are kept, since they take minutes each to render.
"""

import os
import shlex
import sys
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import figure, pool_of_cores, seeds, table
from harness.commands import Cost, cost_of
from harness.folders import OUT
from harness.peers.euroc import export
from harness.peers.trajectory import FAILURE, Result, score
from ptctr_vio.bags.reader import open_bag
from ptctr_vio.bags.writer import write_bag
from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core.errors import InputError
from ptctr_vio.simulation.flight import Flight
from ptctr_vio.simulation.scenario import Scenario, scenario_from

FLIGHTS = ("copter", 10), ("copter", 30), ("copter", 100), ("drone", 150)
USUAL_HEIGHT_M = 50.0  # Of `copter`.
LONGEST_S = 600.0
STARTING_S = 10.0  # These are left out, since peers are given their true start.
# Such systems ask for a calibrated global-shutter camera, fixed to the IMU and on its clock.
RIG = {
    "camera": {
        **{"rate_hz": 30, "size_px": [640, 480], "focal_px": 450},
        **{"mount_error_deg": 0, "focal_error": 0, "late_s": [0, 0]},
    },
    "raw_imu": {"rate_hz": 200},
    "gimbal": {"kinds": ["none"]},
    "effects": {"vibration_deg": [0, 0], "readout_s": [0, 0], "exposure_s": [0, 0]},
}
OURS = {"bare": "Ours", "alone": "Ours, every sensor but GPS"}
HEADER = (
    *("Flight", "System", "RMS", "Worst", "Unturned", "Within 3σ", "Failures"),
    *("CPU", "Memory"),
)


def run() -> Iterator[str]:
    count = seeds(3)
    with pool_of_cores() as pool:
        jobs = [(*flight, seed) for flight, seed in product(FLIGHTS, range(count))]
        results = pool.starmap(_compete, jobs, chunksize=1)
    rows = []
    for index, (name, height_m) in enumerate(FLIGHTS):
        flights = results[index * count : (index + 1) * count]
        for system in flights[0]:
            rows.append([f"`{name}`, {height_m} m", system, *_cells([f[system] for f in flights])])
    yield table(f"Beside other systems, medians of {count} seeds", HEADER, rows)
    if not os.environ.get("PEERS"):
        yield 'No peer was run. Name some with PEERS="Name=command".'


def scenario_of(name: str, height_m: float) -> Scenario:
    scenario = scenario_from({"base": name, "duration_s": LONGEST_S, **RIG})
    if name != "copter":
        return scenario
    scale = height_m / USUAL_HEIGHT_M
    waypoints = tuple(
        replace(each, up_m=scale * each.up_m) if each.up_m > 1.0 else each
        for each in scenario.motion.waypoints
    )
    terrain = replace(scenario.terrain, things_m=min(scale, 1.0) * scenario.terrain.things_m)
    return replace(scenario, motion=replace(scenario.motion, waypoints=waypoints), terrain=terrain)


def recorded(
    name: str, height_m: float, seed: int, duration_s: float = LONGEST_S
) -> tuple[Path, float]:
    """The flight's folder, with `bag` and `mav0`, and its seconds."""
    scenario = replace(scenario_of(name, height_m), duration_s=duration_s)
    flight = Flight(scenario, seed, render=True)
    key = zlib.crc32(repr(flight.scenario).encode())
    folder = OUT / "rivals" / f"{name}-{height_m}-{seed}-{key:08x}"
    if not (folder / "mav0").exists():
        write_bag(folder / "bag", flight, overwrite=True)
        with open_bag(folder / "bag") as bag:
            export(bag, folder, EstimatorSettings(), keeps_jpeg=True)
    return folder, flight.duration_s


def commands(folder: Path, ways: Iterable[str]) -> dict[str, list[Any]]:
    """Each system's, but for the file that it is to write."""
    peers = (each.split("=", 1) for each in os.environ.get("PEERS", "").split(";") if each)
    entrant = sys.executable, "-m", "benchmarks.odometry.entrant"
    return {name: [*shlex.split(line), folder] for name, line in peers} | {
        OURS[way]: [*entrant, way, folder / "bag"] for way in ways
    }


def _compete(name: str, height_m: float, seed: int) -> dict[str, tuple[Result, Cost]]:
    folder, duration_s = recorded(name, height_m, seed)
    lines = commands(folder, OURS)
    results = {}
    for number, (system, line) in enumerate(lines.items()):
        out = folder / f"estimate-{number}.tum"
        for stale in (out, out.with_suffix(".cov")):
            stale.unlink(missing_ok=True)
        cost = cost_of([*line, out])
        try:
            scored = FAILURE if cost.status else score(out, folder, STARTING_S)
        except InputError:  # It wrote nothing, or no numbers.
            scored = FAILURE
        results[system] = scored, cost._replace(cpu_s=cost.cpu_s / duration_s)
    return results


def _cells(flights: list[tuple[Result, Cost]]) -> list[str]:
    scores, costs = zip(*flights, strict=True)
    rms_m, turned_m, worst_m, *_ = np.median(scores, axis=0)
    shares = [each.within_3_sigma for each in scores if each.within_3_sigma >= 0.0]
    return [
        *(f"{figure(each)} m" for each in (turned_m, worst_m, rms_m)),
        f"{np.mean(shares):.0%}" if shares else "not stated",
        f"{sum(each.has_failed for each in scores)} of {len(scores)}",
        f"{np.mean([each.cpu_s for each in costs]):.1%}",
        f"{max(each.megabytes for each in costs):.0f} MB",
    ]
