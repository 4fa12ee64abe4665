"""Map fixes at drone heights, over a town and its fields, with a map of another date."""

import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import pool_of_cores, table
from benchmarks.places import earth
from harness.flights import town
from harness.flights.valley import flown, spoiled_map
from harness.folders import SHARED
from ptctr_vio.evaluation.metrics import positions

STARTS = {"100 s": (100.0, 0.0), "10 s, and 10° on every heading": (10.0, 10.0)}
HEIGHTS_M, SEEDS = (60, 120), 5


def run() -> Iterator[str]:
    if not SHARED.is_dir():
        yield "Skipped: the reference data is not at hand."
        return
    with pool_of_cores() as pool:
        rows = pool.starmap(_video, product(STARTS, ["none", *town.MAPS]), 1)
        yield table("Real video, 43 to 102 m up", ["GPS for", "Map", *earth.HEADER], rows)
        rows = pool.starmap(_wrong_map, zip(town.MAPS, ("mirrored", "elsewhere"), strict=True), 1)
        header = ["Map", "Fixes", "Furthest from the run without it"]
        yield table("The same video with a wrong map", header, rows)
        rows = [
            [
                f"{height_m} m",
                *earth.cells(pool.starmap(_rendered, product([height_m], range(SEEDS)), 1)),
            ]
            for height_m in HEIGHTS_M
        ]
        title = f"Rendered from one date and matched with the other, {SEEDS} seeds"
        yield table(title, ["Height", *earth.HEADER], rows)
    yield f"The two dates' pictures lie {abs(town.offset_m()):.1f} m apart."


def _video(start: str, name: str) -> list[Any]:
    samples, origin = town.video(*STARTS[start])
    run = flown(samples, map=town.MAPS.get(name, ""))
    score = earth.scored(run, origin, STARTS[start][0], town.TRUTH_M)
    return [start, name.capitalize(), *earth.cells([score])]


def _wrong_map(name: str, kind: str) -> list[Any]:
    samples = town.video(100.0)[0]
    with tempfile.TemporaryDirectory() as scratch:
        wrong = flown(samples, map=spoiled_map(town.MAPS[name], kind, Path(scratch)))
    apart_m = np.abs(positions(wrong.frames.table) - positions(flown(samples).frames.table)).max()
    return [kind, len(wrong.frames_with("map")[0]), f"{apart_m:.2f} m"]


def _rendered(height_m: float, seed: int) -> earth.Mapped:
    seen, other = list(town.MAPS)[:: 1 - 2 * (seed % 2)]
    run = flown(town.rendered(seen, height_m, seed), map=town.MAPS[other])
    return earth.scored(run, town.CENTRE, town.GPS_S)
