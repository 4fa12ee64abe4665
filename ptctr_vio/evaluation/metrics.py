"""Errors against truth. They are horizontal, after shifting the first estimate onto the truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ptctr_vio.core.measurements import SECOND, THREE_SIGMA, Floats, Points
from ptctr_vio.evaluation.run import POSE, SOURCES, STATUSES, Run

SEGMENTS_M = (10, 30, 100, 300, 1e3, 3e3, 1e4, 3e4, 1e5, 3e5, 1e6)
GPS_GAP = 3 * SECOND  # GPS that is silent for longer than this at the end has ended.
TRUTH_MARGIN = SECOND // 10  # How far beyond its ends the truth is extrapolated.


@dataclass(frozen=True)
class Errors:
    """The frames that have truth."""

    frames: np.ndarray  # Their indices.
    truth_poses: Floats
    truth: Points
    error: Points
    along_across: Points  # The error as along + i across the true track.
    sigma: Points  # The stated sigmas in those directions.
    normalised_squares: Floats
    flown_m: Floats


def positions(table: np.ndarray) -> Points:
    return table["east_m"] + 1j * table["north_m"]


def normalised_squares(error: Points, east: Floats, north: Floats, both: Floats) -> Floats:
    """e' inverse(P) e, the NEES."""
    squares = north * error.real**2 + east * error.imag**2 - 2.0 * both * error.real * error.imag
    return squares / (east * north - both**2).clip(1e-30)


def compare(run: Run) -> Errors | None:
    frames, poses = _truth_at_frames(run)
    if len(frames) == 0:
        return None
    table, truth = run.frames.table[frames], poses[:, 0] + 1j * poses[:, 1]
    error = positions(table) - truth
    heading = np.exp(1j * np.angle(np.gradient(truth) if len(truth) > 1 else truth))
    ee, nn, en = table["var_east"], table["var_north"], table["cov_east_north"]
    # Where the truth begins late, the estimate may not have had its scale at that moment.
    error -= error[0 if frames[0] == 0 else np.argmax(ee + nn <= 4.0 * np.min(ee + nn))]
    along = ee * heading.real**2 + nn * heading.imag**2 + 2.0 * en * heading.real * heading.imag
    is_step = np.diff(run.frames.stamps[frames]) > 0
    return Errors(
        frames,
        poses,
        truth,
        error,
        error / heading,
        np.sqrt(along.clip(0.0)) + 1j * np.sqrt((ee + nn - along).clip(0.0)),
        normalised_squares(error, ee, nn, en),
        np.concatenate([[0.0], np.cumsum(np.abs(np.diff(truth)) * is_step)]),
    )


def summarise(run: Run, errors: Errors | None) -> dict[str, Any]:
    table, stamps = run.frames.table, run.frames.stamps
    is_step = table["status"][1:] != STATUSES.index("start")
    solved = table[table["status"] == STATUSES.index("vision")]
    summary: dict[str, Any] = {
        "format_version": 1,
        "source": run.source,
        "complete": run.is_complete,
        "frames": len(table),
        "frames_by_status": run.status_counts(),
        "duration_s": float(np.diff(stamps)[is_step].sum()) / SECOND,
        "estimated_distance_m": float(np.abs(np.diff(positions(table)))[is_step].sum()),
        "final_sigma_m": float(np.sqrt(table["var_east"][-1] + table["var_north"][-1])),
        "final_bias_mps": float(table["bias_mps"][-1]),
        "mean_iterations": float(solved["iterations"].mean()) if len(solved) else 0.0,
        "median_solve_us": float(np.median(solved["solve_us"])) if len(solved) else 0.0,
    }
    summary |= {"sources": _sources(run), "hints": run.hints}
    fused, _ = run.frames_with("gps")
    is_unaided = _is_unaided(stamps, fused)
    if len(fused):
        ended_s = float(stamps[fused[-1]] - stamps[0]) / SECOND
        summary["gps_ended_s"] = ended_s if is_unaided[-1] else None
    if errors is not None:
        summary |= _accuracy(run, errors, fused, is_unaided)
    warnings = run.warnings + run.facts.get("warnings", [])
    if len(run.truth) and errors is None:
        warnings.append("the truth's stamps do not overlap the frames', so it was not used")
    elif errors is not None and len(errors.frames) < 0.95 * len(table):
        covered = f"{len(errors.frames)} of the {len(table)} frames"
        warnings.append(f"the truth covers only {covered}, and so do the errors")
    if not is_step.all():
        warnings.append(
            f"it started afresh {np.sum(~is_step)} times: is this more than one flight?"
        )
    return summary | run.facts | {"warnings": warnings}


def _is_unaided(stamps: np.ndarray, fused: np.ndarray) -> np.ndarray:
    """The frames in each gap of GPS, from the last fix before it."""
    if len(fused) == 0:
        return np.ones(len(stamps), bool)
    longest = max(GPS_GAP, 1.5 * np.median(np.diff(stamps[fused])) if len(fused) > 1 else 0.0)
    is_gap = np.diff(stamps[fused], prepend=stamps[0], append=stamps[-1]) > longest
    return is_gap[np.searchsorted(fused, np.arange(len(stamps)), "right")]


