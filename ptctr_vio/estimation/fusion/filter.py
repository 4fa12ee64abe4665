"""One error-state Kalman filter: a pure function from a state and a frame to the next state."""

from math import hypot

import numpy as np

from ptctr_vio.camera.lens import Lens
from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.estimation.fusion import kinematics, propagation
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.attitude import source as attitude
from ptctr_vio.estimation.fusion.attitude.carrier import Carrier
from ptctr_vio.estimation.fusion.attitude.north import North
from ptctr_vio.estimation.fusion.camera import depth, keyframes, measurement, update
from ptctr_vio.estimation.fusion.camera.flow import Flow
from ptctr_vio.estimation.fusion.camera.jolts import Jolts
from ptctr_vio.estimation.fusion.camera.keyframes import Camera
from ptctr_vio.estimation.fusion.gaussian import Gaussian
from ptctr_vio.estimation.fusion.inertial.source import Inertial
from ptctr_vio.estimation.fusion.source import Gives, Source
from ptctr_vio.estimation.fusion.sources.air_data import Airspeed, Sideslip
from ptctr_vio.estimation.fusion.sources.altimeter import Altimeter
from ptctr_vio.estimation.fusion.sources.gps import Gps
from ptctr_vio.estimation.fusion.sources.map_fix import Map
from ptctr_vio.estimation.fusion.sources.odometer import Odometer
from ptctr_vio.estimation.fusion.sources.range_finder import RangeFinder
from ptctr_vio.estimation.fusion.sources.recognition import Recognised
from ptctr_vio.estimation.fusion.sources.standstill import Standstill
from ptctr_vio.estimation.fusion.sources.terrain import Terrain
from ptctr_vio.estimation.fusion.state import Epoch, Prior, State
from ptctr_vio.estimation.inputs.frame import Frame

# In the order of fusing.
_KINDS: tuple[type[Source], ...] = (
    *(Standstill, attitude.Attitude, Inertial, Altimeter, RangeFinder, Odometer, Airspeed),
    *(Sideslip, Gps, Map, Terrain, Recognised, Flow, Jolts),
)
SOURCES = {kind.name: kind for kind in _KINDS}
OF_SCALE = [kind for kind in _KINDS if kind.gives & Gives.SCALE]
OF_DISTANCE = [kind for kind in _KINDS if kind.gives & Gives.DISTANCE]
# Raw samples alone count as a measurement while the velocity's sigma is less than this, and the
# share of the speed that a compass's error may make.
CARRIED_MPS, CARRIED_SHARE = 3.0, 0.1


def advance(last: State, epoch: Epoch) -> State:
    # Mend what later frames have shown to be wrong.
    state = _amended(last, epoch)

    # Propagate: predict the pose and the velocity at this frame.
    propagation.propagate(state, epoch.frame)

    # Measure: fit the picture to the keyframes, from the predicted pose. Ptctr solves for the step.
    measurement.measure(state, epoch, OF_SCALE)
    attitude.check_assumption(state)

    # Update by the camera's step, or allow for what the aircraft may have done unseen.
    update.update(state)
    state[Inertial].update(state)
    propagation.coast(state)

    # Update by every other source.
    _fuse(state)
    update.protect_calibration(state, last)

    # Keep the picture as a first keyframe, if there was none to measure it against.
    measurement.open_window(state, epoch.lens)
    _conclude(state)
    return state


def first_state(frame: Frame, settings: EstimatorSettings, distrusted: frozenset[str]) -> State:
    x = Gaussian(np.zeros(at.SIZE), np.zeros((at.SIZE, at.SIZE)))
    records = {kind: kind() for kind in (kinematics.Motion, Carrier, North, *_KINDS)}
    records[Camera] = Camera(frame, frame)
    state = State(x, settings, frame, frame, records, frame.body.world_from_body, distrusted)
    x.shift([at.EAST, at.NORTH], settings.initial_position)
    state.placed_at, state.world_id = state.position, frame.stamp
    depth.forget(state)
    kinematics.forget_velocity(state)
    for kind in _KINDS:
        state[kind].start(state)
    for name in distrusted & SOURCES.keys():
        SOURCES[name].disown(state)
    return state


def begin(state: State, lens: Lens | None) -> None:
    """Fuse the first frame, which has no step."""
    keyframes.drop_all(state)
    _fuse(state)
    measurement.open_window(state, lens)


def _amended(last: State, epoch: Epoch) -> State:
    state = last.copy()
    state.distrusted = epoch.distrusted
    for amend in epoch.amendments:
        amend(state)
    if epoch.depth_m:
        depth.expect(state, epoch.depth_m, epoch.depth_share)
    return state


def _fuse(state: State) -> None:
    x, sources = state.x, [state[kind] for kind in _KINDS]
    depth_m = x[at.DEPTH] if state.seen and state.is_scaled else 0.0
    state.prior = Prior(state.step, depth_m, x.pair(at.WIND_EAST))
    for source in sources:
        if innovation := source.fuse(state, source.name not in state.distrusted):
            state.innovations[source.name] = innovation
    for source in sources:
        source.finish(state)
    depth.finish(state)
    keyframes.fold_attitude(state)


def _conclude(state: State) -> None:
    x = state.x
    if state.status == "coast" and not state[Standstill].is_standing(state):
        is_aided = Gps.is_aiding(state) or any(kind.was_fused(state) for kind in OF_DISTANCE)
        most_mps = hypot(CARRIED_MPS, CARRIED_SHARE * abs(state.velocity_mps)) * state.is_inertial
        is_aided |= x.pair_variance(at.VELOCITY_EAST) < most_mps**2
        state.status = "coast" if is_aided else "blind"
    if state[kinematics.Motion].first_mps is None and state.is_scaled and state[North].is_known:
        state[kinematics.Motion].first_mps = kinematics.mean_velocity(state).horizontal_mps
    state.unaided_m += abs(state.step)
    if state.anchor is not None:
        state.anchor = state.anchor.moved_to(state.position + x.pair(at.ORIGIN_EAST), x[at.UP])
