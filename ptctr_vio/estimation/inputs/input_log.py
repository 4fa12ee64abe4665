"""What arrived on each topic, and what was wrong with it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ptctr_vio.core.measurements import SECOND, Landmarks

MAX_KINDS = 200
OFFSET_S = 1.0  # A steady lag beyond this is no longer transport delay.


@dataclass
class TopicLog:
    first: int
    last: int
    count: int = 0
    longest_gap_s: float = 0.0
    lag_s: float = 0.0  # How far behind the newest stamp of any input its messages arrive.
    lagging: int = 0  # Messages in a row that lagged by more than OFFSET_S.
    leader: str = ""


class InputLog:
    def __init__(self, on_fault: Callable[[str, str, int], None] | None = None) -> None:
        self.topics: dict[str, TopicLog] = {}
        self.faults: Counter[tuple[str, str]] = Counter()
        self.onsets: dict[tuple[str, str], int] = {}  # From when a dropped input was wrong.
        self.stand_ins: dict[str, str] = {}  # Such as pressure, for altitude.
        self._on_fault = on_fault

    def fault(self, topic: str, cause: str, count: int = 1) -> None:
        if len(self.faults) >= MAX_KINDS and (topic, cause) not in self.faults:
            cause = "further kinds of fault"
        self.faults[topic, cause] += count
        if self._on_fault is not None:
            self._on_fault(topic, cause, self.faults[topic, cause])

    def retract(self, topic: str, cause: str) -> None:
        self.faults.pop((topic, cause), None)
        self.onsets.pop((topic, cause), None)

    def arrived(self, topic: str, stamp: int, now: int, leader: str) -> None:
        """Count a message; ``now`` is the newest accepted stamp, and came on ``leader``."""
        log = self.topics.get(topic) or self.topics.setdefault(topic, TopicLog(stamp, stamp))
        log.count += 1
        if (gap_s := (stamp - log.last) / SECOND) > log.longest_gap_s:
            log.longest_gap_s = gap_s
        elif stamp < log.first:
            log.first = stamp
        log.last, log.lag_s, log.leader = stamp, (now - stamp) / SECOND, leader
        log.lagging = log.lagging + 1 if abs(log.lag_s) > OFFSET_S and leader != topic else 0

    def caught_up(self, topic: str) -> None:
        """The other inputs have followed this one's leap in time."""
        if topic in self.topics:
            self.topics[topic].lagging = 0

    def clock_offsets(self) -> list[str]:
        return [
            f"{topic} is stamped {abs(log.lag_s):.1f} s "
            f"{'behind' if log.lag_s > 0 else 'ahead of'} {log.leader}: check their clocks"
            for topic, log in self.topics.items()
            if log.lagging >= 5
        ]

    def _since(self, topic: str, cause: str) -> dict[str, float]:
        onset, camera = self.onsets.get((topic, cause)), self.topics.get(Landmarks.topic)
        return {"since_s": max(onset - camera.first, 0) / SECOND} if onset and camera else {}

    def summary(self) -> dict[str, Any]:
        return {
            "inputs": {
                topic: {
                    "messages": log.count,
                    "rate_hz": (log.count - 1) * SECOND / max(log.last - log.first, 1),
                    "longest_gap_s": log.longest_gap_s,
                }
                for topic, log in sorted(self.topics.items())
            },
            "faults": [
                {"topic": topic, "cause": cause, "count": count} | self._since(topic, cause)
                for (topic, cause), count in sorted(self.faults.items())
            ],
            "warnings": self.clock_offsets(),
        }
