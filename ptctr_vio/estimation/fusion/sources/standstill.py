"""A zero-velocity update on the ground, where a camera sees a blur or nothing."""

from dataclasses import dataclass
from math import cos, hypot, inf, radians, sqrt

from ptctr_vio.core.measurements import SECOND, Quaternion
from ptctr_vio.core.rotations import as_matrix, turn_between
from ptctr_vio.estimation.fusion import kinematics
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.camera.keyframes import Camera
from ptctr_vio.estimation.fusion.source import Source
from ptctr_vio.estimation.fusion.sources.air_data import Airspeed
from ptctr_vio.estimation.fusion.sources.altimeter import Altimeter
from ptctr_vio.estimation.fusion.sources.odometer import Odometer
from ptctr_vio.estimation.fusion.state import State
from ptctr_vio.estimation.inputs.frame import Grade

# The most that the sensors of a standing aircraft show: in a second, in all, and through the air.
STILL, LIFTED_M, BREEZE_MPS = radians(1.0), 1.5, 6.0
LEANING = radians(3.0)  # From its tilt at rest. A multicopter that leans so flies at 2 m/s.
CREEP_MPS = 0.5  # One sigma of its speed while it rocks, as in lifting off.
LAUNCH_MPS = 1.0  # One sigma of what it may have gained before a launch or a lift-off shows.
MOTORS = 0.1  # One sigma, in m/s^2, of how their vibration shifts the accelerometer's bias.
ROCKING_S = 8.0  # The longest that touching down or lifting off takes.
LANDING_M = 4.0  # A camera that goes blind this low has shown where the ground is.


@dataclass
class Standstill(Source):
    """A flight may begin on the ground, and ends there if it is seen to come down."""

    name = "standstill"
    ground_m: float | None = None  # The altimeter's reading on the ground, while that is near.
    attitude: Quaternion | None = None  # On the ground, until it leans away unseen.
    rested_until: int = 0  # The last frame of a rest that began with the first.
    checked_at: int = -(2**62)  # The last frame with GPS, or with the ground in view.

    def start(self, state: State) -> None:
        self.ground_m, self.rested_until = _altitude_m(state), state.frame.stamp
        self.attitude = state.frame.body.world_from_body

    def fuse(self, state: State, is_trusted: bool) -> None:
        if state.dt:
            self._note_ground(state)
        if state.dt and self.is_standing(state):
            x, may_creep = state.x, not self.is_resting(state) or state.dt > 1.0
            for axis in range(3):
                step_m = CREEP_MPS * state.dt * (axis == 2 or may_creep)
                # Raw samples also learn their tilt from it. A lift-off begins with a steady one.
                only = None if state.is_inertial and axis < 2 and not may_creep else at.KINEMATICS
                parts = (at.STEP_EAST, state.dt, step_m), (at.VELOCITY_EAST, 1.0, 0.1)
                for index, dt, sigma in parts:  # It stands on the ground, which may be a deck.
                    terms = {index + axis: 1.0} | ({at.FLOW_EAST + axis: -dt} if axis < 2 else {})
                    x.correct(x.residual(-x.row(terms).dot(x.mean), terms, sigma**2), only)
            # Raw samples would carry this zero on through a lift-off that has just begun.
            x.walk(at.CLIMB, LAUNCH_MPS**2 * state.is_inertial)
            x.walk_pair(at.FORCE_BIAS.start, MOTORS**2 * (state.is_inertial and not may_creep))

    def unchecked_s(self, state: State) -> float:
        return (state.frame.stamp - self.checked_at) / SECOND

    def is_resting(self, state: State) -> bool:
        """Its pictures can then teach nothing, and an autopilot may be aligning its heading."""
        if not self._is_grounded(state):
            return False
        before, now = (each.body.world_from_body for each in (state.earlier, state.frame))
        return hypot(*turn_between(before, now)[:2]) < STILL * min(state.dt, 1.0)

    def is_standing(self, state: State) -> bool:
        """Nothing says that it has taken off. GPS says so by clearing ``ground_m``."""
        is_held = self.is_resting(state) or self.unchecked_s(state) < ROCKING_S
        return is_held and self._is_grounded(state) and not state.seen

    def is_on_ground(self, state: State) -> bool:
        return self.is_standing(state) or self.is_resting(state)

    def _note_ground(self, state: State) -> None:
        x, altitude_m = state.x, _altitude_m(state)
        if state.seen and state.is_scaled:
            is_landing = x[at.DEPTH] < LANDING_M and abs(state.step) < 3.0 * CREEP_MPS * state.dt
            is_landing &= not state[Camera].axes
            self.ground_m = (
                altitude_m - x[at.DEPTH] if is_landing and altitude_m is not None else None
            )
        is_slow = (Airspeed.read(state) or 0.0) < BREEZE_MPS and not Odometer.read(state)
        if state.is_inertial and self.is_standing(state) and _is_launched(state):
            is_slow = False
            kinematics.disturb(state, kinematics.spread(LAUNCH_MPS**2))
        is_near = self._height_m(state) < (LANDING_M + LIFTED_M if state.is_scaled else LIFTED_M)
        if not (is_near and is_slow) or state.frame.body.grade is Grade.ASSUMED:
            self.ground_m = None
        if state.seen:
            self.checked_at = state.frame.stamp
        now = state.frame.body.world_from_body
        if self.unchecked_s(state) < ROCKING_S:
            self.attitude = now
        elif self.attitude and as_matrix(self.attitude)[2].dot(as_matrix(now)[2]) < cos(LEANING):
            self.attitude = None  # It has set off unseen.
        if self.is_resting(state) and self.rested_until == state.earlier.stamp:
            self.rested_until = state.frame.stamp

    def _is_grounded(self, state: State) -> bool:
        return self.attitude is not None and self._height_m(state) < LIFTED_M

    def _height_m(self, state: State) -> float:
        if self.ground_m is None or (altitude_m := _altitude_m(state)) is None:
            return inf
        return abs(altitude_m - self.ground_m)


def _is_launched(state: State) -> bool:
    """Raw samples feel it gather speed."""
    return abs(state.velocity_mps) - abs(state.step) / state.dt > 0.5 * CREEP_MPS


def _altitude_m(state: State) -> float | None:
    """Without an altimeter, raw samples give the height."""
    has_none = not state[Altimeter].has_datum and Altimeter.read(state) is None
    return state.x[at.UP] if has_none else Altimeter.read(state)


def has_lifted_off(state: State) -> bool:
    """The scale has been found, and puts the ground at the height where the flight began."""
    x = state.x
    return abs(Altimeter.climbed_m(state) - x[at.DEPTH]) < LIFTED_M + sqrt(x.variance(at.DEPTH))


def stay_put(state: State) -> None:
    """It has stood since the start, whatever blurred pictures at an unknown depth have shown."""
    x = state.x
    for index, metres in enumerate((state.placed_at.real, state.placed_at.imag), at.EAST):
        x.correct(x.residual(metres - x[index], {index: 1.0}, (CREEP_MPS * state.dt) ** 2))
