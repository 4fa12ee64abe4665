"""The receiver's fixes. The first places the world frame on the Earth, and the rest correct it."""

from cmath import phase
from dataclasses import dataclass
from math import exp, inf, sqrt

from ptctr_vio.core import measurements as m
from ptctr_vio.core.geodesy import Anchor, Fix
from ptctr_vio.estimation.fusion import kinematics
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.attitude import north
from ptctr_vio.estimation.fusion.attitude.north import North
from ptctr_vio.estimation.fusion.camera import depth
from ptctr_vio.estimation.fusion.gaussian import Residual, whitened
from ptctr_vio.estimation.fusion.source import PROOF_STEPS, Drift, Gives, Scatter, Source
from ptctr_vio.estimation.fusion.sources.altimeter import Altimeter
from ptctr_vio.estimation.fusion.sources.odometer import Odometer
from ptctr_vio.estimation.fusion.sources.standstill import Standstill
from ptctr_vio.estimation.fusion.sources.terrain import Terrain
from ptctr_vio.estimation.fusion.state import GATE, Innovation, State
from ptctr_vio.estimation.inputs.frame import Grade
from ptctr_vio.estimation.inputs.reader import Moment, Reader
from ptctr_vio.estimation.inputs.series import Series

OLDEST, RECENT = 2 * m.SECOND, 3 * m.SECOND // 2
DELAY_S = 0.1  # One sigma of the constant lateness of its stamps.
ROUGH_FIX_M = 350.0  # One sigma of east and of north, for an initial_fix that is known to 500 m.
BASELINE_SIGMAS = 5.0  # The way that shows an unknown heading.
CAMERA_RECEIVER = 3.0  # Times gps_noise, for one inside a camera. Fitted, to one such camera.
PROOF_M = 100.0
MEMORY_S = 60.0  # Over which a receiver's error stays alike.
JITTER = 0.6  # The share of its sigma that is allowed for on top, as new in every fix.
STAMP_JITTER_S = 0.035  # A fix's stamp is of its arrival at the autopilot, and not of its place.
LEAST_SIGMA_M, WORST_SIGMA_M = 1.0, 1e4  # No lever arm or clock here is known any better.
HEIGHT_NOISE = 2.0  # Times the horizontal, where the message does not say.
ACCELERATION = 3.0  # One sigma, in m/s^2: the path between two frames is not straight.
FIRST_SPEED_MPS = 30.0
SURPRISE = 2.0  # In sigmas.
UNPLACED_M = 1e4  # One sigma of the origin before the first fix.


class _Reader(Reader):
    topics, is_interpolated, makes_frames = ("gps",), False, True
    _last = 0

    def read(self, series: Series[m.Gps], moment: Moment) -> m.Gps | None:
        fixes = series.between(max(moment.stamp - OLDEST, self._last), moment.stamp)
        self._last = fixes[-1].stamp if fixes else self._last
        return fixes[-1] if fixes else None


@dataclass
class Gps(Source):
    name, advice = "gps", "suspect spoofing or multipath"
    gives, reader, drift = Gives.POSITION | Gives.SCALE | Gives.DISTANCE, _Reader, Drift(0.1, 1.3)
    last_fix: tuple[int, float] | None = None  # Its stamp and sigma.
    fused_at: int | None = None
    scatter: Scatter = Scatter()

    @classmethod
    def is_aiding(cls, state: State) -> bool:
        fused_at = state[cls].fused_at
        return fused_at is not None and state.frame.stamp - fused_at <= RECENT

    def start(self, state: State) -> None:
        state.x.walk(at.GPS_DELAY, DELAY_S**2)

    def fuse(self, state: State, is_trusted: bool) -> Innovation | None:
        if (fix := self.read(state)) is None:
            return None
        if self.last_fix is None:
            state[Altimeter].meet_gps(state, fix.altitude_m)
        x, sigma = state.x, _sigma_m(fix.variance, _unstated_m(state))
        up_sigma = _sigma_m(fix.up_variance, HEIGHT_NOISE * sigma)
        if self.last_fix is None:
            is_trusted |= _open(state, fix)
        elif state.seen and not state[North].is_known and not _find_north(state, fix, sigma):
            return None
        _wander(state, fix.stamp, sigma, up_sigma)
        assert state.anchor is not None
        age_s = (state.frame.stamp - fix.stamp) / m.SECOND
        back_s = age_s + x[at.TIME_OFFSET]
        curve_m = 0.5 * ACCELERATION * back_s * (back_s - state.dt)
        variance = max(JITTER * sigma, _jitter_s(state) * abs(state.velocity_mps)) ** 2 + curve_m**2
        variance += 0.5 * self.scatter.variance
        place = state.anchor.locate(fix.fix, x[at.UP])

        def residuals() -> list[Residual]:
            parts = enumerate((place.real, place.imag))
            return [_residual(state, *each, age_s, variance) for each in parts]

        east, north_part = residuals()
        if is_trusted and _is_unchecked(state) and abs(whitened(east, north_part)) > SURPRISE:
            for side in (1.0, 1j):
                kinematics.allow_step(state, side * complex(east.value, north_part.value))
            if state.is_inertial and state[Standstill].is_standing(state) and not state.is_scaled:
                depth.forget(state)  # Standing made the steps that were seen seem short.
            state[Standstill].ground_m = None
            east, north_part = residuals()
        sigmas, value = whitened(east, north_part), complex(east.value, north_part.value)
        if is_trusted:
            expected = east.variance + north_part.variance
            self.scatter = self.scatter.after(value, expected, 2.0 * variance)
        is_fused = is_trusted and abs(sigmas) < GATE
        if is_fused:
            x.correct(east)
            x.correct(residuals()[1])
            up = _residual(state, 2, fix.altitude_m, age_s, (JITTER * up_sigma) ** 2 + curve_m**2)
            if abs(up.sigmas) < GATE and not state[Altimeter].is_from_gps:
                x.correct(up)
            self.fused_at = state[Standstill].checked_at = state.frame.stamp
            state.unaided_m = -abs(state.step)
            if not state[North].is_known:
                state[North].mark = state.position, state.anchor.locate(fix.fix, x[at.UP])
                state.placed_at = state.placed_at if state.seen else state.position
        return Innovation(value, sigmas, is_fused)

    def value(self, state: State) -> float:
        latitude, longitude = self.read(state).fix
        return latitude + 2.0 * longitude

    def proof(self, state: State) -> float:
        return min(abs(state.step) / PROOF_M, 1.0 / PROOF_STEPS)


