"""What every live part has: jobs that recur, and a log that does not flood."""

from collections.abc import Callable
from math import inf
from time import monotonic

LOG_EVERY_S = 10.0
Job = Callable[[], None]


class Jobs:
    def __init__(self, periods_s: dict[Job, float]) -> None:
        self.periods_s = periods_s  # A period may change while they run.
        self._due_s: dict[Job, float] = {}

    def run(self, wait: Callable[[float], object], is_stopping: Callable[[], bool]) -> None:
        """Do each at its period, and between them ``wait`` for at most the given time."""
        self._due_s = dict.fromkeys(self.periods_s, monotonic())
        while not is_stopping():
            wait(max(min(self._due_s.values()) - monotonic(), 0.0))
            for job in self.periods_s:
                self.do_if_due(job)

    def do_if_due(self, job: Job) -> None:
        if self._due_s.get(job, inf) <= (now_s := monotonic()):
            period_s = self.periods_s[job]
            self._due_s[job] = max(self._due_s[job] + period_s, now_s + 0.5 * period_s)
            job()


class Journal:
    def __init__(self, info: Callable[[str], object], warn: Callable[[str], object]) -> None:
        self.info, self._warn = info, warn
        self._logged: dict[str, float] = {}

    def warn(self, text: str, kind: str = "") -> None:
        """Of each kind when it first occurs, and then at most every ten seconds."""
        if monotonic() - self._logged.get(kind or text, -LOG_EVERY_S) >= LOG_EVERY_S:
            self._logged[kind or text] = monotonic()
            self._warn(text)

    def fault(self, topic: str, cause: str, count: int) -> None:
        self.warn(f"{topic}: {cause} ({count} so far)", topic + cause)
