"""A heading that is unknown altogether, which no linear filter can hold: losing and finding it."""

from math import radians

from ptctr_vio.estimation.fusion import keyframes
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.inputs.frame import Grade
from ptctr_vio.places.camera_pose import North

ANY_WAY = 0.7  # One sigma of a track that may have gone any way, over its length.
FOUND, LOST = 0.2, 0.5  # One sigma of the heading, in radians.
TURNING, FASTEST_TURN = 4.0, radians(20.0)  # One sigma of an unseen turn, in m/s^2 and rad/s.


def margin_m(state: State) -> float:
    """One sigma of what the unknown heading has done to the position."""
    return ANY_WAY * lost_way_m(state)


def lost_way_m(state: State) -> float:
    """The way that may have run in any direction."""
    is_assumed = state.frame.orientation.grade is Grade.ASSUMED and not state.habits.is_refuted
    # Without an attitude or GPS, the world frame's north is the first run's first nose.
    defines_north = is_assumed and state.last_fix is None and state.earlier_way_m is None
    is_lost = not (state.knows_north or defines_north)
    return (state.earlier_way_m or 0.0) + abs(state.position - state.placed_at) * is_lost


def absorb_earlier_way(state: State) -> None:
    """Finding north now says nothing of how an earlier run was turned."""
    if state.earlier_way_m:
        for index in (at.EAST, at.NORTH):
            state.x.walk(index, (ANY_WAY * state.earlier_way_m) ** 2)
        state.earlier_way_m = 0.0


def turn_unseen(state: State) -> None:
    rate = min(TURNING / (abs(state.velocity_mps) + 1.0), FASTEST_TURN)
    state.x.walk(at.HEADING, rate**2 * state.dt * max(state.dt, 1.0))
    if state.x.variance(at.HEADING) > LOST**2:
        lose(state)


def lose(state: State) -> None:
    for index in (at.EAST, at.NORTH):
        state.x.walk(index, margin_m(state) ** 2)
    state.x.reset(at.HEADING, 0.0, 0.0)
    state.earlier_way_m = state.earlier_way_m and 0.0
    state.lost_at, state.placed_at, state.north_mark = state.frame.stamp, state.position, None


def find(state: State, angle: float) -> None:
    """The way since `placed_at` truly ran turned by ``angle``."""
    keyframes.turn_world(state, angle, FOUND)
    absorb_earlier_way(state)
    for index in (at.EAST, at.NORTH):  # Later corrections mend that way only to first order.
        state.x.walk(index, (FOUND * abs(state.position - state.placed_at)) ** 2)
    state.found_north = North(state.lost_at or 0, state.placed_at, angle, FOUND)
    state.lost_at = state.north_mark = None
