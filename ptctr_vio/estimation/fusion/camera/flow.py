"""Ground that moves: water, shadows, a deck. The camera's step is then relative to its flow.

The flow is exactly zero until another source speaks against that.
"""

from dataclasses import dataclass
from math import radians, sqrt

import numpy as np

from ptctr_vio.core.measurements import Floats
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.source import COVER, Source
from ptctr_vio.estimation.fusion.sources.gps import Gps
from ptctr_vio.estimation.fusion.state import State

FIRST_MPS = 0.5  # One sigma, when it begins.
# The variance that it gains in a second: at least, as a share of its square, and as a multiple of
# what its last changes show. Without raw samples a jump goes unseen, so the share is larger.
WALK, SHARE, UNFELT_SHARE, SHOWN, SHOWN_GAIN = 0.1**2, 0.002, 0.1, 2.0, 0.2
SWIRL = radians(0.5)  # One sigma of how it seems to turn and to swell, in a root second.
CLEAR, CLEAR_MPS = 3.0, 0.6  # The sigmas and the speed from which it is known to move.
# It has stopped once it has stayed this long under that speed, or that share of its greatest.
STOPPED_S, STILL_MPS, STILL_SHARE = 8.0, 0.3, 0.15


@dataclass
class Flow(Source):
    name = "flow"
    is_moving: bool = False
    is_settled: bool = False  # GPS and raw samples both say so, against the camera.
    is_felt: bool = False  # Raw samples have said so, and not GPS alone.
    apart_m: complex = 0j  # From the track over still ground, while that may be the true one.
    last_mps: complex = 0j
    greatest_mps: float = 0.0  # Of those that were clear of their sigma.
    shown: float = 0.0
    still_s: float = 0.0

    def begin(self, state: State, is_felt: bool, shown: float = 0.0) -> None:
        """``shown`` is the variance that it is about to gain in a second."""
        if not self.is_moving:
            state.records[Flow] = Flow(is_moving=True, is_felt=is_felt, shown=shown)
            state.x.walk_pair(at.FLOW_EAST, FIRST_MPS**2)

    def jump(self, state: State, misfit: Floats) -> None:
        """Allow for a step's misfit: its level part by the flow, and the rest by a zoom."""
        x, (east, north, up) = state.x, (2.0 * misfit).tolist()
        for axis in range(2):
            terms = {at.FLOW_EAST + axis: 1.0 / state.dt, at.VIEW_EAST + axis: 1.0}
            x.widen(terms, east**2 + north**2)
        x.walk(at.VIEW_UP, up**2)
        x.walk(at.FOCAL, (up / x[at.DEPTH]) ** 2)

    def propagate(self, state: State) -> None:
        if self.is_moving:
            share = SHARE if state.is_inertial else UNFELT_SHARE
            gained = WALK + share * abs(self.last_mps) ** 2 + SHOWN * self.shown
            state.x.walk_pair(at.FLOW_EAST, gained * state.dt)
            for axis in range(2):
                state.x.integrate(at.VIEW_EAST + axis, at.FLOW_EAST + axis, state.dt)
            state.x.add_noise(at.TURN, SWIRL**2 * state.dt * np.eye(3))
            state.x.walk(at.VIEW_UP, (SWIRL * state.x[at.DEPTH]) ** 2 * state.dt)

    def fuse(self, state: State, is_trusted: bool) -> None:
        return None

    def finish(self, state: State) -> None:
        if not (self.is_moving and state.dt):
            return
        x, mps = state.x, state.x.pair(at.FLOW_EAST)
        change = min(abs(mps - self.last_mps), FIRST_MPS) ** 2 / (2.0 * state.dt)
        self.shown += SHOWN_GAIN * (change - self.shown)
        is_clear = abs(mps) > max(CLEAR_MPS, CLEAR * sqrt(x.pair_variance(at.FLOW_EAST) / 2.0))
        self.last_mps, self.greatest_mps = mps, max(self.greatest_mps, abs(mps) * is_clear)
        self.is_settled = self.is_felt and Gps.is_aiding(state)
        self.apart_m = (self.apart_m + mps * state.dt) * (not self.is_settled)
        has_stopped = is_still(mps, self.greatest_mps) or not self.greatest_mps
        self.still_s = (self.still_s + state.dt * bool(state.seen)) * has_stopped
        is_in_vain = not Gps.is_trusted(state)  # It has not made GPS agree.
        if self.still_s > STOPPED_S or is_in_vain:
            for index in (at.FLOW_EAST, at.FLOW_NORTH):
                x.correct(x.residual(-x[index], {index: 1.0}, 1e-4))
                x.reset(index, 0.0, 0.0)
            x.walk_pair(at.EAST, self.margin_m**2 * is_in_vain)
            state.records[Flow] = Flow()

    @property
    def margin_m(self) -> float:
        return COVER * abs(self.apart_m)


def is_still(mps: complex, greatest_mps: float) -> bool:
    return abs(mps) < max(STILL_MPS, STILL_SHARE * greatest_mps)
