"""Single quaternions as plain floats: SciPy's Rotation costs more than a whole frame's solve."""

from math import acos, atan2, cos, hypot, sin

import numpy as np

from ptctr_vio.core.measurements import Floats, Quaternion

Vector = tuple[float, float, float]
IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)
LEVEL_NORTH: Quaternion = (0.0, 0.0, 0.5**0.5, 0.5**0.5)


def as_matrix(q: Quaternion) -> Floats:
    x, y, z, w = q
    return np.array(
        (
            *(1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
            *(2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
            *(2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
        ),
        float,
    ).reshape(3, 3)


def from_matrix(matrix: Floats) -> Quaternion:
    """By the row of 4 q q' that is longest."""
    (a, b, c), (d, e, f), (g, h, i) = matrix.tolist()
    rows = (
        (1 + a - e - i, b + d, c + g, h - f),
        (b + d, 1 - a + e - i, f + h, c - g),
        (c + g, f + h, 1 - a - e + i, d - b),
        (h - f, c - g, d - b, 1 + a + e + i),
    )
    return normalized(rows[max(range(4), key=lambda n: rows[n][n])])


def upright(q: Quaternion, direction: Floats) -> Quaternion:
    """The attitude nearest to ``q`` in which this direction of the body's points up."""
    east, north, up = as_matrix(q).dot(direction).tolist()
    gain = atan2(hypot(east, north), up) / (hypot(east, north) + 1e-300)
    return product(from_turn(gain * north, -gain * east, 0.0), q)


def nose(q: Quaternion) -> complex:
    """The horizontal part of the body's forward axis."""
    x, y, z, w = q
    return complex(1 - 2 * (y * y + z * z), 2 * (x * y + z * w))


def levelled(q: Quaternion) -> Quaternion:
    """With the same heading, and no tilt."""
    return from_turn(0.0, 0.0, atan2(nose(q).imag, nose(q).real))


def is_rotation(q: Quaternion) -> bool:
    """Tell whether it is finite, and near enough to unit length to be normalised."""
    return 0.5 < hypot(*q) < 2.0


def normalized(q: Quaternion) -> Quaternion:
    length = hypot(*q)
    return q[0] / length, q[1] / length, q[2] / length, q[3] / length


def slerp(a: Quaternion, b: Quaternion, fraction: float) -> Quaternion:
    """Turn from ``a`` toward ``b`` the short way; a fraction beyond 0 to 1 extrapolates."""
    cosine = sum(p * q for p, q in zip(a, b, strict=True))
    angle = max(acos(min(abs(cosine), 1.0)), 1e-6)
    u, v = sin((1.0 - fraction) * angle), sin(fraction * angle) * (1.0 if cosine >= 0 else -1.0)
    return normalized(
        (u * a[0] + v * b[0], u * a[1] + v * b[1], u * a[2] + v * b[2], u * a[3] + v * b[3])
    )


def from_turn(x: float, y: float, z: float) -> Quaternion:
    """The quaternion of a rotation vector."""
    angle = hypot(x, y, z) + 1e-300
    gain = sin(0.5 * angle) / angle
    return gain * x, gain * y, gain * z, cos(0.5 * angle)


def product(a: Quaternion, b: Quaternion) -> Quaternion:
    (x, y, z, w), (i, j, k, r) = a, b
    return (
        w * i + x * r + y * k - z * j,
        w * j - x * k + y * r + z * i,
        w * k + x * j - y * i + z * r,
        w * r - x * i - y * j - z * k,
    )


def to_turn(q: Quaternion) -> Vector:
    """The rotation vector of a quaternion, the short way round."""
    x, y, z, w = q
    size = hypot(x, y, z) + 1e-300
    gain = 2.0 * atan2(size, abs(w)) / (size if w >= 0.0 else -size)
    return gain * x, gain * y, gain * z


def inverse(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


def turn_between(a: Quaternion, b: Quaternion) -> Vector:
    """The rotation vector, about the world's axes, that takes ``a`` to ``b``."""
    return to_turn(product(b, inverse(a)))


def from_ned(q: Quaternion) -> Quaternion:
    """Between north-east-down with forward-right-down, and REP 103's axes, either way."""
    return product(product((0.5**0.5, 0.5**0.5, 0.0, 0.0), q), (1.0, 0.0, 0.0, 0.0))


def from_frd(vector: Vector) -> Vector:
    """From the body's forward, right and down axes to forward, left and up."""
    return vector[0], -vector[1], -vector[2]


def body_rates(a: Quaternion, b: Quaternion, dt: float) -> tuple[float, float, float]:
    """The rates about the body's axes of a small turn from ``a`` to ``b``."""
    x, y, z = to_turn(product(inverse(a), b))
    return x / dt, y / dt, z / dt


def unit(vector: complex, fallback: complex = 1j) -> complex:
    length = abs(vector)
    return vector / length if length > 1e-12 else fallback


def kabsch(moments: Floats) -> tuple[Floats, Floats]:
    """From the sum of a b', or a stack of such: the rotation that best takes each b to its a.

    Also the signed singular values, whose sum is that of a . (rotation b).
    """
    left, strengths, right = np.linalg.svd(moments)
    sign = np.linalg.det(left @ right)
    left[..., 2] *= sign[..., None]
    strengths[..., 2] *= sign
    return left @ right, strengths


def cross_matrix(vectors: Floats) -> Floats:
    """The matrix, or a stack of them, that takes the cross product of each vector with another."""
    return vectors.dot(_CROSS).reshape(*vectors.shape, 3)


_CROSS = np.array([np.cross(np.eye(3), axis).ravel() for axis in np.eye(3)])
