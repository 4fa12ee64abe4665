"""One error-state Kalman filter: from a state and a frame to the next state."""

from collections.abc import Callable, Mapping
from math import inf, sqrt

from ptctr_vio.estimation.fusion import (
    airspeed,
    altimeter,
    attitude,
    basis,
    gps,
    map_fix,
    odometer,
    prediction,
    range_finder,
    terrain,
    vision,
    wind,
)
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.length import MAX_ACCELERATION, is_sudden
from ptctr_vio.estimation.fusion.state import Epoch, Innovation, State
from ptctr_vio.estimation.geometry.frame_system import Climb
from ptctr_vio.estimation.geometry.step import Hint
from ptctr_vio.estimation.inputs.frame import Frame, Grade, Orientation
from ptctr_vio.estimation.inputs.orientation import held
from ptctr_vio.measurements import SECOND
from ptctr_vio.rotations import nose, unit
from ptctr_vio.settings import EstimatorSettings

Source = Callable[[State, bool], Innovation | None]  # Told whether it may be fused.
# Each source's model and gate, in the order of fusing. The wind triangle comes between the two.
OF_THE_STEP = {
    "altitude": altimeter.fuse,
    "range": range_finder.fuse,
    "imu_distance": odometer.fuse,
}
OF_THE_COURSE = {
    "airspeed": airspeed.fuse,
    "gps": gps.fuse,
    "map": map_fix.fuse,
    "terrain": terrain.fuse,
}
SOURCES_OF_DISTANCE = ("imu_distance", "airspeed", "gps")
FIRST_DEPTH_M = 100.0  # Any will do: the step is linear in it.
MOVING_SIGMAS = 4.0
GALE_MPS = 16.0  # No aircraft hovers against more wind.
SMOOTHING = 0.25  # Each frame's share of the climb rate.


def start(frame: Frame, settings: EstimatorSettings) -> State:
    state = prediction.first_state(frame, settings)
    attitude.adopt(state)
    attitude.predict(state, None)
    return state


def advance(last: State, epoch: Epoch) -> State:
    frame, seen, distrusted = epoch
    seen = None if "landmarks" in distrusted else seen
    origin = last.at_view if seen and seen.is_usable and last.at_view else last
    if seen and not (seen.is_usable and seen.since == origin.frame.stamp):
        origin, seen = last, None
    state = origin.copy()
    state.earlier, state.frame, state.seen = origin.frame, frame, seen
    if "imu" in distrusted:
        state.frame = frame._replace(orientation=held(frame.orientation.world_from_body))
    state.dt = prediction.elapsed_s(origin, epoch)
    state.at_view = None if frame.landmarks and len(frame.landmarks.ids) else last.at_view or last
    is_fixed_wing = airspeed.is_usable(frame) and distrusted.isdisjoint(("airspeed", "landmarks"))

    prediction.elapse(state)
    _turn(state, frame.orientation)
    course = wind.Course.of(state)
    wind.wander(state, course, is_fixed_wing)
    _move(state, course)
    basis.fix(state)
    _fuse(state, OF_THE_STEP, distrusted)
    if state.status != "coast":
        wind.learn(state, course, is_fixed_wing)
    _fuse(state, OF_THE_COURSE, distrusted)
    basis.move(state, is_fixed_wing)
    _finish(state)
    return state


def fuse_first_frame(state: State) -> None:
    _fuse(state, {"gps": gps.fuse}, frozenset())


def hint(last: State, frame: Frame, distrusted: frozenset[str]) -> Hint:
    """What the step from the last landmarks to ``frame`` should be, by all but the camera."""
    state = last.at_view or last
    x, earlier, dt = state.x, state.frame, (frame.stamp - state.frame.stamp) / SECOND
    depth_m, climb = FIRST_DEPTH_M, None
    if state.has_depth and x[at.DEPTH] > vision.LEAST_DEPTH_M:
        depth_m = x[at.DEPTH]
    elif frame.range is not None and frame.range.metres < inf:
        depth_m = frame.range.metres
    if not (frame.altitude_m is None or earlier.altitude_m is None or "altitude" in distrusted):
        climb = Climb(frame.altitude_m - earlier.altitude_m, 2.0 * state.settings.altitude_noise**2)
    flown = None if "imu_distance" in distrusted else odometer.flown(state, earlier, frame, dt)
    doubts = not distrusted.isdisjoint(("imu", "landmarks"))
    if flown is None:
        return Hint(
            depth_m, None, 0.0, climb, _least_speed_mps(last, frame, dt) * dt, False, doubts
        )
    metres, variance = flown[0], flown[1] + x.variance(at.BIAS) * dt**2
    least_m = max(abs(metres) - MOVING_SIGMAS * sqrt(variance), 0.0)
    return Hint(depth_m, metres, variance, climb, least_m, least_m > 0.0, doubts)


