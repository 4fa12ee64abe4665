"""How the camera's attitude follows from that of what carries it, the body or a gimbal.

camera = Rz(heading errors) Exp(tilt errors) reported Exp(mount's error) stated mount
"""

from math import cos, hypot, sin

import numpy as np

from ptctr_vio.camera.projection import body_from_camera
from ptctr_vio.core.measurements import Floats, Quaternion
from ptctr_vio.core.rotations import (
    Vector,
    as_matrix,
    cross_matrix,
    from_turn,
    inverse,
    levelled,
    product,
    turn_between,
)
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.geometry.pose import NO_GUESS
from ptctr_vio.estimation.inputs.frame import Frame, Grade

VOTES = 2  # The lead that decides whether the camera rocks with the body.
LEAST_GUESS = 2e-4  # One sigma: the creep of tracks must not refute a perfect attitude.
GAP_SHARES = np.array([1.0, 1.0, 0.01])  # An aircraft rocks far more than it yaws.


def is_stabilised(state: State) -> bool:
    """The camera does not rock with the body, so it is on a gimbal that reports nothing."""
    return state.habits.steadiness >= VOTES


def is_rigid(state: State) -> bool:
    return state.habits.steadiness <= -VOTES


def guess(state: State, frame: Frame, is_trusted: bool) -> tuple[Quaternion, tuple[float, float]]:
    """The camera's attitude at the next frame, and the variances of its tilt and its heading."""
    before, now = state.frame.orientation, frame.orientation
    is_same = before.is_gimbal == now.is_gimbal and before.grade is now.grade
    if not (is_trusted and is_same and is_live(state, frame)):
        return state.camera, NO_GUESS[2:]
    turn = product(expected(state, frame), inverse(expected(state, state.frame)))
    tilt, heading = state.habits.variances
    tilt += before.tilt_variance + now.tilt_variance + before.gap_variance + now.gap_variance
    heading += before.heading_variance + now.heading_variance
    return product(turn, state.camera), (tilt + LEAST_GUESS**2, heading + LEAST_GUESS**2)


def rate(state: State, frame: Frame) -> Vector:
    east, north, up = frame.orientation.turn_rate
    return (0.0, 0.0, up) if is_stabilised(state) else (east, north, up)


def mount_of(state: State) -> Quaternion:
    error = from_turn(*state.x.mean[at.MOUNT].tolist())
    return product(error, body_from_camera(state.settings.camera_mount_deg))


def of_body(state: State) -> tuple[Quaternion, float, float]:
    """The body's attitude, and the variances of its tilt and its heading."""
    x, body = state.x, state.frame.body
    if not state.habits.was_live or body.grade in (Grade.ASSUMED, Grade.HELD):
        camera = product(from_turn(*x.mean[at.TURN].tolist()), state.camera)
        return (
            product(camera, inverse(mount_of(state))),
            x.variance(at.TURN.start),
            x.variance(at.HEADING),
        )
    row, tilt = x.row(_heading_terms(state)), at.WANDER.start
    is_own = not (state.frame.orientation.is_gimbal or is_stabilised(state))
    level = product(from_turn(x[tilt] * is_own, x[tilt + 1] * is_own, 0.0), body.world_from_body)
    variances = x.variance(tilt) if is_own else body.tilt_variance, float(row @ x.covariance @ row)
    return product(from_turn(0.0, 0.0, float(row.dot(x.mean))), level), *variances


def is_live(state: State, frame: Frame) -> bool:
    grade = frame.orientation.grade
    return grade is not Grade.HELD and not (grade is Grade.ASSUMED and state.habits.is_refuted)


def _heading_terms(state: State) -> dict[int, float]:
    swing = {at.COMPASS_EAST: state.compass_nose.real, at.COMPASS_NORTH: state.compass_nose.imag}
    return {at.HEADING_WANDER: 1.0, at.COMPASS: 1.0, **swing}


def _corrected(state: State, frame: Frame) -> tuple[Quaternion, float]:
    """Its corrected attitude, and the correction of its heading."""
    x, reported = state.x, frame.orientation.world_from_body
    late_s = x[at.TIME_OFFSET] - frame.time_offset_s  # That much is in the attitude already.
    east, north, up = (each * late_s for each in rate(state, frame))
    heading = sum(x[index] * factor for index, factor in _heading_terms(state).items())
    level = from_turn(east + x[at.WANDER.start], north + x[at.WANDER.start + 1], up)
    level = product(level, levelled(reported) if is_stabilised(state) else reported)
    return product(from_turn(0.0, 0.0, heading), level), heading


def expected(state: State, frame: Frame) -> Quaternion:
    return product(_corrected(state, frame)[0], mount_of(state))


def innovations(state: State) -> tuple[Floats, Floats]:
    """The turn from the camera's attitude to the reported one, and its prediction's derivatives."""
    x, frame, (carrier, heading) = state.x, state.frame, _corrected(state, state.frame)
    camera = product(from_turn(*x.mean[at.TURN].tolist()), state.camera)
    jacobian, yawed = np.zeros((3, len(x))), as_matrix(from_turn(0.0, 0.0, heading))
    jacobian[2] = -x.row(_heading_terms(state))
    jacobian[:, at.TURN], jacobian[:, at.WANDER] = np.eye(3), -yawed
    jacobian[:, at.TIME_OFFSET] = -yawed.dot(rate(state, frame))
    jacobian[:, at.MOUNT] = -as_matrix(carrier).dot(_left_jacobian(x.mean[at.MOUNT]))
    return np.array(turn_between(camera, product(carrier, mount_of(state)))), jacobian


def _left_jacobian(turn: Floats) -> Floats:
    angle, skew = hypot(*turn.tolist()) + 1e-6, cross_matrix(turn)
    second = (angle - sin(angle)) / angle**3 * skew.dot(skew)
    return np.eye(3) + (1.0 - cos(angle)) / angle**2 * skew + second


def gap_noise(state: State) -> Floats:
    return np.diag(state.frame.orientation.gap_variance * GAP_SHARES + 1e-13)


def widen_tilt(state: State, sigma: float) -> None:
    for index in range(at.TURN.start, at.HEADING):
        state.x.walk(index, sigma**2)
