"""Flights over Arroio do Meio: the real video, and views rendered from one of its two maps."""

from dataclasses import replace
from functools import cache
from math import inf, radians
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import rasterio

from harness.flights import outside, valley
from harness.folders import SHARED
from ptctr_vio.core import measurements as m
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.core.rotations import from_turn, product

MAPS = {name: SHARED / "arroio" / f"{name}.tif" for name in ("january", "march")}
CENTRE = Fix(-29.395, -51.95).moved(583.0 - 583.0j, 0.0)
TRUTH_M = 7.0  # One sigma of the video's truth, east and north.
GPS_S, REACH_M = 30.0, 420.0


def video(
    gps_s: float, turn_deg: float = 0.0, start_s: float = 0.0, end_s: float = inf
) -> tuple[list[m.Stamped], Fix]:
    """A piece of it with a turn added to every heading, and where its truth's zero lies."""
    samples = outside.card("arroio/frames", "--fov", "86.2")
    first = next(each.stamp for each in samples if isinstance(each, m.Landmarks))
    gps, truth = (next(e for e in samples if isinstance(e, kind)) for kind in (m.Gps, m.Truth))
    turn, kept = from_turn(0.0, 0.0, radians(turn_deg)), []
    for each in samples:
        seconds = (each.stamp - first) / m.SECOND
        is_denied = isinstance(each, m.Gps) and seconds >= start_s + gps_s
        if isinstance(each, m.CameraInfo):
            kept.append(each)
        elif start_s <= seconds < end_s and not is_denied:
            is_attitude = isinstance(each, m.Attitude)
            turned = {"world_from_body": product(turn, each.world_from_body)} if is_attitude else {}
            kept.append(replace(each, **turned))
    return kept, gps.fix.moved(-truth.position, 0.0)


def rendered(seen: str, height_m: float, seed: int, **changes: Any) -> list[m.Stamped]:
    """The `copter` with a barometer, on ten minutes of random legs after its GPS has ended."""
    corners = np.random.default_rng(seed).uniform(-REACH_M, REACH_M, (30, 2)).round().tolist()
    courses = np.unwrap(np.angle(np.diff(corners, axis=0) @ [1, 1j]))
    points = [
        {"east_m": east, "north_m": north, "up_m": height_m, "yaw_deg": yaw, "hold_s": 6}
        for (east, north), yaw in zip(corners, np.degrees(courses).tolist(), strict=False)
    ]
    document = {
        "base": "copter",
        "duration_s": GPS_S + 600.0,
        "origin_deg": tuple(CENTRE),
        "motion": {"waypoints": points, "speed_mps": 9},
        "terrain": {"pictures": [str(MAPS[seen])], "things_m": 0},
        "camera": {"rate_hz": 2, "size_px": [480, 360], "focal_px": 340},
        "faults": {"outages": [{"of": "gps", "start_s": GPS_S, "duration_s": 86400}]},
    }
    return valley.tracked_once(document | changes, seed)


@cache
def offset_m() -> complex:
    """Of March's picture from January's, by phase correlation of the whole."""
    january, march = (_grey(each) for each in MAPS.values())
    window = cv2.createHanningWindow(january.shape, cv2.CV_32F)
    (east, south), _ = cv2.phaseCorrelate(january, march, window)
    with rasterio.open(MAPS["january"]) as file:
        return complex(east, -south) * file.res[0] * file.width / len(january)


def _grey(path: Path) -> np.ndarray:
    with rasterio.open(path) as file:
        grey = file.read().mean(axis=0, dtype=np.float32)
    return cv2.resize(grey, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
