"""The autopilot's time since boot, on the clock by which its messages arrive."""

from collections import deque

from ptctr_vio.core.measurements import SECOND

WINDOW = 5 * SECOND  # Long enough to hold one quick message, and too short for clocks to drift.
REORDERING = SECOND  # A time that falls back by more is a reboot.
BIN = SECOND // 10
LONGEST_SILENCE = 60 * SECOND  # Of a link. A longer one in a log may be its recorder's clock.


class Clock:
    """A message can be late but never early, so the quickest recent one gives the offset."""

    is_learning = True  # Its offset improves as it goes.

    def __init__(self) -> None:
        self.boot: int | None = None  # The newest time that the autopilot has stated.
        self._offsets: deque[tuple[int, int]] = deque()  # Each with its time. They rise.

    def hear(self, boot: int, arrival: int) -> bool:
        """Return True if the autopilot has rebooted."""
        has_rebooted = self.boot is not None and boot < self.boot - REORDERING
        if has_rebooted:
            self._offsets.clear()
        self.boot = boot if has_rebooted else max(boot, self.boot or 0)
        self._learn(boot, arrival - boot)
        return has_rebooted

    def stamp(self, boot: int | None, arrival: int) -> int:
        """Without a time that fits its clock, a message is as old as its arrival."""
        if boot is None or self.boot is None or abs(boot - self.boot) > 2 * REORDERING:
            return arrival
        return min(boot + self._offsets[0][1], arrival)

    def _learn(self, boot: int, offset: int) -> None:
        offsets = self._offsets
        while offsets and offsets[-1][1] >= offset:
            offsets.pop()
        if not offsets or boot > offsets[-1][0] + BIN:
            offsets.append((boot, offset))
        while offsets[0][0] < boot - WINDOW:
            offsets.popleft()


class LogClock(Clock):
    """In a log only the autopilot's own time counts; the recorder's just says when it began."""

    is_learning = False

    def __init__(self) -> None:
        super().__init__()
        self._latest = self._heard_at = 0
        self._odd: int | None = None

    def hear(self, boot: int, arrival: int) -> bool:
        """A time that fits neither clock counts only once the next bears it out."""
        odd, self._odd = self._odd, boot
        expected = () if self.boot is None else (self.boot, self.boot + arrival - self._heard_at)
        if expected and all(
            each is None or abs(boot - each) > REORDERING for each in (*expected, odd)
        ):
            return False
        has_rebooted = super().hear(
            boot, self._latest + self._silence(arrival) if expected else arrival
        )
        self._latest, self._heard_at = boot + self._offsets[0][1], arrival
        return has_rebooted

    def stamp(self, boot: int | None, arrival: int) -> int:
        if self.boot is None:
            return arrival
        if boot is None or abs(boot - self.boot) > 2 * REORDERING:
            return self._latest + self._silence(arrival)
        return boot + self._offsets[0][1]

    def _silence(self, arrival: int) -> int:
        return arrival - self._heard_at if 0 < arrival - self._heard_at < LONGEST_SILENCE else 0

    def _learn(self, boot: int, offset: int) -> None:
        if not self._offsets:
            self._offsets.append((boot, offset))
