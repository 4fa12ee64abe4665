"""Where the aircraft is going when the camera cannot say: its heading, and the crab last seen."""

from cmath import phase, rect

from ptctr_vio.estimation.rotations import unit

GUST = 0.36  # The random walk of the sideways speed, in (m/s)^2 per second.
CRAB_PER_TURN = 0.15  # Wind turns the crab by about this share of a change of heading.


class Course:
    def __init__(self, nose: complex) -> None:
        self._nose = self._heading = unit(nose)
        self._crab = 0.0  # From the heading to the course.
        self._variance = 1.0  # Nothing is known of it yet.
        self._turn = 0.0

    @property
    def direction(self) -> complex:
        return self._heading * rect(1.0, self._crab)

    def turn_to(self, nose: complex) -> None:
        """Move on by one step, whose heading is midway between its two frames'."""
        before, self._nose = self._nose, unit(nose, self._nose)
        self._heading = unit(before + nose, self._nose)
        self._turn = abs(phase(self._nose / before))

    def observe(self, step: complex, variance: float, dt: float) -> None:
        speed = abs(step) / dt
        self._variance += self._growth(speed, dt) / (speed**2 + 1e-6)
        surprise = phase(step / self.direction)
        if surprise**2 > 16.0 * (self._variance + variance):
            self._variance += surprise**2
        gain = self._variance / (self._variance + variance)
        self._crab += gain * surprise
        self._variance *= 1.0 - gain

    def coast(self, speed: float, dt: float, is_first: bool) -> float:
        """Return the variance that the sideways speed gains in a step without vision."""
        return self._growth(speed, dt) + (self._variance * speed**2 if is_first else 0.0)

    def _growth(self, speed: float, dt: float) -> float:
        return GUST * min(dt, 60.0) + (CRAB_PER_TURN * min(speed, 20.0)) ** 2 * self._turn
