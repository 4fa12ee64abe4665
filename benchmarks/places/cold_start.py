"""With a map, and neither GPS nor a start: how soon it finds itself, and whether ever wrongly."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import figure, pool_of_cores, table
from harness.flights import town, valley
from harness.folders import SHARED
from harness.scoring import Score, on_earth
from ptctr_vio.core import measurements as m
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.evaluation.run import Run

STARTS, PATIENCE_S, THEN_S = 20, 90.0, 10.0
HEIGHTS_M, WRONG_M = (1200, 300, 600, 150), 50.0
VIDEO_S = 357.0


def run() -> Iterator[str]:
    if not SHARED.is_dir():
        yield "Skipped: the reference data is not at hand."
        return
    places = {
        "Arroio's video, 43 to 102 m up": _in_town,
        "The valley, 150 to 1,200 m up": _in_valley,
    }
    with pool_of_cores() as pool:
        rows = [[name, *_cells(pool.map(fly, range(STARTS), 1))] for name, fly in places.items()]
        header = ["Within 90 s", "Median", "Slowest", "Wrong places", "Worst error", "Mean NEES"]
        yield table(f"Cold starts, {STARTS} each", ["Flight", *header], rows)
        wrong = [(3, "mirrored"), (6, "elsewhere"), (13, "mirrored"), (16, "elsewhere")]
        placed = [
            sum(np.isfinite(each.errors).any() for each in pool.starmap(fly, wrong, 1))
            for fly in places.values()
        ]
    yield f"On a wrong map, {sum(placed)} of {len(wrong) * len(places)} cold starts gave a place."


def valley_start(seed: int) -> list[tuple[float, float]]:
    """A random place, and a course that stays over the photos."""
    rng = np.random.default_rng(seed)
    east, north = rng.uniform(-1900, 1900), rng.uniform(-2200, 2200)
    way = 2500.0 * np.exp(1j * (np.angle(-complex(east, north)) + rng.uniform(-0.5, 0.5)))
    return [(east, north), (east + float(way.real), north + float(way.imag))]


def over_the_valley(seed: int) -> tuple[Iterator[m.Stamped], Fix]:
    height_m, changes = HEIGHTS_M[seed % len(HEIGHTS_M)], {"gps": {"rate_hz": 0}, "faults": {}}
    document = valley.valley(valley.above_ground(valley_start(seed), height_m), valley_start(seed))
    return valley.tracking(
        document | changes | {"duration_s": PATIENCE_S + THEN_S}, seed
    ), valley.CENTRE


def _in_town(seed: int, spoiled: str = "") -> Score:
    start_s = round(seed * (VIDEO_S - PATIENCE_S) / (STARTS - 1))
    flight = town.video(0.0, 0.0, start_s, start_s + PATIENCE_S + THEN_S)
    return _flown(*flight, list(town.MAPS.values())[seed % 2], spoiled, town.TRUTH_M)


def _in_valley(seed: int, spoiled: str = "") -> Score:
    terrain, picture = valley.MAPS / "terrain.tif", valley.MAPS / "sentinel2.tif"
    return _flown(*over_the_valley(seed), picture, spoiled, 0.0, terrain=terrain)


def _flown(
    samples: Any, origin: Fix, file: Path, spoiled: str, truth_m: float, **settings: Any
) -> Score:
    """Until a little after it has found itself."""
    run = Run("")

    def until_found() -> Iterator[m.Stamped]:
        found_at = None
        for sample in samples:
            if found_at is None and isinstance(sample, m.Landmarks) and len(run.frames):
                found_at = (
                    sample.stamp if np.isfinite(run.frames.table["latitude_deg"][-1]) else None
                )
            if found_at and sample.stamp > found_at + THEN_S * m.SECOND:
                return
            yield sample

    with tempfile.TemporaryDirectory() as scratch:
        file = valley.spoiled_map(file, spoiled, Path(scratch)) if spoiled else file
        valley.flown(until_found(), run, map=file, **settings)
    return on_earth(run, origin, 0.0, truth_m)


def _cells(scores: list[Score]) -> list[Any]:
    found = [each for each in scores if np.isfinite(each.errors).any()]
    times_s = np.array([each.seconds[np.isfinite(each.errors)][0] for each in found])
    worst_m = np.array([np.nanmax(np.abs(each.errors)) for each in found])
    return [
        f"{np.sum(times_s <= PATIENCE_S)} of {len(scores)}",
        *(f"{each:.0f} s" for each in (np.median(times_s), times_s.max())),
        np.sum(worst_m > WRONG_M),
        f"{figure(worst_m.max())} m",
        f"{np.nanmean(np.concatenate([each.nees for each in found])):.2f}",
    ]
