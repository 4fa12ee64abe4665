"""One flight's report at a time, computed by `replay` at the lowest priority."""

import subprocess
import tempfile
import threading
from pathlib import Path

from ptctr_vio.fly import flights
from ptctr_vio.onboard.child import python

STOPPED = "It was stopped, since the aircraft was armed"


class Reporting:
    def __init__(self, params: Path | None) -> None:
        self._params, self._lock = params, threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self.flight = ""  # Whose report is being computed.
        self.failures: dict[str, str] = {}

    def start(self, flight: Path) -> bool:
        """False while another is being computed."""
        note = flights.note_of(flight)
        options = ["--out", flight / flights.REPORT, "--overwrite"]
        options += ["--params", self._params] if self._params else []
        options += ["--deny-gps", note["deny_gps_s"]] if note.get("has_gps") else []
        with self._lock:
            if self.flight:
                return False
            self._errors = tempfile.TemporaryFile()  # noqa: SIM115
            streams = {"stdout": subprocess.DEVNULL, "stderr": self._errors}
            self._process = python("ptctr_vio", "replay", flight, *options, **streams)
            self.flight = flight.name
            self.failures.pop(flight.name, None)
        return True

    def watch(self, must_stop: bool) -> None:
        with self._lock:
            if self._process is None or not (must_stop or self._process.poll() is not None):
                return
            self._process.kill()
            with self._errors as errors:
                if self._process.wait():
                    errors.seek(0)
                    said = errors.read(2000).decode(errors="replace")
                    self.failures[self.flight] = STOPPED if must_stop else said or "It failed"
            self._process, self.flight = None, ""
