"""One scenario over many seeds: the spread of its errors, and whether the covariance is honest."""

import os
import signal
from collections.abc import Sequence
from functools import partial
from multiprocessing import get_context, resource_tracker
from typing import Any

import numpy as np
from scipy.stats import chi2

from ptctr_vio.configuration.parameters import Parameters
from ptctr_vio.core import signals
from ptctr_vio.core.errors import InputError
from ptctr_vio.core.progress import progress
from ptctr_vio.evaluation.metrics import compare, summarise
from ptctr_vio.evaluation.offline import Offline
from ptctr_vio.evaluation.run import Run
from ptctr_vio.evaluation.words import metres
from ptctr_vio.files.output import temporary_folder
from ptctr_vio.simulation.flight import Flight
from ptctr_vio.simulation.own_map import with_own_map
from ptctr_vio.simulation.scenario import Scenario

KEPT = (
    "frames",
    "distance_m",
    "distance_without_gps_m",
    "final_error_m",
    "max_error_m",
    "final_along_track_m",
    "final_cross_track_m",
    "final_sigma_m",
    "final_nees",
)


def simulate(scenario: Scenario, parameters: Parameters, seed: int, render: bool = False) -> Run:
    run = Run(f"seed {seed}", is_simulated=True)
    with temporary_folder() as scratch:
        parameters = with_own_map(parameters, scenario, seed, scratch)
        Offline(run, parameters).fly(sample for _, sample in Flight(scenario, seed, render))
    return run


def run_trials(
    scenario: Scenario,
    parameters: Parameters,
    seeds: Sequence[int],
    jobs: int = 0,
    render: bool = False,
) -> dict[str, Any]:
    """Ctrl-C returns the runs that have ended."""
    jobs = min(jobs or len(os.sched_getaffinity(0)), len(seeds))
    runs = []
    resource_tracker.ensure_running()  # Starting it would end the hold.
    with signals.held():
        pool = get_context("spawn").Pool(jobs, _leave_ctrl_c_to_the_parent)
    with pool, progress(len(seeds), "run") as bar:
        try:
            for row in pool.imap(partial(_trial, scenario, parameters, render), seeds):
                runs.append(row)
                bar.update()
        except KeyboardInterrupt:
            if not runs:
                raise
    return {"format_version": 1, "complete": len(runs) == len(seeds), **_spread(runs), "runs": runs}


def describe(result: dict[str, Any]) -> str:
    r, (low, high) = result, result["nees_95_interval"]
    judgement = (
        "the covariance is too small" if r["mean_nees"] > high
        else "the covariance is cautious" if r["mean_nees"] < low
        else "the covariance is consistent"
    )  # fmt: skip
    unaided_m = r["distance_without_gps_m"]
    drift = f" ({100 * r['final_rms_m'] / unaided_m:.3f}%)" if unaided_m else ""
    return "\n".join(
        [
            f"{r['seeds']} runs of {metres(r['distance_m'])}"
            + f", {metres(unaided_m)} of it without GPS" * (unaided_m < r["distance_m"])
            + " (interrupted)" * (not r["complete"]),
            f"Final error: {metres(r['final_rms_m'])} RMS{drift}, "
            f"median {metres(r['final_median_m'])}, "
            f"worst {metres(r['final_worst_m'])}; worst at any time {metres(r['worst_m'])}",
            f"Along track: mean {metres(r['along_mean_m'])}, sigma {metres(r['along_sigma_m'])}; "
            f"across: mean {metres(r['cross_mean_m'])}, sigma {metres(r['cross_sigma_m'])}",
            f"Mean normalised squared error: {r['mean_nees']:.2f}, where 2 is ideal and "
            f"{low:.2f} to {high:.2f} is likely: {judgement}",
        ]
    )


def _leave_ctrl_c_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, signals.ENDING)


def _trial(scenario: Scenario, parameters: Parameters, render: bool, seed: int) -> dict[str, Any]:
    run = simulate(scenario, parameters, seed, render)
    errors = compare(run) if len(run.frames) else None
    if errors is None:
        waited = ", ".join(run.facts["waiting_for"]) or "frames on the truth's clock"
        raise InputError(f"seed {seed} gave no estimate: the localizer waited for {waited}")
    summary = summarise(run, errors)
    return {"seed": seed, **{name: summary[name] for name in (*KEPT, "sources", "faults")}}


def _spread(runs: list[dict[str, Any]]) -> dict[str, Any]:
    column = {name: np.array([run[name] for run in runs]) for name in KEPT}
    final, count = column["final_error_m"], len(runs)
    return {
        "seeds": count,
        "distance_m": float(column["distance_m"].mean()),
        "distance_without_gps_m": float(column["distance_without_gps_m"].mean()),
        "final_rms_m": float(np.sqrt(np.mean(final**2))),
        "final_median_m": float(np.median(final)),
        "final_worst_m": float(final.max()),
        "worst_m": float(column["max_error_m"].max()),
        "along_mean_m": float(column["final_along_track_m"].mean()),
        "along_sigma_m": float(column["final_along_track_m"].std()),
        "cross_mean_m": float(column["final_cross_track_m"].mean()),
        "cross_sigma_m": float(column["final_cross_track_m"].std()),
        "mean_nees": float(column["final_nees"].mean()),
        "nees_95_interval": (chi2.ppf([0.025, 0.975], 2 * count) / count).tolist(),
    }
