"""The lens's errors: of its focal length, and a radial bend that its calibration has left."""

import numpy as np

from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.geometry.lens import Optics
from ptctr_vio.estimation.geometry.step import Motion, Step
from ptctr_vio.rotations import Vector, cross

# A smaller swing of the optical axis is too much the imu's noise to show the focal length.
LEAST_SWING = np.radians(1.0)
# A bend adds (3x^2 + y^2, 2xy) to a flow along x, and a turn gives (1 + x^2, xy). This is the
# best fit of the one by the other, over a picture of any usual shape.
TURN_BY_BEND = 2.35
BENDS = -0.15, 0.8


def of(state: State) -> Optics:
    x, settings = state.x, state.settings
    return Optics(
        settings.focal_scale * min(max(1.0 + x[at.FOCAL], 0.5), 2.0),
        min(max(settings.lens_bend + x[at.BEND], BENDS[0]), BENDS[1]),
    )


def errors(state: State, step: Step) -> tuple[float, float]:
    """Of the rays that made the step: the focal length's as a share, and the bend's."""
    true, used = of(state), step.optics
    return true.focal_scale / used.focal_scale - 1.0, true.barrel - used.barrel


def false_turns(step: Step) -> tuple[Vector, Vector]:
    """The turn between the aligned views that a unit of each of those errors hides."""
    swing = cross(*step.axes)
    if sum(each * each for each in swing) < LEAST_SWING**2:
        swing = 0.0, 0.0, 0.0
    flow = 0.0, 0.0, 0.0
    if (motion := step.motion) is not None:
        axis, moved = step.axes[1], motion.horizontal_m
        per_metre = -axis[2] / motion.depth.metres
        east, north, up = cross(axis, (moved.real, moved.imag, motion.climb.metres))
        flow = east * per_metre, north * per_metre, up * per_metre
    gain = TURN_BY_BEND * step.optics.focal_scale**2
    east, north, up = (gain * (a + b) for a, b in zip(swing, flow, strict=True))
    return swing, (east, north, up)


def stretch_by_bend(state: State, motion: Motion) -> float:
    """The share by which a unit of bend lengthens the mean flow."""
    return 2.0 * float(motion.slopes.var()) if state.priors.bend else 0.0
