"""The ordinary aircraft: how far it drifts without GPS, and what a lying GPS does to it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.common import figure, seeds, table
from benchmarks.errors.accuracy import fly, longest_refusal

SEEDS = seeds(20)
NO_RANGE, NO_AIRSPEED = {"range": {"rate_hz": 0}}, {"airspeed": {"rate_hz": 0}}
FITTED = {
    "Range finder and airspeed": {},
    "Range finder": NO_AIRSPEED,
    "Airspeed": NO_RANGE,
    "Neither": NO_RANGE | NO_AIRSPEED,
}
ONSET_S, DRAG_S = 300, 120
DRAGS_MPS = (1.0, 0.7, 0.5, 0.3)


def run() -> Iterator[str]:
    rows = [[name, *_drift(fly({"base": "drone", **c}, SEEDS))] for name, c in FITTED.items()]
    header = ["Fitted", "Final RMS", "Of the distance", "Mean NEES", "Longest refusal"]
    yield table(f"25 minutes without GPS, {SEEDS} seeds", header, rows)
    yield _honest()
    yield _lying()
    yield _slow_drags()


def _drift(result: dict[str, Any], since_m: float | None = None) -> list[str]:
    share = result["final_rms_m"] / (since_m or result["distance_without_gps_m"])
    cells = f"{figure(result['final_rms_m'])} m", f"{share:.2%}", f"{result['mean_nees']:.2f}"
    return [*cells, longest_refusal(result)]


def _with_gps(count: int, *lies: dict[str, Any], duration_s: float = 1800) -> dict[str, Any]:
    faults = {"outages": [], "lies": [{"of": "gps", "start_s": ONSET_S, **each} for each in lies]}
    return fly({"base": "drone", "duration_s": duration_s, "faults": faults}, count)


def _honest() -> str:
    result = _with_gps(SEEDS)
    fused, refused = np.sum(
        [[run["sources"]["gps"][key] for key in ("fused", "refused")] for run in result["runs"]], 0
    )
    metres = (f"{figure(result[key])} m" for key in ("final_rms_m", "worst_m"))
    row = [*metres, f"{result['mean_nees']:.2f}", f"{refused} of {fused + refused:,}"]
    header = ["Final RMS", "Worst at any time", "Mean NEES", "Fixes refused"]
    return table(f"An honest GPS throughout, {SEEDS} seeds", header, [row])


def _lying() -> str:
    rows = []
    for name, kind, size in (("Jumps by 400 m", "jump", 400), ("Dragged at 2 m/s", "drag", 2)):
        result = _with_gps(SEEDS, {"kind": kind, "size": size})
        since_m = result["distance_m"] * (1.0 - ONSET_S / 1800)
        rows.append([name, *_drift(result, since_m)[:3]])
    header = ["GPS, from 5 minutes on", "Final RMS", "Of the distance since", "Mean NEES"]
    return table(f"A lying GPS, {SEEDS} seeds", header, rows)


def _slow_drags() -> str:
    noticed = []
    for size in DRAGS_MPS:
        drag = {"kind": "drag", "size": size}
        runs = _with_gps(seeds(10), drag, duration_s=ONSET_S + DRAG_S)["runs"]
        named = sum(any(each["topic"] == "gps" for each in run["faults"]) for run in runs)
        noticed.append([f"{size} m/s", f"{named} of {len(runs)}"])
    return table("Slower drags", ["Drag", f"Named within {DRAG_S} s"], noticed)
