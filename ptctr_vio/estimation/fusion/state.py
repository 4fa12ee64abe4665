"""All that one frame hands to the next. Each works on a copy, so older states stay as they were."""

from dataclasses import dataclass
from typing import NamedTuple

from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.gaussian import Gaussian
from ptctr_vio.estimation.fusion.priors import Priors
from ptctr_vio.estimation.geometry.step import Step
from ptctr_vio.estimation.inputs.frame import Frame
from ptctr_vio.geodesy import Anchor
from ptctr_vio.measurements import SECOND
from ptctr_vio.settings import EstimatorSettings

RECENT_FIX, RECENT_MAP_FIX = 3 * SECOND // 2, 15 * SECOND
GATE = 5.0  # Sigmas by which a source may differ from the prediction.


class Epoch(NamedTuple):
    """What one frame brings, and which of its sources are only to be checked and not fused."""

    frame: Frame
    step: Step | None
    distrusted: frozenset[str] = frozenset()


class Innovation(NamedTuple):
    """What every source reports of itself."""

    value: complex  # In its own unit. Real, but for a position's east + i north.
    sigmas: complex
    is_fused: bool
    ratio: float = 1.0  # For a source of scale: the step as it has it, over the filter's.
    worst: float = 0.0  # The sigmas of any further part, such as an attitude's tilt.


class Basis(NamedTuple):
    """The values at which one frame takes its derivatives by scale and heading."""

    step: complex = 0j
    depth_m: float = 0.0  # Zero where the step does not scale with it.
    wind: complex = 0j
    airspeed_mps: float = 0.0


@dataclass
class State:
    x: Gaussian
    settings: EstimatorSettings
    priors: Priors
    frame: Frame  # The one that this state is of.
    earlier: Frame  # The one that its step began at.
    innovations: dict[str, Innovation]
    seen: Step | None = None
    status: str = "start"
    dt: float = 0.0  # Of the step that led here.
    velocity_mps: complex = 0j
    velocity_variance: float = 1e4
    first_velocity_mps: complex | None = None
    climb_mps: float = 0.0  # Smoothed.
    course: complex = 0j  # The last direction along which the odometer clearly counted.
    basis: Basis = Basis()
    has_depth: bool = False
    first_up_m: float = 0.0
    # The variance by which the imu's tilt and heading errors are seen to change in a frame.
    unrest: tuple[float, float] | None = None
    compass_walk: float = 0.0  # The same in a second, for a heading that has been seen to drift.
    anchor: Anchor | None = None
    last_fix: tuple[int, float] | None = None  # The stamp and sigma of the last GPS fix.
    gps_at: int | None = None  # When one was last fused.
    unaided_m: float = 0.0  # The path since then, or since the start.
    grounded_at: complex | None = None  # Where the terrain was last fused.
    mapped: tuple[int, complex] | None = None  # When and where a map fix was.
    placed_at: complex = 0j  # Where the position was last set.
    at_view: "State | None" = None  # The state at the last landmarks, while frames pass without.

    def copy(self) -> "State":
        state = State.__new__(State)
        state.__dict__.update(self.__dict__, x=self.x.copy(), innovations={})
        return state

    @property
    def position(self) -> complex:
        return self.x.pair(at.EAST)

    @property
    def step(self) -> complex:
        return self.x.pair(at.STEP_EAST)

    @property
    def has_gps(self) -> bool:
        """GPS has been fused just now."""
        return self.gps_at is not None and self.frame.stamp - self.gps_at <= RECENT_FIX

    @property
    def is_mapped(self) -> bool:
        """The map vouches for the position."""
        return self.mapped is not None and self.frame.stamp - self.mapped[0] <= RECENT_MAP_FIX

    def was_fused(self, source: str) -> bool:
        return source in self.innovations and self.innovations[source].is_fused
