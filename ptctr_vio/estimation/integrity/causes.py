"""What the health, the log and the report say of an input that has stopped being true."""

from ptctr_vio.core.measurements import Flaw
from ptctr_vio.estimation.fusion.filter import SOURCES
from ptctr_vio.estimation.fusion.source import Gives
from ptctr_vio.estimation.integrity.trust import Lapse

OUTLIER = "a value far from the other inputs was refused"
FROZEN = "the picture stands still while the aircraft moves: check the camera's driver and its view"
MOVING = "the ground in view seems to move, as water, shadows or a deck do, and that is allowed for"
MAY_BE_MOVING = "disagrees with gps, and nothing can tell which is wrong: the ground may be moving"
JOLTED = "changed speed with no push, or moves in two ways: the ground may move, or the lens zoom"
FLIPPED = (
    "the picture rocks against the attitude, so the camera is not used: either the picture is "
    "mirrored, or imu is north-east-down and its frame_id does not end in _ned"
)
FLAWS = {
    Flaw.BLUR: "the picture is blurred, which widens the sigma: check the focus and the exposure",
    Flaw.LOW_CONTRAST: "the picture has low contrast, which widens the sigma: check the exposure",
    Flaw.PATTERN: "the picture has a fixed pattern, which widens the sigma: calibrate the sensor",
}
WRONG_LENS = (
    "the lens bends far more than its calibration says, which widens the sigma: calibrate it, "
    "and give a fisheye the model equidistant"
)
ELSEWHERE = (
    "the ground looks like a place that the aircraft cannot have come to, which is not followed: "
    "check gps and initial_fix, and that the ground was saved with a true position"
)
LOOKS_UP = (
    "the camera sees ground where the attitude has it looking up: check camera_mount_deg, and that "
    "imu's body is forward-left-up and its quaternion is x, y, z, w"
)


def lapsed(source: str, lapse: Lapse) -> str:
    is_drag = SOURCES[source].gives & Gives.POSITION and lapse is Lapse.DRIFT
    what = "is dragged away from the other inputs" if is_drag else lapse.value
    return f"{what}, and is dropped: {SOURCES[source].advice}"


def jumped(source: str) -> str:
    return f"jumped against the landmarks, which are followed: {SOURCES[source].advice}"


def disputed(source: str, other: str) -> str:
    return f"disagrees with {other}, and nothing can tell which is wrong: {SOURCES[source].advice}"


def lagging(lag_s: float) -> str:
    side = "early" if lag_s > 0.0 else "late"
    return f"its stamps are {abs(lag_s):.1f} s {side}, which is allowed for: check its driver"


def turned(setting: str) -> str:
    return f"the picture rocks about other axes than the attitude, and is followed: set {setting}"


def off_course(degrees: int, setting: str | None) -> str:
    """Without ``setting``, the camera's mount is known to be right."""
    camera = f"; or the camera is turned: set {setting}" if setting else ""
    side = "right" if degrees > 0 else "left"
    return (
        f"the track is {abs(degrees)} degrees to the {side} of GPS's, "
        f"which is followed: check the compass, and that imu has zero yaw at east{camera}"
    )
