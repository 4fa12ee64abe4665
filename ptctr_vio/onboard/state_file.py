"""The last state on disk, so that a respawned localizer goes on from it."""

import errno
import fcntl
import os
import threading
import time
from collections.abc import Callable
from functools import partial
from math import inf
from pathlib import Path
from typing import IO

from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core.measurements import SECOND
from ptctr_vio.estimation.restart import EarlierRun
from ptctr_vio.files.output import check_room, replace_durably
from ptctr_vio.files.text import read_text
from ptctr_vio.onboard.state_format import from_text, to_text

MAX_BYTES, USUAL_BYTES = 200_000, 30_000
LAST_SAVE_S = 1.0
ON_CLOCK_S, CLOCK_STEP = 5.0, SECOND // 4


class StateFile:
    """Saves on a thread of its own, because an SD card may take longer than a frame to sync.

    A lock beside the file keeps a second node out. It stays there, and so shows a later start that
    it is not the first, whatever has become of the state.
    """

    def __init__(self, settings: LocalizerSettings, warn: Callable[[str], None]) -> None:
        self.problem = ""  # Why it cannot save just now.
        self._path = path = Path(os.path.realpath(Path(settings.state_file).expanduser()))
        self._max_age_s, self._warn = settings.state_max_age, warn
        self._lock_path, self._is_ours = path.with_name(f".{path.name}.lock"), True
        self._lock: IO[bytes] | None = None
        had_lock = os.access(self._lock_path, os.F_OK)
        self._try(lambda: check_room(path, USUAL_BYTES))
        # Where nothing can be saved, an earlier run would have left no trace.
        self._found = EarlierRun() if had_lock or self.problem else None
        if self._is_ours and os.access(path, os.F_OK) and path.is_file():
            self._found = self._read(settings)
        self._latest: EarlierRun | None = None
        self._wake, self._closing = threading.Event(), False
        self._writer = threading.Thread(target=self._keep_writing, daemon=True)
        self._writer.start()

    def take(self, stamp: int) -> EarlierRun | None:
        """What an earlier run left, as far as it holds at ``stamp``. None for a first start."""
        if (found := self._found) is None:
            return None
        age_s = found.age_s(stamp)
        if not found.is_recent(stamp, self._max_age_s):
            when = f"{age_s:.0f} s old" if age_s > 0 else f"{-age_s:.0f} s ahead of the inputs"
            self._refuse(f"is stale: {when}, and state_max_age is {self._max_age_s:g} s")
        elif _has_clock_stepped(found):
            self._refuse("is of an unknown age, since the clock has been set")
        else:
            return found
        return found.without_place(age_s)

    def save(self, run: EarlierRun) -> None:
        if run.checkpoint is not None:  # A step of the clock may just have ended the run.
            self._latest = run
            self._wake.set()

    def forget_place(self) -> None:
        self._found = self._found and self._found.without_place(inf)

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        self._writer.join(LAST_SAVE_S)
        if self._lock is not None:
            self._lock.close()

    def _keep_writing(self) -> None:
        is_last = False
        while not is_last and self._wake.wait():
            self._wake.clear()
            is_last = self._closing
            if self._latest is not None and self._is_ours:
                self._try(partial(self._write, self._latest))

    def _write(self, run: EarlierRun) -> None:
        is_on_our_clock = abs(run.age_s(time.time_ns())) < ON_CLOCK_S
        booted = _booted() if is_on_our_clock else None
        replace_durably(self._path, to_text(run._replace(booted=booted)))

    def _try(self, write: Callable[[], None]) -> None:
        """Under the lock. A disk that fails is tried again with the next frame."""
        try:
            if self._path.exists() and not self._path.is_file():
                raise OSError(errno.EINVAL, "it is not a file")
            self._lock = self._lock or self._locked()
            write()
            cause = None
        except BlockingIOError:
            cause, self._is_ours = "another node has it", False
        except OSError as error:
            cause = error.strerror
        self.problem = f"The state file {self._path} cannot be saved: {cause}" if cause else ""

    def _locked(self) -> IO[bytes]:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        lock = self._lock_path.open("ab")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            lock.close()
            raise
        return lock

    def _read(self, settings: LocalizerSettings) -> EarlierRun:
        try:
            return from_text(read_text(self._path, MAX_BYTES), settings)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            self._refuse("is damaged, or of a newer format")
            return EarlierRun()

    def _refuse(self, reason: str) -> None:
        """It may be some other file that was named by mistake, so it is never written over."""
        names = (f"{self._path.name}.refused{n or ''}" for n in range(1_000_000))
        aside = next(path for name in names if not (path := self._path.with_name(name)).exists())
        try:
            self._path.rename(aside)
        except OSError as error:
            aside, self._is_ours = self._path, False
            self.problem = f"The state file {self._path} cannot be saved: {error.strerror}"
        self._warn(f"The state file {self._path} {reason}; not resuming, and kept as {aside.name}")


def _booted() -> int:
    """When the computer booted, by its clock. Setting the clock moves this."""
    return time.time_ns() - time.clock_gettime_ns(time.CLOCK_BOOTTIME)


def _has_clock_stepped(run: EarlierRun) -> bool:
    """Since that run, which the stamps cannot show. A new boot must lie after its last frame."""
    if run.booted is None:
        return False
    return abs(_booted() - run.booted) > CLOCK_STEP and run.age_s(_booted()) < 0.0
