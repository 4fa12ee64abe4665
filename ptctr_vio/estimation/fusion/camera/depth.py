"""The depth: the camera's mean height over its landmarks, and so the scale of all that it sees."""

from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.state import SCALED, State

FIRST_M, FIRST_SIGMA_M = 100.0, 3000.0  # Any will do: the step is linear in it.
LEAST_M = 0.05
GROUND_SLOPE = 0.1  # One sigma. Physical: hilly country.


def forget(state: State) -> None:
    state.x.reset(at.DEPTH, FIRST_M, FIRST_SIGMA_M**2)
    state.is_scaled = False


def expect(state: State, depth_m: float, share: float = 1.0) -> None:
    """Linearize at this depth, and know it only to that share: by default, its order of size."""
    _move_to(state, depth_m)
    state.x.correct(state.x.residual(0.0, {at.DEPTH: 1.0}, (share * depth_m) ** 2))
    state.is_scaled |= share < SCALED


def finish(state: State) -> None:
    """After the updates. An error of scale is a share of the depth, so it follows a correction."""
    x = state.x
    if x[at.DEPTH] < LEAST_M:  # The ground is below.
        _move_to(state, max(LEAST_M, 0.1 * x.variance(at.DEPTH) ** 0.5))
    elif state.prior.depth_m and not state.is_inertial:
        x.stretch(at.DEPTH, x[at.DEPTH] / state.prior.depth_m)
    state.note_scale()


def ground_variance(flown: float, depth: float) -> float:
    """Of the ground's change of height along a way, in the same unit."""
    return GROUND_SLOPE**2 * flown * max(flown, depth)


def _move_to(state: State, depth_m: float) -> None:
    """Take the likeliest state that has this depth, and keep the covariance."""
    x, gain = state.x, (depth_m - state.x[at.DEPTH]) / (state.x.variance(at.DEPTH) + 1e-12)
    x.shift(slice(None), x.covariance[at.DEPTH] * gain)