def take_initial_fix(state: State, position: complex) -> None:
    settings = state.settings
    if any(settings.initial_fix):
        state.anchor = Anchor(position, Fix(*settings.initial_fix))
        stated_m, rough_m = settings.initial_fix_error, ROUGH_FIX_M * settings.finds_itself
        state.x.walk_pair(at.ORIGIN_EAST, (rough_m if stated_m is None else stated_m) ** 2)


def _open(state: State, fix: m.Gps) -> bool:
    """Return True if this fix places the origin: it is then the one to judge later ones by."""
    x, datum_m = state.x, fix.altitude_m - state.x[at.UP] if abs(fix.altitude_m) < 1e5 else 0.0
    x.reset(at.GPS_DATUM, datum_m, UNPLACED_M**2)
    if not state.is_placed_by_sight:
        place_origin(state, fix.fix)
    return not state.is_placed_by_sight


def place_origin(state: State, fix: Fix) -> None:
    """Take the aircraft to be somewhere near this fix, and know no more than that."""
    state.anchor = Anchor(state.position, fix)
    state[Terrain].position = None  # The terrain may have been read at another place.
    for index in (at.ORIGIN_EAST, at.ORIGIN_NORTH):
        state.x.reset(index, 0.0, UNPLACED_M**2 + 100.0 * state.x.variance(at.EAST))


def _find_north(state: State, fix: m.Gps, sigma: float) -> bool:
    """Turn the track onto GPS's once that is long enough. Until then no fix can be fused."""
    assert state.anchor is not None
    place = state.anchor.locate(fix.fix, state.x[at.UP])
    position, then = state[North].mark = state[North].mark or (state.position, place)
    if abs(place - then) < BASELINE_SIGMAS * sigma or state.position == position:
        state[Gps].fused_at = state.frame.stamp
        return False
    north.find(state, phase((place - then) / (state.position - position)))
    _open(state, fix)
    return True


def _is_bare(state: State) -> bool:
    """Without an autopilot to filter it, a fix is merely the receiver's latest, of any age."""
    return state.frame.body.grade is Grade.ASSUMED


def _unstated_m(state: State) -> float:
    is_cameras = _is_bare(state) and state[Altimeter].is_from_gps
    return state.settings.gps_noise * (CAMERA_RECEIVER if is_cameras else 1.0)


def _jitter_s(state: State) -> float:
    return 0.5 * min(state.dt, OLDEST / m.SECOND) if _is_bare(state) else STAMP_JITTER_S


def _is_unchecked(state: State) -> bool:
    """Until the camera has seen the ground, as in a take-off, GPS may show any move."""
    is_coasting = state.status == "coast" and not Odometer.read(state)
    is_coasting &= not state.is_inertial or state[Standstill].is_standing(state)
    return is_coasting and not (state.is_scaled and state[Standstill].ground_m is None)


def _sigma_m(stated_variance: float, otherwise: float) -> float:
    sigma = sqrt(stated_variance) if 0.0 < stated_variance < inf else otherwise
    return min(max(sigma, LEAST_SIGMA_M), WORST_SIGMA_M)


def _wander(state: State, stamp: int, sigma: float, up_sigma: float) -> None:
    """Carry the receiver's error on from its last fix, and bring it to the size now stated."""
    then, before = state[Gps].last_fix or (stamp, inf)
    kept = exp((then - stamp) / m.SECOND / MEMORY_S) * min(sigma / before, 1.0)
    new = 1.0 - (kept * min(before, WORST_SIGMA_M) / sigma) ** 2
    for index, size in enumerate((sigma, sigma, up_sigma), at.GPS_EAST):
        state.x.fade(index, kept, 0.0)
        state.x.walk(index, new * size**2)
    state[Gps].last_fix = stamp, sigma


def _residual(state: State, axis: int, metres: float, age_s: float, variance: float) -> Residual:
    x, per_second = state.x, 1.0 / state.dt if state.dt else 0.0
    velocity = x[at.STEP_EAST + axis] * per_second
    back_s = age_s + x[at.TIME_OFFSET] + x[at.GPS_DELAY]
    summed = at.EAST + axis, at.ORIGIN_EAST + axis, at.GPS_EAST + axis
    terms = dict.fromkeys(summed, 1.0)
    terms[at.STEP_EAST + axis] = -back_s * per_second
    terms[at.TIME_OFFSET] = terms[at.GPS_DELAY] = -velocity
    if not state.dt:  # The first frame knows no velocity.
        variance += (FIRST_SPEED_MPS * (age_s + 0.1)) ** 2
    predicted = sum(x[index] for index in summed) - velocity * back_s
    return x.residual(metres - predicted, terms, variance)
