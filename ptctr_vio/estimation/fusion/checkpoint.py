"""Setting the state from outside: from an earlier run, or from a given pose."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion import vision
from ptctr_vio.estimation.fusion.state import GATE, State
from ptctr_vio.geodesy import Anchor
from ptctr_vio.measurements import SECOND, Floats, InitialPose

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

    @staticmethod
    def of(state: State) -> "Checkpoint":
        motion = state.frame.stamp, state.velocity_mps, state.velocity_variance
        whole = LASTING, state.x.mean[LASTING], state.x.covariance[np.ix_(LASTING, LASTING)]
        place = state.anchor, state.last_fix, state.first_up_m
        return Checkpoint(*motion, *whole, *place, state.habits.steadiness)


def resumed(first: State, saved: Checkpoint) -> State:
    """Carry the position across the gap, and widen what may have changed in it."""
    state = first.copy()
    x, gap_s = state.x, (first.frame.stamp - saved.stamp) / SECOND
    fresh = x.covariance.diagonal().copy()
    x.reset_jointly(saved.entries, saved.mean, saved.covariance)
    if at.FOCAL not in saved.entries:  # A state that learned nothing of these must not narrow them.
        for index in (at.COMPASS, at.RANGE_SCALE):
            x.widen({index: 1.0}, max(fresh[index] - x.variance(index), 0.0))
    state.anchor, state.last_fix = saved.anchor or state.anchor, saved.last_fix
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
    state.placed_at = state.position
    state.grounded_at = state.position if x.variance(at.TERRAIN_DATUM) else None
    return state


def placed(last: State, pose: InitialPose) -> State:
    """Set the position, as of the pose's stamp if that is close to the last frame's."""
    state, ahead_s = last.copy(), (pose.stamp - last.frame.stamp) / SECOND
    since_s = (ahead_s if abs(ahead_s) < CURRENT_POSE_S else 0.0) - state.x[at.TIME_OFFSET]
    position = state.placed_at = pose.position - state.velocity_mps * since_s
    east, north, both = pose.covariance
    sigma_m = sqrt(east + north + last.x.variance(at.EAST) + last.x.variance(at.NORTH))
    if abs(position - last.position) > GATE * sigma_m:  # No correction, but another frame.
        state.era = last.frame.stamp + 1
    covariance = np.array([[east, both], [both, north]])
    state.x.reset_jointly([at.EAST, at.NORTH], np.array([position.real, position.imag]), covariance)
    if state.has_gps:  # GPS says where it is, so the pose only moves the origin.
        state.last_fix, state.mapped, state.is_on_known_ground = None, None, False
    state.innovations, state.at_view, state.first_velocity_mps = last.innovations, None, 0j
    return state
