"""What a start inherits from the run before it, and whether the aircraft is at rest."""

from math import hypot, inf, isnan, nan, sqrt
from typing import NamedTuple

from ptctr_vio.core.measurements import SECOND
from ptctr_vio.core.rotations import turn_between
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.camera.keyframes import Camera
from ptctr_vio.estimation.fusion.checkpoint import OF_PLACE, Checkpoint
from ptctr_vio.estimation.fusion.source import COVER
from ptctr_vio.estimation.fusion.sources import odometer
from ptctr_vio.estimation.fusion.sources.air_data import Airspeed
from ptctr_vio.estimation.fusion.sources.altimeter import Altimeter
from ptctr_vio.estimation.fusion.sources.gps import Gps
from ptctr_vio.estimation.fusion.sources.range_finder import RangeFinder
from ptctr_vio.estimation.fusion.sources.standstill import LANDING_M, LIFTED_M, STILL, Standstill
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.integrity.doubts import Doubts

AHEAD_S = 1.0  # A saved frame may be this much later than the next run's first.
WEATHER_S = 3600.0  # After this long, a barometer's readings are of another datum.
LEAST_FLIGHT_M = LANDING_M + LIFTED_M
# A sequential test: a still frame adds its seconds, and any other takes away four times as many.
# A hover, which is still in up to a third of its frames, then never reaches REST_S.
REST_S, MOST_S, MOTION_WEIGHT = 2.5, 5.0, 4.0
STRONGEST_WIND_MPS = 10.0  # On the pitot tube of an aircraft that stands, and sees nothing.
ASTRAY = 0.3  # One sigma of the error that a lagging camera made, as a share of the way.
STILL_SHIFT = 0.01  # The most that a standing camera's tracks wander, in depths a second.


class EarlierRun(NamedTuple):
    """Without a checkpoint, the aircraft may since have flown anywhere."""

    checkpoint: Checkpoint | None = None
    doubts: Doubts = Doubts()
    aloft_above_m: float = inf  # A higher reading of the altimeter was surely in the air.
    begins_frame: bool = False  # The world frame starts anew, though the place is kept.
    booted: int | None = None  # The computer's boot, where the stamps were of its clock.

    def age_s(self, stamp: int) -> float:
        return (stamp - self.checkpoint.stamp) / SECOND if self.checkpoint else 0.0

    def is_recent(self, stamp: int, max_age_s: float) -> bool:
        return -AHEAD_S <= self.age_s(stamp) <= max_age_s

    def without_place(self, age_s: float = 0.0) -> "EarlierRun":
        """A refusal of GPS still holds, since GPS would otherwise give the next place."""
        gps = self.doubts.verdicts.get(Gps.name)
        doubts = Doubts(verdicts={Gps.name: gps} if gps and gps.lapse else {})
        return EarlierRun(None, doubts, self.aloft_above_m if abs(age_s) < WEATHER_S else inf)


def place_alone(state: State, doubts: Doubts, lag_s: float) -> EarlierRun:
    """What still holds of a run whose camera proves to have lagged."""
    state, lagged_m = state.copy(), COVER * abs(lag_s * state.velocity_mps)
    astray_m = ASTRAY * state.unaided_m + lagged_m
    state.x.walk_pair(at.EAST, astray_m**2)
    for axis in range(2):  # The first frame too was of another moment than its stamp.
        state.x.widen({at.EAST + axis: 1.0, at.ORIGIN_EAST + axis: -1.0}, lagged_m**2)
    gps = doubts.verdicts[Gps.name]
    verdicts = {Gps.name: gps} if gps.is_convicted else {}
    return EarlierRun(Checkpoint.of(state, OF_PLACE), Doubts(verdicts=verdicts))


class Rest:
    """Tells standing on the ground from flying and hovering, without presuming either."""

    def __init__(self, first: State, aloft_above_m: float) -> None:
        self.aloft_above_m = aloft_above_m
        self._has_changed_height = self._is_aloft = False
        self._first_m, self._still_s = _altitude_m(first), 0.0

    @property
    def is_at_rest(self) -> bool:
        return self._still_s >= REST_S

    @property
    def has_begun_at_rest(self) -> bool:
        return self.is_at_rest and not (self._has_changed_height or self._is_aloft)

    def watch(self, state: State) -> None:
        altitude_m, depth_m = _altitude_m(state), state.x[at.DEPTH]
        self._has_changed_height |= abs(altitude_m - self._first_m) > LEAST_FLIGHT_M
        if state.seen and state.is_scaled and not isnan(altitude_m):
            is_high = depth_m > 2.0 * LEAST_FLIGHT_M
            self.aloft_above_m = altitude_m - 0.5 * depth_m if is_high else inf
        self._is_aloft = altitude_m > self.aloft_above_m
        if state.is_scaled and state[Standstill].is_resting(state):  # It was seen to land.
            self._still_s = MOST_S
        elif _is_still(state):
            self._still_s = min(self._still_s + min(state.dt, 1.0), MOST_S)
        else:
            self._still_s = max(self._still_s - MOTION_WEIGHT * state.dt, -MOST_S)


def _altitude_m(state: State) -> float:
    return nan if (reading := Altimeter.read(state)) is None else reading


def _is_still(state: State) -> bool:
    """No input shows a move or a height, and the attitude or the camera could have shown one."""
    frame, step, dt = state.frame, state.seen, min(state.dt, 1.0)
    rocked = turn_between(state.earlier.body.world_from_body, frame.body.world_from_body)[:2]
    counted_m, beam = odometer.counted_m(state.earlier, frame), RangeFinder.read(state)
    signs = (
        not (frame.body.is_reported or step),
        hypot(*rocked) > STILL * dt,
        not step and (Airspeed.read(state) or 0.0) > STRONGEST_WIND_MPS,
        abs(counted_m or 0.0) > 3.0 * state.settings.distance_noise * sqrt(state.dt) + 0.1,
        beam and beam.metres > LANDING_M,
        step and step.is_moving and hypot(*step.fit.offset) > STILL_SHIFT * dt,
        step and hypot(*state[Camera].turn) > STILL * dt,
        step and state.is_scaled and state.x[at.DEPTH] > LANDING_M,
    )
    return not any(signs)
