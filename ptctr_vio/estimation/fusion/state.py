"""All that one frame hands to the next. Each works on a copy, so older states stay as they were."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from ptctr_vio.camera.lens import Lens
from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core.geodesy import Anchor
from ptctr_vio.core.measurements import SECOND, Quaternion
from ptctr_vio.core.rotations import LEVEL_NORTH, Vector
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.gaussian import Gaussian
from ptctr_vio.estimation.fusion.priors import NAVIGATION, Priors
from ptctr_vio.estimation.geometry.frame_system import StepSolver
from ptctr_vio.estimation.geometry.pose import Noise
from ptctr_vio.estimation.geometry.step import Step
from ptctr_vio.estimation.geometry.window import Window
from ptctr_vio.estimation.inputs.frame import Frame
from ptctr_vio.places.camera_pose import North

RECENT_FIX, RECENT_MAP_FIX = 3 * SECOND // 2, 15 * SECOND
GATE = 5.0  # Sigmas by which a source may differ from the prediction.
SCALED = 0.5  # The depth's sigma over itself, below which its error can be taken as a share.
SCATTER_GAIN, SCATTER_MARGIN = 0.1, 1.5  # Chance alone must not pass for noise.

Amendment = Callable[["State"], None]


class Epoch(NamedTuple):
    """All that leads from one state to the next."""

    frame: Frame
    lens: Lens | None
    distrusted: frozenset[str] = frozenset()  # These sources are checked, and not fused.
    amendments: tuple[Amendment, ...] = ()  # Applied to the state before the frame.


class Innovation(NamedTuple):
    """What every source reports of itself."""

    value: complex  # In its own unit. Real, but for a position's east + i north.
    sigmas: complex
    is_fused: bool
    ratio: float = 1.0  # For a source of scale: the step as it has it, over the filter's.
    worst: float = 0.0  # The sigmas of any further part, such as an attitude's tilt.


class AttitudeHabits(NamedTuple):
    """What the pictures have shown of the attitude source."""

    variances: tuple[float, float] = (0.0, 0.0)  # Of its tilt's and heading's new errors.
    excess: tuple[float, float] = (0.0, 0.0)  # The same, with what chance alone explains.
    last: Vector = (0.0, 0.0, 0.0)  # Its last innovation,
    was_refused: bool = False  # and what came of that.
    steadiness: int = 0  # Frames in which the camera did not rock with it, less those that it did.
    was_live: bool = False
    is_refuted: bool = False  # There is none, and the camera is not level and steady either.


class Scatter(NamedTuple):
    """The noise that a source shows beyond what it states."""

    variance: float = 0.0
    last: complex = 0j  # Its last innovation,
    change: complex = 0j  # and that one's change.

    def after(self, innovation: complex, expected: float) -> "Scatter":
        """Successive changes of white noise oppose each other, unlike a jump's or a drift's."""
        change = innovation - self.last
        shown = min(max(-(change * self.change.conjugate()).real, 0.0), GATE**2 * expected)
        excess = max(shown - SCATTER_MARGIN * expected, -self.variance)
        return Scatter(
            self.variance + SCATTER_GAIN * excess * (self.variance > 0.0 or shown > 9.0 * expected),
            innovation,
            change,
        )


class Linearization(NamedTuple):
    """The first estimates at which the sources of speed take their derivatives."""

    step: complex = 0j
    depth_m: float = 0.0  # Zero where the step does not scale with it.
    wind: complex = 0j
    air_velocity: complex = 0j
    speed_mps: float = 0.0


@dataclass
class State:
    x: Gaussian
    settings: EstimatorSettings
    frame: Frame  # The one that this state is of.
    earlier: Frame  # The one that its step began at.
    innovations: dict[str, Innovation] = field(default_factory=dict)
    distrusted: frozenset[str] = frozenset()
    scatters: dict[str, Scatter] = field(default_factory=dict)
    status: str = "start"
    dt: float = 0.0  # Of the step that led here.

    # The camera.
    camera: Quaternion = LEVEL_NORTH  # world_from_camera
    window: Window = Window()
    noise: Noise = Noise()
    ptctr: StepSolver = field(default_factory=StepSolver)  # All states share its warm start.
    seen: Step | None = None
    shared: int = 0  # Landmarks that a keyframe has too.
    turn: Vector = (0.0, 0.0, 0.0)  # Of the camera in this step.
    reversals: int = 0  # Steps that were refused for going backwards, since the last one.
    is_scaled: bool = False
    has_linked_depth: bool = False  # The last step was seen, and its length was not in doubt.
    most_depth_variance: float = inf  # About its mean, where a first pass has found the depth.
    at_view: "State | None" = None  # The state at the last landmarks, while frames pass without.

    # The attitude.
    priors: Priors = NAVIGATION
    habits: AttitudeHabits = AttitudeHabits()
    compass_nose: complex = 1j  # The heading that the compass's error goes with.
    compass_walk: float = 0.0  # The variance gained in a second, once it has been seen to drift.
    upset: float = 0.0  # The same for the heading's wander, since a manoeuvre at low speed.
    lost_at: int | None = None  # Since when north is unknown.
    earlier_way_m: float | None = None  # What earlier runs flew without it; None in a first run.
    found_north: North | None = None  # How it was last found again.
    north_mark: tuple[complex, complex] | None = None  # Till then: a position, and GPS's for it.

    # The motion.
    velocity_mps: complex = 0j
    velocity_variance: float = 1e4
    first_velocity_mps: complex | None = None
    climb_mps: float = 0.0  # Smoothed.
    stands_at_m: float | None = None  # The altimeter's reading on the ground, while that is near.
    rested_until: int = 0  # The last frame of a rest that began with the first.
    rest: Quaternion | None = None  # The body's attitude on the ground, until it leans away unseen.
    checked_at: int = -(2**62)  # The last frame with GPS, or with the ground in view.
    nose: complex = 1j
    smooth_air_velocity: complex = 0j
    counted_course: complex = 0j  # The last direction along which the odometer clearly counted.
    gusts: tuple[float, float] = (0.0, 0.0)  # The wind's recent misfit, and its usual square.
    held: Linearization = Linearization()

    # The place.
    first_up_m: float = 0.0
    is_height_from_gps: bool = False
    placed_at: complex = 0j  # Where the position was last set,
    era: int = 0  # and the stamp of when that was from outside.
    anchor: Anchor | None = None
    last_fix: tuple[int, float] | None = None  # The stamp and sigma of the last GPS fix.
    gps_at: int | None = None  # When one was last fused.
    unaided_m: float = 0.0  # The path since then, or since the start.
    grounded_at: complex | None = None  # Where the terrain was last fused.
    mapped: tuple[int, complex] | None = None  # When and where a map fix was.
    is_placed_by_sight: bool = False  # The map or an earlier flight's keyframe has been fused.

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
    def knows_north(self) -> bool:
        return self.lost_at is None

    @property
    def has_gps(self) -> bool:
        """GPS has been fused just now."""
        return self.gps_at is not None and self.frame.stamp - self.gps_at <= RECENT_FIX

    @property
    def is_mapped(self) -> bool:
        """The map vouches for the position."""
        return self.mapped is not None and self.frame.stamp - self.mapped[0] <= RECENT_MAP_FIX

    def note_scale(self) -> None:
        self.is_scaled = self.x.variance(at.DEPTH) < (SCALED * self.x[at.DEPTH]) ** 2

    def scatter(self, source: str) -> float:
        return self.scatters[source].variance if source in self.scatters else 0.0

    def note_scatter(self, source: str, innovation: complex, expected: float, own: float) -> None:
        """``own`` is the source's part of the expected variance. It shows only where it is much."""
        if source not in self.distrusted and expected < 4.0 * own:
            last = self.scatters.get(source, Scatter())
            self.scatters = self.scatters | {source: last.after(innovation, expected)}

    def was_fused(self, source: str) -> bool:
        return source in self.innovations and self.innovations[source].is_fused


def hold(held: complex, value: complex, band: float) -> complex:
    """Keep a first estimate until the value has left a band around it."""
    return value if abs(value - held) > band else held
