"""A DJI flight record as AirData exports it, in feet or in metres."""

from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from ptctr_vio.autopilot.logs.log import UNREADABLE, FlightLog
from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import InputError
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.files.table import Table, read_table
from ptctr_vio.importing.dji.cues import FOOT_M, NO_FIX
from ptctr_vio.importing.dji.subtitles import NO_DATE, line_of_sight

TIME, HEIGHT = "time_millisecond", "height_above_takeoff"
PLACE = "latitude", "longitude"
UNITS_M = {"feet": FOOT_M, "meters": 1.0, "metres": 1.0, "m": 1.0}
GIMBAL = "gimbal_roll_degrees", "gimbal_pitch_degrees", "gimbal_heading_degrees"
LEAST_SATELLITES = 4


def read(path: Path) -> FlightLog:
    table, log = read_table(path, (TIME, *PLACE), is_log=True), FlightLog()
    unit = next((each for each in UNITS_M if f"{HEIGHT}_{each}" in table.columns), None)
    if unit is None:
        raise InputError(f"{path} has no column {HEIGHT}(feet) or {HEIGHT}(meters)")
    times, heights = table.readings(TIME), table.readings(f"{HEIGHT}_{unit}") * UNITS_M[unit]
    fixes = np.column_stack([table.readings(name) for name in PLACE])
    has_text = np.transpose([[*map(bool, table.columns[name])] for name in PLACE])
    log.left_out["whose place cannot be read"] += int((np.isnan(fixes) & has_text).any(1).sum())
    fixes[table.readings("satellites") < LEAST_SATELLITES] = NO_FIX
    angles = np.column_stack([table.readings(name) for name in GIMBAL])
    angles[:, 0] = np.nan_to_num(angles[:, 0])
    is_filming = np.fmax(table.readings("isvideo"), table.readings("is_video")) > 0.0
    rows = np.flatnonzero(np.isfinite(times + heights)).tolist()
    log.left_out[UNREADABLE] += len(times) - len(rows)

    epoch, was_filming = _epoch(table), False
    for time, row in log.timed((round(times.item(row) * 1e6), row) for row in rows):
        stamp, fix = epoch + time, Fix(*fixes[row].tolist())
        log.add(m.Altitude(stamp, heights.item(row)))
        log.add(m.Gps(stamp, fix if fix.is_valid else NO_FIX))
        if np.isfinite(angles[row]).all():
            log.add(line_of_sight(stamp, angles[row].tolist()))
        if is_filming[row]:
            log.recordings.append((log.recordings.pop()[0] if was_filming else stamp, stamp))
        was_filming = is_filming[row]
    if len(log.finish(path.name).of(m.Altitude)) < 2:
        raise InputError("; ".join([f"the log {path} holds no height", *log.warnings]))
    return log


def _epoch(table: Table) -> int:
    """The date is a courtesy: a spreadsheet may have rewritten it in any way."""
    with suppress(KeyError, ValueError):
        time = datetime.fromisoformat(table.columns["datetime_utc"][0])
        if 1990 < time.year < 2038:
            return round(time.replace(tzinfo=timezone.utc).timestamp()) * m.SECOND
    return NO_DATE
