"""A flight whose camera sees the aerial photos of the reference valley."""

from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from benchmarks import outside
from benchmarks.common import SHARED
from ptctr_vio import measurements as m
from ptctr_vio.evaluation.offline import Offline
from ptctr_vio.evaluation.run import Run
from ptctr_vio.parameters import Parameters
from ptctr_vio.settings import LocalizerSettings
from ptctr_vio.simulation.flight import Flight
from ptctr_vio.simulation.scenario import scenario_from

MAPS = SHARED / "maps"
CENTRE_DEG = (-33.6722, 24.3917)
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
        "origin_deg": CENTRE_DEG,
        "motion": {"waypoints": points, "corner_s": 20},
        "terrain": {"heights": str(MAPS / "terrain.tif"), "pictures": pictures},
        "range": {"rate_hz": 0},
        "faults": {"outages": [{"of": "gps", "start_s": gps_s, "duration_s": 86400}]},
        **changes,
    }


def tracked(document: dict[str, Any], seed: int, render: bool = False) -> list[m.Stamped]:
    """A flight with its pictures and their landmarks, to be flown many times."""
    return list(outside.tracked(each for _, each in Flight(scenario_from(document), seed, render)))


def flown(samples: list[m.Stamped], **settings: Any) -> Run:
    values = {name: str(v) if isinstance(v, Path) else v for name, v in settings.items()}
    run = Run("valley")
    Offline(run, Parameters(LocalizerSettings(**values)), tracks=False).fly(samples)
    return run


def spoiled_map(kind: str, folder: Path) -> Path:
    """Sentinel-2's picture, mirrored or with ground from 6 km away."""
    with rasterio.open(MAPS / "sentinel2.tif") as source:
        bands = source.read()
        with rasterio.open(folder / f"{kind}.tif", "w", **source.profile) as file:
            file.write(bands[:, :, ::-1] if kind == "mirrored" else np.roll(bands, 600, axis=1))
    return folder / f"{kind}.tif"
