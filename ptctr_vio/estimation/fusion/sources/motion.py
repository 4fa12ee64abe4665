"""The wind triangle: the aircraft moves along its nose, and the air carries it.

Steps that the camera gave teach it the wind. Without them it gives the step. Where the nose says
nothing of the course, as on a multicopter, the wind stands for the last sideways velocity.
"""

from cmath import phase
from math import cos, sqrt
from typing import NamedTuple

import numpy as np

from ptctr_vio.core.rotations import as_matrix, nose, unit
from ptctr_vio.estimation.fusion import carrier, standing, vision
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.gaussian import Terms
from ptctr_vio.estimation.fusion.source import Source
from ptctr_vio.estimation.fusion.state import GATE, State, hold

FIRST_SIGMAS = {at.AIRSPEED: 300.0, at.WIND_EAST: 7.0, at.WIND_NORTH: 7.0, at.SIDESLIP: 0.03}
# Random walks, in (m/s)^2 a second: of the airspeed; of the wind, on a wing and on anything else.
THROTTLE, WEATHER, MANOEUVRE = 1.0, 0.005, 0.36
SHEAR = 0.02  # The same for each metre of climb.
AGILITY, AGILE_BELOW_MPS = 1.5, 40.0  # One sigma of a multicopter's acceleration, in m/s^2.
MAX_ACCELERATION, USUAL_MPS = 10.0, 6.0
SLIP = 3.0  # Sideways speed that a radian of turning may add, in m/s.
BANKED = 15.0  # A wing's nose stays inside a whole turn, by its angle of attack, so it counts more.
CALM = 0.3  # The least gusts, in m/s. Stronger ones are learned, with these gains for a frame:
GUST_GAIN, ROUGHENING, CALMING = 0.1, 0.015, 0.005
CORNER = 0.2  # Sigma of a path's end over its length, for each radian that the nose swung.
LONGEST_GUESS_S = 120.0  # Past this, the last velocity says nothing of the way.
NEW_SPEED, SMOOTHING_S = 0.1, 4.0  # What renews a first estimate; see `_learn`.


class Course(NamedTuple):
    """Where the nose pointed during a step."""

    direction: complex
    chord: float  # Over the path's length, for a turn that may have come at any time.
    turn: float  # Of the heading, in radians.
    swing: float  # Of the nose in any direction.

    @staticmethod
    def of(state: State) -> "Course":
        before, after = state.nose, unit(nose(carrier.of_body(state)[0]), state.nose)
        turn = abs(phase(after / before)) + 1e-9
        was, now = (
            as_matrix(each.body.world_from_body)[2, 0] for each in (state.earlier, state.frame)
        )
        direction = unit((before + after) * complex(1.0, state.x[at.SIDESLIP]), after)
        return Course(direction, cos(0.5 * turn), turn, abs(complex(turn, now - was)))


class Motion(Source):
    name = "motion"

    def start(self, state: State) -> None:
        for index, sigma in FIRST_SIGMAS.items():
            state.x.reset(index, 0.0, sigma**2)

    def fuse(self, state: State, is_trusted: bool) -> None:
        if standing.is_standing(state):
            standing.stand(state)
        elif state.dt:
            course = Course.of(state)
            _wander(state, course)
            (_learn if state.seen else _coast)(state, course)

    def finish(self, state: State) -> None:
        """Move the errors of scale and heading over to the corrected wind and airspeed."""
        x, held = state.x, state.held
        state.nose = unit(nose(carrier.of_body(state)[0]), state.nose)
        air, smooth = x[at.AIRSPEED] * state.nose, state.smooth_air_velocity
        if abs(air - smooth) < abs(smooth):
            air = smooth * (air / smooth) ** min(state.dt / SMOOTHING_S, 1.0)
        state.smooth_air_velocity = air
        air = hold(held.air_velocity, air, NEW_SPEED * abs(held.air_velocity))
        if is_wing(state):
            blown, jacobian = x.pair(at.WIND_EAST) - held.wind, np.eye(3, len(x), at.AIRSPEED)
            jacobian[1:, at.HEADING] = -blown.imag, blown.real
            if held.depth_m:
                changes = abs(air) - abs(held.air_velocity), blown.real, blown.imag
                jacobian[:, at.DEPTH] = np.divide(changes, held.depth_m)
            x.redefine(at.AIR, x.mean[at.AIR], jacobian)
        state.held = held._replace(air_velocity=air)


