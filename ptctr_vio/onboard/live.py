"""The localizer in flight, with its places, health and state file. The node and `fly` share it."""

from time import monotonic
from typing import Protocol

from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.estimation.restart import EarlierRun
from ptctr_vio.onboard.health import Health, Level, Report
from ptctr_vio.onboard.load import PLACES_EVERY_S, Load, Shed
from ptctr_vio.onboard.loop import Journal
from ptctr_vio.onboard.place_process import PlaceProcess
from ptctr_vio.onboard.state_file import StateFile

CHORES_S = 0.25
SAVE_EVERY_S = 0.2
QUIET_START_S = 3.0  # Inputs may take this long to appear before the log says so.
QUIET_END_S = 60.0  # Do not warn of missing inputs while the simulator writes its report.
RESET = "Starting afresh at initial_position"
KEPT = "; it is not at rest and its inputs disagree, so its place and their distrust are kept"


class Listener(Protocol):
    def on_frame(self, estimate: m.Estimate) -> None: ...
    def on_health(self, report: Report) -> None: ...


class LiveLocalizer:
    def __init__(self, settings: LocalizerSettings, listener: Listener, journal: Journal) -> None:
        self._settings, self._listener, self._journal = settings, listener, journal
        self._places = PlaceProcess(settings)
        self.localizer = Localizer(settings, InputLog(self._on_fault), self._places.ask)
        self.localizer.find_earlier_run = self._find_earlier_run
        self.load = Load(monotonic())
        self._health = Health(settings, self.localizer, self.load, monotonic())
        self._saved_s, self._quiet_until_s = monotonic(), monotonic() + QUIET_START_S
        self._ready_s: float | None = None  # Since when the first frame could be made.
        self._chores_done, self.has_started = 0, False
        self._state_file = StateFile(settings, self._warn) if settings.state_file else None

    def receive(self, topic: str, sample: m.Stamped | str) -> None:
        """A measurement, or why its message could not be read."""
        self._health.heard(topic, monotonic())
        if isinstance(sample, str):
            self.localizer.log.fault(topic, sample)
        elif estimates := self.localizer.push(sample):
            self._publish(estimates)

    def do_chores(self, waited_s: float | None) -> m.Estimate | None:
        """Every `CHORES_S`. Return the last frame, if a late answer of the places has moved it.

        ``waited_s`` is all the time that its thread has been idle, or None in a simulation.
        """
        if not self.has_started:
            self._start_if_ready()
        corrected = self.localizer.collect()
        if waited_s is not None:
            self.load.watch(monotonic(), waited_s)
            self._pace()
        self._chores_done += 1
        if self._chores_done % round(1.0 / CHORES_S) == 0:
            self._report_health()
        return corrected

    def reset(self) -> str:
        """Return what was done, in words."""
        is_kept = self.localizer.reset()
        self._health.forget_frames()
        self.has_started, self._ready_s = False, None
        if self._state_file is not None:
            self._state_file.forget_place()
        return RESET + KEPT * is_kept

    def finish(self) -> None:
        self._publish(self.localizer.finish())
        self._quiet_until_s = monotonic() + QUIET_END_S

    def close(self) -> None:
        if self._state_file is not None:
            self._state_file.close()
        self.localizer.settle()
        self._places.close()

    def _start_if_ready(self) -> None:
        if self.localizer.waiting_for():
            self._ready_s = None
        elif self._ready_s is None:
            self._ready_s = monotonic()
        elif monotonic() - self._ready_s > self._settings.max_delay:
            self._publish(self.localizer.start_now())

    def _pace(self) -> None:
        settings, shed = self._settings, self.load.shed
        period_s = settings.period
        if shed >= Shed.FRAMES:  # But never so few that the output would stop between them.
            period_s = max(period_s, min(2.0 * period_s, settings.output_timeout / 2.0))
        self.localizer.pace(period_s, PLACES_EVERY_S * (shed >= Shed.PLACES))

    def _publish(self, estimates: list[m.Estimate]) -> None:
        for estimate in estimates:
            self._listener.on_frame(estimate)
            self._health.solved(estimate, monotonic())
            if not self.has_started:
                self._journal.info(f"Started on {', '.join(self.localizer.intervals())}")
            self.has_started = True
        if estimates and self._health.has_news(monotonic()):
            self._report_health()
        if estimates and self._state_file and monotonic() - self._saved_s > SAVE_EVERY_S:
            self._saved_s = monotonic()
            self._state_file.save(self.localizer.snapshot())

    def _find_earlier_run(self, stamp: int) -> EarlierRun | None:
        earlier = self._state_file.take(stamp) if self._state_file else None
        if earlier is not None and earlier.checkpoint is not None:
            file, gap_s = self._settings.state_file, earlier.age_s(stamp)
            self._journal.info(f"Resuming from {file}, {gap_s:.1f} s later")
        return earlier

    def _report_health(self) -> None:
        unsaved = [e.problem for e in (self._state_file, self._places) if e and e.problem]
        for problem in unsaved:
            self._journal.warn(problem)
        report = self._health.report(monotonic(), unsaved)
        self._listener.on_health(report)
        if report.level is Level.ERROR and monotonic() > self._quiet_until_s:
            self._journal.warn(report.text, "health")

    def _on_fault(self, topic: str, cause: str, count: int) -> None:
        self._health.fault(topic, cause, monotonic())
        self._journal.fault(topic, cause, count)

    def _warn(self, text: str) -> None:
        self._health.notice(text, monotonic())
        self._journal.warn(text)
