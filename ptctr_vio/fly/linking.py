"""The link with the autopilot on a thread of its own, so that no frame delays a fix."""

import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from ptctr_vio.autopilot.receiver import SEND_EVERY
from ptctr_vio.autopilot.session import Session
from ptctr_vio.configuration.settings import AutopilotSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.fly.clock import now
from ptctr_vio.onboard.health import GPS_REFUSED, Report
from ptctr_vio.onboard.loop import Jobs, Journal

DELIVER_EVERY_S = 0.05  # A message costs less in a batch.


class LinkState(NamedTuple):
    """As of the last second."""

    is_heard: bool = False
    text: str = "Waiting for an autopilot"
    problems: tuple[str, ...] = ()
    complaints: tuple[str, ...] = ()  # Of its set-up.
    knows_parameters: bool = False


class Linking:
    def __init__(
        self,
        settings: AutopilotSettings,
        deliver: Callable[[list[m.Stamped]], None],
        journal: Journal,
    ) -> None:
        self.session = Session(settings, InputLog(journal.fault).fault)
        self._deliver, self._journal, self.state = deliver, journal, LinkState()
        self._samples: list[m.Stamped] = []
        self._frames: deque[m.Estimate] = deque(maxlen=10)
        self._has_met, self._met_at = threading.Event(), 0

    def first_heard(self) -> int:
        """Wait for that, and return when it was."""
        self._has_met.wait()
        return self._met_at

    def take_frame(self, estimate: m.Estimate) -> None:
        self._frames.append(estimate)

    def take_health(self, report: Report) -> None:
        is_gps_refused = GPS_REFUSED in report.values.items()
        self.session.hear_health(report.level, report.text, is_gps_refused)

    def keep_serving(self, is_stopping: Callable[[], bool]) -> None:
        periods_s = {self._send: SEND_EVERY / m.SECOND, self._pass_on: DELIVER_EVERY_S}
        Jobs({**periods_s, self._each_second: 1.0}).run(self._read, is_stopping)
        self.session.close(now())

    def _read(self, timeout_s: float) -> None:
        self._samples += self.session.receive(timeout_s, now)
        if not self._met_at and self.session.vehicle():
            self._met_at = now()
            self._has_met.set()

    def _pass_on(self) -> None:
        samples, self._samples = self._samples, []
        if samples:
            self._deliver(samples)

    def _send(self) -> None:
        while self._frames:
            if (frame := self._frames.popleft()).place is not None:
                variance, self.session.receiver.dynamics = (
                    sum(frame.place.covariance[:2]),
                    frame.dynamics,
                )
                self.session.receiver.take(
                    m.Track(frame.stamp, frame.place.fix, variance, *frame.mean_velocity)
                )
        self.session.send_position(now())

    def _each_second(self) -> None:
        session, (_, text, _) = self.session, self.session.each_second()
        if text != self.state.text:
            self._journal.info(text)
        vehicle = session.vehicle()
        complaints = tuple(session.complaints(vehicle)) if vehicle else ()
        knows = bool(vehicle and vehicle.parameters)
        self.state = LinkState(bool(vehicle), text, tuple(session.problems), complaints, knows)
