"""The loop of `msckf.py` over the landmarks, with its notation."""

import numpy as np

from libc.math cimport sqrt
from ptctr_vio.estimation.geometry.pinhole cimport Point, Projection, dot, gain, project, skew

cdef enum:
    SHARED = 7
    POSE = 6
    OWN = 11  # Of one point's [H r], what is not zero: the optics, its view's pose, the misfit.


def eliminate(views, cloud, optics, corrected, offsets, plane, double relief, double noise):
    """Each landmark's two whitened rows of [H r], and its inverse depth's derivatives.

    ``plane`` has the rows of [H r] for the ground's prior, whose sigma is ``relief``.
    """
    cdef const unsigned char[:, :] seen = views.seen
    cdef const double[:, :, ::1] rotations = views.rotations
    cdef const double[:, ::1] twists = views.twists, places = offsets, prior = plane
    cdef const Point[:, :] points = corrected, calibrated = views.points
    cdef const Point[:] slopes = cloud.slopes
    cdef const double[:] inverse_depths = cloud.inverse_depths, parallax = cloud.parallax
    cdef double focal_scale, barrel, rim, share_of_rows
    focal_scale, barrel, rim, _, share_of_rows = optics
    cdef Py_ssize_t i, j, k, n, last = seen.shape[0] - 1, width = SHARED + POSE * seen.shape[0] + 1
    result = np.zeros((3, seen.shape[1], width))
    cdef double[:, :, ::1] rows = result
    cdef double normal[3][3]
    cdef double spread[3][3]  # J_new C for the point's x and y, and C's row for the inverse depth.
    cdef Point jacobian[3]
    cdef Point own[OWN]
    cdef Py_ssize_t columns[OWN]
    cdef Projection view
    cdef Point raw
    cdef double a, b, c, first, both, second

    for n in range(seen.shape[1]):
        # Sum J_old' J_old in `normal` and J_old' [H r]_old in `rows`, from the ground's prior on.
        normal[0][:], normal[1][:], normal[2][:] = [0, 0, 0], [0, 0, 0], [0, 0, relief**-2]
        for j in range(4):
            rows[2, n, j if j < 3 else width - 1] = prior[j, n] / relief**2
        for k in range(last + 1):
            if not seen[k, n]:
                continue
            view = project(slopes[n], inverse_depths[n], &places[k, 0], &rotations[k, 0, 0])
            jacobian[:] = [view.by_direction[0], view.by_direction[1], 0]
            # The predicted point does not share the noise.
            raw = view.point / gain(calibrated[k, n], focal_scale, barrel, rim)
            own[0], own[1] = view.point, -raw * dot(raw, raw) / focal_scale
            own[2] = own[1] * dot(raw, raw)
            own[3] = share_of_rows * skew(view.point, &rotations[k, 0, 0], &twists[k, 0])
            own[10] = points[k, n] - view.point
            for i in range(3):
                jacobian[2] -= view.by_direction[i] * places[k, i] * (parallax[n] > 0.0)
                own[4 + i], own[7 + i] = -inverse_depths[n] * view.by_direction[i], view.by_turn[i]
            for j in range(OWN):
                columns[j] = 3 + j + POSE * (0 if j < 4 else k if j < 10 else last)
            for i in range(3 * (k < last)):
                for j in range(3):
                    normal[i][j] += dot(jacobian[i], jacobian[j]) / noise**2
                for j in range(OWN):
                    rows[i, n, columns[j]] += dot(jacobian[i], own[j]) / noise**2

        # The last view is the new one: [H r] = [H r]_new - J_new C J_old' [H r]_old.
        _invert(normal)
        for j in range(3):
            raw = jacobian[0] * normal[0][j] + jacobian[1] * normal[1][j] + jacobian[2] * normal[2][j]
            spread[0][j], spread[1][j], spread[2][j] = raw.real, raw.imag, normal[2][j]
        for j in range(width):
            a, b, c = rows[0, n, j], rows[1, n, j], rows[2, n, j]
            for i in range(3):
                rows[i, n, j] = -(spread[i][0] * a + spread[i][1] * b + spread[i][2] * c)
        for j in range(OWN):
            rows[0, n, columns[j]] += own[j].real
            rows[1, n, columns[j]] += own[j].imag

        # Whiten by Cholesky's factor of S, and let the new point correct the inverse depth too.
        a = b = c = 0
        for j in range(3):
            a += spread[0][j] * jacobian[j].real
            b += spread[0][j] * jacobian[j].imag
            c += spread[1][j] * jacobian[j].imag
        first = sqrt(noise**2 + a)
        both = b / first
        second = sqrt(noise**2 + max(c - both**2, 0.0))
        a = spread[0][2] / first
        b = (spread[1][2] - both * a) / second
        for j in range(width):
            rows[0, n, j] /= first
            rows[1, n, j] = (rows[1, n, j] - both * rows[0, n, j]) / second
            rows[2, n, j] -= a * rows[0, n, j] + b * rows[1, n, j]
    return result[:2].reshape(-1, width), result[2, :, : width - 1]


cdef void _invert(double m[3][3]):
    """A symmetric matrix, in place, by cofactors."""
    cdef double a = m[0][0], b = m[0][1], c = m[0][2], d = m[1][1], e = m[1][2], f = m[2][2]
    cdef double p = d * f - e * e, q = c * e - b * f, r = b * e - c * d, t = b * c - a * e
    cdef double by = 1.0 / (a * p + b * q + c * r)
    m[0][:] = [by * p, by * q, by * r]
    m[1][:] = [by * q, by * (a * f - c * c), by * t]
    m[2][:] = [by * r, by * t, by * (a * d - b * b)]
