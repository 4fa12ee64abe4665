"""Ground that moves and lenses that zoom, with and without GPS and raw samples."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from benchmarks.common import figure, pool_of_cores, seeds, table
from harness.flights import scenes
from harness.folders import SHARED
from harness.scoring import joined

HEADER = [
    *("Scene", "GPS", "Samples", "RMS", "Worst", "Median sigma", "Within 3σ", "Least"),
    *("GPS refused", "Named"),
]


def run() -> Iterator[str]:
    if not SHARED.is_dir():
        yield f"Skipped: the flights are not at hand in {SHARED}"
        return
    count, rows = seeds(5), []
    with pool_of_cores() as pool:
        for name, *has in product([*scenes.SCENES, *scenes.ZOOMS], (True, False), (True, False)):
            flown = pool.starmap(scenes.flown, [(name, seed, *has) for seed in range(count)], 1)
            rows.append([name, *("yes" if each else "no" for each in has), *_cells(flown)])
    yield table(f"Scenes that mislead, {count} seeds", HEADER, rows)


def _cells(flown: list[scenes.Outcome]) -> list[str]:
    score = joined([each.score for each in flown])
    metres = score.rms_m, score.errors_m.max(), np.median(score.sigmas_m)
    named = [name for each in flown for name in each.named]
    return [
        *(f"{figure(each)} m" for each in metres),
        f"{score.within_3_sigma:.0%}",
        f"{min(each.score.within_3_sigma for each in flown):.0%}",
        str(sum(each.was_gps_refused for each in flown)),
        ", ".join(f"{name} {named.count(name)}" for name in sorted(set(named))),
    ]
