"""The attitude of what carries the camera: `gimbal` where it speaks, and `imu` otherwise.

    camera = Rz(heading errors) Exp(tilt errors) reported Exp(mount's error) stated mount

The pictures measure how the camera turns, so they show those errors and how restless they are.
"""

from math import atan2, cos, degrees, exp, hypot, radians, sin, sqrt

import numpy as np
from scipy.spatial.transform import Rotation

from ptctr_vio.estimation.fusion import keyframes, north
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.priors import ORDINARY, UNMOUNTED, Priors, priors_for, stated
from ptctr_vio.estimation.fusion.source import Drift, Learned, Source, entry, scale
from ptctr_vio.estimation.fusion.state import Amendment, AttitudeHabits, Innovation, State
from ptctr_vio.estimation.fusion.stuck import STUCK, StuckTest
from ptctr_vio.estimation.geometry.pose import LEAST_UNAIDED
from ptctr_vio.estimation.geometry.projection import body_from_camera
from ptctr_vio.estimation.inputs.frame import Frame, Grade
from ptctr_vio.measurements import Floats, Quaternion
from ptctr_vio.rotations import (
    Vector,
    as_matrix,
    cross_matrix,
    from_turn,
    inverse,
    nose,
    product,
    turn_between,
)

JUMP_SIGMAS, PAN_SIGMAS = 6.0, 2.0
SAME = 0.3  # Two innovations that differ by this share of themselves show a jump, and not noise.
HUBER = 2.5  # In sigmas.
NOISE_GAIN, NOISE_MARGIN = 0.1, 1.5  # Chance alone must not pass for noise.
CHANCE = 2.0  # Times the expected variance, which only a greater excess adds to.
NOISE_FRAMES = 3.0  # A learned error is taken to last for about this many.
LEAST_ROCKING, STEADIER, VOTES, MOST_VOTES = radians(0.3), 0.3, 2, 10
POOR = radians(1.4)
UNSEEN_TILT = radians(12.0)  # One sigma, with neither pictures nor attitude.
SLOW_DRIFT = radians(0.1)  # In a second. An autopilot's own filter may move its heading so.
COMPASS_WALK, WALK_MEMORY_S = radians(0.25) ** 2, 120.0  # The variance is gained in a second.
LEAST_GUESS = 2e-4  # One sigma: the creep of tracks must not refute a perfect attitude.
LOOSE_CLOCK = 0.7  # Without an autopilot, one sigma of the camera's time offset, in frames.
WAG = radians(5.0)  # An autopilot's gyros carry the compass's error unchanged through such a yaw.
USUAL_SQUARE = 0.6  # The squared radius at which one radial term best stands for two.
GAP_SHARES = np.array([1.0, 1.0, 0.01])  # An aircraft rocks far more than it yaws.


class _Stuck(StuckTest):
    def watch(self, value: float, innovation: Innovation, state: State, is_proven: bool) -> bool:
        """Even a perfect one is stuck, if the pictures turn and it does not."""
        is_stuck = super().watch(value, innovation, state, is_proven)
        least = max(JUMP_SIGMAS**2 * state.frame.orientation.tilt_variance, LEAST_ROCKING**2 / 4.0)
        return is_stuck or (self.count >= STUCK and state.habits.variances[0] > least)


