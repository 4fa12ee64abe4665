"""The record of one source: all that the filter, the supervisor and the report know of it."""

from collections.abc import Callable
from enum import Flag, auto
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from ptctr_vio.estimation.fusion.gaussian import Residual
from ptctr_vio.estimation.fusion.state import GATE, Amendment, Innovation, State
from ptctr_vio.estimation.fusion.stuck import StuckTest
from ptctr_vio.estimation.inputs.reader import Reader

PROOF_STEPS = 5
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


class Source:
    name = ""
    gives = Gives.NOTHING
    advice = ""  # To the user, when it is dropped.
    reader: type[Reader] | None = None
    drift: Drift | None = None  # Without one it is never dropped.
    stuck_test: Callable[[], StuckTest] = StuckTest

    def start(self, state: State) -> None:
        """Give its own entries their priors."""

    def elapse(self, state: State) -> None:
        """Let those entries drift for ``state.dt``."""

    def fuse(self, state: State, is_trusted: bool) -> Innovation | None:
        """Compare its reading with the state, and correct that if it is trusted and near."""
        raise NotImplementedError

    def finish(self, state: State) -> None:
        """Called once all sources are fused."""

    def value(self, state: State) -> float:
        """One number that changes whenever its reading does."""
        return float(state.frame.readings[self.name])

    def proof(self, state: State) -> float:
        """How far one agreeing frame goes toward proving it. A sum of 1, either way, is enough."""
        return 1.0 / PROOF_STEPS

    def allowance(
        self, state: State, last: Innovation, pull: complex, age_s: float
    ) -> tuple[Amendment, str] | None:
        """Where a drift leaves it of use: how the filter allows for that, and what to say."""
        return None

    def disown(self, state: State) -> None:
        """Forget what its first reading gave, since even that was false."""

    def learned(self, state: State) -> Learned:
        """What the flight has taught, by the name of its setting where it has one."""
        return {}


def gated(
    state: State,
    residual: Residual,
    is_trusted: bool,
    ratio: float = 1.0,
    only: slice | None = None,
) -> Innovation:
    """Fuse one residual, if it passes the chi-square gate."""
    is_fused = is_trusted and abs(residual.sigmas) < GATE
    if is_fused:
        state.x.correct(residual, only)
    return Innovation(residual.value, residual.sigmas, is_fused, ratio)


def entry(state: State, entries: int | slice, factor: float = 1.0) -> tuple[Any, Any]:
    sigmas = np.sqrt(state.x.covariance.diagonal()[entries].clip(0.0))
    return factor * state.x.mean[entries], factor * sigmas


def scale(state: State, index: int, setting: float) -> tuple[float, float]:
    return setting * (1.0 + state.x[index]), setting * sqrt(state.x.variance(index))
