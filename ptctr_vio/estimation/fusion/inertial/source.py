"""The raw samples as a source: they predict each frame, and the camera corrects that."""

from dataclasses import dataclass, field
from math import degrees, hypot, inf, radians, sqrt

import numpy as np

from ptctr_vio.core.measurements import Floats, RawImu
from ptctr_vio.core.motion import GRAVITY
from ptctr_vio.core.rotations import Vector, as_matrix, levelled, nose, turn_between, unit, upright
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.attitude import carrier
from ptctr_vio.estimation.fusion.attitude.carrier import UNSEEN_TILT, Carrier
from ptctr_vio.estimation.fusion.attitude.north import LOST, North
from ptctr_vio.estimation.fusion.attitude.priors import priors_for
from ptctr_vio.estimation.fusion.attitude.source import Attitude, adopt
from ptctr_vio.estimation.fusion.camera import depth, keyframes
from ptctr_vio.estimation.fusion.camera.flow import Flow
from ptctr_vio.estimation.fusion.camera.keyframes import Camera
from ptctr_vio.estimation.fusion.inertial import checks, invariance, strapdown
from ptctr_vio.estimation.fusion.inertial.checks import FAR, REFUSED, Misfit, StepMisfit
from ptctr_vio.estimation.fusion.inertial.scale import Search
from ptctr_vio.estimation.fusion.kinematics import JOLT_MPS, Motion
from ptctr_vio.estimation.fusion.source import Drift, Learned, Source, entry
from ptctr_vio.estimation.fusion.sources.altimeter import Altimeter
from ptctr_vio.estimation.fusion.sources.gps import Gps
from ptctr_vio.estimation.fusion.sources.standstill import Standstill
from ptctr_vio.estimation.fusion.state import Innovation, State
from ptctr_vio.estimation.inputs.frame import Grade, Orientation
from ptctr_vio.estimation.inputs.samples import LEAST_NOISE, SampleReader, Samples

# The share by which a frame's misfit changes the learned noise. That may fall to a share of what
# the samples show, since the aircraft's own shaking is no noise, and rise to a limit.
NOISE_GAIN, MOST_NOISE = 0.1, np.array([0.005, 0.3]) ** 2
# Intervals, and that share at each. What slow samples miss of the shaking is noise, which a camera
# high over the ground is too coarse to show, and which would enlarge the scale.
LEAST_SHARES = (0.02, 0.035), (0.01, 1.0)
FAST_S, FIRST_SHARE = 0.015, 0.1  # Samples this fast alias little, so less is noise at first.
AT_REST = radians(0.3) ** 2 * np.eye(3)  # Of the rates of an aircraft that stands.
# As a witness: the steps that prove them, the most of their misfits' running mean in sigmas, and
# the noise density in m/s^2 beyond which only a far jump counts.
PROOF, MOST_PULL, QUIET = 20, 2.0, 0.05
JUMP_MPS, SLOW_MPS = 0.4, 3.0  # In a hover or a climb, tracks over trees slip by less. Fitted.
GIMBAL_WANDER, PUSH_SIGMA = radians(0.5), 0.5
HEIGHTS_M = 10.0, 300.0  # Physical: small aircraft fly between these.


