"""Simulated hours over many seeds, flown as `ptctr-vio trials` flies them."""

from collections.abc import Iterator
from typing import Any

from benchmarks.common import ROOT, SHARED, figure, table
from ptctr_vio.evaluation.trials import run_trials
from ptctr_vio.files.table import read_table
from ptctr_vio.parameters import read_parameters
from ptctr_vio.simulation.scenario import load_scenario, scenario_from

HEADER = ["Flight", "Seeds", "Final RMS", "Worst at any time", "Mean along track", "Mean NEES"]


def fly(document: dict[str, Any], seeds: int, settings: str = "", render: bool = False) -> dict:
    parameters = read_parameters(settings and ROOT / "config" / settings)
    return run_trials(scenario_from(document), parameters, range(seeds), render=render)


def row(name: str, result: dict[str, Any]) -> list[str]:
    metres = (f"{figure(result[key])} m" for key in ("final_rms_m", "worst_m", "along_mean_m"))
    return [name, result["seeds"], *metres, f"{result['mean_nees']:.2f}"]


def logged_motion(name: str) -> dict[str, Any]:
    """The field scenario's sensors on a real aircraft's motion, on flat ground at its lowest."""
    log = SHARED / "motion" / name / "flight.csv"
    ground = {"hills_m": 0, "elevation_m": read_table(log, ["up_m"]).numbers("up_m").min()}
    return {"base": "field", "motion": {"log": str(log)}, "terrain": ground}


def run() -> Iterator[str]:
    paper = ("trj1", "trj2", "trj3")
    clean = [run_trials(load_scenario(n, noise=False), read_parameters(None), [0]) for n in paper]
    rows = [[n, f"{each['final_rms_m']:.3f} m"] for n, each in zip(paper, clean, strict=True)]
    yield table("Without noise", ["Flight", "Final error"], rows)

    field = {
        "`field`": {},
        "`field` without `range`": {"range": {"rate_hz": 0}},
        "`field` without `imu_distance`": {"distance": {"rate_hz": 0}},
        "`field`, 40% wrong observations": {"camera": {"wrong_share": 0.4}},
        "`field`, 10% lost and 200 ms late": {"faults": {"lost_share": 0.1, "late_s": 0.2}},
    }
    rows = [row(name, fly({"base": "field", **change}, 20)) for name, change in field.items()]
    rows.append(row("`field`, `config/field.yaml`", fly({"base": "field"}, 50, "field.yaml")))
    yield table("The field scenario", HEADER, rows)

    rows = [row(f"`{name}`", fly({"base": name}, 200)) for name in paper]
    rows.append(row("`trj1`, `config/paper.yaml`", fly({"base": "trj1"}, 50, "paper.yaml")))
    yield table("The paper's flights, with its noise", HEADER, rows)

    if SHARED.is_dir():
        rows = []
        for name in ("px4_fixed_wing", "x8_fixed_wing"):
            r = fly(logged_motion(name), 20)
            shares = (100 * r[key] / r["distance_m"] for key in ("final_rms_m", "final_worst_m"))
            cells = *(f"{share:.2f}%" for share in shares), f"{r['mean_nees']:.2f}"
            rows.append([name, f"{figure(r['distance_m'])} m", *cells])
        header = ["Motion", "Flown", "Final RMS", "Worst final", "Mean NEES"]
        yield table("Real motions with simulated sensors, 20 seeds", header, rows)
