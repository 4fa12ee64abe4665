"""What remembered ground costs as it grows: time to recognise, the node's memory, and the file."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import process_time

import cv2
import numpy as np

from benchmarks.common import figure, table
from harness.commands import peak_megabytes
from harness.flights import circuits
from harness.nodes.rig import Rig
from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.evaluation.offline import AtOnce
from ptctr_vio.messages.topics import DIAGNOSTICS
from ptctr_vio.places.finder import Places
from ptctr_vio.places.ground.atlas import Atlas
from ptctr_vio.places.ground.keyframe import footprint
from ptctr_vio.places.ground.store import Store, as_jpeg
from ptctr_vio.places.ground.words import words_of
from ptctr_vio.places.query import Query

COUNTS = 1_000, 10_000
CAMERA = {"rate_hz": 4, "size_px": [640, 480], "focal_px": 450}
# It is smaller than the made-up ground, which repeats itself after 200 m.
SURVEY = [(x, y) for row in range(3) for y in [35 * row] for x in (0, 90)[:: (-1) ** row]][1:]


def run() -> Iterator[str]:
    cv2.setNumThreads(1)
    samples = circuits.pictured(circuits.circuit(SURVEY, 3600.0, camera=CAMERA), 0)
    queries, atlas = _asked(samples)
    with tempfile.TemporaryDirectory() as scratch:
        atlas.store.copy_to(own := Path(scratch, "own.db"))
        megabytes = own.stat().st_size / 1e6 / _area_km2(atlas)
        rows = [[f"{n:,}", *_cost(_padded(atlas, n, Path(scratch)), queries)] for n in COUNTS]
    header = ["Keyframes", "A recognition", "Found from a cold start", "Node and child", "File"]
    yield table("The cost of known ground", header, rows)
    heading = f"A square kilometre from {circuits.HEIGHT_M:.0f} m"
    yield table("The size of `ground.db`", [heading], [[f"{figure(megabytes)} MB"]])


def _asked(samples: list[m.Stamped]) -> tuple[list[Query], Atlas]:
    queries, ask = [], AtOnce(LocalizerSettings())
    localizer = Localizer(
        LocalizerSettings(), ask=lambda query: queries.append(query) or ask(query)
    )
    for sample in samples:
        if not isinstance(sample, m.Truth):
            localizer.push(sample)
    return [each for each in queries if each.view][-25:], ask.places.atlas


def _area_km2(atlas: Atlas, cell_m: float = 2.0) -> float:
    cells = set()
    for _, _, pose, framing, *_ in atlas.keyframes:
        middle_m, size_m = footprint(pose, framing)
        steps = np.arange(-0.5 * size_m, 0.5 * size_m, 0.5 * cell_m)
        cells.update(
            ((pose.position + middle_m + steps + 1j * steps[:, None]) / cell_m).round().flat
        )
    return len(cells) * cell_m**2 / 1e6


def _padded(atlas: Atlas, count: int, folder: Path) -> Path:
    """The flight's keyframes, and mirrored copies elsewhere with shuffled descriptors."""
    store, rng = Store(path := folder / f"{count}.db"), np.random.default_rng(0)
    views = [atlas.view(number) for number in range(len(atlas.keyframes))]
    originals = [(as_jpeg(view), view.features) for view in views]
    for key in range(count):
        copy, number = divmod(key, len(views))
        keyframe, view, (jpeg, (frames, descriptors)) = (
            e[number] for e in (atlas.keyframes, views, originals)
        )
        cells = rng.permutation(16) if copy else np.arange(16)
        view.features = frames, descriptors.reshape(-1, 16, 8)[:, cells].reshape(-1, 128)
        fix = keyframe.pose.fix.moved(400.0 * complex(*divmod(copy, 20)), 0.0)
        jpeg = as_jpeg(type(view)(view.grey[::-1].copy(), view.framing)) if copy else jpeg
        moved = keyframe._replace(key=key, pose=keyframe.pose._replace(fix=fix))
        store.add(moved, jpeg, words_of(view).tobytes())
    for view, (_, features) in zip(views, originals, strict=True):
        view.features = features
    store.commit()
    store.close()
    return path


def _cost(path: Path, queries: list[Query]) -> list[str]:
    """Each query is asked with no place at all, so every keyframe is a candidate."""
    places, found = Places(LocalizerSettings(known_ground=str(path), remember_ground=False)), 0
    started = process_time()
    for query in queries:
        unplaced = query._replace(pose=query.pose._replace(fix=None), revision=None)
        found += bool(places.answer(unplaced).recognitions)
    milliseconds = 1e3 * (process_time() - started) / len(queries)
    with Rig() as rig:
        node = rig.start("localizer", known_ground=path)
        rig.wait(rig.listen("/diagnostics", DIAGNOSTICS).__len__, 600.0)
        peak_mb = peak_megabytes(node.pid)
    sizes = (f"{figure(each)} MB" for each in (peak_mb, path.stat().st_size / 1e6))
    return [f"{figure(milliseconds)} ms", f"{found} of {len(queries)}", *sizes]
