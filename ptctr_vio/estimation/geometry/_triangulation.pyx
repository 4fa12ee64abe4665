"""The loops of `step.py` and `triangulation.py` over every view of every landmark."""

import numpy as np

from ptctr_vio.estimation.geometry.pinhole cimport Point, Ray, dot, gain, ray_of, skew


def slopes_and_falls(const Point[:] points, const double[:, ::1] rotation):
    """Where each point's ray is after a fall of 1, and how steep it is."""
    slopes, falls = np.empty(len(points), complex), np.empty(len(points))
    cdef Point[:] slope = slopes
    cdef double[:] fall = falls
    cdef Ray ray
    for n in range(points.shape[0]):
        ray = ray_of(points[n], &rotation[0, 0])
        slope[n], fall[n] = ray.slope, ray.fall
    return slopes, falls


def corrected(views, optics):
    """The points as an ideal camera with a global shutter would have them."""
    result = views.points.copy()
    cdef Point[:, :] points = result
    cdef const double[:, :, ::1] rotations = views.rotations
    cdef const double[:, ::1] twists = views.twists
    cdef double focal_scale, barrel, rim, readout_s, rows
    cdef Point point
    focal_scale, barrel, rim, readout_s, rows = optics
    for k in range(points.shape[0]):
        for n in range(points.shape[1]):
            point = points[k, n] * gain(points[k, n], focal_scale, barrel, rim)
            points[k, n] = point - readout_s * rows * skew(point, &rotations[k, 0, 0], &twists[k, 0])
    return result


def regress(
    const Point[:, :] points,
    const unsigned char[:, :] seen,
    const double[:, :, ::1] rotations,
    const double[:, :] offsets,
    double least_parallax,
):
    """Each landmark's weighted means of its rays' slopes and levers, and their moments."""
    means, moments = np.empty((2, points.shape[1]), complex), np.zeros((3, points.shape[1]))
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
        mean[0, n], mean[1, n], moment[0, n] = mean_slope, mean_lever, total
        if parallax > least_parallax:
            moment[1, n], moment[2, n] = parallax, pull
    return means, moments