class Attitude(Source):
    name, advice = "imu", "check the compass and the autopilot's attitude"
    drift, stuck_test = Drift(0.02, 0.5), _Stuck

    def start(self, state: State) -> None:
        adopt(state, priors_for(state.frame.orientation, state.settings))
        state.compass_nose = nose(state.frame.orientation.world_from_body)
        state.knows_north = state.frame.orientation.grade is not Grade.ASSUMED

    def elapse(self, state: State) -> None:
        lag = nose(state.frame.orientation.world_from_body) - state.compass_nose
        state.compass_nose += lag * max(1.0 - WAG / (abs(lag) + 1e-9), 0.0)
        state.x.walk(at.COMPASS, state.compass_walk * state.dt)
        state.compass_walk *= exp(-state.dt / WALK_MEMORY_S)
        is_assumed = state.frame.orientation.grade is Grade.ASSUMED and _is_live(state, state.frame)
        if is_assumed and state.seen and not state.seen.fit.is_aided:
            adopt(
                state,
                stated(
                    UNMOUNTED._replace(time_offset_s=LOOSE_CLOCK * min(state.dt, 3.0)),
                    state.settings,
                ),
            )
            _widen_tilt(state, UNSEEN_TILT)
            state.habits = state.habits._replace(is_refuted=True)

    def fuse(self, state: State, is_trusted: bool) -> Innovation | None:
        before, now = state.earlier.orientation, state.frame.orientation
        if (before.grade is Grade.ASSUMED) > (now.grade is Grade.ASSUMED):
            _meet(state)
        elif before.is_gimbal != now.is_gimbal:
            adopt(state, priors_for(now, state.settings))
        is_live = is_trusted and _is_live(state, state.frame)
        innovation = None
        if is_live and state.seen:
            innovation = _compare(state)
        elif is_live:
            follow(state)
        elif not state.seen:
            _lose_sight(state)
        elif now.grade is not Grade.HELD:
            innovation = _compare_turns(state)
        state.habits = state.habits._replace(was_live=is_live)
        return None if now.grade is Grade.ASSUMED else innovation

    def value(self, state: State) -> float:
        x, y, z, _ = state.frame.orientation.world_from_body
        return abs(x + 2.0 * y + 3.0 * z)

    def allowance(
        self, state: State, last: Innovation, pull: complex, age_s: float
    ) -> tuple[Amendment, str] | None:
        def let_drift(state: State) -> None:
            state.compass_walk = COMPASS_WALK

        is_slow = state.frame.orientation.grade is Grade.ORDINARY and abs(pull) < SLOW_DRIFT
        cause = f"its heading drifts against the landmarks, which are followed: {self.advice}"
        return (let_drift, cause) if is_slow else None

    def disown(self, state: State) -> None:
        north.lose(state)
        _widen_tilt(state, UNSEEN_TILT)

    def learned(self, state: State) -> Learned:
        settings, mount = state.settings, Rotation.from_rotvec(state.x.mean[at.MOUNT].copy())
        mount *= Rotation.from_euler("xyz", settings.camera_mount_deg, degrees=True)
        of_mount = mount.as_euler("xyz", degrees=True), entry(state, at.MOUNT, degrees(1))[1]
        offset_s, barrel, readout_s = (
            entry(state, i) for i in (at.TIME_OFFSET, at.BARREL, at.READOUT)
        )
        return {
            **({} if is_stabilised(state) else {"camera_mount_deg": of_mount}),
            "camera_time_offset": (settings.camera_time_offset + offset_s[0], offset_s[1]),
            "focal_scale": scale(state, at.FOCAL, settings.focal_scale),
            "lens_bend": (
                settings.lens_bend + barrel[0] + USUAL_SQUARE * state.x[at.RIM],
                barrel[1],
            ),
            "readout_time": readout_s,
            "heading_error_deg": entry(state, at.COMPASS, degrees(1)),
            "heading_swing_deg": entry(state, slice(at.COMPASS_EAST, at.MOUNT.start), degrees(1)),
        }


def adopt(state: State, priors: Priors) -> None:
    """Forget what was learned of the installation."""
    now = state.frame.orientation  # One that states a poor attitude is restless until shown steady.
    is_poor = now.grade is Grade.STATED and now.tilt_variance > POOR**2
    noise = now.tilt_variance * is_poor, now.heading_variance * is_poor
    state.priors, state.habits = (
        priors,
        AttitudeHabits(noise, noise, is_refuted=state.habits.is_refuted),
    )
    swing = max(priors.compass_swing, sqrt(0.5 * noise[1]))  # Half may go with the heading.
    mount = priors.mount_tilt, priors.mount_tilt, priors.mount_yaw
    sigmas = (
        priors.compass,
        swing,
        swing,
        *mount,
        priors.time_offset_s,
    )
    optics = priors.focal, priors.barrel, priors.barrel, priors.readout_s
    state.x.reset(at.RANGE_SCALE, 0.0, priors.range_scale**2)
    for index, sigma in (*enumerate(sigmas, at.COMPASS), *enumerate(optics, at.FOCAL)):
        state.x.reset(index, 0.0, sigma**2)


def is_stabilised(state: State) -> bool:
    """The camera does not rock with the body, so it is on a gimbal that reports nothing."""
    return state.habits.steadiness >= VOTES


def is_rigid(state: State) -> bool:
    return state.habits.steadiness <= -VOTES


def guess(state: State, frame: Frame, is_trusted: bool) -> tuple[Quaternion, tuple[float, float]]:
    """The camera's attitude at the next frame, and the variances of its tilt and its heading."""
    before, now = state.frame.orientation, frame.orientation
    is_same = before.is_gimbal == now.is_gimbal and before.grade is now.grade
    if not (is_trusted and is_same and _is_live(state, frame)):
        return state.camera, (1.0, 10.0)
    turn = product(_expected(state, frame), inverse(_expected(state, state.frame)))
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


def _is_live(state: State, frame: Frame) -> bool:
    grade = frame.orientation.grade
    return grade is not Grade.HELD and not (grade is Grade.ASSUMED and state.habits.is_refuted)


