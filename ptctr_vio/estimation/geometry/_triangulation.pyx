"""The loops of `window.py` and `triangulation.py` over every view of every landmark."""

import numpy as np

from ptctr_vio.estimation.geometry.pinhole cimport Point, Ray, dot, ray_of, skew


def without_shutter(
    Point[:, :] points, const double[:, :, ::1] rotations, const double[:, ::1] twists, double lag_s
):
    """In place. A point in row 1 of the plane z = 1 was read ``lag_s`` after the centre."""
    cdef Point point
    for k in range(points.shape[0]):
        for n in range(points.shape[1]):
            point = points[k, n]
            points[k, n] = point - lag_s * skew(point, &rotations[k, 0, 0], &twists[k, 0])


def regress(
    const Point[:, :] points,
    const unsigned char[:, :] seen,
    const double[:, :, ::1] rotations,
    const double[:, :] offsets,
):
    """Each landmark's weighted means of its rays' slopes and levers, and their moments."""
    means, moments = np.empty((2, points.shape[1]), complex), np.empty((3, points.shape[1]))
    cdef Point[:, :] mean = means
    cdef double[:, :] moment = moments
    cdef Point slope, lever, mean_slope, mean_lever
    cdef double weight, total, parallax, pull
    cdef Ray ray
    for n in range(points.shape[1]):
        mean_slope = mean_lever = parallax = pull = 0
        total = 1e-12
        for k in range(points.shape[0]):
            if seen[k, n]:  # Welford's update, with the differences from the means so far.
                ray = ray_of(points[k, n], &rotations[k, 0, 0])
                slope = ray.slope - mean_slope
                lever = offsets[k, 0] + 1j * offsets[k, 1] + ray.slope * offsets[k, 2] - mean_lever
                weight = (ray.fall / max(1.0 + offsets[k, 2], 0.1)) ** 2
                parallax += weight * total / (total + weight) * dot(lever, lever)
                pull += weight * total / (total + weight) * dot(lever, slope)
                total += weight
                mean_slope += weight / total * slope
                mean_lever += weight / total * lever
        mean[0, n], mean[1, n] = mean_slope, mean_lever
        moment[0, n], moment[1, n], moment[2, n] = total, parallax, pull
    return means, moments