@dataclass
class Inertial(Source):
    name, advice = RawImu.topic, "check its axes, its units and camera_mount_deg"
    reader, drift = SampleReader, Drift(0.05, 2.0)
    shares: Floats = field(default_factory=lambda: np.ones(2))  # Of the noise that they show.
    swept: strapdown.Swept | None = None
    turn: Misfit = Misfit()
    step: StepMisfit = StepMisfit()
    sigmas: float = 0.0  # Of this frame's worst misfit.
    is_outvoted: bool = False  # The camera has turned as the report did, and unlike the gyro.
    search: Search | None = None

    def start(self, state: State) -> None:
        """With the first samples, and again whenever the tilt is lost."""
        x, now = state.x, self.read(state)
        if now is None or not self.is_trusted(state):
            return
        if is_first := not x.variance(at.INERTIAL.start):
            x.add_noise(at.INERTIAL, np.diag(strapdown.PRIORS**2))
            is_fast = np.ptp(now.times) < FAST_S * (len(now.times) - 1)
            self.shares = np.full(2, FIRST_SHARE if is_fast else 1.0)
        altitude_m = Altimeter.read(state) or 0.0  # It may count from take-off. Any guess will do.
        if not state.dt and HEIGHTS_M[0] < altitude_m < HEIGHTS_M[1]:
            x.shift(at.DEPTH, altitude_m - x[at.DEPTH])
        if not state.frame.body.is_own:
            _level(state, now, is_first)

    def predict(self, state: State) -> None:
        """Set ``has_gyro`` and ``is_inertial``, where it has propagated the attitude and motion."""
        x, now, was_inertial = state.x, self.read(state), state.is_inertial
        self.sigmas, self.swept, state.has_gyro, state.is_inertial = 0.0, None, False, False
        if now is None or not self.is_trusted(state):
            return
        if not x.variance(at.INERTIAL.start) or x.variance(at.ATTITUDE.start) > 2 * UNSEEN_TILT**2:
            self.start(state)
            return
        self.swept, state.has_gyro = strapdown.turn(state, now, self._noise(state, now)), True
        _stand_in(state, self.swept.turn_rate)
        # Metres fit neither the steps of a camera that has no scale, nor GPS without north.
        if keyframes.has_landmarks(state) and state[Camera].window.size:
            is_roughly_known = was_inertial and x.variance(at.DEPTH) < (3.0 * x[at.DEPTH]) ** 2
            state.is_inertial = state.is_scaled or is_roughly_known
        else:
            state.is_inertial = state[North].is_known or state[Gps].last_fix is None
        if state.is_inertial:
            strapdown.move(state, self.swept, now.noise.item(1) * _least_share(now))
            invariance.note(state)

    def update(self, state: State) -> None:
        """The camera has measured its turn and its step."""
        search, self.search, state.is_gyro_refused = self.search, None, False
        if self.swept is None:
            return
        is_weighed, turn, unreported = state.seen and state.is_inertial, self.swept.turn, inf
        (invariance.linearize_at_prediction if is_weighed else invariance.note)(state)
        if state.earlier.body.is_own and state.frame.body.is_own and Attitude.is_trusted(state):
            unreported, self.sigmas, is_outvoted = checks.against_report(state, turn)
            self.is_outvoted |= is_outvoted
        if not state.seen and state[Standstill].is_resting(state):
            _take_rates_as_bias(state, turn, unreported < inf)
        is_tied = state.seen and carrier.is_fixed(state)
        if is_tied and (misfit := checks.tie_camera(state, self.turn, turn, unreported)):
            # Where the report sides with the gyro, a moderate misfit is the creep of the tracks.
            is_creep = unreported < inf and self.sigmas < FAR and misfit.sigmas < REFUSED
            self.turn, sigmas = misfit, self._learn(0, misfit)
            self.sigmas = self.sigmas if is_creep else sigmas
        state.is_gyro_refused = self.sigmas > REFUSED
        if is_weighed:
            self.step = checks.take_step(state, self.step)
            self.sigmas = max(self.sigmas, self._learn(1, self.step.last))
            if self._has_jumped(state, JOLT_MPS) and not state[Flow].is_moving:
                state[Motion].jolt_mps = self.step.mps
        elif state.seen and state[Camera].earlier is state.earlier:
            self.search = _searched(state, search, self.swept)

    def fuse(self, state: State, is_trusted: bool) -> Innovation | None:
        if self.read(state) and not is_trusted:  # It is not integrated, so nothing speaks for it.
            return Innovation(0.0, FAR, False)
        sigmas = max(self.sigmas, REFUSED * self.is_outvoted) * is_trusted
        return Innovation(sigmas, sigmas / sqrt(3.0), sigmas < REFUSED) if sigmas else None

    def finish(self, state: State) -> None:
        if not state.is_inertial:
            return
        invariance.follow_corrections(state)
        if lean := state.frame.manoeuvre.lean:
            # The motion model carries the outputs on, with the push that was felt.
            heading = state.nose / unit(nose(state.frame.body.world_from_body))
            felt = self.acceleration(state) * state.dt - heading * lean.once
            push = (felt + state.x[at.DRAG] * state.step) / state.dt
            for index, value in enumerate((push.real, push.imag), at.PUSH_EAST):
                state.x.reset(index, value, PUSH_SIGMA**2)

    def has_unfelt_change(self, state: State) -> bool:
        """The camera has changed speed without the samples, at once or little by little."""
        has_slipped = abs(self.step.pull) > MOST_PULL and abs(state.velocity_mps) > SLOW_MPS
        has_slipped &= self.step.agreed >= PROOF and self._is_quiet(state)
        return has_slipped or self._has_jumped(state, JUMP_MPS)

    def _has_jumped(self, state: State, least_mps: float) -> bool:
        step, is_far = self.step, self._is_quiet(state) or self.step.last.sigmas > REFUSED
        return is_far and step.agreed >= PROOF and step.last.run > 1 and abs(step.mps) > least_mps

    def _is_quiet(self, state: State) -> bool:
        return self.swept is not None and self.read(state).noise.item(1) < QUIET**2

    def acceleration(self, state: State) -> complex:
        """The level one, as this frame's mean."""
        return complex(*self.swept.sums[0, :2]) / state.dt if self.swept else 0j

    def value(self, state: State) -> float:
        return self.read(state).ends.item(-1)

    def learned(self, state: State) -> Learned:
        return {
            "gyro_bias_dps": entry(state, at.GYRO_BIAS, degrees(1)),
            "accelerometer_bias_mps2": entry(state, at.FORCE_BIAS),
        }

    def _noise(self, state: State, now: Samples) -> Floats:
        least = np.maximum(LEAST_NOISE / now.noise, _least_share(now))
        self.shares = self.shares.clip(least, np.maximum(MOST_NOISE / now.noise, 1.0))
        stated = state.settings.gyro_noise, state.settings.accelerometer_noise
        both = zip(stated, now.noise * self.shares, strict=True)
        return np.array([learned if given is None else given**2 for given, learned in both])

    def _learn(self, which: int, misfit: Misfit) -> float:
        self.shares = self.shares.copy()
        self.shares[which] *= 1.0 + NOISE_GAIN * (min(misfit.sigmas, 2.0 * FAR) ** 2 / 3.0 - 1.0)
        return misfit.sigmas


