"""The attitude of what carries the camera: `gimbal` where it speaks, and `imu` otherwise.

The pictures measure how the camera turns, so they show its errors and how restless they are.
"""

from math import degrees, exp, radians, sqrt

import numpy as np
from scipy.spatial.transform import Rotation

from ptctr_vio.core.measurements import Floats
from ptctr_vio.core.rotations import LEVEL_NORTH, inverse, levelled, nose, product, turn_between
from ptctr_vio.estimation.fusion import carrier, keyframes, north, standing
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.habits import (
    JUMP_SIGMAS,
    LEAST_ROCKING,
    UPSET_S,
    learn_noise,
    note_manoeuvre,
    vote,
)
from ptctr_vio.estimation.fusion.priors import UNMOUNTED, Priors, priors_for, stated
from ptctr_vio.estimation.fusion.source import Drift, Learned, Source, entry, scale
from ptctr_vio.estimation.fusion.state import Amendment, AttitudeHabits, Innovation, State
from ptctr_vio.estimation.fusion.stuck import STUCK, StuckTest
from ptctr_vio.estimation.inputs.frame import Grade

PAN_SIGMAS = 2.0
SAME = 0.3  # Two innovations that differ by this share of themselves show a jump, and not noise.
HUBER = 2.5  # In sigmas.
NOISE_FRAMES = 3.0  # A learned error is taken to last for about this many.
POOR = radians(1.4)
UNSEEN_TILT = radians(12.0)  # One sigma, with neither pictures nor attitude.
SLOW_DRIFT = radians(0.1)  # In a second. An autopilot's own filter may move its heading so.
COMPASS_WALK, WALK_MEMORY_S = radians(0.25) ** 2, 120.0  # The variance is gained in a second.
LOOSE_CLOCK = 0.7  # Without an autopilot, one sigma of the camera's time offset, in frames.
NOMINAL_FOCAL = 0.04  # One sigma of a video's focal length, as a data sheet has it.
WAG = radians(5.0)  # An autopilot's gyros carry the compass's error unchanged through such a yaw.
USUAL_SQUARE = 0.6  # The squared radius at which one radial term best stands for two.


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
        if state.frame.orientation.grade is Grade.ASSUMED:
            state.lost_at = state.frame.stamp

    def elapse(self, state: State) -> None:
        lag = nose(state.frame.orientation.world_from_body) - state.compass_nose
        state.compass_nose += lag * max(1.0 - WAG / (abs(lag) + 1e-9), 0.0)
        state.x.walk(at.COMPASS, state.compass_walk * state.dt)
        state.compass_walk *= exp(-state.dt / WALK_MEMORY_S)
        now = state.frame.orientation
        is_assumed = now.grade is Grade.ASSUMED and carrier.is_live(state, state.frame)
        if is_assumed and state.seen and not state.seen.fit.is_aided:
            priors = UNMOUNTED._replace(time_offset_s=LOOSE_CLOCK * min(state.dt, 3.0))
            priors = priors._replace(focal=NOMINAL_FOCAL) if now.tilt_variance else priors
            adopt(state, stated(priors, state.settings))
            carrier.widen_tilt(state, UNSEEN_TILT)
            state.habits = state.habits._replace(is_refuted=True)

    def fuse(self, state: State, is_trusted: bool) -> Innovation | None:
        before, now = state.earlier.orientation, state.frame.orientation
        if (before.grade is Grade.ASSUMED) > (now.grade is Grade.ASSUMED):
            _meet(state)
        elif before.is_gimbal != now.is_gimbal:
            adopt(state, priors_for(now, state.settings))
        is_live = is_trusted and carrier.is_live(state, state.frame)
        innovation = None
        if is_live and state.seen and not standing.is_resting(state):
            note_manoeuvre(state)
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
        carrier.widen_tilt(state, UNSEEN_TILT)

    def learned(self, state: State) -> Learned:
        settings, mount = state.settings, Rotation.from_rotvec(state.x.mean[at.MOUNT].copy())
        mount *= Rotation.from_euler("xyz", settings.camera_mount_deg, degrees=True)
        of_mount = mount.as_euler("xyz", degrees=True), entry(state, at.MOUNT, degrees(1))[1]
        offset_s, barrel, readout_s = (
            entry(state, i) for i in (at.TIME_OFFSET, at.BARREL, at.READOUT)
        )
        return {
            **({} if carrier.is_stabilised(state) else {"camera_mount_deg": of_mount}),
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
    state.priors = priors
    state.habits = AttitudeHabits(noise, noise, is_refuted=state.habits.is_refuted)
    swing = max(priors.compass_swing, sqrt(0.5 * noise[1]))  # Half may go with the heading.
    mount = priors.mount_tilt, priors.mount_tilt, priors.mount_yaw
    sigmas = priors.compass, swing, swing, *mount, priors.time_offset_s
    optics = priors.focal, priors.barrel, priors.barrel, priors.readout_s
    state.x.reset(at.RANGE_SCALE, 0.0, priors.range_scale**2)
    for index, sigma in (*enumerate(sigmas, at.COMPASS), *enumerate(optics, at.FOCAL)):
        state.x.reset(index, 0.0, sigma**2)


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
    x.walk(at.HEADING_WANDER, state.upset * min(state.dt, UPSET_S))
    state.upset *= exp(-2.0 * state.dt / UPSET_S)


def follow(state: State) -> None:
    """Take the camera's attitude to be what the source says. The keyframes turn with it."""
    _wander(state)
    keyframes.turn_camera(state, turn_between(state.camera, carrier.expected(state, state.frame)))
    for index in range(at.TURN.start, at.TURN.stop):
        state.x.reset(index, 0.0, 0.0)
    state.x.redefine(at.TURN, np.zeros(3), -carrier.innovations(state)[1], carrier.gap_noise(state))


def _lose_sight(state: State) -> None:
    """With neither a step nor an attitude, the body is about level, and may have turned."""
    x, mount, now = state.x, carrier.mount_of(state), state.frame.orientation
    body = levelled(product(state.camera, inverse(mount)))
    if now.grade is Grade.ASSUMED:  # It may still give the tilt.
        body = product(body, product(inverse(LEVEL_NORTH), now.world_from_body))
    state.camera = product(body, mount)
    for index in range(at.TURN.start, at.HEADING):
        x.reset(index, 0.0, UNSEEN_TILT**2)
    north.turn_unseen(state)


def _meet(state: State) -> None:
    """An attitude has come at last. Until now the first nose was taken to point north."""
    adopt(state, priors_for(state.frame.orientation, state.settings))
    carrier.widen_tilt(state, UNSEEN_TILT)
    if not state.knows_north:
        north.find(state, turn_between(state.camera, carrier.expected(state, state.frame))[2])
        state.x.reset(at.COMPASS, 0.0, state.priors.compass**2)


def _compare(state: State) -> Innovation:
    """One far reading is refused. A second one shows a jump if it is the same, and else noise."""
    vote(state)
    _wander(state)
    x, habits, (values, jacobian) = state.x, state.habits, carrier.innovations(state)
    noise = carrier.gap_noise(state)
    variances = (jacobian.dot(x.covariance).dot(jacobian.T) + noise).diagonal()
    sigmas, changes = values / np.sqrt(variances), values - habits.last
    is_far, is_gimballed = np.abs(sigmas) > JUMP_SIGMAS, carrier.is_stabilised(state)
    is_refused = bool(is_far.any()) and not (habits.was_refused or is_gimballed)
    has_jumped = is_far & (np.abs(changes) < SAME * np.abs(values))
    if is_gimballed:  # It may pan or tilt, and slowly too.
        has_jumped = is_far | (values * habits.last > PAN_SIGMAS**2 * variances)
    if not is_refused:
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
        learn_noise(state, 0.5 * changes**2 * ~has_jumped, variances)
    last = values if is_refused or is_gimballed else values * ~is_far
    state.habits = state.habits._replace(last=tuple(last.tolist()), was_refused=is_refused)
    if is_gimballed:  # What it does against the body is no fault of the imu's.
        return Innovation(0.0, 0.0, True)
    worst = float(np.abs(sigmas).max()) * carrier.is_rigid(state)
    return Innovation(values.item(2), sigmas.item(2), not is_refused, worst=worst)


def _allow_jump(state: State, axis: int, size: float, jacobian: Floats) -> None:
    if axis == 2 and not carrier.is_stabilised(state):
        return state.x.walk(at.COMPASS, 100.0 * size**2)
    state.x.widen(
        dict(enumerate(jacobian[axis, at.MOUNT].tolist(), at.MOUNT.start)), 100.0 * size**2
    )
    for index in range(at.MOUNT.start, at.MOUNT.stop):  # What a linear correction leaves.
        state.x.walk(index, (0.5 * size**2) ** 2)
    return None


def _compare_turns(state: State) -> Innovation:
    """To win back trust, it must turn as the pictures do."""
    assert state.seen is not None
    misfits = np.subtract(
        turn_between(carrier.expected(state, state.earlier), carrier.expected(state, state.frame)),
        state.turn,
    )
    variances = (
        state.seen.fit.covariance.diagonal()[3:] + 0.1 * state.frame.orientation.tilt_variance
    )
    sigmas = misfits / np.sqrt(variances)
    return Innovation(misfits.item(2), sigmas.item(2), False, worst=float(np.abs(sigmas).max()))
