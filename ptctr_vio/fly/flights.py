"""The folder of recorded flights. Each is a bag, with a note beside its file."""

import fcntl
import json
import re
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

NOTE, REPORT = "flight.json", "report"
UNFLOWN = ".unflown"  # In a recording of an aircraft that has only stood so far.
_NAME = re.compile(r"flight-(\d+)-\d{8}-\d{6}")


def flights_in(folder: Path) -> list[Path]:
    """The latest first."""
    return [each for each in _recordings(folder) if not (each / UNFLOWN).exists()]


def next_name(folder: Path) -> str:
    """It is numbered, since a computer without a network may not know the date."""
    last = next(map(_number, _recordings(folder)), 0)
    return f"flight-{last + 1:04}-{time.strftime('%Y%m%d-%H%M%S')}"


def note_of(flight: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((flight / NOTE).read_text()))
    return {}


def clear_unflown(folder: Path) -> None:
    """Those that a power cut has left. One that is being written is locked."""
    for each in _recordings(folder):
        with suppress(OSError), (each / UNFLOWN).open("rb") as mark:
            fcntl.flock(mark, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(each)


def _recordings(folder: Path) -> list[Path]:
    found = (each for each in folder.glob("flight-*") if _NAME.fullmatch(each.name))
    return sorted(found, key=_number, reverse=True)


def _number(flight: Path) -> int:
    return int(flight.name.split("-")[1])