def _take_rates_as_bias(state: State, turn: Floats, is_reported: bool) -> None:
    """Unless it is reported to turn. A heading that aligned may have taught a wrong bias."""
    x, rates = state.x, turn @ as_matrix(state.body) / state.dt
    if is_reported:
        yawed = turn_between(state.earlier.body.world_from_body, state.frame.body.world_from_body)
        misfit = Misfit().then(rates, x.covariance[at.GYRO_BIAS, at.GYRO_BIAS] + AT_REST)
        if not misfit.run or (yawed[2] / state.dt) ** 2 > AT_REST[2, 2]:
            return
        x.add_noise(at.GYRO_BIAS, np.diag(rates**2))
    x.correct_jointly(rates, np.eye(3, len(x), at.GYRO_BIAS.start), AT_REST)


def _least_share(now: Samples) -> float:
    return float(np.interp(np.ptp(now.times) / len(now.times), *LEAST_SHARES))


def _level(state: State, now: Samples, is_first: bool) -> None:
    """Without a reported attitude, gravity gives the tilt. A gimbal roughly gives the heading."""
    x, carried = state.x, state.frame.orientation
    state.body = levelled(carried.world_from_body) if carried.is_gimbal else state.body
    state.body, state.has_gyro = upright(state.body, now.values[:, 3:].mean(axis=0)), True
    for index in range(at.ATTITUDE.start, at.BODY_HEADING):
        x.reset(index, 0.0, UNSEEN_TILT**2)
    _stand_in(state, (0.0, 0.0, 0.0))
    if carried.is_gimbal:
        x.reset(at.BODY_HEADING, 0.0, LOST**2)
        return
    if is_first:
        adopt(state, priors_for(state.frame.orientation, state.settings))
        x.walk(at.BODY_HEADING, strapdown.ASKEW**2)  # The part's nose is not quite the body's.
    state[Carrier].is_refuted = True
    carrier.camera_from_gyro(state)


def _stand_in(state: State, turn_rate: Vector) -> None:
    """Where no attitude is reported, the frame gets the gyro's."""
    if not (frame := state.frame).body.is_own:
        variance = GIMBAL_WANDER**2
        body = Orientation(Grade.INERTIAL, state.body, variance, variance, 0.0, turn_rate)
        orientation = frame.orientation if frame.orientation.is_gimbal else body
        state.frame = frame._replace(body=body, orientation=orientation)


def _searched(state: State, search: Search | None, swept: strapdown.Swept) -> Search:
    """Give the search for the scale this step, and the filter what it has found."""
    assert state.seen is not None
    x, fit, growth = state.x, state.seen.fit, state.seen.constraint.growth
    of_bias = x.variance(at.FORCE_BIAS.start)
    if not (search and search.fits):
        search = Search.begun(GRAVITY**2 * x.variance(at.ATTITUDE.start) + of_bias)
    # The offset follows the tilt's corrections, and the accelerometer's bias turns with the body.
    offset = GRAVITY**2 * (swept.variances[0] + hypot(*x.mean[at.ATTITUDE][:2]) ** 2)
    offset += of_bias * swept.turn.dot(swept.turn)
    unsure = float(fit.covariance.diagonal()[:3].max()) + fit.noise.sigma**2
    way, sums = x.mean[at.STEP] * growth / x[at.DEPTH], swept.sums + np.outer([0, 1], swept.arm)
    search = search.after(way, growth, sums, state.dt, (unsure, swept.variances[1], offset))
    if search.depth:
        depth.expect(state, *search.depth)
    elif not search.fits and state[Camera].axes:
        # With a wrong bias, a move aside passes for a turn and the opposite move. Begin anew.
        keyframes.drop_all(state)
        x.add_noise(at.GYRO_BIAS, np.diag(strapdown.PRIORS[:3] ** 2))
    return search
