"""Videos rendered along real DJI telemetry."""

import csv
import re
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from harness.flights.filming import film, looking
from harness.folders import SHARED
from ptctr_vio.core.geodesy import Fix, offsets

TELEMETRY = SHARED / "telemetry"
STEP_S, RATE_HZ = 0.1, 5.0
# A lens of 24 mm would have 444 pixels: this one is cropped, as a video's often is.
CAMERA = {"size_px": [640, 360], "focal_px": 465, "late_s": [0, 0], "distortion": [0.0] * 5}
GROUND = {"hills_m": 0, "things_m": 8}


class Case(NamedTuple):
    file: str
    tilts: tuple[tuple[float, float], ...]  # Seconds, and the gimbal's degrees from straight down.
    smoothing_s: float = 2.5  # Four decimals are steps of 11 m.
    lift_m: float = 0.0
    start_s: float = 0.0
    length_s: float = np.inf
    fov_deg: float | None = 72.0


CASES = {
    "Mavic 3, looking down": Case("DJI_SRT_Parser/MAVIC3.srt", ((0, 0),), 0.4, 70.0, fov_deg=None),
    "Matrice 300, 30° ahead": Case("DJI_SRT_Parser/matrice_300.srt", ((0, 30),), length_s=340),
    "Mavic Pro, from level to down to 45°": Case(
        "DJI_SRT_Parser/mavic_pro.SRT",
        ((0, 90), (96, 90), (100, 0), (200, 0), (203, 45)),
        length_s=330,
    ),
    "Phantom 4 RTK, 66° ahead": Case("DJI_SRT_Parser/p4_rtk.SRT", (), 0.4),
    "AirData, its last recording": Case("sitrec/airdata.csv", ((0, 20),), 0.2, 0.0, 343.3, 220.0),
}


def motion(case: Case) -> np.ndarray:
    """Rows of a scenario's motion log. Without a gimbal's angles, the camera faces its way."""
    times, fixes, heights, gimbal = _read(TELEMETRY / case.file)
    ticks, width = np.arange(0.0, times[-1], STEP_S), case.smoothing_s / STEP_S
    way = gaussian_filter1d(np.interp(ticks, times, offsets(Fix(*fixes[0]), *fixes.T)), width)
    up = gaussian_filter1d(np.interp(ticks, times, heights), 0.5 / STEP_S) + case.lift_m
    if case.tilts:
        course = np.angle(gaussian_filter1d(np.gradient(way), 8.0 / STEP_S))
        yaw = gaussian_filter1d(np.unwrap(course), 3.0 / STEP_S)
        tilts = np.interp(ticks, *np.transpose(case.tilts))
    else:
        yaw, tilts = (np.interp(ticks, times, each) for each in gimbal.T)
        yaw, tilts = np.radians(90.0 - yaw), tilts + 90.0
    return np.column_stack([ticks, way.real, way.imag, up, looking(yaw, tilts)])


def filmed(case: Case, file: Path) -> list[object]:
    """Write the video, and return what `import` is to be given."""
    rows, telemetry = motion(case), TELEMETRY / case.file
    length_s = min(case.length_s, rows[-1, 0] - case.start_s - 0.1)
    if not file.exists():
        film(rows, case.start_s, length_s, file, 0, RATE_HZ, camera=CAMERA, terrain=GROUND)
    options: list[object] = [file, *["--fov", case.fov_deg] * bool(case.fov_deg)]
    if telemetry.suffix == ".csv":
        return [*options, "--log", telemetry]
    shutil.copyfile(telemetry, file.with_suffix(".SRT"))
    return options


def _read(path: Path) -> tuple[np.ndarray, ...]:
    """Times, latitudes and longitudes, heights and the gimbal, without the package's readers."""
    if path.suffix == ".csv":
        rows = list(csv.reader(path.read_text().splitlines()))[1:]
        table = np.array([row[:1] + row[2:5] for row in rows], float)
        return table[:, 0] / 1e3, table[:, 1:3], 0.3048 * table[:, 3], np.empty(0)

    def found(pattern: str) -> np.ndarray:
        return np.array(re.findall(pattern, path.read_text().replace(",", " ")), float)

    times = found(r"(\d\d):(\d\d):(\d\d) (\d+) -->") @ [3600, 60, 1, 1e-3]
    fixes = found(r"(?:GPS ?\(|latitude: )([-\d.]+)(?: +|\] \[longitude: )([-\d.]+)")
    is_turned = path.stem in ("mavic_pro", "p4_rtk")
    gimbal = found(r"G\.PRY \(([-\d.]+)\S+ +\S+ +([-\d.]+)").reshape(-1, 2)[:, ::-1]
    heights = found(r"(?:rel_alt: |BAROMETER:| H )([-\d.]+)")
    return times, fixes[:, ::-1] if is_turned else fixes, heights, gimbal
