"""Notices a sensor that says the same thing again and again."""

from ptctr_vio.estimation.fusion.state import Innovation, State

LIVELY = 16  # Changes in a row that show a sensor to be one that always changes.
JITTERY = 0.3  # The share of them whose curvature flips, which noise does and a smooth path not.
STUCK = 3  # Repeats in a row,
BY_CHANCE = 1e-7  # or as many as a sensor that has tied before makes this unlikely.
COARSE, COARSE_MEMORY = 1.5, 0.998  # Earlier runs of them, and the share that outlasts a change.


class StuckTest:
    def __init__(self) -> None:
        self.since = 0  # When the present value first came. It may have been stale even then.
        self._count = self._changes = 0
        self._value = self._slope = self._curvature = self._jitter = self._runs = 0.0
        self._ties = self._values = 0  # Of its values so far, those that came twice, and all.

    @property
    def count(self) -> int:
        """Of those in a row. A sensor with coarse steps often repeats, so that means nothing."""
        return 0 if self._runs > COARSE else self._count

    @property
    def is_stuck(self) -> bool:
        """A perfect sensor may repeat itself in steady flight, but a noisy one does not."""
        is_noisy = self._changes >= LIVELY and self._jitter > JITTERY
        if not is_noisy or self.count < STUCK:
            return False
        return (self._ties / self._values) ** self.count < BY_CHANCE

    @property
    def is_unchanged(self) -> bool:
        return self.count > 0

    def watch(self, value: float, innovation: Innovation, state: State, is_proven: bool) -> bool:
        """Return True if it is stuck. A hover gives any sensor cause to repeat itself."""
        self.hear(value, state.frame.stamp)
        return self.is_stuck and state.status == "vision"

    def hear(self, value: float, stamp: int) -> None:
        slope, self._value = value - self._value, value
        if abs(slope) <= 1e-13 * abs(value):
            self._count += 1
            return
        self._runs = COARSE_MEMORY * self._runs + (self._count >= STUCK - 1)
        self._ties, self._values = self._ties + (self._count > 0), self._values + 1
        self._changes = 0 if self._count else self._changes + 1
        self._count, self.since = 0, stamp
        curvature, self._slope = slope - self._slope, slope
        self._jitter += 0.1 * ((curvature * self._curvature < 0.0) - self._jitter)
        self._curvature = curvature
