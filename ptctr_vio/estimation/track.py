"""The state that one frame hands to the next."""

from math import isfinite, radians

from ptctr_vio.estimation.course import Course
from ptctr_vio.estimation.frame import Frame
from ptctr_vio.estimation.rotations import nose, unit
from ptctr_vio.estimation.scale import Odometer, Report, ScaleFilter
from ptctr_vio.estimation.uncertainty import Step, Uncertainty
from ptctr_vio.measurements import SECOND, Attitude
from ptctr_vio.settings import EstimatorSettings

LONGEST_GUESS_S = 120.0  # Past this, a gap in the stamps is taken for a step of the clock.
SPEED_CHANGE = 1.0  # The random walk of an unmeasured speed, in (m/s)^2 per second.


class Track:
    def __init__(self, settings: EstimatorSettings, frame: Frame, attitude: Attitude) -> None:
        self.stamp, self.status = frame.stamp, "start"
        self.position, self.up_m = complex(*settings.initial_position), frame.altitude_m or 0.0
        self.altitude_m = frame.altitude_m
        self.velocity_mps, self.climb_mps, self.velocity_variance = 0j, 0.0, 1e4
        self.flown_m = 0.0
        self.depth_m: float | None = None  # From the camera down to the landmarks.
        self.odometer = Odometer(frame.distance_m)
        self.scale = ScaleFilter(settings)
        self.course = Course(nose(attitude.world_from_body))
        self.uncertainty = Uncertainty(settings)
        self.dt = 0.0  # Of the step that is being made.
        self._is_guessing = False

    def begin(self, frame: Frame, attitude: Attitude, report: Report) -> float | None:
        """Open the step to ``frame``, and return the inertial distance of it."""
        self.dt = dt = (frame.stamp - self.stamp) / SECOND
        flown_m = self.odometer.advance(frame.distance_m, dt, report)
        speed = abs(self.velocity_mps)
        if flown_m is not None and dt > 10.0 and 0.0 < flown_m < 0.1 * speed * dt:
            self.dt = max(flown_m / speed, 0.01)  # The clock stepped; the aircraft flew on.
        self.dt = min(self.dt, 30 * LONGEST_GUESS_S)
        self.scale.elapse(self.dt)
        self.course.turn_to(nose(attitude.world_from_body))
        return flown_m

    def guess(self, metres: float) -> float:
        """Note a length that no sensor gave, and return the variance that its speed gains."""
        self.odometer.note_guess(metres, self.dt)
        start = 0.0 if self._is_guessing else self.velocity_variance + (0.01 * metres) ** 2
        return start + SPEED_CHANGE * self.dt

    def coast(self, flown_m: float | None) -> Step:
        fusion = None if flown_m is None else self.scale.inertial(flown_m, self.dt)
        if fusion is None:
            metres = abs(self.velocity_mps) * self.dt if self.dt < LONGEST_GUESS_S else 0.0
            forward = self.guess(metres) + (0.0 if metres else abs(self.velocity_mps) ** 2)
        else:
            metres, forward = self.odometer.settle(fusion.metres), 0.0
        is_first = self.status not in ("coast", "blind")
        return Step(
            "blind" if fusion is None else "coast",
            metres * self.course.direction,
            fusion=fusion,
            sideways_variance=self.course.coast(self.dt, is_first),
            forward_variance=forward,
        )

    def finish(self, step: Step, frame: Frame, heading_variance: float) -> None:
        dt = self.dt
        direction = unit(step.vector, self.course.direction)
        self.uncertainty.advance(step, direction, dt, heading_variance, self.scale.wander)
        up_m = self.up_m + (step.climb_m or 0.0) if frame.altitude_m is None else frame.altitude_m
        climb_m = up_m - self.up_m if step.climb_m is None else step.climb_m
        if self.depth_m is not None:
            self.depth_m = max(self.depth_m + climb_m, 0.5 * self.depth_m)
        self.stamp, self.status, self.altitude_m = frame.stamp, step.status, frame.altitude_m
        self.position += step.vector
        self.flown_m += abs(step.vector)
        self.up_m, self.velocity_mps, self.climb_mps = up_m, step.vector / dt, climb_m / dt
        self._is_guessing = step.fusion is None
        self.velocity_variance = self._velocity_variance(step, heading_variance)

    def learn_depth(self, depth_m: float, relative_variance: float) -> None:
        if isfinite(depth_m) and depth_m > 0.0:
            gain = 1e-3 / (1e-3 + relative_variance) if self.depth_m else 1.0
            last = self.depth_m or 0.0
            self.depth_m = last + max(gain, 0.05) * (depth_m - last)

    def _velocity_variance(self, step: Step, heading_variance: float) -> float:
        square_metres = step.across_variance + abs(step.vector) ** 2 * max(
            heading_variance, radians(0.1) ** 2
        )
        if step.fusion is not None:
            share = step.fusion.odometer_share
            square_metres += share**2 * self.scale.variance(self.dt)
            square_metres += (1.0 - share) ** 2 * step.fusion.range_variance
        return square_metres / self.dt**2 + self.uncertainty.unmeasured_velocity
