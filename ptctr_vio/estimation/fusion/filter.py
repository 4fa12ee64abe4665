"""One error-state Kalman filter: a pure function from a state and a frame to the next state."""

from math import inf

import numpy as np

from ptctr_vio.camera.lens import Lens
from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core.measurements import SECOND
from ptctr_vio.core.rotations import unit
from ptctr_vio.estimation.fusion import continuity, keyframes, standing, vision
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.gaussian import Gaussian
from ptctr_vio.estimation.fusion.source import Gives
from ptctr_vio.estimation.fusion.sources import motion, odometer
from ptctr_vio.estimation.fusion.sources.airspeed import Airspeed
from ptctr_vio.estimation.fusion.sources.altimeter import Altimeter
from ptctr_vio.estimation.fusion.sources.attitude import Attitude
from ptctr_vio.estimation.fusion.sources.gps import Gps
from ptctr_vio.estimation.fusion.sources.map_fix import Map
from ptctr_vio.estimation.fusion.sources.range_finder import RangeFinder
from ptctr_vio.estimation.fusion.sources.recognition import Recognised
from ptctr_vio.estimation.fusion.sources.terrain import Terrain
from ptctr_vio.estimation.fusion.state import Amendment, Epoch, State
from ptctr_vio.estimation.geometry.step import Step
from ptctr_vio.estimation.inputs.frame import Frame

# In the order of fusing.
_KINDS = (
    Attitude,
    motion.Motion,
    Altimeter,
    RangeFinder,
    odometer.Odometer,
    Airspeed,
    Gps,
    Map,
    Terrain,
    Recognised,
)
SOURCES = {kind.name: kind() for kind in _KINDS}
LONGEST_STEP_S = 3600.0
FOUND = 0.3  # The share of the depth's sigma that is left, when one frame has found it.
SMOOTHING = 0.25  # Each frame's share of the climb rate.


def giving(what: Gives) -> list[str]:
    return [name for name, source in SOURCES.items() if source.gives & what]


_OF_SCALE, _OF_DISTANCE = set(giving(Gives.SCALE)), giving(Gives.DISTANCE)


def first_state(frame: Frame, settings: EstimatorSettings, distrusted: frozenset[str]) -> State:
    state = State(Gaussian(np.zeros(at.SIZE), np.zeros((at.SIZE, at.SIZE))), settings, frame, frame)
    state.x.shift([at.EAST, at.NORTH], settings.initial_position)
    state.placed_at, state.era = state.position, frame.stamp
    state.stands_at_m, state.rested_until = frame.readings.get("altitude"), frame.stamp
    state.rest = frame.body.world_from_body
    vision.forget_depth(state)
    for source in SOURCES.values():
        source.start(state)
    state.distrusted = distrusted
    for name in distrusted & SOURCES.keys():
        SOURCES[name].disown(state)
    return state


def begin(state: State, lens: Lens | None) -> None:
    """Fuse the first frame, which has no step."""
    _fuse(state)
    vision.restart(state, None if "landmarks" in state.distrusted else lens)


def advance(last: State, epoch: Epoch) -> State:
    frame, distrusted = epoch.frame, epoch.distrusted
    lens = None if "landmarks" in distrusted else epoch.lens
    has_landmarks = frame.landmarks is not None and len(frame.landmarks.ids) > 0

    # Mend what later frames have shown to be wrong, and measure against the keyframes.
    last = _amended(last, epoch.amendments)
    origin = last.at_view or last
    shared, step = 0, None
    if lens and has_landmarks:
        shared, step = vision.measure(origin, frame, lens, distrusted)

    # Refuse a step that no aircraft could have made.
    reversals = last.reversals + bool(step and continuity.is_backwards(origin, step, frame.stamp))
    if last.reversals < reversals <= continuity.MOST_REVERSALS:
        step = None

    # Take the step, from the state that it began at.
    origin = origin if step else last
    state = _stepped(origin, epoch, step)

    # Where the depth proves to have changed unseen, take it again with that in doubt.
    heard = [each for name, each in state.innovations.items() if name in _OF_SCALE - distrusted]
    if doubted := step and continuity.with_doubted_depth(origin, step, state.dt, heard):
        origin, state = doubted, _stepped(doubted, epoch, step)

    # Where this frame has found the scale, take it again from there: the iterated Kalman filter.
    variance = state.x.variance(at.DEPTH)
    if (
        step
        and state.is_scaled > origin.is_scaled
        and variance < FOUND**2 * origin.x.variance(at.DEPTH)
    ):
        origin = origin.copy()
        vision.move_depth(origin, state.x[at.DEPTH] / step.constraint.growth)
        origin.most_depth_variance = variance
        state = _stepped(origin, epoch, step)

    if step is None:
        state.noise = state.noise.after_failure() if shared else state.noise
        vision.restart(state, lens)
    state.has_linked_depth, state.reversals = bool(step and not doubted), 0 if step else reversals
    state.shared, state.at_view = shared, None if has_landmarks else last.at_view or last
    _conclude(state)
    return state


