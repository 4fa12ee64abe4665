"""A folder of photos, `camera.yaml` and `flight.csv`, as measurements."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ptctr_vio.camera.calibration import read_calibration
from ptctr_vio.camera.images import from_file
from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import BadMessage
from ptctr_vio.core.progress import progress
from ptctr_vio.files.table import read_table

COLUMNS = ("image", "time_s", "altitude_m", "distance_m", "roll_deg", "pitch_deg", "heading_deg")
MAX_FILE_BYTES = 500_000_000


class PhotoTable:
    """The whole table is checked at once; the photos are read one at a time."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._calibration = read_calibration(find(folder, "camera.yaml") or folder / "camera.yaml")
        table = self._table = read_table(
            find(folder, "flight.csv") or folder / "flight.csv", COLUMNS
        )
        self._times = table.increasing("time_s", 0.0, 2.0**31 - 1)
        self._altitudes = table.numbers("altitude_m", -1e4, 1e5)
        self._distances = table.numbers("distance_m", -1e9, 1e9)
        for index in np.flatnonzero(np.diff(self._distances) < -10.0)[:1]:
            raise table.error(
                index + 1, "distance_m", "it falls; it must be the total flown so far"
            )
        roll, pitch, heading = (table.numbers(name, -360.0, 360.0) for name in COLUMNS[4:])
        angles = np.column_stack([90.0 - heading, -pitch, roll])  # From aviation's to REP 103.
        self._rotations = Rotation.from_euler("ZYX", angles, degrees=True).as_quat().tolist()
        sigmas = table.numbers("attitude_sigma_deg", 0.0, 50.0, optional=True)
        self._variances = np.nan_to_num(np.radians(sigmas.clip(1e-4)) ** 2)
        self._ranges = table.numbers("range_m", 0.0, 1e5, optional=True)
        east, north = (table.numbers(name, optional=True) for name in ("east_m", "north_m"))
        for index in np.flatnonzero(np.isnan(east) != np.isnan(north))[:1]:
            column = "east_m" if np.isnan(east[index]) else "north_m"
            raise table.error(index, column, "missing, though the other part of the truth is given")
        self._truth = east + 1j * north
        self._files = [self._file(index) for index in range(len(table.rows))]

    def __iter__(self) -> Iterator[m.Stamped]:
        with progress(len(self._files), "photo") as bar:
            for sample in self._samples():
                yield sample
                bar.update(isinstance(sample, m.Image))

    def _samples(self) -> Iterator[m.Stamped]:
        for index, time in enumerate(self._times.tolist()):
            stamp = round(time * 1e6) * 1000
            rotation, variance = tuple(self._rotations[index]), self._variances[index]
            grey = self._photo(index)
            calibration = replace(self._calibration, width=grey.shape[1], height=grey.shape[0])
            samples: list[m.Stamped] = [
                m.CameraInfo(stamp, calibration),
                m.PhotoName(stamp, self._table.columns["image"][index]),
                m.Altitude(stamp, self._altitudes[index]),
                m.Distance(stamp, self._distances[index]),
                m.Attitude(stamp, rotation, variance, variance),
            ]
            if np.isfinite(self._ranges).any():
                samples.append(m.Range(stamp, np.nan_to_num(self._ranges[index]) or np.inf))
            if np.isfinite(self._truth[index]):
                samples.append(m.Truth(stamp, self._truth[index], self._altitudes[index], rotation))
            yield from [*samples, m.Image(stamp, grey)]

    def _file(self, index: int) -> Path:
        name = self._table.columns["image"][index]
        file = find(self._folder, name) or find(self._folder, f"images/{name}")
        if file is None or not file.is_file():
            raise self._table.error(index, "image", f"no file '{name}' in {self._folder}")
        if file.stat().st_size > MAX_FILE_BYTES:
            raise self._table.error(index, "image", f"larger than {MAX_FILE_BYTES // 10**6} MB")
        return file

    def _photo(self, index: int) -> np.ndarray:
        file = self._files[index]
        try:
            grey = from_file(file)
        except BadMessage as error:
            raise self._table.error(index, "image", f"{file.name}: {error}") from error
        size = self._calibration.width, self._calibration.height
        if any(size) and grey.shape[::-1] != size:
            problem = "{} is {}x{}, but camera.yaml is for {}x{}"
            raise self._table.error(
                index, "image", problem.format(file.name, *grey.shape[::-1], *size)
            )
        return grey


def find(folder: Path, name: str) -> Path | None:
    """Find a file as Windows would: either slash, any letter case."""
    for part in Path(name.replace("\\", "/")).parts:
        if len(part) < 250 and (folder / part).exists():
            folder /= part
            continue
        entries = folder.iterdir() if folder.is_dir() else ()
        matches = [each for each in entries if each.name.lower() == part.lower()]
        if len(matches) != 1:
            return None
        folder = matches[0]
    return folder