def _levelled(attitude: Quaternion) -> Quaternion:
    return from_turn(0.0, 0.0, atan2(nose(attitude).imag, nose(attitude).real))


def _heading_terms(state: State) -> dict[int, float]:
    swing = {at.COMPASS_EAST: state.compass_nose.real, at.COMPASS_NORTH: state.compass_nose.imag}
    return {at.HEADING_WANDER: 1.0, at.COMPASS: 1.0, **swing}


def _carrier(state: State, frame: Frame) -> tuple[Quaternion, float]:
    """Its corrected attitude, and the correction of its heading."""
    x, reported = state.x, frame.orientation.world_from_body
    late_s = x[at.TIME_OFFSET] - frame.time_offset_s  # That much is in the attitude already.
    east, north, up = (each * late_s for each in rate(state, frame))
    heading = sum(x[index] * factor for index, factor in _heading_terms(state).items())
    level = from_turn(east + x[at.WANDER.start], north + x[at.WANDER.start + 1], up)
    level = product(level, _levelled(reported) if is_stabilised(state) else reported)
    return product(from_turn(0.0, 0.0, heading), level), heading


def _expected(state: State, frame: Frame) -> Quaternion:
    return product(_carrier(state, frame)[0], mount_of(state))


def innovations(state: State) -> tuple[Floats, Floats]:
    """The turn from the camera's attitude to the reported one, and its prediction's derivatives."""
    x, frame, (carrier, heading) = state.x, state.frame, _carrier(state, state.frame)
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


def _noise(state: State) -> Floats:
    return np.diag(state.frame.orientation.gap_variance * GAP_SHARES + 1e-13)


