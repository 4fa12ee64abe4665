"""Simulated hours over many seeds, flown as `ptctr-vio trials` flies them."""

from collections.abc import Iterator
from typing import Any

from benchmarks.common import figure, seeds, table
from harness.folders import ROOT, SHARED
from ptctr_vio.configuration.parameters import read_parameters
from ptctr_vio.evaluation.trials import run_trials
from ptctr_vio.files.table import read_table
from ptctr_vio.simulation.scenario import load_scenario, scenario_from

SEEDS = seeds(20)
HEADER = ["Flight", "Seeds", "Final RMS", "Worst at any time", "Mean NEES", "Longest refusal"]


def fly(document: dict[str, Any], count: int, settings: str = "") -> dict:
    parameters = read_parameters(settings and ROOT / "config" / settings)
    return run_trials(scenario_from(document), parameters, range(count))


def row(name: str, result: dict[str, Any]) -> list[str]:
    metres = (f"{figure(result[key])} m" for key in ("final_rms_m", "worst_m"))
    return [name, result["seeds"], *metres, f"{result['mean_nees']:.2f}", longest_refusal(result)]


def longest_refusal(result: dict[str, Any]) -> str:
    """Of any source in any run. On a clean flight, that is a false alarm."""
    rows = (row for run in result["runs"] for row in run["sources"].values())
    return f"{max(row['longest_refusal_s'] for row in rows):.1f} s"


def logged_motion(name: str) -> dict[str, Any]:
    """The field scenario's sensors on a real aircraft's motion, on flat ground at its lowest."""
    log = SHARED / "motion" / name / "flight.csv"
    ground = {"hills_m": 0, "elevation_m": read_table(log, ["up_m"]).numbers("up_m").min()}
    return {"base": "field", "motion": {"log": str(log)}, "terrain": ground}


def run() -> Iterator[str]:
    yield _without_noise()
    yield _field()
    yield _paper()
    if SHARED.is_dir():
        yield _real_motions()


def _without_noise() -> str:
    rows = []
    for name in ("trj1", "trj2", "trj3"):
        result = run_trials(load_scenario(name, noise=False), read_parameters(None), [0])
        rows.append([name, f"{result['final_rms_m']:.3f} m"])
    return table("Without noise", ["Flight", "Final error"], rows)


def _field() -> str:
    changes = {
        "`field`": {},
        "`field` without `range`": {"range": {"rate_hz": 0}},
        "`field`, 40% wrong observations": {"camera": {"wrong_share": 0.4}},
    }
    rows = [row(name, fly({"base": "field", **change}, SEEDS)) for name, change in changes.items()]
    return table("The field scenario", HEADER, rows)


def _paper() -> str:
    rows = [row("`trj1`", fly({"base": "trj1"}, SEEDS))]
    for name in ("trj2", "trj3"):
        rows.append(row(f"`{name}`, `config/paper.yaml`", fly({"base": name}, SEEDS, "paper.yaml")))
    return table("The paper's flights, with its noise", HEADER, rows)


def _real_motions() -> str:
    rows = []
    for name in ("px4_fixed_wing", "x8_fixed_wing"):
        r = fly(logged_motion(name), SEEDS)
        shares = (100 * r[key] / r["distance_m"] for key in ("final_rms_m", "final_worst_m"))
        cells = *(f"{share:.2f}%" for share in shares), f"{r['mean_nees']:.2f}"
        rows.append([name, f"{figure(r['distance_m'])} m", *cells])
    header = ["Motion", "Flown", "Final RMS", "Worst final", "Mean NEES"]
    return table(f"Real motions with simulated sensors, {SEEDS} seeds", header, rows)
