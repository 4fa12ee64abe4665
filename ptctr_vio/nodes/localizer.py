"""The `localizer` node."""

import gc
import json
import sys
from collections.abc import Callable
from math import inf
from time import monotonic
from typing import Any

from std_srvs.srv import Trigger

from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.estimation.restart import EarlierRun
from ptctr_vio.nodes.inbox import Inbox
from ptctr_vio.nodes.outbox import Outbox
from ptctr_vio.nodes.place_process import PlaceProcess
from ptctr_vio.nodes.runtime import Shell, serve
from ptctr_vio.onboard.extrapolator import Extrapolator
from ptctr_vio.onboard.health import Health, Level
from ptctr_vio.onboard.load import ODOM_RATE, PLACES_EVERY_S, Load, Shed
from ptctr_vio.onboard.state_file import StateFile

CHORES_S = 0.25
SAVE_EVERY_S = 0.2
QUIET_START_S = 3.0  # Inputs may take this long to appear before the log says so.
QUIET_END_S = 60.0  # Do not warn of missing inputs while the simulator writes its report.
RESET = "Starting afresh at initial_position"
KEPT = "; it is not at rest and its inputs disagree, so its place and their distrust are kept"


class LocalizerNode(Shell):
    def __init__(self) -> None:
        super().__init__("localizer")
        self._settings = settings = self.read_settings(LocalizerSettings)
        self._places = PlaceProcess(settings)
        self._localizer = Localizer(settings, InputLog(self._on_fault), self._places.ask)
        self._localizer.find_earlier_run = self._find_earlier_run
        self._localizer.on_placed = lambda frame: self._extrapolator.jump(frame)
        self._localizer.meanwhile = lambda: self.do_if_due(self._publish_odometry, self._jobs)
        self._load = Load(monotonic())
        self._health = Health(settings, self._localizer, self._load, monotonic())
        self._jobs: dict[Callable[[], None], float] = {self._do_chores: CHORES_S}
        self._extrapolator = Extrapolator(settings.output_timeout)
        self._advanced_s = self._saved_s = monotonic()
        self._quiet_until_s = monotonic() + QUIET_START_S
        self._ready_s: float | None = None  # Since when the first frame could be made.
        self._frames = self._chores_done = 0
        self._has_started = False
        self._state_file = StateFile(settings, self._warn) if settings.state_file else None

        self._outbox = Outbox(self, settings)
        self.create_service(Trigger, "reset", self._on_reset)
        self.create_service(Trigger, "~/finish", self._on_finish)
        self.create_service(Trigger, "~/statistics", self._on_statistics)
        self._inbox = Inbox(self, settings, self._receive)
        gc.freeze()  # Collections need not walk the imports again; that took tens of milliseconds.

    def run(self) -> int:
        self._pace()
        self.keep_doing(self._jobs, self._serve)
        if self._state_file is not None:
            self._state_file.close()
        self._localizer.settle()
        self._places.close()
        return 0

    def _serve(self, timeout_s: float) -> None:
        self._inbox.serve(timeout_s, self._localizer.is_completing_a_frame)

    def _pace(self) -> None:
        settings, shed = self._settings, self._load.shed
        period_s = settings.period
        if shed >= Shed.FRAMES:  # But never so few that the output would stop between them.
            period_s = max(period_s, min(2.0 * period_s, settings.output_timeout / 2.0))
        self._localizer.pace(period_s, PLACES_EVERY_S * (shed >= Shed.PLACES))
        if rate := min(settings.odom_rate, ODOM_RATE if shed >= Shed.OUTPUTS else inf):
            self._jobs[self._publish_odometry] = 1.0 / rate

    def _receive(self, topic: str, sample: m.Stamped | str) -> None:
        self._health.heard(topic, monotonic())
        if isinstance(sample, str):
            self._localizer.log.fault(topic, sample)
            return
        before = self._localizer.now
        self._publish(self._localizer.push(sample))
        if self._localizer.now != before:
            self._advanced_s = monotonic()
        if topic == "imu" and self._localizer.attitude is not None:
            self._extrapolator.take_attitude(self._localizer.attitude)
        if isinstance(sample, m.RawImu) and self._localizer.raw is not None:
            self._extrapolator.take_rates(self._localizer.raw)

    def _publish(self, estimates: list[m.Estimate]) -> None:
        for estimate in estimates:
            self._outbox.frame(estimate)
            self._extrapolator.take_frame(estimate)
            self._health.solved(estimate, monotonic())
            if not self._has_started:
                self.get_logger().info(f"Started on {', '.join(self._localizer.intervals())}")
            self._has_started, self._frames = True, self._frames + 1
        if estimates and self._health.has_news(monotonic()):
            self._report_health()
        if estimates and self._state_file and monotonic() - self._saved_s > SAVE_EVERY_S:
            self._saved_s = monotonic()
            self._state_file.save(self._localizer.snapshot())

    def _find_earlier_run(self, stamp: int) -> EarlierRun | None:
        earlier = self._state_file.take(stamp) if self._state_file else None
        if earlier is not None and earlier.checkpoint is not None:
            file, gap_s = self._settings.state_file, earlier.age_s(stamp)
            self.get_logger().info(f"Resuming from {file}, {gap_s:.1f} s later")
        return earlier

    def _present(self) -> int:
        """Now, on the inputs' clock. That is the node's own unless a replay says otherwise."""
        own = self.get_clock().now().nanoseconds
        inferred = self._localizer.now + round((monotonic() - self._advanced_s) * m.SECOND)
        is_simulated = self.get_parameter("use_sim_time").value and own > 0
        return own if is_simulated or abs(own - inferred) < m.SECOND else inferred

    def _publish_odometry(self) -> None:
        if self._has_started and (extrapolated := self._extrapolator.at(self._present())):
            self._outbox.odometry(extrapolated)

    def _do_chores(self) -> None:
        now_s = monotonic()
        if not self._has_started:
            self._inbox.catch_latched_camera_info()
            if self._localizer.waiting_for():
                self._ready_s = None
            elif self._ready_s is None:
                self._ready_s = now_s
            elif now_s - self._ready_s > self._settings.max_delay:
                self._publish(self._localizer.start_now())
        if corrected := self._localizer.collect():
            self._extrapolator.take_frame(corrected)
        if self.is_in_real_time(self._settings.reliable_inputs):
            self._load.watch(now_s, self.spinner.waited_s)
            self._pace()
        if self._load.shed < Shed.OUTPUTS:
            self._outbox.path()
        self._chores_done += 1
        if self._chores_done % round(1.0 / CHORES_S) == 0:
            self._report_health()

    def _report_health(self) -> None:
        savers = [each for each in (self._state_file, self._places) if each and each.problem]
        for saver in savers:
            self.log_throttled(saver.problem, saver.problem)
        report = self._health.report(monotonic(), [each.problem for each in savers])
        self._outbox.health(self.get_clock().now().nanoseconds, report)
        if report.level is Level.ERROR and monotonic() > self._quiet_until_s:
            self.log_throttled("health", report.text)

    def _on_fault(self, topic: str, cause: str, count: int) -> None:
        self._health.fault(topic, cause, monotonic())
        self.log_fault(topic, cause, count)

    def _warn(self, text: str) -> None:
        self._health.notice(text, monotonic())
        self.log_throttled(text, text)

    def _on_reset(self, _: Any, response: Any) -> Any:
        self._inbox.flush()
        is_kept = self._localizer.reset()
        self._health.forget_frames()
        self._extrapolator = Extrapolator(self._settings.output_timeout)
        self._has_started, self._ready_s = False, None
        if self._state_file is not None:
            self._state_file.forget_place()
        response.success, response.message = True, RESET + KEPT * is_kept
        return response

    def _on_finish(self, request: Any, response: Any) -> Any:
        self._inbox.flush()
        self._publish(self._localizer.finish())
        self._quiet_until_s = monotonic() + QUIET_END_S
        return self._on_statistics(request, response)

    def _on_statistics(self, _: Any, response: Any) -> Any:
        statistics = {
            "received": self._inbox.received,
            "frames": self._frames,
            "has_recorder": self._outbox.has_recorder(),
            "has_tracker": self._inbox.hears("landmarks"),
            "is_matching": self._localizer.places and self._localizer.places.is_busy,
            "hears_pictures": self._inbox.hears_pictures,
            "has_rasters": self._settings.has_rasters,
            "facts": self._localizer.facts(),
        }
        response.success, response.message = True, json.dumps(statistics)
        return response


def main() -> int:
    return serve("localizer", LocalizerNode)


if __name__ == "__main__":
    sys.exit(main())
