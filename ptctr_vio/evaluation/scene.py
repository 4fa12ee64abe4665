"""The flight from above, as the report draws it: on the map, or else on the remembered ground."""

from typing import NamedTuple

import numpy as np

from ptctr_vio.core.geodesy import Fix, offsets
from ptctr_vio.core.measurements import Points
from ptctr_vio.evaluation.metrics import Errors, positions
from ptctr_vio.evaluation.mosaic import Mosaic, mosaic
from ptctr_vio.evaluation.run import Run
from ptctr_vio.evaluation.spans import gps_use, spans


class Scene(NamedTuple):
    estimate: Points  # A point for each frame.
    truth: Points  # The same, or NaN.
    backdrop: Mosaic | None
    is_on_map: bool
    gps_ends: list[int]  # The last frame with it, before each gap.
    layers: dict[str, tuple[Points, str, int]]  # A line or dots, and their width in pixels.


def scene_of(run: Run, errors: Errors | None) -> Scene:
    table, file = run.frames.table, run.facts.get("settings", {}).get("map")
    estimate, misses = positions(table), np.full(len(table), np.nan, complex)
    if errors is not None:
        misses[errors.frames] = errors.error
    is_placed = np.isfinite(table["latitude_deg"])
    if not (file and is_placed.any()):
        shift = errors.truth[0] + errors.error[0] - estimate[errors.frames[0]] if errors else 0j
        ground = mosaic(run.ground, run, shift) if run.ground else None
        return _scene(run, estimate + shift, misses, np.nan * estimate, ground, False)
    from ptctr_vio.evaluation.map_backdrop import map_under  # It needs rasterio.

    # Until a cold start has found itself, the track is the way to where it did.
    first = int(is_placed.argmax())
    zero = Fix(table["latitude_deg"][first], table["longitude_deg"][first])
    on_earth = offsets(zero, table["latitude_deg"], table["longitude_deg"])
    track = np.where(is_placed, on_earth, estimate - estimate[first])
    fixes = offsets(zero, table["map_latitude_deg"], table["map_longitude_deg"])
    return _scene(run, track, misses, fixes, map_under(track, zero, file), True)


def _scene(
    run: Run, track: Points, misses: Points, fixes: Points, under: Mosaic | None, is_on_map: bool
) -> Scene:
    gps, (fused, refused) = gps_use(run), run.frames_with("map")
    ends = [first for first, _ in spans(gps.is_absent) if np.any(gps.aided <= first)]
    layers = {
        "truth": (track - misses, "line", 5),
        "map fix": (fixes[fused], "dots", 5),
        "rejected": (fixes[refused], "dots", 5),
        "estimate": (track, "line", 2),
        "recognised": (track[run.frames_with("ground")[0]], "dots", 5),
        "GPS ends": (track[ends], "dots", 14),
        "start": (track[:1], "dots", 10),
    }
    shown = {name: layer for name, layer in layers.items() if np.isfinite(layer[0]).any()}
    return Scene(track, track - misses, under, is_on_map, ends, shown)
