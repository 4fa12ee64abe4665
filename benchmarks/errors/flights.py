"""Recorded flights through the commands, and rendered flights through the tracker."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import figure, seeds, table
from harness.commands import command
from harness.folders import SHARED
from ptctr_vio.configuration.parameters import Parameters
from ptctr_vio.evaluation.trials import run_trials
from ptctr_vio.simulation.scenario import load_scenario


def run() -> Iterator[str]:
    if SHARED.is_dir():
        names = ("hills", "brighton_beach_tracks", "brighton_beach", "seneca")
        header = ["Flight", "Flown", "Steps from vision", "Final", "Worst", "Direction, median"]
        header += ["Final NEES", "Longest refusal"]
        yield table("Recorded flights", header, map(_recorded, names))
    rows = []
    for name, noise in (("trj3", False), ("field", False), ("field", True)):
        scenario = load_scenario(name, 600.0, noise)
        result = run_trials(scenario, Parameters(), range(seeds(8 if noise else 2)), render=True)
        keys = "final_rms_m", "final_worst_m"
        shares = (f"{100 * result[key] / result['distance_m']:.4f}%" for key in keys)
        label = f"`{name}`" + ", other sensors perfect" * (not noise)
        rows.append([label, result["seeds"], *shares, f"{result['mean_nees']:.2f}"])
    yield table(
        "Ten rendered minutes", ["Flight", "Seeds", "Drift, RMS", "Drift, worst", "Mean NEES"], rows
    )


def direction_errors_deg(folder: Path) -> np.ndarray:
    estimate, truth = (
        np.diff(np.loadtxt(folder / name)[:, 1:3] @ [1, 1j])
        for name in ("estimate.tum", "ground_truth.tum")
    )
    return np.abs(np.angle(estimate / truth, deg=True))


def _recorded(name: str) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        bag, out = SHARED / "flights" / name, Path(scratch, "out")
        if (bag / "flight.csv").exists():
            command("import", bag, "--out", bag := Path(scratch, "bag"))
        command("replay", bag, "--out", out)
        summary = json.loads((out / "summary.json").read_text())
        flown, final, worst = (
            f"{figure(summary[key])} m" for key in ("distance_m", "final_error_m", "max_error_m")
        )
        steps = f"{summary['frames_by_status']['vision']} of {summary['frames'] - 1}"
        direction = f"{np.median(direction_errors_deg(out)):.2f}°"
        refusal_s = max(row["longest_refusal_s"] for row in summary["sources"].values())
        nees = f"{summary['final_nees']:.2f}"
        return [name, flown, steps, final, worst, direction, nees, f"{refusal_s:.1f} s"]
