"""The raw samples as a source: they predict each frame, and the camera's step corrects that."""

from dataclasses import dataclass, field
from math import degrees, hypot, radians, sqrt

import numpy as np

from ptctr_vio.core.measurements import Floats, RawImu
from ptctr_vio.core.motion import GRAVITY
from ptctr_vio.core.rotations import LEVEL_NORTH, as_matrix, turn_between, upright
from ptctr_vio.estimation.fusion import kinematics
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.attitude import carrier
from ptctr_vio.estimation.fusion.attitude.carrier import UNSEEN_TILT, Carrier
from ptctr_vio.estimation.fusion.attitude.learning import STEADIER
from ptctr_vio.estimation.fusion.attitude.north import North
from ptctr_vio.estimation.fusion.attitude.priors import priors_for
from ptctr_vio.estimation.fusion.attitude.source import Attitude, adopt
from ptctr_vio.estimation.fusion.camera import depth, keyframes
from ptctr_vio.estimation.fusion.camera.keyframes import Camera
from ptctr_vio.estimation.fusion.inertial import invariance, strapdown
from ptctr_vio.estimation.fusion.inertial.scale import Search
from ptctr_vio.estimation.fusion.source import Drift, Learned, Source, entry
from ptctr_vio.estimation.fusion.sources.altimeter import Altimeter
from ptctr_vio.estimation.fusion.sources.gps import Gps
from ptctr_vio.estimation.fusion.sources.standstill import Standstill
from ptctr_vio.estimation.fusion.state import Innovation, State
from ptctr_vio.estimation.fusion.stuck import StuckTest
from ptctr_vio.estimation.inputs.frame import Grade, Orientation
from ptctr_vio.estimation.inputs.samples import LEAST_NOISE, SampleReader

HUBER, REFUSED = 4.0, 10.0  # In sigmas, of three values at once.
# The share by which a frame's misfit changes the learned noise. That may fall to a share of what
# the samples show, since the aircraft's own shaking is no noise, and rise to a limit.
NOISE_GAIN, LEAST_SHARE, MOST_NOISE = 0.1, 0.01, np.array([0.005, 0.3]) ** 2
# One sigma of a reported turn against the gyro's: in a second, and as a share of it.
REPORTED, REPORTED_SHARE = radians(0.5), 0.05
HIGHEST_M = 300.0  # Small aircraft fly below this.
TILTED = 0.3  # The share of a lasting misfit that may be an error of tilt.
AT_REST = radians(0.3) ** 2 * np.eye(3)  # Of the rates of an aircraft that stands.
FLEX = 1e-4  # One sigma of the camera's turn on its mount, in radians.
FAST_S, FIRST_SHARE = 0.015, 0.1  # Samples this fast alias little, so less of it is noise at first.


class _Never(StuckTest):
    def hear(self, value: float, stamp: int) -> None:
        """The reader has left out samples that are stuck."""


