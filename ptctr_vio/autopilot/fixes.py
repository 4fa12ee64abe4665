"""Our position as each autopilot takes it. Without a solution, it is told of a lost fix."""

from math import atan2, degrees, nan
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from ptctr_vio.autopilot.readings import FIX_3D
from ptctr_vio.autopilot.receiver import HEIGHT_SIGMA_M, UNKNOWN_DATUM_M, Solution
from ptctr_vio.autopilot.vehicle import Vehicle
from ptctr_vio.core.geodesy import Fix

NO_FIX = 1
# A kind of fix and a count of satellites. They rank receivers, and say nothing of our accuracy.
LAST_CHOICE = FIX_3D, 6  # The least that is accepted, so that a working receiver is preferred.
FIRST_CHOICE = mavlink.GPS_FIX_TYPE_RTK_FIXED, 99
SATELLITES = LAST_CHOICE[1], FIRST_CHOICE[1]
METRES_A_DILUTION = 3.0
AUXILIARY_ID = 1
_LOST = Solution(Fix(0.0, 0.0), 0.0, 0j, 0.0, 9999.0, 9999.0, 99.0)


def signature(solution: Solution | None) -> tuple[int, int, int]:
    """The latitude, longitude and satellites by which it is known when it comes back."""
    if solution is None:
        return 0, 0, 0
    return round(solution.fix[0] * 1e7), round(solution.fix[1] * 1e7), _rank(solution)[1]


def looks_like_ours(satellites: int, up_sigma_m: float, dilution: float = 0.0) -> bool:
    """For a log, which does not say what was sent. No receiver states just these."""
    return satellites in SATELLITES and any(
        abs(up_sigma_m - each) < 1e-3 or (not up_sigma_m and abs(dilution - _dilution(each)) < 0.01)
        for each in (HEIGHT_SIGMA_M, UNKNOWN_DATUM_M)
    )


def gps_input(solution: Solution | None, now_us: int, vehicle: Vehicle) -> Any:
    """Our climb is the autopilot's own barometer's, and late: it would blame its IMU for that.

    It has no week, since that would set the autopilot's clock by this computer's.
    """
    it, (latitude, longitude, satellites) = solution or _LOST, signature(solution)
    return mavlink.MAVLink_gps_input_message(
        time_usec=now_us,
        gps_id=0 if vehicle.is_fed("GPS_RAW_INT") else 1,
        ignore_flags=mavlink.GPS_INPUT_IGNORE_FLAG_VEL_VERT,
        time_week_ms=0,
        time_week=0,
        fix_type=_rank(it)[0] if solution else NO_FIX,
        lat=latitude,
        lon=longitude,
        alt=it.altitude_m,
        hdop=_dilution(it.sigma_m),
        vdop=_dilution(it.up_sigma_m),
        vn=it.velocity_mps.imag,
        ve=it.velocity_mps.real,
        vd=-it.climb_mps,
        speed_accuracy=it.speed_sigma_mps,
        horiz_accuracy=it.sigma_m,
        vert_accuracy=it.up_sigma_m,
        satellites_visible=satellites,
    )


def hil_gps(solution: Solution | None, now_us: int, vehicle: Vehicle) -> Any:
    """PX4 reads eph and epv as centimetres. A sigma too large for them is a lost fix.

    It has no time, since PX4 would take this computer's for UTC.
    """
    is_good = solution is not None and solution.sigma_m < 655.0
    it, (latitude, longitude, satellites) = solution or _LOST, signature(solution)
    east, north = it.velocity_mps.real, it.velocity_mps.imag
    return mavlink.MAVLink_hil_gps_message(
        time_usec=0,
        fix_type=_rank(it)[0] if is_good else NO_FIX,
        lat=latitude,
        lon=longitude,
        alt=round(min(max(it.altitude_m, -1e5), 1e5) * 1000),
        eph=_centi(it.sigma_m, 2**16),
        epv=_centi(it.up_sigma_m, 2**16),
        vel=_centi(abs(it.velocity_mps), 2**16),
        vn=_centi(north),
        ve=_centi(east),
        vd=_centi(-it.climb_mps),
        cog=round(degrees(atan2(east, north)) * 100) % 36_000,
        satellites_visible=satellites,
        id=1,
    )


def global_position_sensor(solution: Solution | None, now_us: int, vehicle: Vehicle) -> Any:
    """Silence is a lost fix here."""
    if solution is None:
        return None
    return mavlink.MAVLink_global_position_sensor_message(
        *(vehicle.system, vehicle.component, AUXILIARY_ID, now_us, 0),
        *(mavlink.GLOBAL_POSITION_SRC_VISION, 0),
        *signature(solution)[:2],
        *(nan, solution.altitude_m, solution.sigma_m, solution.up_sigma_m),
    )


FOR_PX4 = {"hil_gps": hil_gps, "global_position_sensor": global_position_sensor}


def _rank(solution: Solution) -> tuple[int, int]:
    return FIRST_CHOICE if solution.is_preferred else LAST_CHOICE


def _dilution(sigma_m: float) -> float:
    return min(max(sigma_m / METRES_A_DILUTION, 1.0), 99.0)


def _centi(value: float, limit: int = 2**15) -> int:
    return min(max(round(value * 100), 1 - limit), limit - 1)
