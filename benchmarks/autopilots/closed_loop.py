"""Autopilots in their own simulators lose GPS, or are lied to, and fly on by this package.

ARDUPILOT and PX4 name checkouts in which those simulators are built. SORTIES names the flights to
make, where the others' results are there from an earlier run.
"""

import os
import pickle
import re
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from itertools import pairwise
from threading import Lock

import numpy as np
from matplotlib.figure import Figure

from benchmarks.autopilots.pilot import FIRST_LEG, HOVER, ROUTE, Flown, result_file
from benchmarks.autopilots.sorties import CIRCUIT, HOVER_S, TOUR
from benchmarks.common import figure, seeds, table
from harness.folders import OUT
from ptctr_vio.evaluation.metrics import THREE_SIGMA

# Each table's sorties, with their rows' names and their counts of seeds.
MISSIONS = {
    "barometer": ("ArduCopter, barometer only", 5),
    "range": ("ArduCopter, range finder", 5),
    "first_flight": ("ArduCopter on `fly`, with two trials", 1),
    "alone": ("ArduCopter without this package", 1),
    "px4": ("PX4, range finder", 1),
    "px4_alone": ("PX4 without this package", 1),
    "gap": ("ArduCopter, late lock and a gap", 1),
    "unaided": ("ArduCopter, no GPS from power-on", 1),
    "unaided_placed": ("The same with `initial_fix`", 1),
}
LIES = {
    "jump": ("Jumps by 200 m", 2),
    "drag": ("Dragged at 2 m/s, over new ground", 1),
    "drag_known": ("The same over known ground", 2),
    "river": ("Healthy, in a hover over a river", 2),
    "orphaned": ("Jumps, and our node is killed; signed link", 1),
}
PLANES = {
    "plane_alone": ("Without this package", 1),
    "plane": ("With it", 1),
    "plane_mapped": ("With it and a map", 1),
}
ALARM = re.compile(
    r"(?i)glitch or|lane switch|failsafe|EKF variance|stopped aiding|vibration|reset"
)
OWN_NETWORK = (
    "unshare",
    "--net",
    "--map-root-user",
    "sh",
    "-c",
    'ip link set lo up && exec "$@"',
    "sh",
)
ONE_PX4 = Lock()  # Two would share its lock file in /tmp.
SETTLING_S = 5.0  # Of the hover, which is timed from when the aircraft is nearly there.


def run() -> Iterator[str]:
    sorties = {name: range(seeds(n)) for name, (_, n) in (MISSIONS | LIES | PLANES).items()}
    chosen = os.environ.get("SORTIES", " ".join(sorties)).split()
    jobs = [
        (name, seed)
        for name in sorties
        if name in chosen and _checkout(name)
        for seed in sorties[name]
    ]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        yield from filter(None, pool.map(_fly, jobs))
    flown = {
        name: [
            pickle.loads(file.read_bytes())
            for seed in each
            if (file := result_file(name, seed)).exists()
        ]
        for name, each in sorties.items()
    }
    if not any(flown.values()):
        yield "Skipped: neither ARDUPILOT nor PX4 names a checkout with a built simulator."
    for title, rows, cells in (
        ("Multicopters without GPS", MISSIONS, _of_missions),
        ("What they were sent", MISSIONS, _of_fixes),
        ("A GPS that lies", LIES, _of_lies),
        ("ArduPlane, 10 minutes without GPS", PLANES, _of_plane),
    ):
        made = {label: cells(flown[name]) for name, (label, _) in rows.items() if flown[name]}
        if made := {label: each for label, each in made.items() if each}:
            header = ["Flight", *next(iter(made.values()))]
            yield table(title, header, [[label, *each.values()] for label, each in made.items()])
    for name in ("gap", "unaided"):
        for each in flown[name]:
            yield f"{name}: " + ", ".join(
                f"{what} at {at_s:.0f} s" for what, at_s in each.marks.items()
            )
    if all(flown[name] for name in ("alone", "barometer", *PLANES)):
        _plot(flown)


