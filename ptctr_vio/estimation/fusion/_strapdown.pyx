"""The loop of `inertial/strapdown.py` over the samples."""

import numpy as np

from libc.math cimport cos, sin, sqrt


def integrate(const double[:] steps, const double[:, :] rates, const double[:, :] forces, rotation):
    """The last rotation; the force in the world, integrated once and twice; and the derivatives.

    Those have rows for the turn and both integrals. Their columns are the gyro's bias and scale,
    the accelerometer's, and the turn of both within the body.
    """
    result, sums, jacobian = rotation.copy(), np.zeros((2, 3)), np.zeros((3, 3, 15))
    cdef double[:, :] r = result, s = sums
    cdef double[:, :, :] d = jacobian
    cdef double f[3]
    cdef double w[3]
    cdef double dt, gained
    cdef Py_ssize_t n, i, j, k, c
    for n in range(steps.shape[0]):  # By the midpoint rule.
        dt = steps[n]
        _turn(r, rates[n, 0], rates[n, 1], rates[n, 2], 0.5 * dt)
        for i in range(3):
            f[i] = r[i, 0] * forces[n, 0] + r[i, 1] * forces[n, 1] + r[i, 2] * forces[n, 2]
            s[1, i] += (s[0, i] + 0.5 * f[i] * dt) * dt
            s[0, i] += f[i] * dt
        for c in range(15):
            j, k = (c + 1) % 3, (c + 2) % 3
            for i in range(3):
                w[i] = -r[i, c] if c < 3 else r[i, c - 3] * rates[n, c - 3] if c < 6 else 0.0
                w[i] += (c >= 12) * (r[i, k] * rates[n, j] - r[i, j] * rates[n, k])
                d[0, i, c] += 0.5 * w[i] * dt
            for i in range(3):
                gained = d[0, (i + 1) % 3, c] * f[(i + 2) % 3] - d[0, (i + 2) % 3, c] * f[(i + 1) % 3]
                gained += (6 <= c < 12) * r[i, c % 3] * (-1.0 if c < 9 else forces[n, c % 3])
                gained += (c >= 12) * (r[i, k] * forces[n, j] - r[i, j] * forces[n, k])
                d[2, i, c] += (d[1, i, c] + 0.5 * gained * dt) * dt
                d[1, i, c] += gained * dt
            for i in range(3):
                d[0, i, c] += 0.5 * w[i] * dt
        _turn(r, rates[n, 0], rates[n, 1], rates[n, 2], 0.5 * dt)
    return result, sums, jacobian


cdef void _turn(double[:, :] r, double x, double y, double z, double dt):
    """r = r Exp(rates dt), by Rodrigues's formula."""
    cdef double size = sqrt(x * x + y * y + z * z) + 1e-30
    cdef double cosine = cos(size * dt), sine = sin(size * dt) / size, a, b, c, along
    for i in range(3):
        a, b, c = r[i, 0], r[i, 1], r[i, 2]
        along = (a * x + b * y + c * z) * (1.0 - cosine) / (size * size)
        r[i, 0] = a * cosine + (b * z - c * y) * sine + along * x
        r[i, 1] = b * cosine + (c * x - a * z) * sine + along * y
        r[i, 2] = c * cosine + (a * y - b * x) * sine + along * z
