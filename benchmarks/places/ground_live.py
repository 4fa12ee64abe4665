"""Remembered ground through the real nodes, in real time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import figure, table
from benchmarks.places.ground import SAVED_PHOTOS
from harness.flights import outside
from harness.folders import SHARED
from harness.nodes.live import HAS_LAUNCH, Live, position
from harness.nodes.rig import Rig
from harness.scoring import GPS_TRUTH_M, Score
from ptctr_vio.core import measurements as m
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.messages.decode import stamp_of

DENIED_S = 190


def run() -> Iterator[str]:
    if not SHARED.is_dir():
        yield f"Skipped: the flights are not at hand in {SHARED}"
        return
    rows = [_survey(), _again(), _landing()]
    header = ["Flight", "Frames", "RMS", "Worst", "Final", "Within 3σ"]
    yield f"Started {'by' if HAS_LAUNCH else 'without'} onboard.launch.py\n"
    yield table("Live", header, rows)


def _row(name: str, errors: np.ndarray, covariances: np.ndarray, truth_m: float = 0.0) -> list[Any]:
    score = Score(np.arange(len(errors)), errors, covariances[:, [0, 1, 0], [0, 1, 1]], truth_m)
    metres = (f"{figure(e)} m" for e in (score.rms_m, score.errors_m.max(), score.errors_m[-1]))
    return [name, len(errors), *metres, f"{score.within_3_sigma:.0%}"]


def _in_odom(samples: list[m.Stamped], poses: list[Any], since: int) -> tuple[np.ndarray, ...]:
    truth = [each for each in samples if isinstance(each, m.Truth)]
    stamps = np.array([stamp_of(each) for each in poses])
    errors = [position(each) for each in poses] - np.interp(
        stamps, [each.stamp for each in truth], [each.position for each in truth]
    )
    covariances = np.array([each.pose.covariance.reshape(6, 6)[:2, :2] for each in poses])
    return (errors - errors[0])[stamps > since], covariances[stamps > since]


def _survey() -> list[Any]:
    samples = outside.card("photos/seneca")
    end = next(each.stamp for each in samples if each.topic == "gps") + DENIED_S * m.SECOND
    with Rig() as rig:
        (live := Live(rig)).play(e for e in samples if e.topic != "gps" or e.stamp <= end)
        name = f"Seneca, GPS denied after {DENIED_S} s"
        return _row(name, *_in_odom(samples, live.poses, end), GPS_TRUTH_M)


def _again() -> list[Any]:
    samples = outside.card("photos/seneca")
    start = [each.stamp for each in samples if isinstance(each, m.Landmarks)][SAVED_PHOTOS]
    fixes = {each.stamp: each.fix for each in samples if isinstance(each, m.Gps)}
    with Rig() as keeper:
        file: Path = keeper.folder / "ground.db"
        with Rig() as rig:
            Live(rig, save_ground=file).play(each for each in samples if each.stamp < start)
        with Rig() as rig:
            info = next(each for each in samples if isinstance(each, m.CameraInfo))
            later = (each for each in samples if each.stamp >= start and each.topic != "gps")
            (live := Live(rig, known_ground=file)).play([info, *later])
    errors = [fixes[stamp_of(e)].step_to(Fix(e.latitude, e.longitude), 0.0) for e in live.fixes]
    covariances = np.array([e.position_covariance.reshape(3, 3)[:2, :2] for e in live.fixes])
    name = f"Seneca again, found at photo {len(live.poses) - len(live.fixes) + 1}"
    return _row(name, np.array(errors), covariances, GPS_TRUTH_M)


def _landing() -> list[Any]:
    samples = outside.copter(1, "fixed")
    end = max(each.stamp for each in samples if each.topic == "gps")
    with Rig() as rig:
        (live := Live(rig)).play(samples)
        return _row("Copter, fixed camera", *_in_odom(samples, live.poses, end))
