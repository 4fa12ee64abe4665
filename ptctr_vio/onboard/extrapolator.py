"""Extrapolates the estimate between frames, and blends each correction in."""

from dataclasses import replace
from math import exp
from typing import NamedTuple

from ptctr_vio.core.measurements import SECOND, Attitude, Estimate
from ptctr_vio.core.rotations import body_rates, product
from ptctr_vio.estimation.fusion.checkpoint import ACCELERATION

BLEND_S = 0.5  # The time constant in which a correction is taken up.
# But no faster than this speed, or this share of the aircraft's: GPS may return 500 m away.
SLEW_MPS, SLEW_SHARE = 5.0, 0.5
CLIMB_S = 2.0  # The climb rate is averaged over this: an altimeter's differences are noisy.


class Extrapolated(NamedTuple):
    state: Estimate
    body_rates: tuple[float, float, float]
    climb_variance: float
    rate_variance: float


class Extrapolator:
    def __init__(self, timeout_s: float) -> None:
        self._timeout = round(timeout_s * SECOND)
        self._frame: Estimate | None = None
        self._measured = 0  # The stamp of the last frame whose step was not a guess.
        self._attitude: Attitude | None = None
        self._rates, self._rate_variance = (0.0, 0.0, 0.0), 1.0
        self._climb_mps = 0.0
        self._shown: int | None = None  # The stamp of the last output.
        self._lag, self._up_lag = 0j, 0.0  # That output, less the best estimate for its stamp.

    def take_frame(self, frame: Estimate) -> None:
        last, self._frame = self._frame, frame
        if frame.status != "blind":
            self._measured = frame.stamp
        if last is None or frame.status == "start":
            self._climb_mps = 0.0
            return self.jump()
        climb_before = self._climb_mps
        gain = (
            1.0 if last.status == "start" else min((frame.stamp - last.stamp) / SECOND / CLIMB_S, 1)
        )
        self._climb_mps += gain * (frame.climb_mps - climb_before)
        return self._blend(last, frame, climb_before)

    def take_correction(self, frame: Estimate) -> None:
        """The last frame again, as a late answer has moved it."""
        if self._frame is not None:
            self._blend(self._frame, frame, self._climb_mps)
            self._frame = frame

    def _blend(self, last: Estimate, frame: Estimate, climb_before: float) -> None:
        if self._shown is not None:
            old, new = (self._shown - last.stamp) / SECOND, (self._shown - frame.stamp) / SECOND
            self._lag += last.position + last.velocity_mps * old
            self._lag -= frame.position + frame.velocity_mps * new
            self._up_lag += last.up_m + climb_before * old - frame.up_m - self._climb_mps * new

    def take_attitude(self, attitude: Attitude) -> None:
        last = self._attitude
        dt = (attitude.stamp - last.stamp) / SECOND if last else 0.0
        if last is not None and -1.0 < dt <= 0.0:
            return
        self._attitude = attitude
        if attitude.body_rates is not None and any(attitude.body_rates):
            self._rates, self._rate_variance = attitude.body_rates, 1e-4
        elif last is not None and dt > 0.0:
            self._rates = body_rates(last.world_from_body, attitude.world_from_body, dt)
            self._rate_variance = 1e-2

    def jump(self, frame: Estimate | None = None) -> None:
        """Go straight to the estimate: the position was set on purpose."""
        self._frame = frame or self._frame
        self._shown, self._lag, self._up_lag = None, 0j, 0.0

    def at(self, stamp: int) -> Extrapolated | None:
        """The state at ``stamp``, or None if there is no velocity yet or the inputs have died."""
        frame = self._frame
        if frame is None or frame.status == "start" or stamp - self._measured > self._timeout:
            return None
        if self._shown is not None:
            if stamp <= self._shown:
                return None
            tick_s = min((stamp - self._shown) / SECOND, 0.1)
            slew_m = max(SLEW_MPS, SLEW_SHARE * abs(frame.velocity_mps)) * tick_s
            fade = max(exp(-tick_s / BLEND_S), 1.0 - slew_m / (abs(self._lag) + 1e-9))
            if stamp - self._shown > self._timeout:
                fade = 0.0  # After a stop there is nothing to stay continuous with.
            self._lag, self._up_lag = self._lag * fade, self._up_lag * fade
        self._shown = stamp

        dt = (stamp - frame.stamp) / SECOND
        swerve = (0.25 * ACCELERATION * dt) ** 2
        extra = (frame.velocity_variance + swerve) * dt**2 + abs(self._lag) ** 2
        east, north, both = frame.covariance
        imu = (
            self._attitude
            if self._attitude and abs(stamp - self._attitude.stamp) < SECOND
            else None
        )
        state = replace(
            frame,
            stamp=stamp,
            position=frame.position + frame.velocity_mps * dt + self._lag,
            up_m=frame.up_m + self._climb_mps * dt + self._up_lag,
            world_from_body=product(frame.correction, imu.world_from_body)
            if imu
            else frame.world_from_body,
            climb_mps=self._climb_mps,
            covariance=(east + extra, north + extra, both),
            velocity_variance=frame.velocity_variance + 4.0 * swerve,
        )
        rates, rate_variance = (self._rates, self._rate_variance) if imu else ((0.0, 0.0, 0.0), 1.0)
        climb_variance = frame.up_variance / CLIMB_S**2 + 4.0 * swerve
        return Extrapolated(state, rates, climb_variance, rate_variance)
