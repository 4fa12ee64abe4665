"""On the ground, where a camera sees nothing and neither GPS's noise nor a guess may move it."""

from math import hypot, inf, radians

from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.inputs.frame import Grade
from ptctr_vio.rotations import turn_between

# The most that the sensors of a standing aircraft show: in a second, in all, and through the air.
STILL, LIFTED_M, BREEZE_MPS = radians(1.0), 1.5, 6.0
CREEP_MPS = 0.5  # One sigma of its speed while it rocks, as in lifting off.


def stand(state: State) -> bool:
    """Take no step, if nothing says that it has taken off. GPS says so by freeing the step."""
    x, dt = state.x, state.dt
    _note_ground(state)
    turn = turn_between(state.earlier.body.world_from_body, state.frame.body.world_from_body)
    is_still = hypot(*turn) < STILL * min(dt, 1.0)
    if state.seen or state.stands_at_m is None or not (state.has_gps or is_still):
        return False
    for index in range(at.AIRSPEED, at.SIDESLIP):
        x.reset(index, 0.0, CREEP_MPS**2)
    for axis in range(3):
        x.reset(at.STEP_EAST + axis, 0.0, 0.0)
        sigma_m = CREEP_MPS * dt * (axis == 2 or not is_still or dt > 1.0)
        x.widen({at.EAST + axis: 1.0, at.STEP_EAST + axis: 1.0}, sigma_m**2)
    return True


def _note_ground(state: State) -> None:
    """A flight may begin on the ground if GPS can check that, and ends there if it is seen to."""
    readings = state.frame.readings
    altitude_m = readings.get("altitude", inf)
    if state.seen:
        is_landing = state.x[at.DEPTH] < LIFTED_M and abs(state.step) < 3.0 * CREEP_MPS * state.dt
        state.stands_at_m = altitude_m if state.is_scaled and is_landing else None
    is_slow = readings.get("airspeed", 0.0) < BREEZE_MPS and "imu_distance" not in readings
    is_checked = (state.has_gps or state.is_scaled) and state.frame.body.grade is not Grade.ASSUMED
    is_low = state.stands_at_m is not None and abs(altitude_m - state.stands_at_m) < LIFTED_M
    if not (is_low and is_slow and is_checked):
        state.stands_at_m = None
