"""The loop of `Gaussian.redefine`. Its Jacobians are mostly zeros, which this skips."""

import numpy as np


def transform(double[:, ::1] p, Py_ssize_t first, const double[:, :] jacobian):
    """P = F P F' in place, where F is the identity but for these rows, from ``first`` on."""
    cdef Py_ssize_t i, j, k, size = p.shape[0], count = jacobian.shape[0]
    cdef double[:, ::1] rows = np.zeros((count, size))
    cdef double factor
    for i in range(count):
        for k in range(size):
            factor = jacobian[i, k]
            for j in range(size * (factor != 0.0)):
                rows[i, j] += factor * p[k, j]
    for i in range(count):
        for j in range(size):
            p[first + i, j] = p[j, first + i] = rows[i, j] * (not first <= j < first + count)
    for i in range(count):
        for k in range(size):
            factor = jacobian[i, k]
            for j in range((i + 1) * (factor != 0.0)):
                p[first + i, first + j] += factor * rows[j, k]
        for j in range(i):
            p[first + j, first + i] = p[first + i, first + j]
