"""The one table by which a change is judged: real pictures, and flights simulated by others."""

from collections.abc import Callable, Iterator
from functools import partial
from math import inf
from typing import Any, NamedTuple

import numpy as np

from benchmarks import outside
from benchmarks.common import SHARED, figure, pool_of_cores, table
from ptctr_vio.configuration.parameters import Parameters
from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.evaluation.metrics import THREE_SIGMA, compare
from ptctr_vio.evaluation.offline import Offline
from ptctr_vio.evaluation.run import STATUSES, Run

ROUTINE = ("empty", "missing at a frame")
GPS_TRUTH_M, ARROIO_TRUTH_M = 3.0, 7.0  # One sigma of the truth's own error, east and north.
HEADER = [
    *("Flight", "Runs", "Without GPS", "RMS", "Worst", "Final", "Stated sigma", "Within 3σ"),
    *("Final NEES", "Hover", "Blamed"),
]


class Case(NamedTuple):
    samples: Callable[[], list[m.Stamped]]
    gps_s: float = inf  # From the first picture.
    truth_sigma_m: float = 0.0
    absent: tuple[str, ...] = ()
    mount_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    hover_s: tuple[float, float] | None = None


class Score(NamedTuple):
    """Each array has the frames from the last GPS fix on."""

    errors_m: np.ndarray
    sigmas_m: np.ndarray
    nees: np.ndarray
    flown_m: float
    hover_m: float | None  # How far the error moved during the hover.
    blamed: set[str]
    seen_share: float  # Of the steps, those that the camera gave.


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


def flown(case: Case) -> Run:
    samples = [each for each in case.samples() if each.topic not in case.absent]
    start = next(each.stamp for each in samples if isinstance(each, m.Landmarks))

    def is_denied(sample: m.Stamped) -> bool:
        return isinstance(sample, m.Gps) and sample.stamp - start > case.gps_s * m.SECOND

    run, settings = Run(""), LocalizerSettings(camera_mount_deg=case.mount_deg)
    Offline(run, Parameters(settings), tracks=False).fly(
        each for each in samples if not is_denied(each)
    )
    return run


def scored(run: Run, case: Case) -> Score:
    errors = compare(run)
    rows, stamps = run.frames.table[errors.frames], run.frames.stamps[errors.frames]
    denied = slice(np.flatnonzero(np.isfinite(rows["innovation_gps"]))[-1], None)
    error, rows = errors.error[denied], rows[denied]
    east, north = (rows[name] + case.truth_sigma_m**2 for name in ("var_east", "var_north"))
    both = rows["cov_east_north"]
    squares = north * error.real**2 + east * error.imag**2 - 2.0 * both * error.real * error.imag
    hover_m = None
    if case.hover_s:
        first, last = np.searchsorted((stamps - stamps[0]) / m.SECOND, case.hover_s)
        hover_m = float(np.abs(errors.error[first:last] - errors.error[first]).max())
    return Score(
        np.abs(error),
        np.sqrt(rows["var_east"] + rows["var_north"]),
        squares / (east * north - both**2),
        float(np.ptp(errors.flown_m[denied])),
        hover_m,
        {each["topic"] for each in run.facts["faults"] if each["cause"] not in ROUTINE},
        float(np.mean(rows["status"] < STATUSES.index("coast"))),
    )


def score(case: Case) -> Score:
    return scored(flown(case), case)


def row(name: str, scores: list[Score]) -> list[Any]:
    errors, sigmas, nees = (np.concatenate([each[part] for each in scores]) for part in range(3))
    flown_m = np.mean([each.flown_m for each in scores])
    final_m = _rms([each.errors_m[-1] for each in scores])
    hovers = [each.hover_m for each in scores if each.hover_m is not None]
    return [
        name,
        len(scores),
        *(f"{figure(each)} m" for each in (flown_m, _rms(errors), errors.max())),
        f"{final_m / flown_m:.2%}",
        f"{figure(_rms(sigmas))} m",
        f"{np.mean(nees <= THREE_SIGMA):.0%}",
        f"{np.mean([each.nees[-1] for each in scores]):.2f}",
        f"{max(hovers):.2f} m" if hovers else "",
        ", ".join(sorted(set().union(*(each.blamed for each in scores)))) or "none",
    ]


def run() -> Iterator[str]:
    if not SHARED.is_dir():
        yield f"Skipped: the flights are not at hand in {SHARED}"
        return
    with pool_of_cores() as pool:
        jobs = {name: pool.map_async(score, each, 1) for name, each in cases().items()}
        scores = {name: job.get() for name, job in jobs.items()}
    yield table("Real pictures and independent flights", HEADER, [row(*e) for e in scores.items()])
    landings = [_landing(name, each) for name, each in scores.items() if name.startswith("Copter")]
    yield table("Landings", ["Flight", "Worst error", "Stated sigma", "Mean NEES"], landings)


def _landing(name: str, scores: list[Score]) -> list[str]:
    errors, sigmas, nees = ([each[part][-1] for each in scores] for part in range(3))
    return [name, f"{max(errors):.2f} m", f"{_rms(sigmas):.2f} m", f"{np.mean(nees):.2f}"]


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
