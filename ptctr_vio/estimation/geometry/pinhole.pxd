"""One landmark in one view. A rotation is world_from_camera, row by row."""

ctypedef double complex Point

cdef struct Ray:
    Point slope  # Where it is after a fall of 1, as east + i north.
    double fall  # For a unit along the optical axis.

cdef struct Projection:
    Point point  # On the plane z = 1.
    Point by_direction[3]
    Point by_turn[3]  # Of the camera, about the world's axes.


cdef inline double dot(Point a, Point b):
    return a.real * b.real + a.imag * b.imag


cdef inline double gain(Point point, double focal_scale, double barrel, double rim):
    """What takes a calibrated point to the true one, as `Optics` has it."""
    return (1.0 + (barrel + rim * dot(point, point)) * dot(point, point)) / focal_scale


cdef inline Ray ray_of(Point point, const double *r):
    cdef double ray[3]
    for i in range(3):
        ray[i] = r[3 * i] * point.real + r[3 * i + 1] * point.imag + r[3 * i + 2]
    return Ray((ray[0] + 1j * ray[1]) / max(-ray[2], 1e-3), -ray[2])


cdef inline Projection project(
    Point slope, double inverse_depth, const double *offset, const double *r
):
    """A landmark at (slope, -1) / inverse_depth, from a camera at ``offset``."""
    cdef double direction[3]
    cdef Point across[3]
    cdef Point point = 0
    cdef double along = 0
    cdef Projection result
    direction[:] = [slope.real, slope.imag, -1.0]
    for i in range(3):
        across[i] = r[3 * i] + 1j * r[3 * i + 1]
        point += (direction[i] - inverse_depth * offset[i]) * across[i]
        along += (direction[i] - inverse_depth * offset[i]) * r[3 * i + 2]
    along = max(along, 1e-3)
    result.point = point = point / along
    for i in range(3):
        result.by_direction[i] = (across[i] - point * r[3 * i + 2]) / along
        result.by_turn[i] = 1j * across[i] + point * (dot(1j * across[i], point) - 1j * r[3 * i + 2])
    return result


cdef inline Point skew(Point point, const double *r, const double *twist):
    """How fast a point of level ground moves in the picture, times its row."""
    cdef Point moving = point * twist[2] - twist[0] - 1j * twist[1]
    cdef Point turning = point * (point.imag * twist[3] - point.real * twist[4] - 1j * twist[5])
    return point.imag * (ray_of(point, r).fall * moving + turning + 1j * twist[3] - twist[4])
