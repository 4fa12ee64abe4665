"""Reference positions from any of the usual message types. Only evaluation uses them."""

from math import hypot, inf
from typing import Any

from ptctr_vio.errors import BadMessage
from ptctr_vio.geodesy import Fix
from ptctr_vio.measurements import Truth
from ptctr_vio.messages import topics
from ptctr_vio.messages.decode import quaternion_of, stamp_of

TRUTH_TYPES = (topics.POSE, topics.ODOMETRY, topics.FIX, topics.POSE_WITH_COVARIANCE)


class TruthDecoder:
    """Fixes become east and north of the first one, summed step by step as the estimate is."""

    def __init__(self) -> None:
        self._last: tuple[Fix, complex] | None = None

    def __call__(self, message: Any) -> Truth:
        if hasattr(message, "latitude"):
            return self._from_fix(message)
        pose = getattr(message.pose, "pose", message.pose)
        point, rotation = pose.position, quaternion_of(pose.orientation)
        if not hypot(point.x, point.y, point.z) < 1e10:
            raise BadMessage("not finite")
        rotation = rotation if 0.5 < hypot(*rotation) < inf else (0.0, 0.0, 0.0, 1.0)
        return Truth(stamp_of(message), complex(point.x, point.y), point.z, rotation)

    def _from_fix(self, message: Any) -> Truth:
        fix = Fix(message.latitude, message.longitude)
        is_valid = abs(fix.latitude_deg) <= 90.0 and abs(fix.longitude_deg) <= 360.0 and any(fix)
        if message.status.status == -1 or not is_valid:
            raise BadMessage("no fix")
        up_m = message.altitude if abs(message.altitude) < 1e5 else 0.0
        last, position = self._last or (fix, 0j)
        self._last = fix, position + last.step_to(fix, up_m)
        return Truth(stamp_of(message), self._last[1], up_m)
