"""Changes of the camera's speed that neither raw samples nor a multicopter's lean bear out.

The ground may have begun to move, or it was a gust. Without a third source to settle that, the
camera is followed, and a margin covers the other track.
"""

from dataclasses import dataclass

from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.camera.flow import STOPPED_S, Flow, is_still
from ptctr_vio.estimation.fusion.kinematics import Motion
from ptctr_vio.estimation.fusion.source import COVER, Source
from ptctr_vio.estimation.fusion.sources.gps import Gps
from ptctr_vio.estimation.fusion.sources.map_fix import Map
from ptctr_vio.estimation.fusion.sources.recognition import Recognised
from ptctr_vio.estimation.fusion.state import State

WIDEST = 10.0  # In depths, of the moving ground that a jolt may have come from.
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

    def fuse(self, state: State, is_trusted: bool) -> None:
        return None

    def finish(self, state: State) -> None:
        if abs(jolt_mps := state[Motion].jolt_mps) > BEYOND * self.own_mps:
            self.sum_mps, self.still_s, self.flown = self.sum_mps + jolt_mps, 0.0, 0.0
            self.greatest_mps = max(self.greatest_mps, abs(self.sum_mps))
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
