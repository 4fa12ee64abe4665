"""Before take-off. A camera on the ground sees nothing, and GPS's noise would move the start."""

from math import hypot, inf, radians

from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.inputs.frame import Grade
from ptctr_vio.rotations import turn_between

# The most that the sensors of a standing aircraft show: in a frame, in all, and through the air.
STILL, LIFTED_M, BREEZE_MPS = radians(0.5), 1.5, 6.0
CREEP_MPS = 0.5  # One sigma of its speed while it rocks, as in lifting off.


def _may_stand(state: State) -> bool:
    readings, has_attitude = state.frame.readings, state.frame.body.grade is not Grade.ASSUMED
    is_low = abs(readings.get("altitude", inf) - state.first_up_m) < LIFTED_M
    is_slow = readings.get("airspeed", 0.0) < BREEZE_MPS and "imu_distance" not in readings
    is_blind = not (state.seen or state.is_scaled)
    return is_blind and state.has_gps and has_attitude and is_low and is_slow


def stand(state: State) -> bool:
    """Take no step, if nothing says that it has taken off. GPS says so by freeing the step."""
    state.is_standing = state.is_standing and _may_stand(state)
    if not state.is_standing:
        return False
    x, dt = state.x, state.dt
    turn = turn_between(state.earlier.body.world_from_body, state.frame.body.world_from_body)
    is_still = hypot(*turn) < STILL
    for index in range(at.AIRSPEED, at.SIDESLIP):
        x.reset(index, 0.0, CREEP_MPS**2)
    for axis in range(3):
        x.reset(at.STEP_EAST + axis, 0.0, 0.0)
        sigma_m = CREEP_MPS * dt * (axis == 2 or not is_still or dt > 1.0)
        x.widen({at.EAST + axis: 1.0, at.STEP_EAST + axis: 1.0}, sigma_m**2)
    return True