def _stepped(origin: State, epoch: Epoch, step: Step | None) -> State:
    state = origin.copy()
    state.earlier, state.frame, state.distrusted = origin.frame, epoch.frame, epoch.distrusted
    state.seen, state.dt = step, _elapsed_s(origin, epoch.frame, step)
    state.status = "coast" if step is None else "vision" if step.is_moving else "hover"
    for source in SOURCES.values():
        source.elapse(state)
    if step:
        vision.move(state, step)
    else:  # The wind triangle, among the sources, then gives the step.
        keyframes.forget(state)
    standing.note_ground(state)
    _fuse(state)
    is_misleading = step and (
        keyframes.are_stacked(origin, step.fit.offset) or standing.is_resting(state)
    )
    if is_misleading and state.priors is origin.priors:
        state.x.spare(at.CAMERA, origin.x)
    return state


def _amended(last: State, amendments: tuple[Amendment, ...]) -> State:
    if not amendments:
        return last
    state = last.copy()
    state.at_view = last.at_view and _amended(last.at_view, amendments)
    for amend in amendments:
        amend(state)
    return state


def _elapsed_s(last: State, frame: Frame, step: Step | None) -> float:
    """The time between the stamps, unless the clock stepped while the aircraft flew on."""
    dt, speed = (frame.stamp - last.frame.stamp) / SECOND, abs(last.velocity_mps)
    if dt > 3.0:
        moved_m = odometer.counted_m(last.frame, frame)
        if moved_m is None and step:
            moved_m = abs(complex(*step.fit.offset[:2])) * last.x[at.DEPTH]
        if moved_m is not None and 0.0 < moved_m < 0.1 * speed * dt:
            dt = max(moved_m / speed, 0.01)
    return min(dt, LONGEST_STEP_S)


def _fuse(state: State) -> None:
    """An error of scale is a share of the depth, so it is carried over to the corrected depth."""
    x = state.x
    depth_m = x[at.DEPTH] if state.seen and state.is_scaled else 0.0
    state.held = state.held._replace(step=state.step, depth_m=depth_m, wind=x.pair(at.WIND_EAST))
    for name, source in SOURCES.items():
        if innovation := source.fuse(state, name not in state.distrusted):
            state.innovations[name] = innovation
    for source in SOURCES.values():
        source.finish(state)
    if x[at.DEPTH] < vision.LEAST_DEPTH_M:  # The ground is below.
        vision.move_depth(state, max(vision.LEAST_DEPTH_M, 0.1 * x.variance(at.DEPTH) ** 0.5))
    elif depth_m:
        x.stretch(at.DEPTH, x[at.DEPTH] / depth_m)
    state.most_depth_variance = inf
    state.note_scale()
    keyframes.fold_attitude(state)


def _conclude(state: State) -> None:
    x, dt = state.x, state.dt
    is_aided = state.has_gps or any(map(state.was_fused, _OF_DISTANCE))
    if state.status == "coast" and not (is_aided or standing.is_standing(state)):
        state.status = "blind"
    variance = x.variance(at.STEP_EAST) + x.variance(at.STEP_NORTH)
    speed, length_m = abs(state.velocity_mps), abs(state.step)
    leap = length_m / dt - 1.5 * speed
    if leap > 0.0 and motion.is_sudden(state, length_m, variance):
        # The step may be right and its time wrong; the next one decides.
        state.velocity_mps, state.velocity_variance = unit(state.step) * speed, leap**2
    else:
        state.velocity_mps, state.velocity_variance = state.step / dt, variance / dt**2
    if state.first_velocity_mps is None and state.is_scaled and state.knows_north:
        state.first_velocity_mps = state.velocity_mps
    state.unaided_m += length_m
    state.climb_mps += SMOOTHING * (x[at.STEP_UP] / dt - state.climb_mps)
    if state.anchor is not None:
        state.anchor = state.anchor.moved_to(state.position + x.pair(at.ORIGIN_EAST), x[at.UP])