def _checkout(sortie: str) -> str:
    return os.environ.get("PX4" if sortie.startswith("px4") else "ARDUPILOT", "")


def _fly(job: tuple[str, int]) -> str:
    """Say so if it fails, and let the others fly."""
    result_file(*job).unlink(missing_ok=True)
    command = (
        sys.executable,
        "-m",
        "benchmarks.autopilots.sorties",
        _checkout(job[0]),
        *map(str, job),
    )
    with ONE_PX4 if job[0].startswith("px4") else nullcontext():
        has_failed = subprocess.run([*OWN_NETWORK, *command], check=False).returncode
    return f"Failed: {job[0]}, seed {job[1]}" if has_failed else ""


def _of_missions(flights: list[Flown]) -> dict[str, str]:
    hovers = [hover_m for each in flights if (hover_m := _hover_m(each)) is not None]
    worst_m = max(
        np.abs(each.rows.believed - each.rows.position)[_aloft(each)].max() for each in flights
    )
    return {
        "Flights": str(len(flights)),
        "Worst error": f"{figure(worst_m)} m",
        "Hover": _span(hovers) if hovers else "",
        "Lands from home": _span([abs(each.rows.position[-1]) for each in flights]),
        "Alarms": str(sum(map(_alarms, flights))),
        "Blamed": _blamed(flights),
    }


def _of_fixes(flights: list[Flown]) -> dict[str, str]:
    if flights[0].sent is None:
        return {}
    errors_m, nees, errors_mps, velocity_nees = np.hstack([_errors(each) for each in flights])
    is_stated = np.isfinite(velocity_nees).all()
    return {
        "Position, RMS": f"{figure(np.sqrt(np.mean(errors_m**2)))} m",
        "Within 3σ": f"{np.mean(nees < THREE_SIGMA):.1%}",
        "NEES": f"{nees.mean():.2f}",
        "Velocity, RMS": f"{np.sqrt(np.mean(errors_mps**2)):.2f} m/s",
        "That within 3σ": f"{np.mean(velocity_nees < THREE_SIGMA):.1%}" if is_stated else "",
        "Its NEES": f"{velocity_nees.mean():.2f}" if is_stated else "",
    }


def _of_lies(flights: list[Flown]) -> dict[str, str]:
    def delays(mark: str, text: str) -> str:
        found = [at_s - it.marks[mark] for it in flights for at_s, said in it.texts if text in said]
        return _span(found, "s") if found else "never"

    nees = np.hstack([_errors(each)[1] for each in flights])
    return {
        "Flights": str(len(flights)),
        "Off its route": _span([_off_route_m(each) for each in flights]),
        "Handed over after": delays("lies", "GPS lies"),
        "Back after": delays("honest", "back on GPS"),
        "Within 3σ": f"{np.mean(nees < THREE_SIGMA):.0%}",
        "Alarms": str(sum(map(_alarms, flights))),
        "Blamed": _blamed(flights),
    }


def _of_plane(flights: list[Flown]) -> dict[str, str]:
    (flight,) = flights
    rows, is_without = flight.rows, flight.rows.time_s > flight.marks["without GPS"]
    flown_m = np.abs(np.diff(rows.position[is_without])).sum()
    errors_m = np.abs(rows.believed - rows.position)[is_without]
    nees = None if flight.sent is None else _errors(flight, "without GPS")[1]
    return {
        "Flown": f"{flown_m / 1e3:.1f} km",
        "Final error": f"{figure(errors_m[-1])} m",
        "Worst": f"{figure(errors_m.max())} m",
        "Within 3σ": "" if nees is None else f"{np.mean(nees < THREE_SIGMA):.0%}",
        "NEES": "" if nees is None else f"{nees.mean():.2f}",
        "EKF kept": f"{rows.navigates[is_without].mean():.0%}",
        "Alarms": str(_alarms(flight)),
        "Blamed": _blamed(flights),
    }


def _aloft(flight: Flown) -> np.ndarray:
    """From when the autopilot first has a position while it is armed."""
    return flight.rows.is_armed & np.maximum.accumulate(flight.rows.navigates)


