"""The `autopilot` node."""

import sys
from typing import Any

from ptctr_vio.autopilot.receiver import SEND_EVERY
from ptctr_vio.configuration.settings import AutopilotSettings
from ptctr_vio.core.errors import BadMessage
from ptctr_vio.core.libraries import require
from ptctr_vio.core.measurements import SECOND, WithheldGps
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.messages import topics
from ptctr_vio.messages.decode import stamp_of, track
from ptctr_vio.messages.encode import encode
from ptctr_vio.messages.outputs import dynamics_from
from ptctr_vio.nodes.runtime import RosClasses, Shell, input_qos, serve
from ptctr_vio.onboard.health import GPS_REFUSED

SPIN_EVERY_S = 0.025
DEPTH = 200


class AutopilotNode(Shell):
    def __init__(self) -> None:
        require("the link", "pymavlink", "pyserial")
        from ptctr_vio.autopilot.session import Session
        from ptctr_vio.autopilot.telemetry import RANKED

        super().__init__("autopilot")
        self._log, self._classes = InputLog(self.journal.fault), RosClasses()
        self._session = Session(self.read_settings(AutopilotSettings), self._log.fault)
        self._outputs = {
            topic: self.publisher(topic, topics.TYPES[topic], DEPTH)
            for topic in (*RANKED, WithheldGps.topic)
        }
        self._diagnostics = self.publisher("/diagnostics", topics.DIAGNOSTICS)
        self._localizer = f"{self.get_namespace().rstrip('/')}/localizer"
        self._fix: Any = None
        self._velocity: Any = None
        self._said = ""
        self._ticked = 0  # The simulator's time when the link was last served.
        for topic, kind, take in (
            ("localizer/dynamics", topics.DIAGNOSTICS, self._on_dynamics),
            ("fix", topics.FIX, self._on_fix),
            ("fix_velocity", topics.TWIST_WITH_COVARIANCE, self._on_velocity),
            ("/diagnostics", topics.DIAGNOSTICS, self._on_health),
        ):
            self.subscription(topic, kind, take, input_qos(10, reliable=True))

    def run(self) -> int:
        if self.get_parameter("use_sim_time").value:
            self.keep_doing({self._report: 1.0}, self._follow_clock)
        else:
            jobs = {self._listen: SPIN_EVERY_S, self._send: SEND_EVERY / SECOND, self._report: 1.0}
            self.keep_doing(jobs, self._read)
        self._session.close(self._now())
        return 0

    def _now(self) -> int:
        return self.get_clock().now().nanoseconds

    def _read(self, timeout_s: float) -> bool:
        samples = self._session.receive(timeout_s, self._now)
        for sample in samples:
            self._outputs[sample.topic].publish(encode(self._classes, sample))
        return bool(samples)

    def _listen(self) -> None:
        self.spin(0.0)

    def _follow_clock(self, timeout_s: float) -> None:
        """A simulator's time passes in ticks and at any speed, so those drive the link."""
        self.spin(timeout_s)
        if self._now() != self._ticked:
            self._listen()
            before, self._ticked = self._ticked, self._now()
            while self._read(0.0):
                pass
            if self._ticked // SEND_EVERY != before // SEND_EVERY:
                self._send()

    def _send(self) -> None:
        self._session.send_position(self._now())

    def _report(self) -> None:
        level, text, values = self._session.each_second()
        values |= {f"{topic}: {cause}": str(n) for (topic, cause), n in self._log.faults.items()}
        self._diagnostics.publish(self.diagnostics(self._now(), level, text, values))
        if text != self._said:
            self.get_logger().info(text)
        self._said = text

    def _on_dynamics(self, message: Any) -> None:
        try:
            self._session.receiver.dynamics = dynamics_from(message)
        except BadMessage as error:
            self._log.fault("localizer/dynamics", str(error))

    def _on_fix(self, fix: Any) -> None:
        self._fix = fix
        self._join()

    def _on_velocity(self, velocity: Any) -> None:
        self._velocity = velocity
        self._join()

    def _join(self) -> None:
        fix, velocity = self._fix, self._velocity
        if fix is not None and velocity is not None and stamp_of(fix) == stamp_of(velocity):
            self._session.receiver.take(track(fix, velocity))

    def _on_health(self, report: Any) -> None:
        for status in report.status:
            if status.name == self._localizer:
                values = {(each.key, each.value) for each in status.values}
                self._session.hear_health(ord(status.level), status.message, GPS_REFUSED in values)


def main() -> int:
    return serve("autopilot", AutopilotNode)


if __name__ == "__main__":
    sys.exit(main())