@dataclass
class Inertial(Source):
    name, advice = RawImu.topic, "check its axes, its units and camera_mount_deg"
    reader, drift, stuck_test = SampleReader, Drift(0.05, 2.0), _Never
    factors: Floats = field(default_factory=lambda: np.ones(2))  # Learned, of its shown noise.
    noise: Floats = field(default_factory=lambda: np.zeros(2))
    swept: strapdown.Swept | None = None
    turn: Floats = field(default_factory=lambda: np.zeros(3))
    sigmas: float | None = None  # Of this frame's worst misfit.
    # One far turn or step may be the camera's error. A second in a row is the samples'.
    was_turned: bool = False
    was_far: bool = False
    search: Search | None = None

    def start(self, state: State) -> None:
        """With the first samples. Without an attitude, gravity gives the tilt."""
        x, now = state.x, self.read(state)
        if now is None or not self.is_trusted(state):
            return
        is_first = not x.variance(at.INERTIAL.start)
        x.add_noise(at.INERTIAL, np.diag(strapdown.PRIORS**2 * is_first))
        if is_first and np.ptp(now.times) < FAST_S * (len(now.times) - 1):
            self.factors = np.full(2, FIRST_SHARE)
        if not state.dt and (altitude := Altimeter.read(state)) and 10.0 < altitude < HIGHEST_M:
            # A guess, and no surer than the usual one: many count their altitude from take-off.
            x.shift(at.DEPTH, altitude - x[at.DEPTH])
        if state.frame.body.grade is Grade.ASSUMED and not state.frame.orientation.is_gimbal:
            force = now.values[:, 3:].mean(axis=0)
            state.body = upright(state.body if state.dt else LEVEL_NORTH, force)
            for index in range(at.ATTITUDE.start, at.BODY_HEADING):
                x.reset(index, 0.0, UNSEEN_TILT**2)
            _stand_in(state, (0.0, 0.0, 0.0))
            if is_first:
                adopt(state, priors_for(state.frame.orientation, state.settings))
            state[Carrier].is_refuted, state.has_gyro = True, True
            carrier.camera_from_gyro(state)

    def predict(self, state: State) -> None:
        """Set ``has_gyro`` and ``is_inertial``, where it has propagated the attitude and motion."""
        x, now, before = state.x, self.read(state), self.reading(state.earlier)
        was_inertial, state.has_gyro, state.is_inertial = state.is_inertial, False, False
        self.sigmas, self.swept, first = None, None, state.body
        if now is None or not self.is_trusted(state):
            return None
        if before is None or not x.variance(at.INERTIAL.start):
            return self.start(state)
        stated = state.settings.gyro_noise, state.settings.accelerometer_noise
        self.factors = self.factors.clip(
            np.maximum(LEAST_NOISE / now.noise, LEAST_SHARE),
            np.maximum(MOST_NOISE / now.noise, 1.0),
        )
        learned = zip(stated, now.noise * self.factors, strict=True)
        self.noise = np.array([each if given is None else given**2 for given, each in learned])
        self.swept, state.has_gyro = strapdown.turn(state, before, now, self.noise), True
        self.turn = np.array(turn_between(first, state.body))
        _stand_in(state, self.swept.turn_rate)
        # Metres fit neither the steps of a camera that has no scale, nor GPS without north.
        if keyframes.has_landmarks(state) and state[Camera].window.size:
            is_roughly_known = was_inertial and x.variance(at.DEPTH) < (3.0 * x[at.DEPTH]) ** 2
            state.is_inertial = state.is_scaled or is_roughly_known
        else:
            state.is_inertial = state[North].is_known or state[Gps].last_fix is None
        if state.is_inertial:
            strapdown.move(state, self.swept)
            invariance.note(state)
        return None

    def update(self, state: State) -> None:
        """The camera has measured its turn and its step."""
        if self.swept is None:
            self.search = None
            return
        self.sigmas = unreported = self._against_report(state)
        if state.seen and state.is_inertial:
            invariance.linearize_at_prediction(state)
        else:
            invariance.note(state)
        if state.seen and carrier.is_fixed(state):
            self.sigmas = self._tie_camera(state, unreported)
        elif not state.frame.body.is_own and state[Standstill].is_resting(state):
            # Nothing else shows the bias about the vertical.
            rows = np.eye(3, len(state.x), at.GYRO_BIAS.start)
            state.x.correct_jointly(self.turn @ as_matrix(state.body) / state.dt, rows, AT_REST)
        if state.seen and state.is_inertial:
            self.sigmas = max(self._take_step(state), self.sigmas or 0.0)
        is_searching = (
            state.seen and not state.is_inertial and state[Camera].earlier is state.earlier
        )
        self.search = self._searched(state, self.swept) if is_searching else None
        if self.search and (found := self.search.depth):
            depth.expect(state, *found)
        elif self.search and not self.search.fits and state[Camera].axes:
            # With a wrong bias, a move aside passes for a turn and the opposite move. Begin anew.
            keyframes.drop_all(state)
            state.x.add_noise(at.GYRO_BIAS, np.diag(strapdown.PRIORS[:3] ** 2))
        state.is_gyro_refused = (self.sigmas or 0.0) > REFUSED

    def fuse(self, state: State, is_trusted: bool) -> Innovation | None:
        if not is_trusted:  # It is not integrated, so nothing speaks for it.
            return Innovation(0.0, HUBER, False) if self.read(state) else None
        if self.sigmas is None:
            return None
        return Innovation(self.sigmas, self.sigmas / sqrt(3.0), self.sigmas < REFUSED)

    def finish(self, state: State) -> None:
        if state.is_inertial:
            invariance.follow_corrections(state)

    def value(self, state: State) -> float:
        return 0.0

    def learned(self, state: State) -> Learned:
        return {
            "gyro_bias_dps": entry(state, at.GYRO_BIAS, degrees(1)),
            "accelerometer_bias_mps2": entry(state, at.FORCE_BIAS),
        }

    def _against_report(self, state: State) -> float | None:
        before, now = state.earlier.body, state.frame.body
        if not (before.is_own and now.is_own and Attitude.is_trusted(state)):
            return None
        reported = np.array(turn_between(before.world_from_body, now.world_from_body))
        heading = turn_between(now.world_from_body, state.body)[2]
        misfit = self.turn - carrier.yawed(heading).dot(reported)
        variance = REPORTED**2 * state.dt + REPORTED_SHARE**2 * reported.dot(reported)
        variance += state.x.variance(at.GYRO_BIAS.start) * state.dt**2 + 2.0 * now.gap_variance
        return sqrt(misfit.dot(misfit) / variance) if reported.any() else None

    def _tie_camera(self, state: State, unreported: float | None) -> float | None:
        """camera = body mount. Where that fails, a third source says which of them has slipped."""
        x, (values, jacobian) = state.x, carrier.against_body(state)
        noise = FLEX**2 * np.eye(3)
        sigmas = _sigmas(values, jacobian.dot(x.covariance).dot(jacobian.T) + noise)
        excess = _excess(values, sigmas)
        is_steady = hypot(*state[Camera].turn[:2]) < STEADIER * hypot(*self.turn[:2])
        is_gyro_right = is_steady or (unreported is not None and unreported < 0.1 * sigmas)
        if state[Standstill].is_resting(state):  # The picture may be a blur.
            x.add_noise(at.TURN, excess)
        elif is_gyro_right and sigmas > REFUSED:
            x.add_noise(at.MOUNT, jacobian[:, at.MOUNT].T @ excess @ jacobian[:, at.MOUNT] * 100.0)
        else:
            x.add_noise(at.ATTITUDE if self.was_turned else at.TURN, excess)
            x.add_noise(at.GYRO_BIAS, excess * self.was_turned / state.dt**2)
            self._learn(0, sigmas)
            unreported = sigmas
        x.correct_jointly(values, jacobian, noise)
        self.was_turned = sigmas > HUBER
        return unreported

    def _take_step(self, state: State) -> float:
        """The picture was taken here, so VIEW is truly zero."""
        x, misfit, rows = (
            state.x,
            state.x.mean[at.VIEW].copy(),
            np.eye(3, len(state.x), at.VIEW_EAST),
        )
        sigmas = _sigmas(misfit, x.covariance[at.VIEW, at.VIEW])
        excess = _excess(misfit, sigmas)
        if self.was_far:
            kinematics.disturb(state, 3.0 * excess / state.dt**2)
            for axis in range(2):
                tilts = dict.fromkeys((at.ATTITUDE.start + axis, at.TURN.start + axis), 1.0)
                x.widen(tilts, excess.item(0) * (TILTED / GRAVITY / state.dt**2) ** 2)
        x.correct_jointly(-misfit, rows, excess * (not self.was_far) + 1e-12 * np.eye(3))
        for index in range(at.VIEW.start, at.VIEW.stop):
            x.reset(index, 0.0, 0.0)
        self.was_far = sigmas > HUBER
        self._learn(1, sigmas)
        return sigmas

    def _learn(self, which: int, sigmas: float) -> None:
        self.factors = self.factors.copy()
        self.factors[which] *= 1.0 + NOISE_GAIN * (min(sigmas, 2.0 * HUBER) ** 2 / 3.0 - 1.0)

    def _searched(self, state: State, swept: strapdown.Swept) -> Search:
        assert state.seen is not None
        x, fit, growth = state.x, state.seen.fit, state.seen.constraint.growth
        offset = GRAVITY**2 * x.variance(at.ATTITUDE.start) + x.variance(at.FORCE_BIAS.start)
        search = self.search if self.search and self.search.fits else Search.begun(offset)
        # The offset follows the tilt's corrections, and the accelerometer's bias turns.
        tilted = swept.variances[0] + hypot(*x.mean[at.ATTITUDE][:2]) ** 2
        offset = GRAVITY**2 * tilted + x.variance(at.FORCE_BIAS.start) * self.turn.dot(self.turn)
        unsure = float(fit.covariance.diagonal()[:3].max()) + fit.noise.sigma**2
        way, sums = x.mean[at.STEP] * growth / x[at.DEPTH], swept.sums + np.outer([0, 1], swept.arm)
        return search.after(way, growth, sums, state.dt, (unsure, swept.variances[1], offset))


def _stand_in(state: State, turn_rate: tuple[float, float, float]) -> None:
    """Where no attitude is reported, the frame gets the gyro's."""
    frame = state.frame
    if not frame.body.is_own:
        body = Orientation(Grade.INERTIAL, state.body, radians(0.5) ** 2, radians(0.5) ** 2)
        body = body._replace(turn_rate=turn_rate)
        orientation = frame.orientation if frame.orientation.is_gimbal else body
        state.frame = frame._replace(body=body, orientation=orientation)


def _excess(values: Floats, sigmas: float) -> Floats:
    """The noise that makes a far misfit an ordinary one."""
    return np.eye(3) * values.dot(values) * max(1.0 - (HUBER / sigmas) ** 2, 0.0)


def _sigmas(values: Floats, covariance: Floats) -> float:
    return sqrt(max(values.dot(np.linalg.solve(covariance, values)), 1e-12))
