"""No aircraft changes its velocity at once. That checks what the camera cannot check itself."""

from math import sqrt

from ptctr_vio.core.measurements import SECOND
from ptctr_vio.core.rotations import unit
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.gaussian import Residual
from ptctr_vio.estimation.fusion.sources.motion import AGILITY, MAX_ACCELERATION, is_wing
from ptctr_vio.estimation.fusion.state import GATE, Innovation, State
from ptctr_vio.estimation.geometry.step import Step

CLEAR = 2.5  # In sigmas.
MOST_REVERSALS = 6  # In a row. After more, it is the velocity that is wrong.


def is_backwards(origin: State, step: Step, stamp: int) -> bool:
    """Then the wrong rows of a pattern were matched, as in an orchard.

    Tracks that have lasted are believed even so, unless the airspeed can stand in for them.
    """
    if origin.has_linked_depth and not is_wing(origin):
        return False
    braking_mps = MAX_ACCELERATION * (stamp - origin.frame.stamp) / SECOND
    ahead = complex(*step.fit.offset[:2]) * origin.velocity_mps.conjugate()
    return _least_speed_mps(origin) > braking_mps and step.is_moving and ahead.real < 0.0


def with_doubted_depth(
    origin: State, step: Step, dt: float, of_scale: list[Innovation]
) -> State | None:
    """The origin again, if the ground has risen or fallen while no landmark carried the depth.

    ``of_scale`` is what the trusted sources of scale made of the step. They settle any doubt.
    """
    has_speeds = origin.dt and _least_speed_mps(origin) > 0.0 and step.fit.offset[:2].any()
    if origin.has_linked_depth or not (has_speeds and origin.is_scaled and step.is_moving):
        return None
    misfit = _depth_misfit(origin, step, dt)
    if abs(misfit.sigmas) < CLEAR and all(each.is_fused for each in of_scale):
        return None
    doubted, size_m = origin.copy(), abs(misfit.value)
    unseen_s = (origin.frame.stamp - origin.checked_at) / SECOND + dt
    change_mps = size_m * abs(complex(*step.fit.offset[:2])) / dt
    is_impossible = abs(misfit.sigmas) > GATE and change_mps > MAX_ACCELERATION * unseen_s
    if is_impossible or is_wing(origin):  # A wing's airspeed would have shown any change.
        doubted.x.walk(at.DEPTH, 100.0 * size_m**2)
        doubted.x.correct(_depth_misfit(doubted, step, dt))
    elif of_scale:
        doubted.x.walk(at.DEPTH, size_m**2)
    else:  # It may only have braked, which must not cost the whole scale.
        doubted.x.walk(at.DEPTH, (min(size_m, origin.x[at.DEPTH]) / CLEAR) ** 2)
    doubted.note_scale()
    return doubted


def _least_speed_mps(state: State) -> float:
    return abs(state.velocity_mps) - CLEAR * sqrt(state.velocity_variance)


def _depth_misfit(origin: State, step: Step, dt: float) -> Residual:
    """The depth at which this step goes on at the last one's speed, less the one that is held."""
    x, depths = origin.x, abs(complex(*step.fit.offset[:2]))
    per_metre = dt / (origin.dt * depths)
    along = per_metre * unit(origin.step)
    terms = {at.DEPTH: 1.0, at.STEP_EAST: -along.real, at.STEP_NORTH: -along.imag}
    variance = (AGILITY * dt**2) ** 2 + x[at.DEPTH] ** 2 * step.fit.covariance.diagonal()[:2].max()
    return x.residual(
        per_metre * abs(origin.step) - x[at.DEPTH], terms, float(variance) / depths**2
    )
