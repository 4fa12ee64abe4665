"""All that one frame hands to the next. Each works on a copy, so older states stay as they were."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from ptctr_vio.camera.lens import Lens
from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core.geodesy import Anchor
from ptctr_vio.core.measurements import Quaternion
from ptctr_vio.core.rotations import nose, unit
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.gaussian import Gaussian
from ptctr_vio.estimation.geometry.step import Step
from ptctr_vio.estimation.inputs.frame import Frame

GATE = 5.0  # Sigmas by which a source may differ from the prediction.
SCALED = 0.5  # The depth's sigma over itself, below which its error can be taken as a share.

Amendment = Callable[["State"], None]
Record = TypeVar("Record")


class Epoch(NamedTuple):
    """All that leads from one state to the next."""

    frame: Frame
    lens: Lens | None
    distrusted: frozenset[str] = frozenset()  # These sources are checked, and not fused.
    amendments: tuple[Amendment, ...] = ()  # Applied to the state before the frame.
    depth_m: float = 0.0  # To linearize at, where later frames have found the scale.
    depth_share: float = 1.0  # One sigma of that.
    seen: Step | None = None  # As an earlier run measured it, from the same state.


class Innovation(NamedTuple):
    """What every source reports of itself."""

    value: complex  # In its own unit. Real, but for a position's east + i north.
    sigmas: complex
    is_fused: bool
    ratio: float = 1.0  # For a source of scale: the step as it has it, over the filter's.
    worst: float = 0.0  # The sigmas of any further part, such as an attitude's tilt.


class Prior(NamedTuple):
    """The first estimates at which the sources of speed take their derivatives."""

    step: complex = 0j
    depth_m: float = 0.0  # Zero where the step does not scale with it.
    wind: complex = 0j


@dataclass
class State:
    """``state[Gps]`` is that source's record, which holds the fields that are its own."""

    x: Gaussian
    settings: EstimatorSettings
    frame: Frame  # The one that this state is of,
    earlier: Frame  # and the one before it.
    records: dict[type, Any]
    body: Quaternion  # world_from_body
    distrusted: frozenset[str]
    innovations: dict[str, Innovation] = field(default_factory=dict)
    status: str = "start"
    dt: float = 0.0
    seen: Step | None = None  # What the camera measured in this frame.
    is_scaled: bool = False
    has_gyro: bool = False  # Raw samples have carried the attitude to this frame,
    is_inertial: bool = False  # and the motion too.
    is_gyro_refused: bool = False
    linearized: tuple[Any, float] = (None, 0.0)  # See `inertial/invariance.py`.
    prior: Prior = Prior()

    # The world frame.
    world_id: int = 0  # The stamp at which it began. Positions compare only within one.
    placed_at: complex = 0j  # Where the position was last set.
    anchor: Anchor | None = None  # Its place on the Earth,
    is_placed_by_sight: bool = False  # as the map or an earlier flight's keyframe gave it.
    unaided_m: float = 0.0  # The path since the last fix, or since the start.

    def __getitem__(self, kind: type[Record]) -> Record:
        return self.records[kind]

    def copy(self) -> "State":
        state = _copy(self)
        state.x, state.innovations = self.x.copy(), {}
        state.records = {kind: _copy(record) for kind, record in self.records.items()}
        return state

    @property
    def position(self) -> complex:
        return self.x.pair(at.EAST)

    @property
    def step(self) -> complex:
        return self.x.pair(at.STEP_EAST)

    @property
    def velocity_mps(self) -> complex:
        return self.x.pair(at.VELOCITY_EAST)

    @property
    def nose(self) -> complex:
        return unit(nose(self.body))

    def note_scale(self) -> None:
        self.is_scaled = self.x.variance(at.DEPTH) < (SCALED * self.x[at.DEPTH]) ** 2


def _copy(record: Record) -> Record:
    """A tenth of the time of `copy.copy`."""
    other = object.__new__(type(record))
    other.__dict__.update(record.__dict__)
    return other
