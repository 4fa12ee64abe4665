"""Changes of the camera's speed that no push bears out, and pictures that move in two ways.

The ground may have begun to move, or it was a gust. Without a third source to settle that, the
camera is followed, and a margin covers the other track.
"""

from dataclasses import dataclass

from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.camera.flow import CLEAR_MPS, STOPPED_S, Flow, is_still
from ptctr_vio.estimation.fusion.kinematics import Motion
from ptctr_vio.estimation.fusion.source import COVER, Source
from ptctr_vio.estimation.fusion.sources.gps import Gps
from ptctr_vio.estimation.fusion.sources.map_fix import Map
from ptctr_vio.estimation.fusion.sources.recognition import Recognised
from ptctr_vio.estimation.fusion.state import State

WIDEST = 10.0  # In depths, of the moving ground that a jolt may have come from.
SPLITS = 5  # A frame with a second motion counts two, since its tracks then begin anew.
TRAFFIC_MPS = 4.0  # Physical: water is slower. What is faster has soon passed.
BEYOND = 1.5  # Times the greatest jolt that GPS has shown to be the aircraft's own.


@dataclass
class Jolts(Source):
    name = "jolts"
    own_mps: float = 0.0  # As from gusts, or from a gimbal's attitude that is taken for the lean.
    sum_mps: complex = 0j
    greatest_mps: float = 0.0
    margin_m: float = 0.0
    # Since the last one: the time for which the ground was shown to be still, and the depths flown.
    still_s: float = 0.0
    flown: float = 0.0
    splits: int = 0

    def fuse(self, state: State, is_trusted: bool) -> None:
        return None

    def finish(self, state: State) -> None:
        if abs(jolt_mps := state[Motion].jolt_mps) > BEYOND * self.own_mps:
            self.sum_mps, self.still_s, self.flown = self.sum_mps + jolt_mps, 0.0, 0.0
            self.greatest_mps = max(self.greatest_mps, abs(self.sum_mps))
        self._watch_split(state)
        if not self.greatest_mps:
            return
        is_placed = any(kind.was_fused(state) for kind in (Gps, Map, Recognised))
        self.still_s += state.dt * (is_placed or is_still(self.sum_mps, self.greatest_mps))
        self.flown += abs(state.step) / state.x[at.DEPTH]
        self.margin_m += COVER * self.greatest_mps * state.dt
        if self.still_s > STOPPED_S or self.flown > WIDEST:
            state.x.walk_pair(at.EAST, self.margin_m**2 * (not is_placed))
            is_own = Gps.was_fused(state) and not state[Flow].greatest_mps
            state.records[Jolts] = Jolts(max(self.own_mps, self.greatest_mps * is_own))

    def _watch_split(self, state: State) -> None:
        """Two parts of the picture move differently, and either may be the still one."""
        split = state.seen.split if state.seen and state.is_scaled else 0.0
        mps = split * state.x[at.DEPTH] / (state.dt or 1.0)
        is_split = CLEAR_MPS < mps < TRAFFIC_MPS
        self.splits = min(self.splits + 2, SPLITS) if is_split else max(self.splits - 1, 0)
        if self.splits == SPLITS and not (Gps.is_aiding(state) or state[Flow].is_moving):
            self.sum_mps, self.still_s, self.flown = complex(mps), 0.0, 0.0
            self.greatest_mps = max(self.greatest_mps, mps)
