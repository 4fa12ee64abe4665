"""Remembered ground: a real survey, laps, and ground that must not be recognised."""

import tempfile
from collections.abc import Iterator
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from benchmarks.common import figure, table
from harness.flights import circuits, outside
from harness.flights.circuits import CLIMB_S, LAP_S, SQUARE, circuit, outcome, pictured, saved
from harness.folders import SHARED
from ptctr_vio.evaluation.metrics import THREE_SIGMA

LAP_SEEDS, FALSE_SEEDS = 3, 20
SAVED_PHOTOS = 70
PERIODS_M = 12, 25, 50, 100


def run() -> Iterator[str]:
    with Pool(initializer=cv2.setNumThreads, initargs=(1,)) as pool:
        if SHARED.is_dir():
            yield _again()
        yield _laps(pool)
        yield _wrong_ground(pool)


def _again() -> str:
    photos, score = circuits.flown_again(outside.card("photos/seneca"), SAVED_PHOTOS)
    metres = (f"{figure(each)} m" for each in (score.rms_m, score.errors_m.max()))
    row = [f"photo {photos}", *metres, f"{score.within_3_sigma:.0%}", f"{score.nees.mean():.2f}"]
    return table(
        "A survey flown again", ["Found at", "RMS", "Worst", "Within 3σ", "Mean NEES"], [row]
    )


def _lapped(seed: int) -> list[np.ndarray]:
    samples, results = pictured(circuit(SQUARE * 10), seed), []
    for remembers in (True, False):
        result = outcome(samples, remember_ground=remembers)
        laps = [(result.seconds - CLIMB_S) // LAP_S == lap for lap in range(10)]
        results.append(np.array([[result.errors_m[e].max(), result.nees[e].mean()] for e in laps]))
    return results


def _laps(pool: Any) -> str:
    rows, shown = [], (1, 2, 4, 7, 10)
    results = np.array(pool.map(_lapped, range(LAP_SEEDS), 1))[:, :, np.array(shown) - 1]
    for name, seeds in zip(("Remembering", "Not remembering"), results.swapaxes(0, 1), strict=True):
        worst_m, nees = np.sqrt(np.mean(seeds[..., 0] ** 2, axis=0)), seeds[..., 1].mean(axis=0)
        rows.append([f"{name}: the lap's worst error", *(f"{figure(e)} m" for e in worst_m)])
        rows.append([f"{name}: mean NEES", *(f"{each:.2f}" for each in nees)])
    return table(f"Ten laps, {LAP_SEEDS} seeds", ["Lap", *shown], rows)


def _summary(result: circuits.Outcome) -> tuple[int, int, float]:
    return len(result.recognised), result.false_matches, float(np.mean(result.nees <= THREE_SIGMA))


def _repeating(seed: int) -> tuple[int, int, float]:
    """Every other seed also flies blind round a corner, and comes out unsure of its place."""
    cloud = [{"of": "cloud", "start_s": CLIMB_S + LAP_S + 6.0, "duration_s": 12}] * (seed // 4 % 2)
    terrain = {"things_m": 0, "repeats_m": PERIODS_M[seed % 4]}
    document = circuit(SQUARE * 2, 30.0, terrain=terrain, outages=cloud)
    return _summary(outcome(pictured(document, seed)))


def _elsewhere(seed: int) -> tuple[int, int, float]:
    """Other ground at the same coordinates. Every other seed has no GPS, and so no place at all."""
    with tempfile.TemporaryDirectory() as scratch:
        file = saved(outcome(pictured(circuit(SQUARE[:2], 3600.0), 100 + seed)).run, Path(scratch))
        samples = pictured(circuit(SQUARE[:2], 20.0 * (seed % 2)), seed)
        result = outcome(samples, known_ground=file, remember_ground=False)
    return len(result.recognised), len(result.recognised), _summary(result)[2]


def _wrong_ground(pool: Any) -> str:
    rows = []
    for name, fly in (
        ("A repeating pattern", _repeating),
        ("`known_ground` of another place", _elsewhere),
    ):
        recognised, false, within = np.transpose(pool.map(fly, range(FALSE_SEEDS), 1))
        rows.append([name, int(recognised.sum()), int(false.sum()), f"{within.mean():.0%}"])
    header = ["Ground", "Recognitions", "False", "Within 3σ"]
    return table(f"Ground that could mislead, {FALSE_SEEDS} seeds", header, rows)
