"""Runs the filter, drops a source that has stopped being true, and takes back what it taught."""

from math import radians, sqrt

from ptctr_vio.estimation.fusion import attitude, filter
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.state import Epoch, Innovation, State
from ptctr_vio.estimation.geometry.step import Hint, Step
from ptctr_vio.estimation.inputs.frame import Frame, Grade
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.estimation.integrity import causes
from ptctr_vio.estimation.integrity.agreement import Agreement, Candidate
from ptctr_vio.estimation.integrity.course import CourseCheck
from ptctr_vio.estimation.integrity.history import History
from ptctr_vio.estimation.integrity.monitor import Monitor
from ptctr_vio.estimation.integrity.mount import LOST, MountCheck
from ptctr_vio.estimation.integrity.repeats import reading
from ptctr_vio.estimation.integrity.scale import ScaleCheck
from ptctr_vio.estimation.integrity.trust import SUDDEN_SIGMAS, Lapse, Trust
from ptctr_vio.map_query import Answer
from ptctr_vio.measurements import SECOND

YOUNG = 30 * SECOND  # An odometer's modest excess this early is a bias that it always had.
MODEST = 0.3
AT_ONCE = 2 * SECOND
SLOW_DRIFT = radians(0.1)  # In a second. An autopilot's own filter may move its heading so.


class Supervisor:
    def __init__(self, first: State, log: InputLog) -> None:
        self._monitor, self._began = Monitor(first, log), first.frame.stamp
        self._mount, self._course, self._scale = MountCheck(first), CourseCheck(), ScaleCheck()
        self._agreement, self._first_attitude = Agreement(), reading(first.frame, "imu")

    @property
    def state(self) -> State:
        return self._monitor.history.state

    @property
    def margin_m(self) -> float:
        """One sigma of the error that there would be if a dropped source were the right one."""
        x = self.state.x
        path_m = self.state.unaided_m + sqrt(x.variance(at.EAST) + x.variance(at.NORTH))
        dispute_m = max(self._course.dispute_m, self._agreement.margin_m(self.state))
        return max(max(self._monitor.margin_share, self._mount.margin_share) * path_m, dispute_m)

    @property
    def candidate(self) -> Candidate | None:
        return self._agreement.candidate

    def replace(self, state: State) -> None:
        """Go on from a state that the frames did not lead to, and never back beyond it."""
        self._monitor.history, self._agreement.candidate = History(state), None

    def hint(self, frame: Frame) -> Hint:
        return filter.hint(self.state, frame, self._monitor.distrusted)

    def advance(self, frame: Frame, step: Step | None) -> State:
        monitor, earlier = self._monitor, self.state.frame
        monitor.history.advance(Epoch(frame, step, monitor.distrusted))
        if step is not None and step.has_frozen:
            monitor.history.rerun(step.since, ["landmarks"])
            for name in monitor.trusts:
                monitor.clear(name, step.since)
        for name, innovation in self.state.innovations.items():
            trust = monitor.trusts[name]
            if trust.hear(innovation, self.state) and not self._excuse(trust):
                self._drop(trust)
        self._mount.check(monitor, earlier, frame, step)
        self._course.check(monitor)
        self._report(self._scale.check(monitor))
        return self.state

    def hear(self, answer: Answer) -> dict[str, Innovation]:
        return self._agreement.hear(self._monitor, answer)

    def _drop(self, trust: Trust) -> None:
        history, amend = self._monitor.history, None
        if trust.source == "imu" and trust.lapse is Lapse.STUCK:
            # It is heard only while the views are aligned, and may have stuck before that.
            value = reading(self.state.frame, "imu")
            since = history.since(lambda frame: reading(frame, "imu") == value)
            trust.onset = min(trust.onset, since)
            if value == self._first_attitude or trust.onset < self._began + AT_ONCE:
                self._monitor.margin_share, amend = (
                    LOST,
                    attitude.lose_heading,
                )
        history.rerun(trust.onset, [trust.source], amend=amend)

    def _excuse(self, trust: Trust) -> bool:
        """Two kinds of drift leave a source of use, once the filter allows for them."""
        state = self.state
        if trust.lapse is not Lapse.DRIFT:
            return False
        is_young = state.frame.stamp - self._began < YOUNG
        is_ordinary = state.frame.orientation.grade is Grade.ORDINARY
        if trust.source == "imu_distance" and is_young and abs(trust.last.ratio - 1.0) <= MODEST:
            state.x.widen({at.BIAS: 1.0}, (MODEST * abs(state.velocity_mps)) ** 2)
            self._monitor.say(trust.source, causes.LARGE_BIAS)
        elif trust.source == "imu" and is_ordinary and abs(trust.pull) < SLOW_DRIFT:
            self._monitor.history.rerun(trust.onset, amend=attitude.let_drift)
            self._monitor.say(trust.source, causes.HEADING_DRIFT)
        else:
            return False
        trust.restore(state.frame.stamp)
        return True

    def _report(self, disputed: dict[str, str]) -> None:
        monitor = self._monitor
        said = monitor.standing | disputed
        for name, innovation in self.state.innovations.items():
            if (lapse := monitor.trusts[name].lapse) is not None:
                said.setdefault(name, causes.lapsed(name, lapse))
            elif not innovation.is_fused and abs(innovation.sigmas) > SUDDEN_SIGMAS:
                said.setdefault(name, causes.OUTLIER)
            elif innovation.worst > SUDDEN_SIGMAS:
                said.setdefault(name, causes.ATTITUDE_JUMP)
        for name, cause in said.items():
            monitor.say(name, cause)
