"""The motion model, by which the filter, `odom` and the autopilot's fixes all go forward in time.

wing:         the velocity through the air turns with the nose
multicopter:  dv/dt = g tan(lean) - drag v + push
otherwise:    dv/dt = 0
"""

from bisect import bisect_left
from cmath import phase, rect
from collections.abc import Sequence
from math import sqrt
from operator import attrgetter
from typing import NamedTuple

from ptctr_vio.core.measurements import SECOND, Airframe, Attitude, Dynamics, Quaternion
from ptctr_vio.core.rotations import nose, unit

GRAVITY, LEAST_UPRIGHT = 9.81, 0.3
LONGEST_LEAN_S, LONGEST_GAP_S, MOST_SAMPLES = 2.5, 0.3, 25  # Of a lean that is integrated.
LONGEST_S = 120.0  # After this, the last velocity says nothing of the way.
USUAL_MPS = 6.0
HARD_MANOEUVRE = 4.0  # One sigma, in m/s^2, of what may go unreported. Physical: a lean of 22°.
UNEXPLAINED = 0.7  # The same with an attitude. Fitted, to our own simulator.
KEPT_ATTITUDES = 1000
# What the model leaves out, fitted to the yardstick. Random walks of the velocity, in (m/s)^2 a
# second, along the nose and in any direction; the variance that a radian of turning adds; and the
# share of a predicted change that may be wrong.
THROTTLE, MANOEUVRE, SLIP, MODEL_ERROR = 1.0, 0.36, 9.0, 0.15
# One sigma of a step beyond its velocity's: in m/s, and as a share for each radian of swing.
GUST_MPS, LEANING_GUST_MPS, CORNER = 0.3, 0.07, 0.2


class Lean(NamedTuple):
    """g tan(lean) over an interval, as east + i north."""

    first: complex
    once: complex  # Its integral,
    twice: complex  # and the integral of that.


class Manoeuvre(NamedTuple):
    """What the reported attitude did in an interval."""

    turn: float = 0.0  # Of the heading, in radians.
    swing: float = 0.0  # Of the nose, in any direction.
    lean: Lean | None = None  # Only where the samples are dense.


class Effect(NamedTuple):
    step: complex = 0j
    velocity: complex = 0j


class Prediction(NamedTuple):
    step: complex
    velocity: complex
    variance: float  # That the velocity gains along each axis,
    forward_variance: float  # and more along the nose.
    stray_m: float  # One sigma of the step along each axis, beyond that.
    by_velocity: Effect  # The derivatives.
    by_wind: Effect = Effect()
    by_push: Effect = Effect()
    by_drag: Effect = Effect()


class Predictor:
    """For the outputs between frames, from the attitudes as they come."""

    def __init__(self) -> None:
        self.attitudes: list[Attitude] = []

    def hear(self, attitude: Attitude) -> None:
        if self.attitudes and attitude.stamp < self.attitudes[-1].stamp:  # The clock has stepped.
            self.attitudes.clear()
        self.attitudes.append(attitude)
        del self.attitudes[:-KEPT_ATTITUDES]

    def push(
        self, dynamics: Dynamics, before: complex, after: complex, since: int, until: int
    ) -> complex | None:
        """With which a multicopter went from one velocity to the other."""
        if (lean := manoeuvre_of(self.attitudes, since, until).lean) is None:
            return None
        unexplained = (after - before - dynamics.heading * lean.once) * SECOND / (until - since)
        return unexplained + dynamics.drag * 0.5 * (before + after)

    def predict(
        self, dynamics: Dynamics, velocity: complex, since: int, until: int
    ) -> tuple[complex, complex, float]:
        """The way, the velocity at its end, and the variance that this gains along both axes."""
        dt, manoeuvre = (until - since) / SECOND, manoeuvre_of(self.attitudes, since, until)
        if dt <= 0.0:
            return velocity * dt, velocity, 0.0
        predicted = predict(dynamics, velocity, manoeuvre, dt)
        is_unreported = not manoeuvre.lean or dynamics.airframe is Airframe.UNKNOWN
        unknown = HARD_MANOEUVRE if is_unreported else UNEXPLAINED
        return predicted.step, predicted.velocity, 2.0 * predicted.variance + (unknown * dt) ** 2


