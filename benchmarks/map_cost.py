"""What a tracking fix costs beside the tracker, and with a mosaic of 100 by 100 km."""

import pickle
import resource
import tempfile
from collections.abc import Iterator
from multiprocessing import get_context
from pathlib import Path
from time import process_time

import cv2
import numpy as np
import rasterio
from rasterio.transform import Affine

from benchmarks.common import SHARED, figure, table
from benchmarks.valley import MAPS, tracked, valley
from ptctr_vio import measurements as m
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.evaluation.offline import AtOnce
from ptctr_vio.maps.matcher import MapMatcher
from ptctr_vio.messages.images import unpacked
from ptctr_vio.settings import EstimatorSettings, TrackerSettings
from ptctr_vio.vision.tracker import Tracker

SIDE_M, TURNS = 100_000, 3
SOURCE = """<SimpleSource><SourceFilename relativeToVRT="1">{name}</SourceFilename>
<SourceBand>{band}</SourceBand><SrcRect xOff="0" yOff="0" xSize="{width}" ySize="{height}"/>
<DstRect xOff="{left}" yOff="{top}" xSize="{width}" ySize="{height}"/></SimpleSource>"""


def run() -> Iterator[str]:
    if not SHARED.is_dir():
        yield "Skipped: the reference data is not at hand."
        return
    # Started while this process is small, since a child's peak begins at its parent's size.
    pools = [get_context("spawn").Pool(1) for _ in range(2)]
    with tempfile.TemporaryDirectory() as scratch, pools[0], pools[1]:
        small = [MAPS / "sentinel2.tif", MAPS / "terrain.tif"]
        large = [mosaic(each, Path(scratch), SIDE_M) for each in small]
        samples, queries = tracked(valley(duration_s=90), 0), Path(scratch, "queries")
        queries.write_bytes(pickle.dumps(_queries(samples, _settings(small))))
        turns = [
            [
                pool.apply(_fixes, (files, queries))
                for pool, files in zip(pools, (small, large), strict=True)
            ]
            for _ in range(TURNS)
        ]
    (small_ms, small_mb), (large_ms, large_mb) = np.min(turns, axis=0)
    tracker_ms = min(_tracker_ms(samples) for _ in range(TURNS))
    rows = [
        [
            "8 by 14 km",
            f"{figure(small_ms)} ms",
            f"{small_ms / tracker_ms:.1f}×",
            f"{small_mb:.0f} MB",
        ],
        [
            "100 by 100 km",
            f"{figure(large_ms)} ms ({large_ms / small_ms:.2f}×)",
            f"{large_ms / tracker_ms:.1f}×",
            f"{large_mb:.0f} MB ({large_mb / small_mb:.2f}×)",
        ],
    ]
    header = ["Map and terrain", "A fix", "Against a frame of the tracker", "Peak memory"]
    yield table("A tracking fix", header, rows)


def mosaic(file: Path, folder: Path, side_m: float) -> Path:
    """A VRT of copies of a raster, each a file of its own, with the true one in the middle."""
    with rasterio.open(file) as source:
        width, height = source.width, source.height
        across, down = (int(side_m / source.res[0] / side / 2 + 0.5) for side in (width, height))
        corner = source.transform @ Affine.translation(-across * width, -down * height)
        places = np.ndindex(2 * across + 1, 2 * down + 1)
        tiles = [(f"{file.stem}_{i}_{j}.tif", i * width, j * height) for i, j in places]
        for name, _, _ in tiles:
            (folder / name).symlink_to(file)
        bands = "".join(
            f'<VRTRasterBand dataType="Float32" band="{band}">'
            + "".join(
                SOURCE.format(name=name, band=band, width=width, height=height, left=left, top=top)
                for name, left, top in tiles
            )
            + "</VRTRasterBand>"
            for band in source.indexes
        )
        size = f'rasterXSize="{(2 * across + 1) * width}" rasterYSize="{(2 * down + 1) * height}"'
        place = f"<SRS>{source.crs.to_wkt()}</SRS>"
        place += f"<GeoTransform>{str(corner.to_gdal())[1:-1]}</GeoTransform>"
    (path := folder / f"{file.stem}.vrt").write_text(
        f"<VRTDataset {size}>{place}{bands}</VRTDataset>"
    )
    return path


def _settings(files: list[Path]) -> EstimatorSettings:
    return EstimatorSettings(map=str(files[0]), terrain=str(files[1]), remember_ground=False)


def _queries(samples: list[m.Stamped], settings: EstimatorSettings) -> list:
    queries, ask = [], AtOnce(settings)
    localizer = Localizer(settings, ask=lambda query: queries.append(query) or ask(query))
    for sample in samples:
        if not isinstance(sample, m.Truth):
            localizer.push(unpacked(sample) if isinstance(sample, m.Jpeg) else sample)
    return [each.of_map for each in queries if each.of_map][10:]


def _fixes(files: list[Path], queries: Path) -> tuple[float, float]:
    cv2.setNumThreads(1)
    matcher, asked = MapMatcher(_settings(files)), pickle.loads(queries.read_bytes())
    started = process_time()
    fixes = [matcher.answer(each).fix.pose for each in asked]  # A miss has no pose.
    milliseconds = 1e3 * (process_time() - started) / len(fixes)
    return milliseconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _tracker_ms(samples: list[m.Stamped]) -> float:
    cv2.setNumThreads(1)
    images = [unpacked(each) for each in samples if isinstance(each, m.Jpeg)]
    tracker, started = Tracker(TrackerSettings()), process_time()
    for image in images:
        tracker.track(image)
    return 1e3 * (process_time() - started) / len(images)
