"""On the ground, where a camera sees a blur or nothing, and no noise or guess may move it."""

from math import cos, hypot, inf, radians, sqrt

from ptctr_vio.core.measurements import SECOND
from ptctr_vio.core.rotations import as_matrix, turn_between
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.inputs.frame import Grade

# The most that the sensors of a standing aircraft show: in a second, in all, and through the air.
STILL, LIFTED_M, BREEZE_MPS = radians(1.0), 1.5, 6.0
LEANING = radians(3.0)  # From its tilt at rest. A multicopter that leans so flies at 2 m/s.
CREEP_MPS = 0.5  # One sigma of its speed while it rocks, as in lifting off.
ROCKING = 8 * SECOND  # The longest that touching down or lifting off takes.
LANDING_M = 4.0  # A camera that goes blind this low has shown where the ground is.


def note_ground(state: State) -> None:
    """A flight may begin on the ground, and ends there if it is seen to come down."""
    readings, x = state.frame.readings, state.x
    altitude_m = readings.get("altitude", inf)
    if state.seen and state.is_scaled:
        is_landing = x[at.DEPTH] < LANDING_M and abs(state.step) < 3.0 * CREEP_MPS * state.dt
        state.stands_at_m = altitude_m - x[at.DEPTH] if is_landing else None
    is_slow = readings.get("airspeed", 0.0) < BREEZE_MPS and "imu_distance" not in readings
    is_near = _height_m(state) < (LANDING_M + LIFTED_M if state.is_scaled else LIFTED_M)
    if not (is_near and is_slow) or state.frame.body.grade is Grade.ASSUMED:
        state.stands_at_m = None
    if state.seen or state.has_gps:
        state.checked_at = state.frame.stamp
    now = state.frame.body.world_from_body
    if state.frame.stamp - state.checked_at < ROCKING:
        state.rest = now
    elif state.rest and as_matrix(state.rest)[2].dot(as_matrix(now)[2]) < cos(LEANING):
        state.rest = None  # It has set off unseen.
    if is_resting(state) and state.rested_until == state.earlier.stamp:
        state.rested_until = state.frame.stamp


def is_resting(state: State) -> bool:
    """Its pictures can then teach nothing, and an autopilot may be aligning its heading."""
    before, now = (each.body.world_from_body for each in (state.earlier, state.frame))
    is_still = hypot(*turn_between(before, now)[:2]) < STILL * min(state.dt, 1.0)
    return is_still and _is_grounded(state)


def is_standing(state: State) -> bool:
    """Nothing says that it has taken off. GPS says so by freeing the step."""
    is_held = is_resting(state) or state.frame.stamp - state.checked_at < ROCKING
    return is_held and _is_grounded(state) and not state.seen


def stand(state: State) -> None:
    x, dt, may_creep = state.x, state.dt, not is_resting(state) or state.dt > 1.0
    for index in range(at.AIRSPEED, at.SIDESLIP):
        x.reset(index, 0.0, CREEP_MPS**2)
    for axis in range(3):
        x.reset(at.STEP_EAST + axis, 0.0, 0.0)
        sigma_m = CREEP_MPS * dt * (axis == 2 or may_creep)
        x.widen({at.EAST + axis: 1.0, at.STEP_EAST + axis: 1.0}, sigma_m**2)


def has_lifted_off(state: State) -> bool:
    """The scale has been found, and puts the ground at the height where the flight began."""
    x = state.x
    return abs(x[at.UP] - x[at.DEPTH] - state.first_up_m) < LIFTED_M + sqrt(x.variance(at.DEPTH))


def stay_put(state: State) -> None:
    """It has stood since the start, whatever blurred pictures at an unknown depth have shown."""
    x = state.x
    for index, metres in enumerate((state.placed_at.real, state.placed_at.imag), at.EAST):
        x.correct(x.residual(metres - x[index], {index: 1.0}, (CREEP_MPS * state.dt) ** 2))


def _is_grounded(state: State) -> bool:
    return state.rest is not None and _height_m(state) < LIFTED_M


def _height_m(state: State) -> float:
    if state.stands_at_m is None:
        return inf
    return abs(state.frame.readings.get("altitude", inf) - state.stands_at_m)
