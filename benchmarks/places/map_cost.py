"""What a tracking fix costs beside the tracker, and what a cold start costs."""

import pickle
import resource
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from multiprocessing import get_context
from multiprocessing.pool import Pool
from pathlib import Path
from time import process_time

import cv2
import numpy as np
import rasterio
import rasterio.shutil
import rasterio.warp
from rasterio.windows import Window

from benchmarks.common import figure, table
from benchmarks.places import cold_start
from harness.flights import town
from harness.flights.mosaic import mosaic
from harness.flights.valley import CENTRE, MAPS, spoiled_map, tracked, valley
from harness.folders import SHARED
from ptctr_vio.camera.images import unpacked
from ptctr_vio.configuration.settings import EstimatorSettings, TrackerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.evaluation.offline import AtOnce
from ptctr_vio.places.map_pose import MapFix
from ptctr_vio.places.maps.matcher import MapMatcher
from ptctr_vio.places.query import Query
from ptctr_vio.vision.tracker import Tracker

SIDE_M, TURNS = 100_000, 3
COLD_KM2, COLD_START_S = (20, 200), 110.0


def run() -> Iterator[str]:
    if not SHARED.is_dir():
        yield "Skipped: the reference data is not at hand."
        return
    # Started while this process is small, since a child's peak begins at its parent's size.
    pools = [get_context("spawn").Pool(1) for _ in range(3 + 2 * len(COLD_KM2))]
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        children = map(stack.enter_context, pools)
        yield _tracking(Path(scratch), children)
        yield _cold(Path(scratch), children)


def _tracking(scratch: Path, children: Iterator[Pool]) -> str:
    small = [MAPS / "sentinel2.tif", MAPS / "terrain.tif"]
    high, low = tracked(valley(duration_s=90), 0), town.video(100, 0, 100, 190)[0]
    cases = {
        "Sentinel-2 of 8 by 14 km, from 1,200 m": (high, small, small),
        "The same of 100 by 100 km": (high, small, [mosaic(e, scratch, SIDE_M) for e in small]),
        "Arroio's 0.49 m, from 120 m": (low, *[[town.MAPS["january"]]] * 2),
    }
    rows = []
    for name, (samples, first, files) in cases.items():
        child, queries = next(children), _saved(_queries(samples, _settings(first)), scratch)
        turns = [
            (*child.apply(_fixes, (files, queries)), _tracker_ms(samples)) for _ in range(TURNS)
        ]
        fix_ms, megabytes, tracker_ms = np.min(turns, axis=0)
        rows.append(
            [name, f"{figure(fix_ms)} ms", f"{fix_ms / tracker_ms:.0f}×", f"{megabytes:.0f} MB"]
        )
    header = ["Map", "A fix", "Against a frame of the tracker", "Peak memory"]
    return table("A tracking fix", header, rows)


def _cold(scratch: Path, children: Iterator[Pool]) -> str:
    """The true map lies among mirrored copies of itself."""
    cases = {
        "Sentinel-2, from 300 m with airspeed": (
            list(cold_start.over_the_valley(1)[0]),
            _cropped(MAPS / "sentinel2.tif", scratch),
        ),
        "0.49 m, from 120 m with no scale": (
            town.video(0, 0, COLD_START_S)[0],
            _with_overviews(town.MAPS["january"], scratch),
        ),
    }
    rows = []
    for name, (samples, file) in cases.items():
        decoy = _with_overviews(spoiled_map(file, "mirrored", scratch), scratch)
        queries = _saved(_queries(samples, _settings([decoy]), is_answered=False), scratch)
        for area_km2 in COLD_KM2:
            (folder := scratch / f"{file.stem}_{area_km2}").mkdir()
            whole = mosaic(file, folder, 1e3 * area_km2**0.5, decoy)
            rows.append([name, *next(children).apply(_first_fix, (whole, queries))])
    return table("A cold start's cost", ["Map", "Area", "Flown", "CPU", "Peak memory"], rows)


def _cropped(file: Path, folder: Path) -> Path:
    """To 4.5 km around where `cold_start.over_the_valley(1)` begins."""
    with rasterio.open(file) as source:
        start = CENTRE.moved(complex(*cold_start.valley_start(1)[0]), 0.0)
        (x,), (y,) = rasterio.warp.transform("EPSG:4326", source.crs, [start[1]], [start[0]])
        row, column = source.index(x, y)
        window = Window(min(max(column - 225, 0), source.width - 450), max(row - 225, 0), 450, 450)
        place = {"width": 450, "height": 450, "transform": source.window_transform(window)}
        with rasterio.open(path := folder / "crop.tif", "w", **source.profile | place) as target:
            target.write(source.read(window=window))
    return path


def _with_overviews(file: Path, folder: Path) -> Path:
    rasterio.shutil.copy(file, path := folder / f"{file.stem}_cog.tif", driver="COG")
    return path


def _saved(queries: list, folder: Path) -> Path:
    """One after another, so that the child holds one picture at a time."""
    with (path := folder / "queries").open("wb") as file:
        for each in queries:
            pickle.dump(each, file)
    return path


def _loaded(path: Path) -> Iterator[Query]:
    with path.open("rb") as file:
        while file.peek():
            yield pickle.load(file)


def _settings(files: list[Path]) -> EstimatorSettings:
    named = dict(zip(("map", "terrain"), map(str, files), strict=False))
    return EstimatorSettings(**named, remember_ground=False)


def _queries(
    samples: list[m.Stamped], settings: EstimatorSettings, is_answered: bool = True
) -> list:
    queries, answer = [], AtOnce(settings if is_answered else replace(settings, map=""))
    localizer = Localizer(settings, ask=lambda query: queries.append(query) or answer(query))
    for sample in samples:
        if not isinstance(sample, m.Truth):
            localizer.push(unpacked(sample) if isinstance(sample, m.Jpeg) else sample)
    return [each for each in queries if each.is_for_map]


def _fixes(files: list[Path], queries: Path) -> tuple[float, float]:
    cv2.setNumThreads(1)
    matcher, times_s = MapMatcher(_settings(files)), []
    for query in islice(_loaded(queries), 10, None):
        started = process_time()
        if isinstance(matcher.answer(query).map_fix, MapFix):
            times_s.append(process_time() - started)
    return 1e3 * float(np.mean(times_s[1:])), _peak_mb()


def _first_fix(file: Path, queries: Path) -> list[str]:
    cv2.setNumThreads(1)
    matcher, started, stamps = MapMatcher(_settings([file])), process_time(), []
    with rasterio.open(file) as source:
        area = f"{source.width * source.height * source.res[0] ** 2 / 1e6:.0f} km²"
    for query in _loaded(queries):
        stamps.append(query.stamp)
        if is_found := isinstance(matcher.answer(query).map_fix, MapFix):
            break
    flown = "Not found in " * (not is_found) + f"{(stamps[-1] - stamps[0]) / m.SECOND:.0f} s"
    return [area, flown, f"{figure(process_time() - started)} s", f"{_peak_mb():.0f} MB"]


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _tracker_ms(samples: list[m.Stamped]) -> float:
    cv2.setNumThreads(1)
    images = [unpacked(each) for each in samples if isinstance(each, m.Jpeg)]
    tracker, started = Tracker(TrackerSettings()), process_time()
    for image in images:
        tracker.track(image)
    return 1e3 * (process_time() - started) / len(images)
