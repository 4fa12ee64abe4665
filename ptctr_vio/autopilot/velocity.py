"""The velocity now, from the localizer's mean over its last step and the attitude since.

That mean is half a step old when it comes, and up to a step and a half before the next one does.
"""

from collections import deque
from math import hypot, sqrt
from typing import NamedTuple

import numpy as np

from ptctr_vio.core import measurements as m
from ptctr_vio.core.rotations import as_matrix, nose, unit

KEPT = 400  # Attitudes.
GRAVITY, LEAST_UPRIGHT = 9.81, 0.3
SWERVE = 1.0  # One sigma, in m/s^2, of what a wing's turning nose does not explain.
TURN_ERROR = 0.25  # The share of what the attitude explains that may be wrong.
# In m/s^2 for each m/s, with its sigma. Physical: a small multicopter leans by 20° at 12 m/s.
DRAG, DRAG_SIGMA, MOST_DRAG = 0.3, 0.2, 1.5
GUSTS = 0.25  # What a multicopter's lean does not explain wanders by this, in m/s^2 a root second.
AGILITY = 4.0  # One sigma of its acceleration, without an attitude.
LEAN_ERROR = 0.15  # As TURN_ERROR.
LEAST_NOISE_MPS, SURPRISE = 0.1, 3.0
LASTING = 4  # An error that this many steps state is of scale and heading, and is not averaged out.
SILENT = 3 * m.SECOND // 10


class Step(NamedTuple):
    """The localizer's last step."""

    middle: int
    velocity_mps: complex
    variance: float


class Velocity(NamedTuple):
    mps: complex
    sigma_mps: float


class Wing:
    """Its velocity through the air turns with its nose."""

    def __init__(self) -> None:
        self.airspeed_mps: float | None = None
        self._noses: deque[tuple[int, complex]] = deque(maxlen=KEPT)
        self._step = Step(0, 0j, 0.0)

    def hear(self, attitude: m.Attitude) -> None:
        self._noses.append((attitude.stamp, unit(nose(attitude.world_from_body))))

    def take(self, step: Step) -> None:
        self._step = step

    def at(self, stamp: int) -> Velocity:
        middle, velocity, variance = self._step
        turned = (self.airspeed_mps or abs(velocity)) * _change(self._noses, middle, stamp)
        unknown_mps = hypot(SWERVE * (stamp - middle) / m.SECOND, TURN_ERROR * abs(turned))
        return Velocity(velocity + turned, sqrt(variance + unknown_mps**2))


