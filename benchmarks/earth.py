"""Scores a run's latitudes and longitudes, and the covariance that it states for them."""

from typing import NamedTuple

import numpy as np

from benchmarks.common import figure
from ptctr_vio.core.geodesy import Fix, offsets
from ptctr_vio.core.measurements import SECOND
from ptctr_vio.evaluation.metrics import THREE_SIGMA, compare
from ptctr_vio.evaluation.run import Run

HEADER = ["RMS", "Worst", "Mean NEES", "Within 3σ", "Tries that gave a fix"]


class Score(NamedTuple):
    """Each array has the frames from a given time on, with NaN where there is no place."""

    seconds: np.ndarray
    errors: np.ndarray
    nees: np.ndarray
    fixes: float  # The share of tries.


def scored(run: Run, origin: Fix, from_s: float = 0.0, truth_sigma_m: float = 0.0) -> Score:
    """``origin`` is where the truth's own zero lies."""
    errors = compare(run)
    seconds = (run.frames.stamps[errors.frames] - run.frames.stamps[0]) / SECOND
    table = run.frames.table[errors.frames]
    error = offsets(origin, table["latitude_deg"], table["longitude_deg"]) - errors.truth
    east, north = (table[f"place_var_{each}"] + truth_sigma_m**2 for each in ("east", "north"))
    both = table["place_cov_east_north"]
    squares = north * error.real**2 + east * error.imag**2 - 2.0 * both * error.real * error.imag
    tries, is_late = run.facts.get("map", {}).get("tries", {}), seconds >= from_s
    return Score(
        seconds[is_late],
        error[is_late],
        (squares / (east * north - both**2))[is_late],
        tries.get("fused", 0) / max(sum(tries.values()), 1),
    )


def cells(scores: list[Score]) -> list[str]:
    _, errors, nees, fixes = (np.hstack(each) for each in zip(*scores, strict=True))
    errors_m = np.abs(errors)
    return [
        *(f"{figure(each)} m" for each in (np.sqrt(np.mean(errors_m**2)), errors_m.max())),
        f"{nees.mean():.2f}",
        f"{np.mean(nees < THREE_SIGMA):.0%}",
        f"{fixes.mean():.0%}",
    ]
