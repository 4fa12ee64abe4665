"""Setting the state from outside: from an earlier run, or from a given pose."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from ptctr_vio.core.geodesy import Anchor
from ptctr_vio.core.measurements import SECOND, Floats, InitialPose
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion import north, vision
from ptctr_vio.estimation.fusion.state import GATE, State

ACCELERATION = 4.0  # One sigma, in m/s^2, of what the aircraft may do while nobody watches.
CURRENT_POSE_S = 3.0  # A pose stamped further from the last frame is taken to be of that frame.
# What outlasts the keyframes and the attitude.
LASTING = [*range(at.TURN.start), *range(at.COMPASS, at.SLOPE_EAST), *range(at.FOCAL, at.SIZE)]


@dataclass(frozen=True)
class Checkpoint:
    """What a restarted localizer needs in order to go on."""

    stamp: int
    velocity_mps: complex
    velocity_variance: float
    entries: list[int]  # Of the state; the rest start afresh.
    mean: Floats
    covariance: Floats
    anchor: Anchor | None = None
    last_fix: tuple[int, float] | None = None
    first_up_m: float | None = None
    steadiness: int = 0  # Of the camera, which decides what its mount counts from.
    unaided_m: float = 0.0
    lost_way_m: float = 0.0  # Flown while north was unknown.
    is_placed_by_sight: bool = False
    is_height_from_gps: bool = False

    @staticmethod
    def of(state: State) -> "Checkpoint":
        motion = state.frame.stamp, state.velocity_mps, state.velocity_variance
        whole = LASTING, state.x.mean[LASTING], state.x.covariance[np.ix_(LASTING, LASTING)]
        place = state.anchor, state.last_fix, state.first_up_m
        ways = state.unaided_m, north.lost_way_m(state)
        flags = state.is_placed_by_sight, state.is_height_from_gps
        return Checkpoint(*motion, *whole, *place, state.habits.steadiness, *ways, *flags)


def resumed(first: State, saved: Checkpoint) -> State:
    """Carry the position across the gap, and widen what may have changed in it."""
    state = first.copy()
    x, gap_s = state.x, (first.frame.stamp - saved.stamp) / SECOND
    fresh = x.covariance.diagonal().copy()
    x.reset_jointly(saved.entries, saved.mean, saved.covariance)
    if at.FOCAL not in saved.entries:  # A state that learned nothing of these must not narrow them.
        for index in (at.COMPASS, at.RANGE_SCALE):
            x.widen({index: 1.0}, max(fresh[index] - x.variance(index), 0.0))
    state.anchor, state.last_fix = saved.anchor, saved.last_fix
    state.is_placed_by_sight = saved.is_placed_by_sight
    state.is_height_from_gps = saved.is_height_from_gps
    state.first_up_m = state.first_up_m if saved.first_up_m is None else saved.first_up_m
    state.velocity_mps, state.stands_at_m = saved.velocity_mps, None
    state.habits = state.habits._replace(steadiness=saved.steadiness)
    if x[at.DEPTH] < vision.LEAST_DEPTH_M:
        vision.forget_depth(state)

    moved = saved.velocity_mps * gap_s
    x.shift([at.EAST, at.NORTH], (moved.real, moved.imag))
    swerve_mps = min(0.5 * ACCELERATION * gap_s, abs(saved.velocity_mps) + 10.0)
    for index in (at.EAST, at.NORTH):
        x.widen({index: 1.0}, (saved.velocity_variance + swerve_mps**2) * gap_s**2)
    x.widen({at.UP: 1.0, at.DEPTH: 1.0}, (swerve_mps * gap_s + 10.0) ** 2)
    x.widen({at.DEPTH: 1.0}, vision.ground_variance(abs(moved), x[at.DEPTH]))
    x.widen({at.AIRSPEED: 1.0}, (2.0 * swerve_mps) ** 2)
    state.placed_at, state.unaided_m = state.position, saved.unaided_m + abs(moved)
    state.grounded_at = state.position if x.variance(at.TERRAIN_DATUM) else None
    state.earlier_way_m = saved.lost_way_m and saved.lost_way_m + abs(moved)
    if state.knows_north:
        north.absorb_earlier_way(state)
    return state


def move_origin_here(state: State) -> None:
    """Begin the world frame anew. The position's error becomes that of the frame's origin."""
    x, start = state.x, complex(*state.settings.initial_position)
    if state.anchor is not None:
        state.anchor = state.anchor._replace(
            position=state.anchor.position + start - state.position
        )
    summed = np.eye(2, len(x), at.EAST) + np.eye(2, len(x), at.ORIGIN_EAST)
    x.redefine(at.ORIGIN, x.mean[at.ORIGIN].copy(), summed)
    x.reset(at.EAST, start.real, 0.0)
    x.reset(at.NORTH, start.imag, 0.0)
    state.first_velocity_mps = state.velocity_mps
    state.placed_at, state.grounded_at = start, None if state.grounded_at is None else start


def placed(last: State, pose: InitialPose) -> State:
    """Set the position, as of the pose's stamp if that is close to the last frame's."""
    state, ahead_s = last.copy(), (pose.stamp - last.frame.stamp) / SECOND
    since_s = (ahead_s if abs(ahead_s) < CURRENT_POSE_S else 0.0) - state.x[at.TIME_OFFSET]
    position = state.placed_at = pose.position - state.velocity_mps * since_s
    of_east, of_north, both = pose.covariance
    sigma_m = sqrt(of_east + of_north + last.x.variance(at.EAST) + last.x.variance(at.NORTH))
    if abs(position - last.position) > GATE * sigma_m:  # No correction, but another frame.
        state.era = last.frame.stamp + 1
    covariance = np.array([[of_east, both], [both, of_north]])
    state.x.reset_jointly([at.EAST, at.NORTH], np.array([position.real, position.imag]), covariance)
    if state.has_gps:  # GPS says where it is, so the pose only moves the origin.
        state.last_fix, state.mapped, state.is_placed_by_sight = None, None, False
    state.earlier_way_m = state.earlier_way_m and 0.0
    state.innovations, state.at_view, state.first_velocity_mps = last.innovations, None, 0j
    return state
