"""One input's recent samples, in the order of their stamps."""

from bisect import bisect_left, bisect_right
from typing import Any, Generic, NamedTuple, TypeVar

from ptctr_vio.core.errors import BadMessage
from ptctr_vio.core.measurements import SECOND, Stamped

S = TypeVar("S", bound=Stamped)


class Bracket(NamedTuple):
    """Two samples, and where a stamp lies between them."""

    before: Any
    after: Any
    fraction: float
    gap_s2: float  # The product of the times to both, to which the error is proportional.


class Series(Generic[S]):
    def __init__(self, usual_interval: int, capacity: int = 8192) -> None:
        self.samples: list[S] = []
        self.stamps: list[int] = []
        self.interval = usual_interval  # Until the samples show their own.
        self.heard = 0  # The present, when a sample last arrived.
        self._capacity = capacity
        self._newest: int | None = None
        self._has_interval = False

    def add(self, sample: S, now: int) -> None:
        stamp, at = sample.stamp, len(self.stamps)
        if self._newest is not None and stamp <= self._newest:
            at = bisect_left(self.stamps, stamp)
            if stamp == self._newest or stamp in self.stamps[at : at + 1]:
                raise BadMessage("repeated stamp")
        self.hear(stamp, now)
        self.samples.insert(at, sample)
        self.stamps.insert(at, stamp)
        if len(self.stamps) > self._capacity:
            self.drop(self._capacity // 8)

    def hear(self, stamp: int, now: int) -> None:
        """Note that the input is alive, and how often it speaks."""
        self.heard = now
        if self._newest is None or stamp > self._newest:
            if self._newest is not None:
                self._learn_interval(stamp - self._newest)
            self._newest = stamp

    def covers(self, stamp: int) -> bool:
        stamps = self.stamps
        return bool(stamps) and stamps[-1] >= stamp and (len(stamps) > 1 or stamps[0] == stamp)

    def is_alive(self, now: int, max_delay: int) -> bool:
        patience = min(5 * self.interval // 2, 2 * self.interval + SECOND // 4)
        return self._newest is not None and now - self.heard <= patience + max_delay

    def around(self, stamp: int) -> Bracket | None:
        """The samples to interpolate between, or to extrapolate from by about one interval."""
        stamps = self.stamps
        at = bisect_left(stamps, stamp)
        if at < len(stamps) and stamps[at] == stamp:
            return Bracket(self.samples[at], self.samples[at], 0.0, 0.0)
        if len(stamps) < 2:
            return None
        at = min(max(at, 1), len(stamps) - 1)
        since, until = stamp - stamps[at - 1], stamps[at] - stamp
        if min(since, until) < -1.5 * min(self.interval, since + until):
            return None
        gap_s2 = abs(since * until) / SECOND**2
        return Bracket(self.samples[at - 1], self.samples[at], since / (since + until), gap_s2)

    def between(self, start: int, end: int) -> list[S]:
        """The samples after ``start``, up to and including ``end``."""
        return self.samples[bisect_right(self.stamps, start) : bisect_right(self.stamps, end)]

    def forget_before(self, stamp: int) -> None:
        self.drop(max(bisect_right(self.stamps, stamp) - 2, 0))

    def drop(self, count: int) -> None:
        del self.samples[:count], self.stamps[:count]

    def _learn_interval(self, gap: int) -> None:
        if self._has_interval:  # One long outage says little about the rate.
            gap = self.interval + (min(gap, 3 * self.interval) - self.interval) // 5
        self.interval, self._has_interval = min(gap, 15 * SECOND), True
