"""Map fixes over the reference valley: accuracy, wrong maps, recovery, and lower flight."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import pool_of_cores, seeds, table
from benchmarks.places import earth
from harness.flights.valley import (
    CENTRE,
    MAPS,
    TRACK,
    flown,
    following_the_ground,
    spoiled_map,
    tracked,
    valley,
)
from harness.folders import SHARED
from ptctr_vio.core import measurements as m
from ptctr_vio.evaluation.metrics import compare, positions
from ptctr_vio.simulation.flight import START

SEEDS, RECOVERIES = seeds(3), 10
FIRST_MINUTE_S = 60.0
TERRAIN = {"terrain": MAPS / "terrain.tif"}
SENTINEL, LANDSAT = ({"map": MAPS / name} for name in ("sentinel2.tif", "landsat8.tif"))
GIVEN = {
    "Nothing": {},
    "Terrain": TERRAIN,
    "Sentinel-2": SENTINEL,
    "Sentinel-2 and terrain": SENTINEL | TERRAIN,
    "Landsat 8 and terrain": LANDSAT | TERRAIN,
}
HEIGHTS_M, LOW_HEIGHTS_M = (800, 500, 300), (150, 100, 60)
LOST_AT_S, FOUND_M = 40, 50.0


def run() -> Iterator[str]:
    if not SHARED.is_dir():
        yield "Skipped: the reference data is not at hand."
        return
    header = earth.HEADER
    with pool_of_cores() as pool:
        outcomes = pool.map(_whole_flight, range(SEEDS), 1)
        rows = [[name, *earth.cells(each)] for name, *each in zip(GIVEN, *outcomes, strict=True)]
        yield table(f"17 km at 1,200 m, {SEEDS} seeds", ["Given", *header], rows)
        yield _by_height(pool, "Lower flight, 6 km, one seed", _lower_flight, HEIGHTS_M)
        yield _by_height(pool, "Following the ground, 3 km, one seed", _low_flight, LOW_HEIGHTS_M)
        rows = pool.map(_wrong_map, ("mirrored", "elsewhere"), 1)
        yield table(
            "A wrong map, at 1,200 m", ["Map", "Fixes", "Furthest from the run without it"], rows
        )
        times_s, wrong = zip(*pool.map(_recovery, range(RECOVERIES), 1), strict=True)
        in_time = f"{sum(each <= 60 for each in times_s)} of {RECOVERIES}"
        row = [in_time, f"{np.median(times_s):.0f} s", f"{max(times_s):.0f} s", sum(wrong)]
        header = ["Within 60 s", "Median", "Slowest", "Fixes onto a wrong place"]
        yield table("Recovery from 1 km off, at 1,200 m", header, [row])


def _flown(samples: list[m.Stamped], **settings: Any) -> earth.Mapped:
    return earth.scored(flown(samples, **settings), CENTRE, FIRST_MINUTE_S)


def _whole_flight(seed: int) -> list[earth.Mapped]:
    samples = tracked(valley(), seed)
    return [_flown(samples, **given) for given in GIVEN.values()]


def _by_height(pool: Any, title: str, fly: Any, heights_m: tuple[int, ...]) -> str:
    rows = [
        [f"{height_m} m", name, *earth.cells([score])]
        for height_m, scores in zip(heights_m, pool.map(fly, heights_m, 1), strict=True)
        for name, score in scores.items()
    ]
    return table(title, ["Height", "Map", *earth.HEADER], rows)


def _on_each_map(document: dict[str, Any]) -> dict[str, earth.Mapped]:
    samples, maps = tracked(document, 0), {"None": {}, "10 m": SENTINEL, "30 m": LANDSAT}
    return {name: _flown(samples, **TERRAIN, **given) for name, given in maps.items()}


def _lower_flight(height_m: float) -> dict[str, earth.Mapped]:
    return _on_each_map(valley(height_m, TRACK[2:], duration_s=270))


def _low_flight(height_m: float) -> dict[str, earth.Mapped]:
    document = following_the_ground(height_m)
    sharp = tracked(document | {"terrain": {"heights": str(TERRAIN["terrain"])}}, 0, render=True)
    return _on_each_map(document) | {"None, sharp ground": _flown(sharp, **TERRAIN)}


def _wrong_map(kind: str) -> list[Any]:
    """The first leg runs along the mirror's axis, where the two are most alike."""
    fly = partial(flown, tracked(valley(track=TRACK[2:], duration_s=270), 0), **TERRAIN)
    with tempfile.TemporaryDirectory() as scratch:
        without, wrong = fly(), fly(map=spoiled_map(SENTINEL["map"], kind, Path(scratch)))
    apart_m = np.abs(positions(wrong.frames.table) - positions(without.frames.table)).max()
    return [kind, len(wrong.frames_with("map")[0]), f"{apart_m:.2f} m"]


def _recovery(seed: int) -> tuple[float, int]:
    """A pose that is 1 km off, and claims to be good to 10 m, is set once GPS has ended."""
    samples = tracked(valley(track=TRACK[seed % 5 :], duration_s=LOST_AT_S + 70), seed)
    truths = [each for each in samples if isinstance(each, m.Truth)]
    then = next(each for each in truths if each.stamp >= START + LOST_AT_S * m.SECOND)
    off = then.position - truths[0].position + 1e3 * np.exp(2j * np.pi * seed / RECOVERIES)
    samples.insert(samples.index(then), m.InitialPose(then.stamp, off, (100.0, 100.0, 0.0)))
    run = flown(samples, **SENTINEL, **TERRAIN)
    is_off = np.abs(compare(run).error) > FOUND_M
    found_s = (run.frames.stamps[np.flatnonzero(is_off)[-1]] - then.stamp) / m.SECOND + 0.5
    fused = run.frames_with("map")[0]
    return found_s, int(is_off[fused[run.frames.stamps[fused] > then.stamp + m.SECOND]].sum())
