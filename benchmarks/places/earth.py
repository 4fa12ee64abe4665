"""The cells by which runs with a map are compared."""

from typing import NamedTuple

import numpy as np

from benchmarks.common import figure
from harness import scoring
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.evaluation.run import Run

HEADER = ["RMS", "Worst", "Mean NEES", "Within 3σ", "Tries that gave a fix"]


class Mapped(NamedTuple):
    score: scoring.Score
    fixed_share: float


def scored(run: Run, origin: Fix, from_s: float = 0.0, truth_sigma_m: float = 0.0) -> Mapped:
    return Mapped(scoring.on_earth(run, origin, from_s, truth_sigma_m), scoring.fixed_share(run))


def cells(runs: list[Mapped]) -> list[str]:
    score = scoring.joined([each.score for each in runs])
    return [
        *(f"{figure(each)} m" for each in (score.rms_m, score.errors_m.max())),
        f"{score.nees.mean():.2f}",
        f"{score.within_3_sigma:.0%}",
        f"{np.mean([each.fixed_share for each in runs]):.0%}",
    ]
