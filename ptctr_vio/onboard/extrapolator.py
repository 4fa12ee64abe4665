"""Extrapolates the estimate between frames, and blends each correction in."""

from collections import deque
from dataclasses import replace
from math import exp
from typing import NamedTuple

import numpy as np

from ptctr_vio.core.measurements import SECOND, Attitude, Estimate, Quaternion, RawImu
from ptctr_vio.core.motion import Predictor
from ptctr_vio.core.rotations import IDENTITY, Vector, body_rates, from_turn, product

BLEND_S = 0.5  # The time constant in which a correction is taken up.
# But no faster than this speed, or this share of the aircraft's: GPS may return 500 m away.
SLEW_MPS, SLEW_SHARE = 5.0, 0.5
KEPT_SAMPLES = 1000


class Extrapolated(NamedTuple):
    state: Estimate
    body_rates: tuple[float, float, float]
    rate_variance: float
    correction_m: complex = 0j  # What has been kept out of the state's position.


class Extrapolator:
    def __init__(self, timeout_s: float, is_uncorrected: bool = False) -> None:
        """An uncorrected one only adds up the steps, as REP 105 asks of odom beside a map."""
        self._is_uncorrected, self._correction = is_uncorrected, 0j
        self._timeout = round(timeout_s * SECOND)
        self._frame: Estimate | None = None
        self._measured = 0  # The stamp of the last frame whose step was not a guess.
        self._attitude: Attitude | None = None
        self._rates, self._rate_variance = (0.0, 0.0, 0.0), 1.0
        self._predictor, self._samples = Predictor(), deque[RawImu](maxlen=KEPT_SAMPLES)
        self._shown: int | None = None  # The stamp of the last output.
        self._lag, self._up_lag = 0j, 0.0  # That output, less the best estimate for its stamp.

    def take_frame(self, frame: Estimate) -> None:
        """A new frame, or the last one again as a late answer has moved it."""
        last, self._frame = self._frame, frame
        if frame.status != "blind":
            self._measured = frame.stamp
        if last is None or frame.status == "start":
            self.jump()
            return
        change = self._keep_out(last, frame)
        if self._shown is not None:
            old, new = (self._carried(each, self._shown, IDENTITY) for each in (last, frame))
            self._lag += old.position - new.position + change
            self._up_lag += old.up_m - new.up_m

    def take_attitude(self, attitude: Attitude) -> None:
        last = self._attitude
        dt = (attitude.stamp - last.stamp) / SECOND if last else 0.0
        if last is not None and -1.0 < dt <= 0.0:
            return
        self._attitude = attitude
        self._predictor.hear(attitude)
        if attitude.body_rates is not None and any(attitude.body_rates):
            self._rates, self._rate_variance = attitude.body_rates, 1e-4
        elif last is not None and dt > 0.0:
            self._rates = body_rates(last.world_from_body, attitude.world_from_body, dt)
            self._rate_variance = 1e-2

    def take_rates(self, sample: RawImu) -> None:
        self._samples.append(sample)

    def jump(self, frame: Estimate | None = None) -> None:
        """Go straight to the estimate: the position was set on purpose."""
        last, self._frame = self._frame, frame or self._frame
        if last and frame and self._is_uncorrected:
            self._keep_out(last, frame)
        else:
            self._shown, self._lag, self._up_lag = None, 0j, 0.0

    def _keep_out(self, last: Estimate, frame: Estimate) -> complex:
        """Whatever has moved the position beyond the frame's own step is a correction."""
        step = frame.mean_velocity.horizontal_mps * (frame.stamp - last.stamp) / SECOND
        change = (frame.position - last.position - step) * self._is_uncorrected
        self._correction += change
        return change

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

        attitude, rates, variance = self._turned(frame, stamp)
        state = self._carried(frame, stamp, attitude, self._lag - self._correction, self._up_lag)
        return Extrapolated(state, rates, variance, self._correction)

    def _turned(self, frame: Estimate, stamp: int) -> tuple[Quaternion, Vector, float]:
        """By the newest reported attitude, or else by the samples since the frame."""
        if self._attitude and abs(stamp - self._attitude.stamp) < SECOND:
            turned = product(frame.correction, self._attitude.world_from_body)
            return turned, self._rates, self._rate_variance
        since = [each for each in self._samples if frame.stamp < each.stamp <= stamp]
        if not since:
            return frame.world_from_body, (0.0, 0.0, 0.0), 1.0
        rates = np.array([each.rates for each in since]) - frame.gyro_bias
        turn = np.diff([each.stamp for each in since], prepend=frame.stamp).dot(rates) / SECOND
        turned = product(frame.world_from_body, from_turn(*turn.tolist()))
        return turned, tuple(rates[-1].tolist()), 1e-4

    def _carried(
        self,
        frame: Estimate,
        stamp: int,
        attitude: Quaternion,
        lag: complex = 0j,
        up_lag: float = 0.0,
    ) -> Estimate:
        dt, (east, north, both) = (stamp - frame.stamp) / SECOND, frame.covariance
        way, velocity, gained = self._predictor.predict(
            frame.dynamics, frame.velocity_mps, frame.stamp, stamp
        )
        extra = (frame.velocity_variance + gained / 3.0) * dt**2 + abs(lag) ** 2
        return replace(
            frame,
            stamp=stamp,
            world_from_body=attitude,
            position=frame.position + way + lag,
            up_m=frame.up_m + frame.climb_mps * dt + up_lag,
            velocity_mps=velocity,
            covariance=(east + extra, north + extra, both),
            velocity_variance=frame.velocity_variance + gained,
            climb_variance=frame.climb_variance + gained,
        )