def _errors(flight: Flown, since: str = "armed") -> np.ndarray:
    """Our fixes' errors of position and velocity, each with its NEES. The sigmas are radial."""
    rows, sent = flight.rows, flight.sent
    errors_m = np.abs(sent.position - np.interp(sent.time_s, rows.time_s, rows.position))
    errors_mps = np.abs(sent.velocity - np.interp(sent.time_s, rows.time_s, rows.velocity))
    of_position = errors_m, 2.0 * (errors_m / sent.sigma_m) ** 2
    of_velocity = errors_mps, 2.0 * (errors_mps / sent.speed_sigma_mps) ** 2
    return np.array([*of_position, *of_velocity])[:, sent.time_s > flight.marks[since]]


def _hover_m(flight: Flown) -> float | None:
    """The furthest that it strays from where its hover began."""
    times_s, places = (each[flight.rows.item == HOVER] for each in flight.rows[:2])
    if len(times_s) == 0 or np.ptp(times_s) < HOVER_S - SETTLING_S:
        return None
    places = places[times_s > times_s[-1] - HOVER_S + SETTLING_S]
    return float(np.abs(places - places[0]).max())


def _off_route_m(flight: Flown) -> float:
    """From the nearest leg."""
    places = flight.rows.position[
        np.isin(flight.rows.item, range(FIRST_LEG, HOVER)) & _aloft(flight)
    ]
    legs = [(start, end - start) for start, end in pairwise((0, *flight.route))]
    apart = [np.abs(places - at - leg * ((places - at) / leg).real.clip(0, 1)) for at, leg in legs]
    return float(np.min(apart, axis=0).max())


def _alarms(flight: Flown) -> int:
    return sum(
        at_s > flight.marks["armed"] and bool(ALARM.search(text)) for at_s, text in flight.texts
    )


def _blamed(flights: list[Flown]) -> str:
    names = [
        name for each in flights for name in {fault.partition(":")[0] for fault in each.blamed}
    ]
    return ", ".join(f"`{name}` in {names.count(name)}" for name in sorted(set(names))) or "none"


def _span(values: list[float], unit: str = "m") -> str:
    low, high = (
        f"{each:.{2 if each < 1 else 1 if each < 10 else 0}f}"
        for each in (min(values), max(values))
    )
    return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"


def _plot(flown: dict[str, list[Flown]]) -> None:
    chart = Figure((11.0, 8.0), layout="constrained")
    colours = "#c0392b", "#0b62a4", "#2e8b57"
    for (tracks, errors), title, planned, labels in zip(
        chart.subplots(2, 2, width_ratios=[1.0, 1.4]),
        ("ArduCopter", "ArduPlane"),
        ((0, *ROUTE, 0), (0, *CIRCUIT, *TOUR)),
        (
            {"alone": "Without this package", "barometer": "With it"},
            {n: e[0] for n, e in PLANES.items()},
        ),
        strict=True,
    ):
        tracks.plot(np.real(planned), np.imag(planned), "o:", color="#888888", ms=4)
        for (name, label), colour in zip(labels.items(), colours, strict=False):
            flight = flown[name][0]
            rows, is_aloft = flight.rows, _aloft(flight)
            minutes = (rows.time_s - flight.marks["without GPS"]) / 60
            tracks.plot(rows.position.real, rows.position.imag, color=colour, linewidth=1.2)
            errors_m = np.abs(rows.believed - rows.position)
            errors.semilogy(minutes[is_aloft], errors_m[is_aloft], color=colour, label=label)
        tracks.set(
            xlabel="east, m",
            ylabel="north, m",
            aspect="equal",
            title=f"{title}: where it truly flew",
        )
        errors.set(xlabel="minutes without GPS", ylabel="m", ylim=(0.1, None))
        errors.set_title("How far from where it believes")
        errors.grid(alpha=0.3)
        errors.legend(loc="lower center", fontsize=9)
    chart.savefig(OUT / "closed_loop.png", dpi=100)
