"""The height model under the landmarks. With the altimeter it gives their depth, and so scale."""

from dataclasses import dataclass
from math import exp

from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.source import Learned, Source, entry, gated
from ptctr_vio.estimation.fusion.state import Innovation, State

UNKNOWN_DATUM_M = 1e4
MEMORY = 1.0  # The way over which its error stays alike, in depths.
# New in every reading: a share of the depth, for what stands on the ground, and of its own sigma.
NOISE, JITTER = 0.003, 0.5


@dataclass
class Terrain(Source):
    name = "terrain"
    position: complex | None = None  # Where it was last fused.
    misread_at: int | None = None  # A frame for which it was read at a refused map fix.

    def fuse(self, state: State, is_trusted: bool) -> Innovation | None:
        x, ground = state.x, self.read(state)
        if ground is None or state.status != "vision" or self.misread_at == state.frame.stamp:
            return None
        if self.position is None:
            self.open_datum(state, ground.height_m + x[at.DEPTH])
        else:
            flown_m = abs(state.position - self.position)
            x.fade(at.TERRAIN_ERROR, exp(-flown_m / (MEMORY * abs(x[at.DEPTH]) + 1.0)), 1.0)
        self.position = state.position
        terms = {
            at.UP: 1.0,
            at.TERRAIN_DATUM: 1.0,
            at.DEPTH: -1.0,
            at.TERRAIN_ERROR: ground.sigma_m,
        }
        value = ground.height_m - sum(x[index] * factor for index, factor in terms.items())
        variance = (NOISE * x[at.DEPTH]) ** 2 + (JITTER * ground.sigma_m) ** 2
        return gated(state, x.residual(value, terms, variance), is_trusted)

    def learned(self, state: State) -> Learned:
        return {"terrain_datum_m": entry(state, at.TERRAIN_DATUM)}

    def open_datum(self, state: State, height_m: float) -> None:
        """Start learning it from a guess of the camera's height above it."""
        state.x.reset(at.TERRAIN_DATUM, height_m - state.x[at.UP], UNKNOWN_DATUM_M**2)
        state.x.reset(at.TERRAIN_ERROR, 0.0, 1.0)
        self.position = state.position
