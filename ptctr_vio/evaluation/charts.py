"""What the report's charts show, and the one colour of each name."""

from typing import NamedTuple

import numpy as np

from ptctr_vio.core.measurements import THREE_SIGMA, Floats
from ptctr_vio.evaluation.metrics import Errors
from ptctr_vio.evaluation.run import SOURCES, Run

COLOURS = {
    "estimate": "#0b62a4",
    "truth": "#e69f00",
    "start": "#111111",
    "GPS ends": "#00a6c7",
    "map fix": "#00695c",
    "recognised": "#7b3fbf",
    "three sigma": "#d6249f",
    "error": "#7a3e00",
    "camera lost": "#d9d9d9",
    "used": "#14a44d",
    "rejected": "#e5322d",
    "unused": "#9aa7c7",
    "value": "#455a64",
}
SHOWN_SIGMAS = 7.0  # Innovations beyond this are drawn at it.


class Chart(NamedTuple):
    title: str
    lines: dict[str, Floats]  # A value for each frame, or NaN.
    top: float | None = None  # Where a wide sigma would flatten the error's curve.


def charts(run: Run, errors: Errors | None) -> dict[str, list[Chart]]:
    """By the report's sections."""
    table = run.frames.table
    used, shared = table["landmarks_kept"], table["landmarks_shared"]
    ring_m = _ring_m(table, errors)
    ring = {"three sigma": ring_m}
    found = {
        "overview": [Chart("Uncertainty, m", ring)],
        "sources": [each for source in SOURCES for each in _innovations(run, source)],
        "landmarks": [Chart("Landmarks", {"used": used, "rejected": shared - used})],
        "bias": [Chart("Bias of the inertial speed, m/s", {"value": table["bias_mps"]})],
        "solver": [
            Chart("Ptctr's iterations", {"value": table["iterations"]}),
            Chart("Time for a frame, ms", {"value": table["solve_us"] / 1e3}),
        ],
    }
    if errors is None:
        return found
    error, sigma = np.full((2, len(table)), complex(np.nan, np.nan))
    error[errors.frames], sigma[errors.frames] = errors.along_across, errors.sigma
    worst_m, usual_m = max(float(np.abs(errors.error).max()), 1e-3), float(np.median(ring_m))
    top_m = 1.05 * max(worst_m, min(float(ring_m.max()), max(4.0 * worst_m, 2.0 * usual_m)))
    title = "Distance from the fixes used, m" if errors.is_agreement else "How far off, m"
    found["overview"] = [Chart(title, {"error": np.abs(error)} | ring, top_m)]
    found["parts"] = [
        Chart(title, {"error": np.abs(part(error)), "three sigma": 3.0 * part(sigma)})
        for title, part in (("Along the track, m", np.real), ("Across the track, m", np.imag))
    ]
    return found


def _ring_m(table: np.ndarray, errors: Errors | None) -> Floats:
    """How far the ellipse reaches toward the truth, or else at most."""
    east, north = table["var_east"], table["var_north"]
    variance = (east + north) / 2.0 + np.hypot((east - north) / 2.0, table["cov_east_north"])
    if errors is not None:
        is_off = errors.normalised_squares > 0.0
        toward = np.abs(errors.error[is_off]) ** 2 / errors.normalised_squares[is_off]
        variance[errors.frames[is_off]] = toward
    return np.sqrt(THREE_SIGMA * variance)


def _innovations(run: Run, source: str) -> list[Chart]:
    sigmas = run.frames.table[f"innovation_{source}"].clip(-SHOWN_SIGMAS, SHOWN_SIGMAS)
    lines = {
        name: np.where(np.isin(np.arange(len(sigmas)), frames), sigmas, np.nan)
        for name, frames in zip(("used", "rejected"), run.frames_with(source), strict=True)
        if len(frames)
    }
    return [Chart(f"{source}, in sigmas", lines)] * bool(lines)
