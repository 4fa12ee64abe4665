"""Tells a log's kind by its first bytes, and reads it."""

import re
from importlib import import_module
from pathlib import Path

from ptctr_vio.autopilot.logs.log import FlightLog
from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import InputError
from ptctr_vio.core.libraries import require

MAX_BYTES = 2 * 10**9
_KINDS = {  # Each is imported when it is met, since each needs its own library.
    "ulog": rb"ULog\x01\x12\x35",
    "dataflash": rb"\xa3\x95",
    "tlog": rb".{8}[\xfd\xfe]",  # Microseconds, and the start of a message.
}


def read_log(path: Path, system: int = 0) -> FlightLog:
    """``system`` chooses among the aircraft of a ground station's log."""
    if not path.is_file():
        raise InputError(f"the log {path} is not a file")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"the log {path} is larger than {MAX_BYTES // 10**9} GB")
    with path.open("rb") as file:
        head = file.read(16)
    kind = next((kind for kind, magic in _KINDS.items() if re.match(magic, head, re.DOTALL)), None)
    if kind is None:
        raise InputError(f"{path} is no MAVLink .tlog, DataFlash .bin, ULog .ulg, .SRT or .csv")
    require(f"the log {path}", "pymavlink", *["pyulog"] * (kind == "ulog"))
    read = import_module(f"{__package__}.{kind}").read
    log: FlightLog = (read(path, system) if kind == "tlog" else read(path)).finish(path.name)
    for name, samples in (("attitude", log.of(m.Attitude)), ("air pressure", log.of(m.Pressure))):
        if len(samples) < 2:
            raise InputError("; ".join([f"the log {path} holds no {name}", *log.warnings]))
    return log
