"""A flight whose GPS is denied part of the way, and how it went from then on."""

import heapq
from collections.abc import Callable
from math import inf
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from harness.scoring import Score, in_world
from ptctr_vio.configuration.parameters import Parameters
from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.evaluation.metrics import compare
from ptctr_vio.evaluation.offline import Offline
from ptctr_vio.evaluation.run import STATUSES, Run

ROUTINE = ("empty", "missing at a frame")


class Case(NamedTuple):
    samples: Callable[[], list[m.Stamped]]
    gps_s: float = inf  # From the first picture.
    truth_sigma_m: float = 0.0
    absent: tuple[str, ...] = ()
    mount_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    hover_s: tuple[float, float] | None = None
    raw: Callable[[], list[m.Stamped]] = list  # The gyro's and the accelerometer's samples.


class Outcome(NamedTuple):
    """From the last GPS fix on."""

    score: Score
    flown_m: float
    hover_m: float | None  # How far the error moved during the hover.
    blamed: set[str]
    seen_share: float  # Of the steps, those that the camera gave.


def flown(case: Case) -> Run:
    samples = [each for each in case.samples() if each.topic not in case.absent]
    samples = list(heapq.merge(samples, case.raw(), key=attrgetter("stamp")))
    start = next(each.stamp for each in samples if isinstance(each, m.Landmarks))

    def is_denied(sample: m.Stamped) -> bool:
        return isinstance(sample, m.Gps) and sample.stamp - start > case.gps_s * m.SECOND

    run, settings = Run(""), LocalizerSettings(camera_mount_deg=case.mount_deg)
    Offline(run, Parameters(settings), tracks=False).fly(
        each for each in samples if not is_denied(each)
    )
    return run


def outcome(case: Case) -> Outcome:
    errors, score = compare(run := flown(case)), in_world(run, case.truth_sigma_m)
    rows = run.frames.table[errors.frames]
    denied = slice(np.flatnonzero(np.isfinite(rows["innovation_gps"]))[-1], None)
    hover_m = None
    if case.hover_s:
        first, last = np.searchsorted(score.seconds - score.seconds[0], case.hover_s)
        hover_m = float(np.abs(score.errors[first:last] - score.errors[first]).max())
    return Outcome(
        score[denied],
        float(np.ptp(errors.flown_m[denied])),
        hover_m,
        {each["topic"] for each in run.facts["faults"] if each["cause"] not in ROUTINE},
        float(np.mean(rows["status"][denied] < STATUSES.index("coast"))),
    )
