"""A source: its model, its own fields, and all that the supervisor and the report know of it."""

from dataclasses import dataclass
from enum import Flag, auto
from math import sqrt
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ptctr_vio.estimation.fusion.gaussian import Residual
from ptctr_vio.estimation.fusion.state import GATE, Amendment, Innovation, State
from ptctr_vio.estimation.fusion.stuck import StuckTest
from ptctr_vio.estimation.inputs.frame import Frame
from ptctr_vio.estimation.inputs.reader import Reader

PROOF_STEPS = 5
COVER = 0.4  # One sigma, as a share of the distance to a rival track.
NEW_SPEED = 0.1  # The share by which a speed must change to renew its first estimate.
SCATTER_GAIN, SCATTER_MARGIN = 0.1, 1.5  # Chance alone must not pass for noise.
Learned = dict[str, tuple[Any, Any]]  # Each quantity's value and sigma.


class Gives(Flag):
    NOTHING = 0
    HEIGHT = auto()
    SCALE = auto()  # With the pictures.
    DISTANCE = auto()  # Even without them.
    POSITION = auto()
    LENGTH = auto()  # It is one, so a wrong unit shows as a known factor.


class Drift(NamedTuple):
    """A source drifts when the running mean of its innovations, in sigmas, passes the limit."""

    gain: float
    limit: float


class Scatter(NamedTuple):
    """The noise that a source shows beyond what it states."""

    variance: float = 0.0
    last: complex = 0j  # Its last innovation,
    change: complex = 0j  # and that one's change.

    def after(self, innovation: complex, expected: float, own: float) -> "Scatter":
        """Successive changes of white noise oppose each other, unlike a jump's or a drift's.

        ``own`` is the source's part of the expected variance. It shows only where it is much.
        """
        if expected >= 4.0 * own:
            return self
        change = innovation - self.last
        shown = min(max(-(change * self.change.conjugate()).real, 0.0), GATE**2 * expected)
        excess = max(shown - SCATTER_MARGIN * expected, -self.variance)
        is_noisy = self.variance > 0.0 or shown > 9.0 * expected
        return Scatter(self.variance + SCATTER_GAIN * excess * is_noisy, innovation, change)


@dataclass
class Source:
    """Each state has an instance of its own, so a source's fields roll back with a rerun."""

    name: ClassVar[str]
    gives: ClassVar[Gives] = Gives.NOTHING
    advice: ClassVar[str] = ""  # To the user, when it is dropped.
    reader: ClassVar[type[Reader] | None] = None
    drift: ClassVar[Drift | None] = None  # Without one it is never dropped.
    stuck_test: ClassVar[type[StuckTest]] = StuckTest

    @classmethod
    def reading(cls, frame: Frame) -> Any:
        return frame.readings.get(cls.name)

    @classmethod
    def read(cls, state: State) -> Any:
        """The reading at the state's own frame, or None."""
        return state.frame.readings.get(cls.name)

    @classmethod
    def is_trusted(cls, state: State) -> bool:
        return cls.name not in state.distrusted

    @classmethod
    def was_fused(cls, state: State) -> bool:
        return cls.name in state.innovations and state.innovations[cls.name].is_fused

    def start(self, state: State) -> None:
        """Give its own entries their priors."""

    def propagate(self, state: State) -> None:
        """Let those entries drift for ``state.dt``."""

    def fuse(self, state: State, is_trusted: bool) -> Innovation | None:
        """Compare its reading with the state, and correct that if it is trusted and near."""
        raise NotImplementedError

    def finish(self, state: State) -> None:
        """Called once all sources are fused."""

    def value(self, state: State) -> float:
        """One number that changes whenever its reading does."""
        return float(self.read(state))

    def proof(self, state: State) -> float:
        """How far one agreeing frame goes toward proving it. A sum of 1, either way, is enough."""
        return 1.0 / PROOF_STEPS

    def allowance(
        self, state: State, last: Innovation, pull: complex, age_s: float
    ) -> tuple[Amendment, str] | None:
        """Where a drift leaves it of use: how the filter allows for that, and what to say."""
        return None

    @staticmethod
    def disown(state: State) -> None:
        """Forget what its first reading gave, since even that was false."""

    def learned(self, state: State) -> Learned:
        """What the flight has taught, by the name of its setting where it has one."""
        return {}


def gated(state: State, residual: Residual, is_trusted: bool, ratio: float = 1.0) -> Innovation:
    """Fuse one residual, if it passes the chi-square gate."""
    is_fused = is_trusted and abs(residual.sigmas) < GATE
    if is_fused:
        state.x.correct(residual)
    return Innovation(residual.value, residual.sigmas, is_fused, ratio)


def hold(held: complex, value: complex, band: float) -> complex:
    """Keep a first estimate until the value has left a band around it."""
    return value if abs(value - held) > band else held


def entry(state: State, entries: int | slice, factor: float = 1.0) -> tuple[Any, Any]:
    sigmas = np.sqrt(state.x.covariance.diagonal()[entries].clip(0.0))
    return factor * state.x.mean[entries], factor * sigmas


def scale(state: State, index: int, setting: float) -> tuple[float, float]:
    return setting * (1.0 + state.x[index]), setting * sqrt(state.x.variance(index))