def _accuracy(
    run: Run, errors: Errors, fused: np.ndarray, is_unaided: np.ndarray
) -> dict[str, Any]:
    """Agreement with fixes that were fused is no accuracy, so their frames are left out of it."""
    stamps, counts = run.frames.stamps, is_unaided[errors.frames]
    after = int(
        np.searchsorted(errors.frames, fused[-1] if len(fused) else 0).clip(0, len(counts) - 1)
    )
    is_agreement = run.truth_is_gps and not (counts.any() and _is_withheld(run, fused, is_unaided))
    counts = counts if run.truth_is_gps and not is_agreement else np.ones(len(counts), bool)
    size, squares = np.abs(errors.error), errors.normalised_squares
    unaided_m = float(errors.flown_m[-1] - errors.flown_m[after])
    way = errors.truth - errors.truth[0]
    has_drift = unaided_m > 1.0 and bool(is_unaided[-1])
    return {
        "frames_with_truth": int(counts.sum()),
        "truth_ended_s": float(stamps[errors.frames[-1]] - stamps[0]) / SECOND,
        "distance_m": float(errors.flown_m[-1]),
        "distance_without_gps_m": unaided_m if has_drift else 0.0,
        "errors_are_agreement": bool(is_agreement),
        "truth_is_gps": run.truth_is_gps,
        "final_error_m": float(size[-1]),
        "max_error_m": float(size[counts].max()),
        "rmse_m": float(np.sqrt(np.mean(size[counts] ** 2))),
        "final_along_track_m": float(errors.along_across[-1].real),
        "final_cross_track_m": float(errors.along_across[-1].imag),
        "track_turned_deg": float(np.degrees(np.angle(np.vdot(way, way + errors.error)))),
        "drift_percent": 100.0 * float(size[-1]) / unaided_m if has_drift else None,
        "final_nees": float(squares[-1]),
        "share_within_3_sigma": float(np.mean(squares[counts] <= THREE_SIGMA)),
        "segments": _segments(errors.flown_m[counts], errors.error[counts]),
    }


def _is_withheld(run: Run, fused: np.ndarray, is_unaided: np.ndarray) -> bool:
    """Some of the truth's own samples lie in a gap of the fixes that were fused."""
    stamps, truths = run.frames.stamps, run.truth.stamps
    truths = truths[(truths >= stamps[0]) & (truths <= stamps[-1])]
    frames = (np.searchsorted(stamps, truths, "right") - 1).clip(0)
    fixes = np.append(-np.inf, stamps[fused])
    since = truths - fixes[np.searchsorted(fused, frames, "right")]
    return bool(np.any(is_unaided[frames] & (since > SECOND)))


def _sources(run: Run) -> dict[str, dict[str, Any]]:
    rows = {}
    for source in SOURCES:
        fused, refused = run.frames_with(source)
        if len(fused) or len(refused):
            sigmas = run.frames.table[f"innovation_{source}"][fused]
            rms = float(np.sqrt(np.mean(sigmas**2))) if len(fused) else None
            rows[source] = {
                "fused": len(fused),
                "refused": len(refused),
                "longest_refusal_s": _longest_refusal_s(run.frames.stamps, fused, refused),
                "rms_sigmas": rms,
            }
    return rows


def _longest_refusal_s(stamps: np.ndarray, fused: np.ndarray, refused: np.ndarray) -> float:
    """From the first to the last of the refusals in a row."""
    spell = np.searchsorted(fused, refused)
    first = refused[np.searchsorted(spell, spell)]
    return float((stamps[refused] - stamps[first]).max(initial=0)) / SECOND


def coasting_spans(run: Run) -> list[tuple[int, int]]:
    """The last frame before each span without vision, and the span's own last frame."""
    coasting = run.frames.table["status"] >= STATUSES.index("coast")
    edges = np.flatnonzero(np.diff(np.concatenate([[False], coasting, [False]]))) - 1
    return list(zip(edges[::2].clip(0).tolist(), edges[1::2].tolist(), strict=True))


def _segments(flown: Floats, error: Points) -> list[dict[str, float]]:
    """The error gained over every stretch of each length, as a share of that stretch."""
    rows = []
    for length in SEGMENTS_M:
        ends = np.searchsorted(flown, flown + length)
        starts = np.flatnonzero(ends < len(flown))
        starts = starts[flown[ends[starts]] - flown[starts] < 1.5 * length]
        if len(starts) >= 2:
            gained = np.abs(error[ends[starts]] - error[starts])
            percent = 100.0 * gained / (flown[ends[starts]] - flown[starts])
            median, high = np.percentile(percent, [50, 95]).tolist()
            rows.append({"length_m": length, "median_percent": median, "p95_percent": high})
    return rows


def _truth_at_frames(run: Run) -> tuple[np.ndarray, Floats]:
    if len(run.truth) == 0:
        return np.empty(0, int), np.empty((0, len(POSE)))
    times, first = np.unique(run.truth.stamps, return_index=True)
    poses = run.truth.table.view(float).reshape(-1, len(POSE))[first]
    stamps = run.frames.stamps
    after = np.searchsorted(times, stamps).clip(min(1, len(times) - 1), len(times) - 1)
    before = (after - 1).clip(0)
    gap = (times[after] - times[before]).clip(1)
    nearest = np.minimum(np.abs(stamps - times[before]), np.abs(times[after] - stamps))
    longest = max(3 * SECOND, 3 * np.median(gap))
    inside = (times[0] <= stamps) & (stamps <= times[-1]) & (gap <= longest)
    frames = np.flatnonzero(inside | (nearest <= np.minimum(TRUTH_MARGIN, gap)))

    a, b = poses[before[frames]], poses[after[frames]]
    b[:, 3:] *= np.where(np.sum(a[:, 3:] * b[:, 3:], axis=1) < 0.0, -1.0, 1.0)[:, None]
    blended = a + ((stamps - times[before]) / gap)[frames, None] * (b - a)
    blended[:, 3:] /= np.linalg.norm(blended[:, 3:], axis=1, keepdims=True)
    return frames, blended