def predict(dynamics: Dynamics, velocity: complex, manoeuvre: Manoeuvre, dt: float) -> Prediction:
    if dynamics.airframe is Airframe.STANDING:
        return Prediction(velocity * dt, velocity, 0.1 * MANOEUVRE * dt, 0.0, 0.0, Effect(dt, 1.0))
    if dynamics.airframe is Airframe.MULTICOPTER and manoeuvre.lean:
        return _leaning(dynamics, velocity, manoeuvre.lean, dt)
    rotation = rect(1.0, manoeuvre.turn) if dynamics.airframe is Airframe.WING else 1.0
    known_s, air = dt * (dt <= LONGEST_S), velocity - dynamics.wind_mps
    by_air = Effect(0.5 * (1.0 + rotation) * known_s, rotation)
    by_wind = Effect(known_s - by_air.step, 1.0 - rotation)
    variance = MANOEUVRE * min(dt, 60.0) + SLIP * abs(manoeuvre.turn)
    stray_m = (GUST_MPS + CORNER * manoeuvre.swing * abs(velocity)) * dt
    return Prediction(
        by_air.step * air + known_s * dynamics.wind_mps,
        rotation * air + dynamics.wind_mps,
        variance + abs(MODEL_ERROR * (rotation - 1.0) * air) ** 2 / 2.0,
        THROTTLE * min(dt, 60.0),
        stray_m if known_s else max(abs(velocity), USUAL_MPS) * sqrt(dt * LONGEST_S),
        by_air,
        by_wind,
    )


def balance(dynamics: Dynamics, velocity: complex, lean: Lean) -> complex:
    """The push with which a multicopter's velocity would be steady."""
    return dynamics.drag * velocity - dynamics.heading * lean.first


def manoeuvre_of(attitudes: Sequence[Attitude], since: int, until: int) -> Manoeuvre:
    """``attitudes`` are in the order of their stamps."""
    if not attitudes or until <= since:
        return Manoeuvre()
    first, last = _nearest(attitudes, since), _nearest(attitudes, until)
    before, after = attitudes[first].world_from_body, attitudes[last].world_from_body
    turn = phase(unit(nose(after)) / unit(nose(before)))
    swing = abs(complex(turn, _rise(after) - _rise(before)))
    unseen = max(abs(attitudes[first].stamp - since), abs(attitudes[last].stamp - until))
    if unseen > LONGEST_GAP_S * SECOND or until - since > LONGEST_LEAN_S * SECOND:
        return Manoeuvre(turn, swing)

    # Integrate by the trapezoid rule.
    inner = attitudes[first + 1 : last : (last - first) // MOST_SAMPLES + 1]
    start = lean = _lean(before)
    once = twice = 0j
    for stamp, rotation in [
        *((each.stamp, each.world_from_body) for each in inner),
        (until, after),
    ]:
        if (dt := (stamp - since) / SECOND) > 2.0 * LONGEST_GAP_S:
            return Manoeuvre(turn, swing)
        gained = 0.5 * dt * (lean + (lean := _lean(rotation)))
        once, twice, since = once + gained, twice + (once + 0.5 * gained) * dt, stamp
    return Manoeuvre(turn, swing, Lean(start, once, twice))


def _leaning(dynamics: Dynamics, velocity: complex, lean: Lean, dt: float) -> Prediction:
    drag, heading = dynamics.drag, dynamics.heading
    push = balance(dynamics, velocity, lean) if dynamics.push is None else dynamics.push
    of_step, of_velocity = 1.0 / (1.0 + drag * dt / 3.0), 1.0 / (1.0 + drag * dt / 2.0)
    by_push = Effect(0.5 * of_step * dt**2, of_velocity * dt)
    change = by_push.velocity * (push - drag * velocity) + of_velocity * heading * lean.once
    return Prediction(
        velocity * dt + by_push.step * (push - drag * velocity) + of_step * heading * lean.twice,
        velocity + change,
        abs(MODEL_ERROR * change) ** 2 / 2.0,
        0.0,
        LEANING_GUST_MPS * dt,
        Effect(dt - drag * by_push.step, 1.0 - drag * by_push.velocity),
        Effect(),
        by_push,
        Effect(
            -by_push.step * (velocity + change / 3), -by_push.velocity * (velocity + change / 2)
        ),
    )


def _nearest(attitudes: Sequence[Attitude], stamp: int) -> int:
    at = min(bisect_left(attitudes, stamp, key=attrgetter("stamp")), len(attitudes) - 1)
    return at - (at > 0 and stamp - attitudes[at - 1].stamp < attitudes[at].stamp - stamp)


def _rise(q: Quaternion) -> float:
    """The upward part of the nose."""
    return 2.0 * (q[0] * q[2] - q[1] * q[3])


def _lean(q: Quaternion) -> complex:
    x, y, z, w = q
    upright = max(1.0 - 2.0 * (x * x + y * y), LEAST_UPRIGHT)
    return complex(x * z + y * w, y * z - x * w) * (2.0 * GRAVITY / upright)