def _least_speed_mps(last: State, frame: Frame, dt: float) -> float:
    braked = abs(last.velocity_mps) - MOVING_SIGMAS * sqrt(last.velocity_variance)
    return max(braked - MAX_ACCELERATION * dt, (frame.airspeed_mps or 0.0) - GALE_MPS, 0.0)


def _turn(state: State, reported: Orientation) -> None:
    earlier, now = state.earlier.orientation, state.frame.orientation
    if earlier.grade is Grade.ASSUMED and now.grade is not Grade.ASSUMED:
        _orient(state)
    attitude.predict(state, earlier)
    if state.seen and (innovation := attitude.correct(state, state.seen, reported)):
        state.innovations["imu"] = innovation


def _orient(state: State) -> None:
    """An imu has spoken at last. Until now the nose was taken to point north."""
    x, turn = state.x, unit(nose(state.frame.orientation.world_from_body)) / 1j
    moved = state.position - state.placed_at
    position, blown = state.placed_at + moved * turn, x.pair(at.WIND_EAST) * turn
    x.mean[[at.EAST, at.NORTH]] = position.real, position.imag
    x.mean[[at.WIND_EAST, at.WIND_NORTH]] = blown.real, blown.imag
    for index in (at.EAST, at.NORTH):
        x.widen({index: 1.0}, (0.2 * abs(moved)) ** 2)
    state.earlier = state.earlier._replace(
        orientation=state.frame.orientation._replace(grade=Grade.ASSUMED)
    )
    state.velocity_mps, state.last_fix = state.velocity_mps * turn, None
    attitude.adopt(state)


def _move(state: State, course: wind.Course) -> None:
    seen = state.seen
    if seen and seen.motion:
        vision.move(state, seen, seen.motion)
        state.status = "vision"
    elif seen and seen.hover_blur is not None:
        vision.hold(state, seen.hover_blur)
        state.status = "hover"
    else:
        wind.coast(state, course)
        state.status = "coast"


def _fuse(state: State, sources: Mapping[str, Source], distrusted: frozenset[str]) -> None:
    for name, fuse in sources.items():
        if innovation := fuse(state, name not in distrusted):
            state.innovations[name] = innovation
    if state.was_fused("gps"):
        state.gps_at, state.unaided_m = state.frame.stamp, -abs(state.step)


def _finish(state: State) -> None:
    x, dt = state.x, state.dt
    has_distance = state.has_gps or any(map(state.was_fused, SOURCES_OF_DISTANCE))
    if state.status == "coast" and not has_distance:
        state.status = "blind"
    variance = x.variance(at.STEP_EAST) + x.variance(at.STEP_NORTH)
    speed, length_m = abs(state.velocity_mps), abs(state.step)
    leap = length_m / dt - 1.5 * speed
    if leap > 0.0 and is_sudden(state, length_m, variance):
        # The step may be right and its time wrong; the next one decides.
        state.velocity_mps, state.velocity_variance = unit(state.step) * speed, leap**2
    else:
        state.velocity_mps, state.velocity_variance = state.step / dt, variance / dt**2
    if state.first_velocity_mps is None:
        state.first_velocity_mps = state.velocity_mps
    state.unaided_m += length_m
    state.climb_mps += SMOOTHING * (x[at.STEP_UP] / dt - state.climb_mps)
    if state.anchor is not None:
        state.anchor = state.anchor.moved_to(state.position + x.pair(at.ORIGIN_EAST), x[at.UP])
