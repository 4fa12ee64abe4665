"""The paper's system A w = b for one frame, reduced in O(N), and its solution by Ptctr.

With the earlier camera as the origin, the unknowns are the step d and each landmark's position
x and depth h. A landmark with slopes s0 and s1, seen across a climb dh, gives two complex rows:

    x + s0 h = 0        d - x - s1 h = dh s1

Eliminating x and h, which no other block holds, leaves one real row with the flow f = s1 - s0:

    f x d = dh (f x s1)

Without noise these rows fix one direction of d. The weaker direction is dropped, which is the
known rank 3 N + 1, and the feasible set is the line d = (t + i offset) z.
"""

from cmath import sqrt as complex_sqrt
from math import hypot, sqrt
from typing import NamedTuple

import numpy as np

from ptctr_vio.core.measurements import Points
from ptctr_vio.core.rotations import unit
from ptctr_vio.solver.line import LineSolver


class FrameSystem:
    def __init__(self, before: Points, flow: Points, nadir: complex) -> None:
        squares = complex(flow.dot(flow))
        axis = unit(complex_sqrt(squares))
        # Of the two minimisers, the ground lies below the camera in the one that follows the flow.
        self.axis = axis if (axis.conjugate() * nadir).real >= 0.0 else -axis
        self.strength = 0.5 * (float(np.vdot(flow, flow).real) + abs(squares)) + 1e-300
        sides = (flow.conj() * before).imag  # f x s1, which equals f x s0.
        moment = complex(flow.dot(sides)) * self.axis.conjugate()
        self.offset_per_climb = moment.real / self.strength


class Solution(NamedTuple):
    step: complex
    iterations: int
    converged: bool


class StepSolver:
    """Minimises (|d| - distance)^2 on each frame's line, starting from the last frame's answer."""

    def __init__(self) -> None:
        self._ptctr = LineSolver()
        self._last_step = 0j

    def solve(self, system: FrameSystem, length_m: float, climb_m: float) -> Solution:
        offset = climb_m * system.offset_per_climb

        def misfit(t: float) -> float:
            return (hypot(t, offset) - length_m) ** 2

        def slope(t: float) -> float:
            length = hypot(t, offset)
            return 2.0 * t * (1.0 - length_m / length) if length else 0.0

        # The objective is even in t and has a stationary point at 0, which no start may be near.
        start = abs((self._last_step * system.axis.conjugate()).real)
        if start <= 0.1 * length_m:
            start = sqrt(0.5) * length_m
        outcome = self._ptctr.minimize(misfit, slope, start)
        self._last_step = complex(abs(outcome.x), offset) * system.axis
        return Solution(self._last_step, outcome.iterations, not outcome.status)
