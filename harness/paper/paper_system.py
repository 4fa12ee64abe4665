"""The paper's frame system written out in full: the reference for the O(N) reduction."""

import numpy as np


def paper_system(before: np.ndarray, after: np.ndarray, climb: float) -> tuple[np.ndarray, ...]:
    """A and b for the unknowns (step east, step north, then x, y and depth of each landmark)."""
    a, b = np.zeros((4 * len(before), 3 * len(before) + 2)), np.zeros(4 * len(before))
    for index, (s0, s1) in enumerate(zip(before, after, strict=True)):
        row, column = 4 * index, 3 * index + 2
        a[row : row + 4, column : column + 3] = [
            [1.0, 0.0, s0.real],
            [0.0, 1.0, s0.imag],
            [-1.0, 0.0, -s1.real],
            [0.0, -1.0, -s1.imag],
        ]
        a[row + 2, 0] = a[row + 3, 1] = 1.0
        b[row + 2 : row + 4] = climb * s1.real, climb * s1.imag
    return a, b
