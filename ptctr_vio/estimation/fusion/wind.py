"""The wind triangle: the aircraft moves along its nose, and the air carries it.

Steps that the camera gave teach it the wind. Without them it gives the step. Where the nose says
nothing of the course, as on a multicopter, the wind stands for the last sideways velocity.
"""

from cmath import phase
from math import sin
from typing import NamedTuple

import numpy as np

from ptctr_vio.estimation.fusion import attitude, vision
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.gaussian import Terms
from ptctr_vio.estimation.fusion.length import MAX_ACCELERATION
from ptctr_vio.estimation.fusion.state import GATE, State
from ptctr_vio.estimation.inputs.frame import Orientation
from ptctr_vio.rotations import unit

# Random walks of the wind, in (m/s)^2 a second. Only airspeed shows that this is a fixed wing.
WEATHER, MANOEUVRE = 0.005, 0.36
SWERVE = 3.0  # One sigma of the acceleration, in m/s^2.
SHEAR = 0.02  # The same for each metre of climb.
SLIP = 3.0  # Sideways speed that a radian of turning may add, in m/s.
BANKED = 15.0  # A wing's nose stays inside a whole turn, by its angle of attack, so it counts more.
GUST = 0.3  # In m/s, and new in every frame.
CORNER = 0.45  # Sigma of a path's end over its length, for each radian that the nose swung.
LONGEST_GUESS_S = 120.0  # Past this, a gap in the stamps is taken for a step of the clock.

_NOT_AIR = np.ones(at.SIZE)
_NOT_AIR[at.AIRSPEED : at.SIDESLIP + 1] = 0.0


class Course(NamedTuple):
    """Where the nose pointed during a step."""

    direction: complex
    chord: float  # Of the path's length.
    turn: float  # Of the heading, in radians.
    swing: float  # Of the nose in any direction.

    @staticmethod
    def of(state: State) -> "Course":
        earlier, now = state.earlier.orientation, state.frame.orientation
        before = attitude.true_nose(state, earlier, at.EARLIER_HEADING)
        after = attitude.true_nose(state, now, at.HEADING)
        turn = abs(phase(after / before)) + 1e-9
        rise = _nose_up(now) - _nose_up(earlier)
        slip = complex(1.0, state.x[at.SIDESLIP])
        direction = unit((before + after) * slip, after)
        return Course(direction, 2.0 * sin(0.5 * turn) / turn, turn, abs(complex(turn, rise)))


def wander(state: State, course: Course, is_fixed_wing: bool) -> None:
    dt = min(state.dt, 60.0)
    if state.seen is None and state.frame.gps and state.has_gps and not is_fixed_wing:
        # Nothing can check GPS, so it must be free to show any move.
        variance = SWERVE**2 * dt + abs(2.0 * course.turn * state.velocity_mps) ** 2
    elif is_fixed_wing:
        variance = (WEATHER + SHEAR * abs(state.climb_mps)) * dt
    else:
        variance = MANOEUVRE * dt + SLIP**2 * course.turn
    if is_fixed_wing and state.seen is None:  # Only the pitot tube shows a launch or a dive.
        faster = abs((state.frame.airspeed_mps or 0.0) - (state.earlier.airspeed_mps or 0.0))
        state.x.covariance[at.AIRSPEED, at.AIRSPEED] += min(faster, MAX_ACCELERATION * dt) ** 2
    state.x.covariance[at.WIND_EAST, at.WIND_EAST] += variance
    state.x.covariance[at.WIND_NORTH, at.WIND_NORTH] += variance


def coast(state: State, course: Course) -> None:
    x, is_gap = state.x, state.dt > LONGEST_GUESS_S
    forward = 0j if is_gap else course.direction * course.chord * state.dt
    blown = 0.0 if is_gap else state.dt
    step, sideways = (
        x[at.AIRSPEED] * forward + x.pair(at.WIND_EAST) * blown,
        1j * x[at.AIRSPEED] * forward,
    )
    effects = {
        at.AIRSPEED: forward,
        at.WIND_EAST: blown,
        at.WIND_NORTH: 1j * blown,
        at.SIDESLIP: sideways,
        at.HEADING: 0.5 * sideways,
        at.EARLIER_HEADING: 0.5 * sideways,
    }
    jacobian = np.zeros((7, at.SIZE))
    for index, effect in effects.items():
        jacobian[at.STEP_EAST, index], jacobian[at.STEP_NORTH, index] = effect.real, effect.imag
    jacobian[at.DEPTH, at.DEPTH] = 1.0
    path_m = abs(state.velocity_mps) * state.dt if is_gap else abs(step)
    stray = path_m if is_gap else GUST * state.dt + CORNER * course.swing * path_m
    climb = vision.unseen_climb(state)
    noises = [
        [stray, 0.0, 0.0, 0.0],
        [0.0, stray, 0.0, 0.0],
        [0.0, 0.0, climb, climb],
        [0.0, 0.0, 0.0, vision.GROUND_SLOPE * path_m],
    ]
    vision.take_step(state, [step.real, step.imag, 0.0, x[at.DEPTH]], jacobian, noises)


def learn(state: State, course: Course, is_fixed_wing: bool) -> None:
    """Only on a fixed wing may the triangle correct the step in turn."""
    x, dt, spared = state.x, state.dt, None if is_fixed_wing else _NOT_AIR
    variance = GUST**2 + ((BANKED if is_fixed_wing else SLIP) * course.turn) ** 2
    for axis in (course.direction, 1j * course.direction):
        forward = course.direction * course.chord / axis
        through_air = (state.step / dt - x.pair(at.WIND_EAST)) / axis
        value = x[at.AIRSPEED] * forward.real - through_air.real
        terms = _derivatives(state, axis, forward)
        residual = x.residual(value, terms, variance)
        if abs(residual.sigmas) > GATE:
            blown: Terms = {at.WIND_EAST: axis.real, at.WIND_NORTH: axis.imag}
            x.widen({at.AIRSPEED: 1.0} if axis == course.direction else blown, 100.0 * value**2)
            residual = x.residual(value, terms, variance)
        x.correct(residual, spared)


def _derivatives(state: State, axis: complex, forward: complex) -> Terms:
    """Of the velocity over the ground less the triangle's, along one axis.

    A triangle that is turned or enlarged as a whole fits as well as before. These derivatives say
    so exactly, since a fit would otherwise shrink the scale to be rid of the step's noise.
    """
    dt, basis = state.dt, state.basis
    through_air = (basis.step / dt - basis.wind) / axis
    terms = {
        at.STEP_EAST: axis.real / dt,
        at.STEP_NORTH: axis.imag / dt,
        at.WIND_EAST: -axis.real,
        at.WIND_NORTH: -axis.imag,
        at.AIRSPEED: -forward.real,
        at.SIDESLIP: basis.airspeed_mps * forward.imag,
        at.HEADING: 0.5 * through_air.imag,
        at.EARLIER_HEADING: 0.5 * through_air.imag,
    }
    if basis.depth_m:
        jitter = through_air.real - basis.airspeed_mps * forward.real
        terms[at.DEPTH], terms[at.FOCAL] = -jitter / basis.depth_m, jitter
    return terms


def _nose_up(orientation: Orientation) -> float:
    x, y, z, w = orientation.world_from_body
    return 2.0 * (x * z - y * w)
