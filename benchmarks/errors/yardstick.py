"""The one table by which a change is judged: real pictures, and flights simulated by others."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import figure, pool_of_cores, table
from harness.flights import outside
from harness.flights.denied import Case, Outcome, outcome
from harness.folders import SHARED
from harness.scoring import ARROIO_TRUTH_M, GPS_TRUTH_M, Score, joined, rms

HEADER = [
    *("Flight", "Runs", "Without GPS", "RMS", "Worst", "Final", "Stated sigma", "Within 3σ"),
    *("Final NEES", "Hover", "Blamed"),
]


def cases() -> dict[str, list[Case]]:
    def card(folder: str, gps_s: float, truth_m: float = GPS_TRUTH_M, *options: str) -> list[Case]:
        return [Case(partial(outside.card, folder, *options), gps_s, truth_m)]

    def wings(*absent: str, is_rough: bool = False) -> list[Case]:
        return [Case(partial(outside.wing, seed, is_rough), absent=absent) for seed in range(10)]

    def copters(camera: str, tilt_deg: float = 0.0) -> list[Case]:
        options = {"mount_deg": (0.0, -tilt_deg, 0.0), "hover_s": (190.0, 290.0)}
        return [Case(partial(outside.copter, seed, camera), **options) for seed in (1, 2, 3)]

    return {
        "Arroio, video from a gimbal": card("arroio/frames", 100, ARROIO_TRUTH_M, "--fov", "86.2"),
        "DJI, photos from a gimbal": card("photos/dji", 62),
        "Caliterra, photos with no attitude": card("photos/caliterra", 77),
        "senseFly, photos from a wing": card("photos/sensefly", 66),
        "Seneca, the same wing's survey": card("photos/seneca", 190),
        "Copter, fixed camera": copters("fixed"),
        "Copter, silent gimbal": copters("gimbal"),
        "Copter, tilted by 45°": copters("tilted", 45.0),
        "Wing, range finder": wings("airspeed"),
        "Wing, airspeed": wings("range"),
        "Wing, airspeed in rough air": wings("range", is_rough=True),
        "Wing, barometer only": wings("range", "airspeed"),
    }


def row(name: str, outcomes: list[Outcome]) -> list[Any]:
    score, finals = joined([each.score for each in outcomes]), _finals(outcomes)
    flown_m = np.mean([each.flown_m for each in outcomes])
    hovers = [each.hover_m for each in outcomes if each.hover_m is not None]
    return [
        name,
        len(outcomes),
        *(f"{figure(each)} m" for each in (flown_m, score.rms_m, score.errors_m.max())),
        f"{finals.rms_m / flown_m:.2%}",
        f"{figure(rms(score.sigmas_m))} m",
        f"{score.within_3_sigma:.0%}",
        f"{finals.nees.mean():.2f}",
        f"{max(hovers):.2f} m" if hovers else "",
        ", ".join(sorted(set().union(*(each.blamed for each in outcomes)))) or "none",
    ]


def run() -> Iterator[str]:
    if not SHARED.is_dir():
        yield f"Skipped: the flights are not at hand in {SHARED}"
        return
    with pool_of_cores() as pool:
        jobs = {name: pool.map_async(outcome, each, 1) for name, each in cases().items()}
        scores = {name: job.get() for name, job in jobs.items()}
    yield table("Real pictures and independent flights", HEADER, [row(*e) for e in scores.items()])
    landings = [_landing(name, each) for name, each in scores.items() if name.startswith("Copter")]
    yield table("Landings", ["Flight", "Worst error", "Stated sigma", "Mean NEES"], landings)


def _landing(name: str, outcomes: list[Outcome]) -> list[str]:
    finals = _finals(outcomes)
    metres = (f"{each:.2f} m" for each in (finals.errors_m.max(), rms(finals.sigmas_m)))
    return [name, *metres, f"{finals.nees.mean():.2f}"]


def _finals(outcomes: list[Outcome]) -> Score:
    return joined([each.score[-1:] for each in outcomes])
