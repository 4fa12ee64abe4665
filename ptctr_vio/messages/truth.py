"""Reference positions from any of the usual message types. Only evaluation uses them."""

from math import hypot, inf
from typing import Any

from ptctr_vio.core.errors import BadMessage
from ptctr_vio.core.geodesy import Anchor
from ptctr_vio.core.measurements import Truth
from ptctr_vio.messages import topics
from ptctr_vio.messages.decode import gps, quaternion_of, stamp_of

TRUTH_TYPES = (topics.POSE, topics.ODOMETRY, topics.FIX, topics.POSE_WITH_COVARIANCE)


class TruthDecoder:
    """Fixes become east and north of the first one, summed step by step as the estimate is."""

    def __init__(self) -> None:
        self._anchor: Anchor | None = None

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
        sample = gps(message)
        if not sample.fix.is_valid:
            raise BadMessage("no fix")
        up_m = sample.altitude_m if abs(sample.altitude_m) < 1e5 else 0.0
        position = self._anchor.locate(sample.fix, up_m) if self._anchor else 0j
        self._anchor = Anchor(position, sample.fix)
        return Truth(sample.stamp, position, up_m)
