"""A flight whose camera sees the aerial photos of the reference valley."""

import hashlib
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from harness.flights import outside
from harness.folders import SHARED
from ptctr_vio.configuration.parameters import Parameters
from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.evaluation.offline import Offline
from ptctr_vio.evaluation.run import Run
from ptctr_vio.simulation.draping import Sheet
from ptctr_vio.simulation.flight import Flight
from ptctr_vio.simulation.scenario import scenario_from

MAPS = SHARED / "maps"
CENTRE = Fix(-33.6722, 24.3917)
GROUND_M = 420.0  # The valley's mean height.
TRACK = ((-1900, -2200), (-1900, 2200), (0, 2200), (0, -2200), (1900, -2200), (1900, 2200))


def valley(
    height_m: float = 1200.0, track: Any = TRACK, gps_s: float = 30.0, **changes: Any
) -> dict:
    """The `drone` with airspeed and no range finder. The whole track is 17 km long."""
    points = [
        {"east_m": east, "north_m": north, "up_m": GROUND_M + height_m} for east, north in track
    ]
    pictures = [str(MAPS / f"aerial_{side}.tif") for side in ("east", "west")]
    return {
        "base": "drone",
        "origin_deg": tuple(CENTRE),
        "motion": {"waypoints": points, "corner_s": 20},
        "terrain": {"heights": str(MAPS / "terrain.tif"), "pictures": pictures},
        "range": {"rate_hz": 0},
        "faults": {"outages": [{"of": "gps", "start_s": gps_s, "duration_s": 86400}]},
        **changes,
    }


def ground_m(way: m.Points) -> m.Floats:
    sheet = Sheet.over(CENTRE, np.array([[-5e3, -5e3], [5e3, 5e3]]), 50.0)
    columns, rows = sheet.cells(np.column_stack([way.real, way.imag]))
    return sheet.read([str(MAPS / "terrain.tif")])[rows.astype(int), columns.astype(int)]


def above_ground(track: Any, height_m: float) -> float:
    """The height for `valley` that keeps this far above the highest ground of a straight track."""
    way = np.linspace(*(complex(*each) for each in track), 50)
    return float(np.nanmax(ground_m(way))) + height_m - GROUND_M


def following_the_ground(height_m: float) -> dict:
    """3 km to the south, over the valley's western side."""
    way = -1900.0 + 1j * np.linspace(1500.0, -1500.0, 31)
    ups = (ground_m(way) + height_m).tolist()
    points = [
        {"east_m": each.real, "north_m": each.imag, "up_m": up}
        for each, up in zip(way.tolist(), ups, strict=True)
    ]
    return valley(duration_s=150) | {"motion": {"waypoints": points, "corner_s": 6}}


def tracking(document: dict[str, Any], seed: int, render: bool = False) -> Iterator[m.Stamped]:
    """A flight with its pictures and their landmarks."""
    return outside.tracked(each for _, each in Flight(scenario_from(document), seed, render))


def tracked(document: dict[str, Any], seed: int, render: bool = False) -> list[m.Stamped]:
    return list(tracking(document, seed, render))


def tracked_once(document: dict[str, Any], seed: int) -> list[m.Stamped]:
    name = hashlib.sha256(repr((document, seed)).encode()).hexdigest()[:12]
    return outside.cached(
        f"draped-{name}", partial(tracked, document, seed), "vision", "simulation"
    )


def flown(samples: Iterable[m.Stamped], run: Run | None = None, **settings: Any) -> Run:
    """Ground is not remembered, so that the figures are the map's own."""
    settings = {"remember_ground": False} | settings
    values = {name: str(v) if isinstance(v, Path) else v for name, v in settings.items()}
    run = run or Run("valley")
    Offline(run, Parameters(LocalizerSettings(**values)), tracks=False).fly(samples)
    return run


def spoiled_map(file: Path, kind: str, folder: Path) -> Path:
    """Mirrored, or as a map of another place: turned by a half."""
    with rasterio.open(file) as source:
        bands, path = source.read()[:, :, ::-1], folder / f"{file.stem}_{kind}.tif"
        with rasterio.open(path, "w", **source.profile) as spoiled:
            spoiled.write(bands if kind == "mirrored" else bands[:, ::-1])
    return path
