"""The one scorer: errors against truth, each with the covariance that was stated for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptctr_vio.core.geodesy import Fix, offsets
from ptctr_vio.core.measurements import SECOND, THREE_SIGMA, Floats, Points
from ptctr_vio.evaluation.metrics import compare, normalised_squares
from ptctr_vio.evaluation.run import Run

GPS_TRUTH_M, ARROIO_TRUTH_M = 3.0, 7.0  # One sigma of the truth's own error, east and north.
_COVARIANCE = "var_east", "var_north", "cov_east_north"


@dataclass(frozen=True)
class Score:
    """Each array has an entry for each frame, with NaN where that has no place."""

    seconds: Floats
    errors: Points
    covariances: Floats  # Rows of east, north, and east with north.
    truth_sigma_m: float = 0.0

    def __getitem__(self, frames: Any) -> "Score":
        parts = self.seconds[frames], self.errors[frames], self.covariances[frames]
        return Score(*parts, self.truth_sigma_m)

    @property
    def errors_m(self) -> Floats:
        return np.abs(self.errors)

    @property
    def sigmas_m(self) -> Floats:
        return np.sqrt(self.covariances[:, :2].sum(axis=1))

    @property
    def nees(self) -> Floats:
        east, north, both = self.covariances.T
        of_truth = self.truth_sigma_m**2
        return normalised_squares(self.errors, east + of_truth, north + of_truth, both)

    @property
    def rms_m(self) -> float:
        return rms(self.errors_m)

    @property
    def within_3_sigma(self) -> float:
        return float(np.mean(self.nees <= THREE_SIGMA))


def in_world(run: Run, truth_sigma_m: float = 0.0) -> Score:
    """With the first pose shifted onto the truth, as in every report."""
    errors = compare(run)
    table = run.frames.table[errors.frames]
    seconds = (run.frames.stamps[errors.frames] - run.frames.stamps[0]) / SECOND
    covariances = np.column_stack([table[name] for name in _COVARIANCE])
    return Score(seconds, errors.error, covariances, truth_sigma_m)


def on_earth(run: Run, origin: Fix, from_s: float = 0.0, truth_sigma_m: float = 0.0) -> Score:
    """Of the latitudes and longitudes. ``origin`` is where the truth's own zero lies."""
    errors = compare(run)
    table = run.frames.table[errors.frames]
    seconds = (run.frames.stamps[errors.frames] - run.frames.stamps[0]) / SECOND
    error = offsets(origin, table["latitude_deg"], table["longitude_deg"]) - errors.truth
    covariances = np.column_stack([table[f"place_{name}"] for name in _COVARIANCE])
    return Score(seconds, error, covariances, truth_sigma_m)[seconds >= from_s]


def joined(scores: Sequence[Score]) -> Score:
    names = "seconds", "errors", "covariances"
    parts = (np.concatenate([getattr(each, name) for each in scores]) for name in names)
    return Score(*parts, scores[0].truth_sigma_m)


def fixed_share(run: Run) -> float:
    """Of the tries of the map, those that gave a fix."""
    tries = run.facts.get("map", {}).get("tries", {})
    return tries.get("fused", 0) / max(sum(tries.values()), 1)


def turned(track: Points, truth: Points) -> Points:
    """The errors that are left after the best turn about zero."""
    return track * np.exp(1j * np.angle(np.vdot(track, truth))) - truth


def rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
