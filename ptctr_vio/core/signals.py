"""Ending on Ctrl-C: quickly, and without a traceback from a library that is loading."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

ENDING = (signal.SIGINT, signal.SIGTERM)


def exit_on_ending() -> None:
    """For a process that is still starting, and has nothing to save."""
    for number in ENDING:
        signal.signal(number, lambda *_: os._exit(0))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDING)


@contextmanager
def held() -> Iterator[None]:
    """One that comes meanwhile is delivered at the end. New processes inherit the hold."""
    signal.pthread_sigmask(signal.SIG_BLOCK, ENDING)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDING)


class OutOfTime(BaseException):
    """Like KeyboardInterrupt, it passes through libraries that catch their own errors."""


class Deadline:
    """For work that may be left undone. It has no end until it is started."""

    def __init__(self) -> None:
        self._is_started = self._has_passed = self._is_enforced = False

    def start(self, seconds: float) -> None:
        if not self._is_started:
            self._is_started = True
            signal.signal(signal.SIGALRM, self._on_alarm)
            signal.setitimer(signal.ITIMER_REAL, seconds)

    @contextmanager
    def enforced(self) -> Iterator[None]:
        self._is_enforced = True
        try:
            if self._has_passed:
                raise OutOfTime
            yield
        finally:
            self._is_enforced = False
            signal.setitimer(signal.ITIMER_REAL, 0.0)  # At exit the alarm would kill the process.

    def _on_alarm(self, *_: Any) -> None:
        self._has_passed = True
        if self._is_enforced:
            raise OutOfTime