def is_sudden(state: State, length_m: float, variance: float) -> bool:
    """Tell whether no aircraft could have changed its speed so."""
    noise = sqrt(variance + state.velocity_variance * state.dt**2)
    change = abs(length_m - abs(state.velocity_mps) * state.dt)
    return change > GATE * noise + MAX_ACCELERATION * state.dt**2


def free_step(state: State, direction: complex, metres: float) -> None:
    """A source says that the aircraft has manoeuvred unseen. Let the guessed step give way."""
    if state.stands_at_m is not None:
        state.stands_at_m = None
        for index in range(at.AIRSPEED, at.SIDESLIP):
            state.x.walk(index, FIRST_SIGMAS[index] ** 2)
    terms: Terms = {}
    for axis, part in enumerate((direction.real, direction.imag)):
        terms |= {
            at.EAST + axis: part,
            at.STEP_EAST + axis: part,
            at.WIND_EAST + axis: part / state.dt,
        }
    state.x.widen(terms, metres**2)


def is_wing(state: State) -> bool:
    return "airspeed" in state.frame.readings and "airspeed" not in state.distrusted


def _wander(state: State, course: Course) -> None:
    x, dt, speed_mps = state.x, min(state.dt, 60.0), abs(state.velocity_mps)
    x.walk(at.AIRSPEED, THROTTLE * dt)
    if is_wing(state):
        variance = (WEATHER + SHEAR * abs(state.climb_mps)) * dt
        if not state.seen:  # Only the pitot tube shows a launch or a dive.
            faster = state.frame.readings["airspeed"] - state.earlier.readings.get("airspeed", 0.0)
            x.walk(at.AIRSPEED, min(abs(faster), MAX_ACCELERATION * dt) ** 2)
    else:
        variance = MANOEUVRE * dt + SLIP**2 * course.turn
        if not state.seen and speed_mps < AGILE_BELOW_MPS:
            # It may stop or go any way, but hardly faster than it has flown.
            room = max(0.8 * speed_mps, USUAL_MPS) ** 2 - x.variance(at.WIND_EAST)
            agile = min(AGILITY**2 * dt * max(dt, 1.0), max(room, 0.0))
            is_counted = "imu_distance" in state.frame.readings  # Then it is along the nose.
            x.walk(at.AIRSPEED, agile * is_counted)
            variance += agile * (not is_counted)
        if not state.seen and state.has_gps:  # Nothing can check GPS, so it may show any move.
            variance += (2.0 * AGILITY) ** 2 * dt + (2.0 * course.turn * speed_mps) ** 2
    x.walk(at.WIND_EAST, variance)
    x.walk(at.WIND_NORTH, variance)


