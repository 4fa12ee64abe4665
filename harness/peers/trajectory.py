"""Scores any trajectory of a EuRoC recording, beside ours.

A file ESTIMATE.cov may give each pose's variances: east, north, and east with north.
"""

from math import inf, nan
from pathlib import Path
from typing import NamedTuple

import numpy as np

from harness.scoring import in_world, rms, turned
from ptctr_vio.core.errors import InputError
from ptctr_vio.core.measurements import SECOND, Truth
from ptctr_vio.evaluation.metrics import compare
from ptctr_vio.evaluation.run import COLUMNS, Run
from ptctr_vio.evaluation.tum import read_tum

LONGEST_GAP = 3 * SECOND  # A longer silence is time that is not covered.
LEAST_COVERED, LOST_SHARE = 0.95, 0.1  # Of the flight's time, and of its distance.


class Result(NamedTuple):
    rms_m: float  # With the first pose shifted onto the truth, as in every report.
    turned_rms_m: float  # And then turned about it as fits best.
    worst_m: float  # Likewise.
    within_3_sigma: float  # Before the turn.
    has_failed: bool


FAILURE = Result(inf, inf, inf, nan, True)


def score(estimate: Path, recording: Path, since_s: float = 0.0) -> Result:
    """Errors count from ``since_s`` after the first pose, which is still the one shifted."""
    run, covariances = Run(str(estimate)), estimate.with_suffix(".cov")
    for line in (
        (recording / "mav0/state_groundtruth_estimate0/data.csv").read_text().splitlines()[1:]
    ):
        stamp, east, north, up, *_ = line.split(",")
        run.add_truth(Truth(int(stamp), complex(float(east), float(north)), float(up)))
    poses = list(read_tum(estimate))
    stated = (
        np.loadtxt(covariances, ndmin=2) if covariances.exists() else np.full((len(poses), 3), nan)
    )
    if stated.shape != (len(poses), 3):
        raise InputError(
            f"{covariances} must have three numbers for each of the {len(poses)} poses"
        )
    for pose, variances in zip(poses, stated, strict=True):
        row = pose.position.real, pose.position.imag, pose.up_m, *pose.world_from_body, *variances
        run.frames.add(pose.stamp, *row, *[nan] * (len(COLUMNS) - len(row)))
    if (errors := compare(run)) is None:
        raise InputError(f"the stamps of {estimate} do not overlap the recording's truth")

    counts = in_world(run).seconds >= since_s
    truth, shifted = (errors.truth - errors.truth[0])[counts], in_world(run)[counts]
    if not counts.any():
        return FAILURE
    left_m = np.abs(turned(truth + shifted.errors, truth))
    gaps = np.diff(run.frames.stamps[errors.frames]).clip(0, LONGEST_GAP)
    covered = gaps.sum() / np.ptp(run.truth.stamps)
    return Result(
        shifted.rms_m,
        rms(left_m),
        float(left_m.max()),
        shifted.within_3_sigma if covariances.exists() else nan,
        bool(covered < LEAST_COVERED or left_m.max() > LOST_SHARE * errors.flown_m[-1]),
    )
