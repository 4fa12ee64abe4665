"""The depth: the camera's mean height over its landmarks, and so the scale of all that it sees."""

from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.state import State

FIRST_M, FIRST_SIGMA_M = 100.0, 3000.0  # Any will do: the step is linear in it.
LEAST_M = 0.05
GROUND_SLOPE = 0.1  # One sigma. Physical: hilly country.


def forget(state: State) -> None:
    state.x.reset(at.DEPTH, FIRST_M, FIRST_SIGMA_M**2)
    state.is_scaled = False


def expect(state: State, depth_m: float) -> None:
    """Know its order of size, and no more."""
    x = state.x
    x.correct(x.residual(depth_m - x[at.DEPTH], {at.DEPTH: 1.0}, depth_m**2))


def finish(state: State) -> None:
    """After the updates. An error of scale is a share of the depth, so it follows a correction."""
    x = state.x
    if x[at.DEPTH] < LEAST_M:  # The ground is below: take the likeliest state in which it is.
        rise_m = max(LEAST_M, 0.1 * x.variance(at.DEPTH) ** 0.5) - x[at.DEPTH]
        x.shift(slice(None), x.covariance[at.DEPTH] * rise_m / (x.variance(at.DEPTH) + 1e-12))
    elif state.prior.depth_m:
        x.stretch(at.DEPTH, x[at.DEPTH] / state.prior.depth_m)
    state.note_scale()


def ground_variance(flown: float, depth: float) -> float:
    """Of the ground's change of height along a way, in the same unit."""
    return GROUND_SLOPE**2 * flown * max(flown, depth)
