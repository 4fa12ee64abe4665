"""The ten test problems of the paper's appendix.

Each objective is a sum over small blocks of variables. The terms use only arithmetic, so the same
definition serves NumPy and CasADi.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse


def p4(x: Any) -> Any:
    square = x * x
    return square * square


def p3(x: Any) -> Any:
    return x * x * x


def p5(x: Any) -> Any:
    return p4(x) * x


def p6(x: Any) -> Any:
    return p3(x * x)


@dataclass(frozen=True)
class Example:
    width: int
    term: Callable[..., Any]
    slopes: Callable[..., tuple[Any, ...]]
    rows: list[list[float]]
    sides: list[float]
    start: list[float]
    repeat_start: bool
    optimum: dict[int, float]  # By n.
    constant: float = 0.0


# fmt: off
EXAMPLES = {
    1: Example(2, lambda a, b: a * a + 10 * b * b, lambda a, b: (2 * a, 20 * b),
               [[1, 1]], [4], [2], True, {1000: 7272.727, 5000: 36363.64}),
    2: Example(2, lambda a, b: (a - 2) ** 2 + 2 * p4(b - 1),
               lambda a, b: (2 * (a - 2), 8 * p3(b - 1)),
               [[1, 4, 2]], [3], [-0.5, 1.5, 1], False, {1200: 1291.201, 4800: 5179.806}, -5),
    3: Example(1, lambda a: a * a, lambda a: (2 * a,),
               [[1, 2, 1], [2, -1, -3]], [1, 4], [1, 0.5, -1], True,
               {1200: 714.6667, 4800: 2858.667}),
    4: Example(2, lambda a, b: a * a + p6(b), lambda a, b: (2 * a, 6 * p5(b)),
               [[1, 1]], [1], [1], True, {1000: 97.95895, 5000: 493.7947}, -1),
    5: Example(2, lambda a, b: p4(a - 2) + 2 * p6(b - 1),
               lambda a, b: (4 * p3(a - 2), 12 * p5(b - 1)),
               [[1, 4]], [3], [-1, 1], True, {1000: 82.43042, 5000: 432.1521}, -5),
    6: Example(3, lambda a, b, c: a * a + p4(b) + p6(c),
               lambda a, b, c: (2 * a, 4 * p3(b), 6 * p5(c)),
               [[1, 2, 1], [2, -1, -3]], [1, 4], [2], False, {1200: 514.4764, 4800: 2057.906}),
    7: Example(2, lambda a, b: p4(a) + 3 * b * b, lambda a, b: (4 * p3(a), 6 * b),
               [[1, 1]], [4], [2, 2], False, {1000: 11889.48, 5000: 59447.39}),
    8: Example(3, lambda a, b, c: a * a * (1 + c * c) + 2 * a * b + p4(b) + 8 * b,
               lambda a, b, c: (2 * a * (1 + c * c) + 2 * b, 2 * a + 4 * p3(b) + 8, 2 * a * a * c),
               [[2, 5, 1]], [3], [1.5], False, {1200: 196.2359, 4800: 784.9437}),
    9: Example(2, lambda a, b: p4(a) + 10 * p6(b), lambda a, b: (4 * p3(a), 60 * p5(b)),
               [[1, 1]], [4], [2], True, {1000: 44221.46, 5000: 221107.3}),
    10: Example(3, lambda a, b, c: p4(a * a) + p6(b) + c * c,
                lambda a, b, c: (8 * p6(a) * a, 6 * p5(b), 2 * c),
                [[1, 2, 2]], [1], [1, 0, 0], True, {1200: 0.5006555, 4800: 2.002622}),
}
# fmt: on
BLOCK_MINIMA_8 = (0.49059, -7.57779)


class Problem:
    """One example at one size."""

    def __init__(self, number: int, n: int) -> None:
        self.number, self.n, self.example = number, n, EXAMPLES[number]
        rows, start = np.array(self.example.rows, dtype=float), self.example.start
        blocks = n // rows.shape[1]
        self.A = sparse.kron(sparse.identity(blocks), rows, format="csr")
        self.b = np.tile(np.array(self.example.sides, dtype=float), blocks)
        if self.example.repeat_start:
            self.x0 = np.tile(np.array(start, dtype=float), n // len(start))
        else:
            self.x0 = np.concatenate([start, np.zeros(n - len(start))])

    def columns(self, x: Any) -> list[Any]:
        return [x[i : self.n : self.example.width] for i in range(self.example.width)]

    def fun(self, x: np.ndarray) -> float:
        return float(self.example.term(*self.columns(x)).sum() + self.example.constant)

    def jac(self, x: np.ndarray) -> np.ndarray:
        gradient = np.empty(self.n)
        for i, slope in enumerate(self.example.slopes(*self.columns(x))):
            gradient[i :: self.example.width] = slope
        return gradient

    def is_optimal(self, x: np.ndarray) -> bool:
        """Compare with the published value. In example 8 each block may be in either minimum."""
        if self.number == 8:
            terms = self.example.term(*self.columns(x))
            return bool(np.abs(terms[:, None] - BLOCK_MINIMA_8).min(axis=1).max() < 1e-4)
        return abs(self.fun(x) / self.example.optimum[self.n] - 1) < 1e-6


def paper_problems(size: str) -> list[Problem]:
    """The ten problems at n of about 1000 ("small") or 5000 ("large")."""
    pick = {"small": min, "large": max}[size]
    return [Problem(number, pick(example.optimum)) for number, example in EXAMPLES.items()]
