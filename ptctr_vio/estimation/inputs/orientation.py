"""The samples of imu or gimbal to the attitude at one stamp, and how far it can be trusted."""

from math import radians

from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core.measurements import SECOND, Attitude, Quaternion
from ptctr_vio.core.rotations import LEVEL_NORTH, inverse, levelled, product, slerp, turn_between
from ptctr_vio.estimation.inputs.frame import Grade, Orientation
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.estimation.inputs.reader import Moment, Reader
from ptctr_vio.estimation.inputs.series import Bracket, Series

ORDINARY_TILT, ORDINARY_HEADING = radians(0.7), radians(0.5)  # Beyond the constant errors.
LOST_VARIANCE = radians(20.0) ** 2
PLACEHOLDER_VARIANCE = 0.99  # MAVROS states a sigma of one radian until it is configured.
NO_HEADING = 3.0, 10.0  # Variances that say it may be any. A greater one is a placeholder again.
ANGULAR_ACCELERATION = 0.06  # Typical, in rad/s^2: it sets the error of interpolating over a gap.
# The rate is taken over this long on both sides. One side alone would share the attitude's own
# noise, which would then pass for a time offset.
RATE_REACH = SECOND // 25
SLOWEST_FOR_RATES = SECOND // 8


class AttitudeReader(Reader):
    topics = "imu", "gimbal"

    def __init__(self, settings: EstimatorSettings, log: InputLog) -> None:
        sigma_deg = settings.attitude_sigma_deg
        sigmas = (
            (ORDINARY_TILT, ORDINARY_HEADING) if sigma_deg is None else (radians(sigma_deg),) * 2
        )
        self._unstated = sigmas[0] ** 2, sigmas[1] ** 2
        self._without_sample = Orientation(Grade.ASSUMED, LEVEL_NORTH)

    def lacks(self, series: Series[Attitude], moment: Moment) -> bool:
        return not series.covers(moment.exposure + _reach(series))

    def read(self, imu: Series[Attitude] | None, moment: Moment) -> Orientation:
        bracket = imu.around(moment.exposure) if imu else None
        if imu is None or bracket is None:
            return self._without_sample
        rotation, sample = _between(bracket), bracket.after
        stated = sample.tilt_variance, sample.heading_variance
        if 0.0 < stated[0] < PLACEHOLDER_VARIANCE and NO_HEADING[0] < stated[1] < NO_HEADING[1]:
            tilt = product(inverse(levelled(rotation)), rotation)
            self._without_sample = Orientation(Grade.ASSUMED, product(LEVEL_NORTH, tilt), stated[0])
            return self._without_sample
        is_stated = [0.0 < each < PLACEHOLDER_VARIANCE for each in stated]
        now = Orientation(
            Grade.STATED if is_stated[1] else Grade.ORDINARY,
            rotation,
            stated[0] if is_stated[0] else self._unstated[0],
            stated[1] if is_stated[1] else self._unstated[1],
            min((0.5 * ANGULAR_ACCELERATION * bracket.gap_s2) ** 2, LOST_VARIANCE),
            _turn_rate(moment.exposure, imu),
            sample.topic == "gimbal",
        )
        self._without_sample = now._replace(grade=Grade.HELD)
        return now


def _reach(imu: Series[Attitude]) -> int:
    """How far past a frame's stamp its samples are needed."""
    return RATE_REACH if imu.interval <= SLOWEST_FOR_RATES else 0


def _turn_rate(stamp: int, imu: Series[Attitude]) -> tuple[float, float, float]:
    if _reach(imu) and imu.covers(stamp + RATE_REACH) and imu.stamps[0] <= stamp - RATE_REACH:
        before, after = imu.around(stamp - RATE_REACH), imu.around(stamp + RATE_REACH)
        if before and after:
            x, y, z = turn_between(_between(before), _between(after))
            per_second = SECOND / (2 * RATE_REACH)
            return x * per_second, y * per_second, z * per_second
    return 0.0, 0.0, 0.0


def _between(bracket: Bracket) -> Quaternion:
    a, b, fraction, _ = bracket
    return a.world_from_body if a is b else slerp(a.world_from_body, b.world_from_body, fraction)