def _wander(state: State) -> None:
    """A Gauss-Markov error of the stated size, or of the size that the pictures have shown."""
    x, now, priors = state.x, state.frame.orientation, state.priors
    tilt, heading = (
        (now.tilt_variance, priors.tilt_memory_s),
        (now.heading_variance, priors.heading_memory_s),
    )
    for axis, (variance, memory_s) in enumerate((tilt, tilt, heading)):
        shown, added = (
            state.habits.variances[axis // 2],
            variance * (1.0 - exp(-2.0 * state.dt / memory_s)),
        )
        added = max(added, shown - NOISE_FRAMES * added)
        variance = max(variance, NOISE_FRAMES * added * (shown > 0.0))
        kept = sqrt(max(1.0 - added / (variance + 1e-30), 0.0)) if state.habits.was_live else 0.0
        x.fade(at.WANDER.start + axis, kept, variance)


def follow(state: State) -> None:
    """Take the camera's attitude to be what the source says. The keyframes turn with it."""
    _wander(state)
    keyframes.turn_camera(state, turn_between(state.camera, _expected(state, state.frame)))
    for index in range(at.TURN.start, at.TURN.stop):
        state.x.reset(index, 0.0, 0.0)
    state.x.redefine(at.TURN, np.zeros(3), -innovations(state)[1], _noise(state))


def _lose_sight(state: State) -> None:
    """With neither a step nor an attitude, the body is about level, and may have turned."""
    x, mount = state.x, mount_of(state)
    state.camera = product(_levelled(product(state.camera, inverse(mount))), mount)
    for index in range(at.TURN.start, at.HEADING):
        x.reset(index, 0.0, UNSEEN_TILT**2)
    north.turn_unseen(state)


def _meet(state: State) -> None:
    """An attitude has come at last. Until now the first nose was taken to point north."""
    adopt(state, priors_for(state.frame.orientation, state.settings))
    _widen_tilt(state, UNSEEN_TILT)
    if not state.knows_north:
        north.find(state, turn_between(state.camera, _expected(state, state.frame))[2])
        state.x.reset(at.COMPASS, 0.0, state.priors.compass**2)


def _widen_tilt(state: State, sigma: float) -> None:
    for index in range(at.TURN.start, at.HEADING):
        state.x.walk(index, sigma**2)


def _compare(state: State) -> Innovation:
    """One far reading is refused. A second one shows a jump if it is the same, and else noise."""
    _vote(state)
    _wander(state)
    x, habits, (values, jacobian) = state.x, state.habits, innovations(state)
    variances = (jacobian.dot(x.covariance).dot(jacobian.T) + _noise(state)).diagonal()
    sigmas, changes = values / np.sqrt(variances), values - habits.last
    is_far, is_gimballed = np.abs(sigmas) > JUMP_SIGMAS, is_stabilised(state)
    is_refused = bool(is_far.any()) and not (habits.was_refused or is_gimballed)
    has_jumped = is_far & (np.abs(changes) < SAME * np.abs(values))
    if is_gimballed:  # It may pan or tilt, and slowly too.
        has_jumped = is_far | (values * habits.last > PAN_SIGMAS**2 * variances)
    if not is_refused:
        noise = _noise(state)
        for axis in np.flatnonzero(np.abs(sigmas) > PAN_SIGMAS).tolist():
            excess = max(values[axis] ** 2 - HUBER**2 * variances[axis], 0.0)
            if has_jumped[axis]:
                _allow_jump(state, axis, values[axis], jacobian)
            elif axis == 2 and state.frame.orientation.grade is not Grade.ORDINARY:
                noise[axis, axis] += excess  # A stated wander is no greater for one far reading.
            else:  # One reading must not teach the mount. A tilt may be the pictures' own error.
                x.walk(at.WANDER.start + axis, excess)
                x.walk(at.TURN.start + axis, excess * (axis < 2))
        x.correct_jointly(values, jacobian, noise)
        _learn_noise(state, 0.5 * changes**2 * ~has_jumped, variances)
    last = values if is_refused or is_gimballed else values * ~is_far
    state.habits = state.habits._replace(last=tuple(last.tolist()), was_refused=is_refused)
    if is_gimballed:  # What it does against the body is no fault of the imu's.
        return Innovation(0.0, 0.0, True)
    worst = float(np.abs(sigmas).max()) * is_rigid(state)
    return Innovation(values.item(2), sigmas.item(2), not is_refused, worst=worst)


def _learn_noise(state: State, squares: Floats, variances: Floats) -> None:
    habits, shown = state.habits, list(state.habits.excess)
    excesses = np.minimum(squares, JUMP_SIGMAS**2 * variances) - NOISE_MARGIN * variances
    for axis, excess in enumerate(excesses.tolist()):
        shown[axis // 2] += NOISE_GAIN * max(excess, -shown[axis // 2])
    chance = CHANCE * np.maximum(variances[[0, 2]] - habits.variances, 0.0)
    is_real = state.frame.orientation.grade is not Grade.ASSUMED
    tilt, heading = (np.maximum(shown - chance, 0.0) * is_real).tolist()
    state.habits = habits._replace(variances=(tilt, heading), excess=(shown[0], shown[1]))


def _allow_jump(state: State, axis: int, size: float, jacobian: Floats) -> None:
    if axis == 2 and not is_stabilised(state):
        return state.x.walk(at.COMPASS, 100.0 * size**2)
    state.x.widen(
        dict(enumerate(jacobian[axis, at.MOUNT].tolist(), at.MOUNT.start)), 100.0 * size**2
    )
    for index in range(at.MOUNT.start, at.MOUNT.stop):  # What a linear correction leaves.
        state.x.walk(index, (0.5 * size**2) ** 2)
    return None


def _vote(state: State) -> None:
    """A frame in which the body rocks shows whether the camera rocks with it."""
    before, now, habits = state.earlier.orientation, state.frame.orientation, state.habits
    body = complex(*turn_between(before.world_from_body, now.world_from_body)[:2])
    camera, was = complex(*state.turn[:2]), is_stabilised(state)
    kept = exp(-2.0 * state.dt / state.priors.tilt_memory_s) * (now.grade is Grade.ORDINARY)
    noise = 2.0 * now.tilt_variance * (1.0 - kept)
    is_clear = abs(body) > LEAST_ROCKING + (2.0 if kept else 4.0) * sqrt(
        noise + 2.0 * now.gap_variance
    )
    if not (
        is_clear and habits.was_live and state.seen and len(state.seen.slopes) >= LEAST_UNAIDED
    ):
        return
    vote = (abs(camera) < min(STEADIER * abs(body), LEAST_ROCKING)) - (
        abs(camera - body) < 0.5 * abs(body)
    )
    state.habits = habits._replace(
        steadiness=min(max(habits.steadiness + vote, -MOST_VOTES), MOST_VOTES)
    )
    if is_stabilised(state) != was:  # The body's lean has gone into the wrong errors.
        state.habits = state.habits._replace(
            variances=(0.0, 0.0), excess=(0.0, 0.0), was_live=False
        )
        _widen_tilt(state, ORDINARY.mount_tilt)
        for index in range(at.MOUNT.start, at.MOUNT.stop - 1):
            state.x.walk(index, ORDINARY.mount_tilt**2)


def _compare_turns(state: State) -> Innovation:
    """To win back trust, it must turn as the pictures do."""
    assert state.seen is not None
    misfits = np.subtract(
        turn_between(_expected(state, state.earlier), _expected(state, state.frame)), state.turn
    )
    variances = (
        state.seen.fit.covariance.diagonal()[3:] + 0.1 * state.frame.orientation.tilt_variance
    )
    sigmas = misfits / np.sqrt(variances)
    return Innovation(misfits.item(2), sigmas.item(2), False, worst=float(np.abs(sigmas).max()))
