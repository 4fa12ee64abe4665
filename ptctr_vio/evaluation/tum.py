"""Trajectories as TUM files: `stamp x y z qx qy qz qw` on each line."""

import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

import numpy as np

from ptctr_vio.configuration.schema import to_number
from ptctr_vio.core.errors import InputError
from ptctr_vio.core.measurements import SECOND, Truth
from ptctr_vio.files.table import MAX_TABLE_BYTES
from ptctr_vio.files.text import read_text


def stamp_text(stamp: int) -> str:
    seconds, nanoseconds = divmod(abs(stamp), SECOND)
    return f"{'-' * (stamp < 0)}{seconds}.{nanoseconds:09d}"


def write_tum(path: Path, stamps: np.ndarray, poses: np.ndarray) -> None:
    line = "%s %.6f %.6f %.6f %.9f %.9f %.9f %.9f\n"
    with path.open("w") as file:
        for stamp, pose in zip(stamps.tolist(), poses, strict=True):
            file.write(line % (stamp_text(stamp), *pose.tolist()))


def read_tum(path: Path) -> Iterator[Truth]:
    count = 0
    for number, line in enumerate(read_text(path, MAX_TABLE_BYTES).split("\n"), 1):
        text = line.partition("#")[0].strip()
        if not text or (count == 0 and re.match(r"\W*(time|stamp)", text, re.IGNORECASE)):
            continue
        cells, where = re.split(r"\s*[,;]\s*|\s+", text), f"{path}, line {number}"
        if len(cells) != 8:
            raise InputError(f"{where}: {len(cells)} values, not 'stamp x y z qx qy qz qw'")
        time, east, north, up, x, y, z, w = (to_number(cell, f"{where}: a value") for cell in cells)
        if not 0.0 <= time < 2**32 or max(map(abs, (east, north, up, x, y, z, w))) > 1e10:
            raise InputError(f"{where}: the stamp must be in seconds, and the position in metres")
        count += 1
        rotation = (x, y, z, w) if abs(x) + abs(y) + abs(z) + abs(w) > 0.5 else (0.0, 0.0, 0.0, 1.0)
        yield Truth(int(Decimal(repr(time)) * SECOND), complex(east, north), up, rotation)
    if count == 0:
        raise InputError(f"{path} holds no poses")