class Multicopter:
    """A Kalman filter on the steps. It accelerates by g tan(lean) - drag v + push.

    The state is the velocity's east and north, the push's, which is mostly the wind, and the drag.
    """

    def __init__(self) -> None:
        self.is_on_ground = False  # Its lean then moves it no more than the ground lets it.
        # The integral of g tan(lean).
        self._gained: deque[tuple[int, complex]] = deque(maxlen=KEPT)
        self._variances: deque[float] = deque(maxlen=LASTING)
        self._gap = 0, 0.0  # The end of the attitudes' last gap, and its seconds.
        self._stamp: int | None = None
        self._mean = np.array([0.0, 0.0, 0.0, 0.0, DRAG])
        self._covariance: m.Floats = np.diag(np.square([1e3, 1e3, AGILITY, AGILITY, DRAG_SIGMA]))

    def hear(self, attitude: m.Attitude) -> None:
        east, north, up = as_matrix(attitude.world_from_body)[:, 2].tolist()
        then, gained = self._gained[-1] if self._gained else (attitude.stamp, 0j)
        if attitude.stamp < then:
            self._gained.clear()
        dt = max(attitude.stamp - then, 0) / m.SECOND
        if attitude.stamp - then > SILENT:
            self._gap = attitude.stamp, dt
        thrust = GRAVITY * complex(east, north) / max(up, LEAST_UPRIGHT)
        self._gained.append((attitude.stamp, gained + thrust * dt))

    def take(self, step: Step) -> None:
        self._variances.append(step.variance)
        if self.is_on_ground:
            return self._hold(step)
        mean, covariance = self._predicted(step.middle)
        noise = step.variance - min(self._variances) + LEAST_NOISE_MPS**2
        misfit = np.array([step.velocity_mps.real, step.velocity_mps.imag]) - mean[:2]
        if misfit.dot(misfit) > SURPRISE**2 * (covariance[0, 0] + covariance[1, 1] + noise):
            covariance[:4, :4] += np.eye(4) * misfit.dot(misfit)  # A gust, or the ground.
        gain = np.linalg.solve(covariance[:2, :2] + 0.5 * noise * np.eye(2), covariance[:2]).T
        self._stamp, self._mean = step.middle, mean + gain @ misfit
        self._mean[4] = min(max(self._mean[4], 0.0), MOST_DRAG)
        covariance -= gain @ covariance[:2]
        self._covariance = 0.5 * (covariance + covariance.T)
        return None

    def at(self, stamp: int) -> Velocity:
        mean, covariance = self._predicted(stamp)
        variance = covariance[0, 0] + covariance[1, 1] + min(self._variances, default=0.0)
        return Velocity(complex(*mean[:2]), sqrt(abs(variance)))

    def _hold(self, step: Step) -> None:
        """Take the step as it is, and the lean to balance the push."""
        lean = _change(self._gained, step.middle - SILENT, step.middle) * m.SECOND / SILENT
        velocity, variance = step.velocity_mps, 0.5 * step.variance + LEAST_NOISE_MPS**2
        self._stamp = step.middle
        self._mean[:4] = velocity.real, velocity.imag, -lean.real, -lean.imag
        self._covariance = np.diag([variance, variance, GUSTS**2, GUSTS**2, self._covariance[4, 4]])
        self._variances.clear()

    def _predicted(self, stamp: int) -> tuple[m.Floats, m.Floats]:
        since = stamp if self._stamp is None else self._stamp
        dt = min(max((stamp - since) / m.SECOND, -60.0), 60.0)
        mean, jacobian, noise = self._mean.copy(), np.eye(5), np.zeros(5)
        if (
            self._gained
            and self._gained[0][0] <= since
            and stamp - self._gained[-1][0] < 2 * m.SECOND
        ):
            gained, drag = _change(self._gained, since, stamp), mean[4]
            damping = 1.0 / (1.0 + 0.5 * drag * abs(dt))
            change = damping * ([gained.real, gained.imag] + (mean[2:4] - drag * mean[:2]) * dt)
            jacobian[:2, :2] *= 1.0 - damping * drag * dt
            jacobian[:2, 2:4] = np.eye(2) * damping * dt
            jacobian[:2, 4] = -damping * dt * (mean[:2] + 0.5 * change)
            mean[:2] += change * (not self.is_on_ground)
            share = 1.0 if self.is_on_ground else LEAN_ERROR
            unseen_s = max(stamp - self._gained[-1][0], 0) / m.SECOND
            unseen_s += min(0.5 * self._gap[1], abs(dt)) * (self._gap[0] > since)
            noise[:2] = 0.5 * (share**2 * change.dot(change) + (AGILITY * unseen_s) ** 2)
            noise[2:4] = GUSTS**2 * abs(dt) + 0.5 * DRAG_SIGMA**2 * change.dot(change)
        else:
            noise[:2] = 0.5 * (AGILITY * dt) ** 2
        return mean, jacobian @ self._covariance @ jacobian.T + np.diag(noise)


def _change(series: deque[tuple[int, complex]], since: int, until: int) -> complex:
    if not series:
        return 0j
    stamps, values = zip(*series, strict=True)
    before, after = np.interp([0, until - since], np.subtract(stamps, since), values).tolist()
    return complex(after - before)
