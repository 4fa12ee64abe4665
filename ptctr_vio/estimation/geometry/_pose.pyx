"""The loops of `pose.py` over the landmarks."""

import numpy as np

from libc.math cimport exp, sqrt
from ptctr_vio.estimation.geometry.pinhole cimport Point, Projection, dot, project


def linearize(cloud, const Point[:] points, const double[::1] offset, const double[:, ::1] rotation):
    """Each point's six derivatives and its misfit, as along + i across its epipolar line.

    Also the square of how far a unit of inverse depth slides it along that line.
    """
    terms, slides = np.empty((7, len(points)), complex), np.empty(len(points))
    cdef const Point[:] slopes = cloud.slopes, levers = cloud.lever
    cdef const double[:] inverse_depths = cloud.inverse_depths
    cdef Point[:, :] term = terms
    cdef double[:] squares = slides
    cdef Projection seen
    cdef Point slide, along
    for n in range(points.shape[0]):
        seen = project(slopes[n], inverse_depths[n], &offset[0], &rotation[0, 0])
        slide = seen.by_direction[0] * levers[n].real + seen.by_direction[1] * levers[n].imag - 1e-12
        for i in range(3):
            slide -= offset[i] * seen.by_direction[i]
        squares[n] = dot(slide, slide)
        along = slide.conjugate() / sqrt(squares[n])
        for i in range(3):
            term[i, n] = -inverse_depths[n] * seen.by_direction[i] * along
            term[3 + i, n] = seen.by_turn[i] * along
        term[6, n] = (points[n] - seen.point) * along
    return terms, slides


def accumulate(
    const Point[:, :] terms,
    const double[:] spreads,
    const double[:] slid,
    const unsigned char[:] counts,
    double scale,
    double gate,
):
    """The normal equations under Geman and McClure's loss, the inliers, and the noise's variance.

    A misfit has a variance of ``spreads`` times scale^2, and ``slid`` more along its line. Nearly
    right matches pass any gate, so the noise is averaged with Gaussian weights of twice its
    variance. These shrink true noise by a known third.
    """
    moments, inliers = np.zeros((7, 7)), np.empty(len(counts), bool)
    cdef double[:, :] moment = moments
    cdef unsigned char[:] is_inlier = inliers
    cdef double across, along, square, weight, weights = 0, variance = 0
    for n in range(counts.shape[0]):
        across = 1.0 / (spreads[n] * scale**2)
        along = 1.0 / (spreads[n] * scale**2 + slid[n])
        square = along * terms[6, n].real ** 2 + across * terms[6, n].imag ** 2
        is_inlier[n] = square < gate
        if counts[n]:
            weight = (gate / (gate + square)) ** 2
            for i in range(7):
                for j in range(7):
                    moment[i, j] += weight * along * terms[i, n].real * terms[j, n].real
                    moment[i, j] += weight * across * terms[i, n].imag * terms[j, n].imag
            weight = exp(-0.25 * square) + 1e-30
            weights += weight
            variance += weight * terms[6, n].imag ** 2 / spreads[n]
    return moments, inliers, 1.5 * variance / weights


def solve(const double[:, :] moments, const double[:] prior, const double[:] errors):
    """The step of Gauss-Newton, its covariance, its chi-square, and that of the prior's errors."""
    changes, covariance = np.zeros(6), np.empty((6, 6))
    cdef double[:] change = changes
    cdef double[:, :] c = covariance
    cdef double pivot, gradient, size = 0, of_prior = 0
    c[:, :] = moments[:6, :6]
    for k in range(6):  # Invert by Gauss-Jordan. It is positive definite, so no row need move.
        pivot, c[k, k] = c[k, k] + prior[k], 1.0
        for j in range(6):
            c[k, j] /= pivot
        for i in range(6):
            if i != k:
                pivot, c[i, k] = c[i, k], 0.0
                for j in range(6):
                    c[i, j] -= pivot * c[k, j]
    for k in range(6):
        gradient = moments[6, k] - prior[k] * errors[k]
        of_prior += prior[k] * errors[k] ** 2
        for i in range(6):
            change[i] += c[i, k] * gradient
            size += c[i, k] * gradient * (moments[6, i] - prior[i] * errors[i])
    return changes, covariance, size, of_prior