def _coast(state: State, course: Course) -> None:
    x, dt, speed_mps = state.x, state.dt, abs(state.velocity_mps)
    known_s = dt * (dt <= LONGEST_GUESS_S)
    forward = course.direction * course.chord * known_s
    step = x[at.AIRSPEED] * forward + x.pair(at.WIND_EAST) * known_s
    sideways = 1j * x[at.AIRSPEED] * forward
    effects = {
        at.AIRSPEED: forward,
        at.WIND_EAST: known_s,
        at.WIND_NORTH: 1j * known_s,
        at.SIDESLIP: sideways,
        at.HEADING: sideways,
    }
    jacobian = np.eye(at.DEPTH + 1, len(x))
    jacobian[at.STEP] = 0.0
    for index, effect in effects.items():
        jacobian[at.STEP_EAST, index], jacobian[at.STEP_NORTH, index] = effect.real, effect.imag
    jacobian[at.POSITION] += jacobian[at.STEP]
    stray_m = _gusts_mps(state) * dt + CORNER * course.swing * speed_mps * dt
    if not known_s:  # Legs of that length, each in any direction.
        stray_m = max(speed_mps, USUAL_MPS) * sqrt(dt * LONGEST_GUESS_S)
    climb_m = (10.0 + 0.3 * speed_mps) * min(dt, LONGEST_GUESS_S)  # Only the altimeter can tell.
    roots = np.diag([stray_m, stray_m, climb_m])[:, [0, 1, 2, 0, 1, 2, 2]]
    east, north, up = x.mean[at.POSITION].tolist()
    values = east + step.real, north + step.imag, up, step.real, step.imag, 0.0, x[at.DEPTH]
    x.redefine(slice(at.DEPTH + 1), np.array(values), jacobian, roots.T.dot(roots))
    x.walk(at.DEPTH, vision.ground_variance(abs(step), x[at.DEPTH]))


def _gusts_mps(state: State) -> float:
    """As white noise of the same power at low frequencies, which is what moves the aircraft."""
    return max(sqrt(state.gusts[1]) * is_wing(state), CALM)


def _learn(state: State, course: Course) -> None:
    """Only on a fixed wing may the triangle correct the step in turn.

    The derivatives are first-estimate Jacobians (Huang, Mourikis and Roumeliotis, IJRR 2010): they
    are those of one steady course and airspeed. Otherwise the filter takes a wagging nose for turns
    that show the wind, and shrinks the scale to be rid of the gusts.
    """
    x, dt, has_wings = state.x, state.dt, is_wing(state)
    steady = unit(state.held.air_velocity, course.direction) if has_wings else course.direction
    variance = _gusts_mps(state) ** 2 + ((BANKED if has_wings else SLIP) * course.turn) ** 2
    variance += x.variance(at.WIND_EAST) * abs(course.direction - steady) ** 2
    for axis in (steady, 1j * steady):
        through_air = x[at.AIRSPEED] * course.direction * course.chord
        value = ((through_air + x.pair(at.WIND_EAST) - state.step / dt) / axis).real
        terms = derivatives(state, axis, steady * course.chord / axis)
        residual = x.residual(value, terms, variance)
        if abs(residual.sigmas) > GATE:
            blown: Terms = {at.WIND_EAST: axis.real, at.WIND_NORTH: axis.imag}
            x.widen({at.AIRSPEED: 1.0} if axis == steady else blown, 100.0 * value**2)
            residual = x.residual(value, terms, variance)
        x.correct(residual, None if has_wings else slice(at.AIRSPEED, at.SIDESLIP + 1))
    # The last residual is the sideways one, which no airspeed takes up.
    recent, power = state.gusts
    recent += GUST_GAIN * (residual.value * _gusts_mps(state) / sqrt(variance) - recent)
    excess = recent**2 * 2.0 / GUST_GAIN - power
    state.gusts = recent, power + excess * (ROUGHENING if excess > 0.0 else CALMING)


def derivatives(state: State, axis: complex, forward: complex) -> Terms:
    """Of the velocity over the ground less the triangle's, along one axis.

    A triangle that is turned or enlarged as a whole fits as well as before, and these say so.
    """
    dt, held = state.dt, state.held
    through_air = (held.step / dt - held.wind) / axis
    terms = {
        at.STEP_EAST: axis.real / dt,
        at.STEP_NORTH: axis.imag / dt,
        at.WIND_EAST: -axis.real,
        at.WIND_NORTH: -axis.imag,
        at.AIRSPEED: -forward.real,
        at.SIDESLIP: abs(held.air_velocity) * forward.imag,
        at.HEADING: through_air.imag,
    }
    if held.depth_m:
        jitter = through_air.real - abs(held.air_velocity) * forward.real
        terms[at.DEPTH], terms[at.FOCAL] = -jitter / held.depth_m, jitter
    return terms
