"""Restarts, resets and failing disks, on the real localizer."""

import json
import sqlite3
import sys
from contextlib import closing

import pytest
from disks import needs_mounts, on_disk
from flying import RELEASED, shifted
from restarting import (
    HOME,
    THREE_SIGMA,
    between,
    copter,
    disputed_scale,
    lying_gps,
    miss,
    without_gps,
    without_heading,
)

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rcl_interfaces.srv import GetParameters
from std_srvs.srv import Trigger

from ptctr_vio.camera.images import unpacked
from ptctr_vio.configuration.settings import LocalizerSettings, TrackerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.messages import topics
from ptctr_vio.messages.decode import stamp_of
from ptctr_vio.messages.encode import encode
from ptctr_vio.nodes.runtime import RosClasses
from ptctr_vio.onboard.state_format import from_text
from ptctr_vio.places.ground import store
from ptctr_vio.simulation.flight import Flight
from ptctr_vio.simulation.scenario import scenario_from
from ptctr_vio.vision.pacer import Pacer

pytestmark = pytest.mark.long
AT_HOME = {"initial_fix": list(HOME), "initial_fix_error": 2.5}


class Aircraft:
    """One run of the node, which misses no input. Each run has a namespace of its own."""

    def __init__(self, rig, name, wrap=lambda *command: command, **settings):
        self._rig, self._name, self._sent = rig, name, 0
        settings = {"state_file": rig.folder / "state.json", "reliable_inputs": True} | settings
        given = [each for pair in settings.items() for each in ("-p", "{}:={}".format(*pair))]
        node = sys.executable, "-m", "ptctr_vio.nodes", "localizer", "--ros-args"
        self.process = rig.spawn(*wrap(*node, "-r", f"__ns:=/{name}", *given))
        self._outputs = {
            topic: rig.publisher(f"{name}/{topic}", topics.TYPES[topic], 500)
            for topic in (*topics.LOCALIZER_INPUTS, "image")
        }
        self.poses = rig.listen(f"{name}/pose", topics.POSE_WITH_COVARIANCE)
        self.fixes = rig.listen(f"{name}/fix", topics.FIX)
        self._reports = rig.listen("/diagnostics", topics.DIAGNOSTICS, lambda each: each.status[0])
        self._statistics = rig.node.create_client(Trigger, f"{name}/localizer/statistics")
        rig.wait(lambda: all(each.get_subscription_count() for each in self._outputs.values()), 60)
        rig.wait(lambda: self._statistics.service_is_ready() and self.health())

    def fly(self, inputs):
        for sample in inputs:
            self._outputs[sample.topic].publish(encode(RosClasses(), sample))
            self._sent += 1
            if isinstance(sample, m.Landmarks):
                self._rig.wait(self._has_caught_up)
        self._rig.wait(self._has_caught_up)
        return self

    def end_with(self, inputs):
        """The state is saved at most five times a second, so the last frames come slowly."""
        self.fly(inputs[:-30])
        self._rig.spin(0.3)
        self.fly(inputs[-30:])
        self._rig.spin(0.5)
        self.process.kill()
        self.process.wait()
        return self

    def health(self):
        """The next report's text and values."""
        self._reports.clear()
        self._rig.wait(lambda: any(self._name in each.name for each in self._reports))
        report = next(each for each in self._reports if self._name in each.name)
        return {"text": report.message} | {each.key: each.value for each in report.values}

    def misses(self, flight):
        return [
            miss(
                flight, stamp_of(e), Fix(e.latitude, e.longitude), e.position_covariance[[0, 4, 1]]
            )
            for e in self.fixes
        ]

    def is_honest(self, flight):
        return max(each.nees for each in self.misses(flight)) < THREE_SIGMA

    def _has_caught_up(self):
        question = self._statistics.call_async(Trigger.Request())
        self._rig.wait(question.done)
        answer = json.loads(question.result().message)
        is_idle = answer["received"] >= self._sent and not answer["is_matching"]
        return is_idle and len(self.poses) >= answer["frames"]


@pytest.mark.parametrize(
    ("make", "settings", "least_sigma_m"),
    [(lying_gps, {}, 2.0), (without_heading, {}, 150.0), (disputed_scale, AT_HOME, 150.0)],
    ids=["gps lies", "north is unknown", "the scale is disputed"],
)
def test_a_restart_adds_no_certainty(rig, make, settings, least_sigma_m):
    flight = make(42)
    before = Aircraft(rig, "before", **settings).end_with(between(flight, 0, 28))
    after = Aircraft(rig, "after", **settings).fly(between(flight, 30))
    sigmas_m = [each.sigma_m for each in after.misses(flight)]
    assert len(sigmas_m) > 20 and after.is_honest(flight)
    assert min(sigmas_m) >= before.misses(flight)[-1].sigma_m > least_sigma_m
    assert (after.health()["gps"] == "refused") == (make is lying_gps)


def test_a_reset_while_gps_lies_keeps_the_refusal_and_saves_no_ground_wrongly(rig):
    lie = {"of": "gps", "kind": "jump", "start_s": 10, "size": 300}
    changes = {"camera": {"rate_hz": 2}, "imu": {"rate_hz": 10}, "faults": {"lies": [lie]}}
    scenario = scenario_from({"base": "drone", "duration_s": 26, **changes})
    pacer, flight = Pacer(TrackerSettings(), unpacked), []
    for _, sample in Flight(scenario, 0, render=True):
        is_picture = isinstance(sample, m.Picture)
        flight += [unpacked(sample), pacer.take(sample)] if is_picture else [sample]
    aircraft = Aircraft(rig, "uav", save_ground=rig.folder / "ground.db")
    aircraft.fly(between(flight, 0, 14))
    assert "distrust are kept" in rig.call("uav/reset").message
    aircraft.fly(between(flight, 14))
    assert aircraft.health()["gps"] == "refused"
    assert len(aircraft.fixes) > 45 and aircraft.is_honest(flight)
    keyframes = [each for each, *_ in store.read(rig.folder / "ground.db")]
    stamps = [each.stamp for each in keyframes]
    assert min(stamps) < flight[0].stamp + 14 * m.SECOND < max(stamps)
    for _, stamp, pose, *_ in keyframes:
        variance = pose.sigma_m(True) ** 2
        assert miss(flight, stamp, pose.fix, (variance, variance, 0.0)).nees < THREE_SIGMA


def test_initial_fix_is_not_given_again_in_flight_but_is_at_rest(rig):
    flight, path = without_gps(40), rig.folder / "state.json"
    first = Aircraft(rig, "first", **AT_HOME).fly(between(flight, 0, 15))
    assert first.is_honest(flight)
    first.fly([shifted(each, -5) for each in between(flight, 15, 16)])
    count = len(first.fixes)
    first.end_with([shifted(each, -5) for each in between(flight, 16, 22)])
    assert len(first.poses) > count + 10 and len(first.fixes) == count <= 30

    stale = Aircraft(rig, "stale", state_max_age=5, **AT_HOME).fly(between(flight, 25, 32))
    assert "initial_fix is only for a start at rest" in stale.health()["text"]
    stale.process.kill()
    path.write_text("")
    empty = Aircraft(rig, "empty", **AT_HOME).end_with(between(flight, 33))
    assert min(len(stale.poses), len(empty.poses)) > 10 and not (stale.fixes or empty.fixes)

    standing = copter((0, 0, 0.3, 15), (0, 0, 20), length_s=8)
    next_day = Aircraft(rig, "next_day", **AT_HOME).fly(between(standing, 0))
    assert len(next_day.fixes) > 5 and next_day.is_honest(standing)


@needs_mounts
@pytest.mark.parametrize(
    ("is_read_only", "cause"), [(False, "No space left"), (True, "Read-only file system")]
)
def test_a_restart_on_a_disk_that_takes_nothing_gives_positions(rig, is_read_only, cause):
    disk, flight = rig.folder / "disk", lying_gps(12)
    rig.environment |= dict.fromkeys(("ROS_HOME", "TMPDIR"), str(disk)) | {"ROS_LOG_DIR": ""}
    files = {"state_file": disk / "state.json", "save_ground": disk / "ground.db"}

    def wrap(*command):
        return on_disk(disk, *command, is_read_only=is_read_only)

    aircraft = Aircraft(rig, "uav", wrap, **files, **AT_HOME)
    aircraft.fly([each for each in between(flight, 4, 8) if each.topic != "gps"])
    assert aircraft.poses and not aircraft.fixes  # An earlier run would have left no trace.
    aircraft.fly(between(flight, 8))
    assert len(aircraft.fixes) > 5 and aircraft.is_honest(flight)
    text = aircraft.health()["text"]
    assert f"{files['state_file']} cannot be saved: {cause}" in text
    assert f"No ground is saved: {files['save_ground']}" in text


@pytest.mark.parametrize("fault", ["damaged", "locked"])
def test_a_ground_file_that_cannot_be_added_to_is_named_and_left_as_it_is(rig, fault):
    path, whole = rig.folder / "ground.db", (RELEASED / "56ed291" / "ground.db").read_bytes()
    path.write_bytes(data := whole if fault == "locked" else whole[:9000])
    with closing(sqlite3.connect(path)) as other:
        if fault == "locked":
            other.execute("BEGIN IMMEDIATE")
        aircraft = Aircraft(rig, "uav", save_ground=path, state_file=path / "state.json")
        aircraft.fly(between(lying_gps(4), 0))
        text = aircraft.health()["text"]
    assert f"No ground is saved: {path}" in text and fault in text
    assert "state.json cannot be saved" in text  # Its folder cannot be made.
    assert len(aircraft.fixes) > 5 and path.read_bytes() == data


def test_two_nodes_cannot_spoil_one_state_file(rig):
    flight, path = without_gps(20), rig.folder / "state.json"
    first = Aircraft(rig, "first").fly(between(flight, 0, 2))
    second = Aircraft(rig, "second", initial_position=[1e5, 0.0])
    for start_s in range(2, 20):
        for aircraft in (first, second):
            aircraft.fly(between(flight, start_s, start_s + 1))
            assert abs(from_text(path.read_text(), LocalizerSettings()).checkpoint.mean[0]) < 1e3
    assert "another node has it" in second.health()["text"]
    assert len(second.poses) > 30 and "state file" not in first.health()["text"]


def test_each_node_finds_its_settings_in_the_learned_file_of_a_simulation(rig):
    (rig.folder / "key").write_text("a passphrase")
    stated = {"signing_key_file": str(rig.folder / "key"), "connection": str(rig.folder / "tty")}
    stated |= {"max_landmarks": 150, "uncertainty_limit": 70.0, "initial_fix": list(HOME)}
    (rig.folder / "aircraft.yaml").write_text(json.dumps(stated))
    options = "--scenario", "drone", "--duration", "4", "--render", "--params", "aircraft.yaml"
    process = rig.spawn(
        sys.executable, "-m", "ptctr_vio", "sim", *options, "--out", "out", code=rig.folder
    )
    assert process.wait(120) == 0, rig.log()
    learned = rig.folder / "out" / "learned.yaml"
    assert "save_ground" not in learned.read_text() and "initial_fix" not in learned.read_text()
    for node, name in (
        ("autopilot", "signing_key_file"),
        ("tracker", "max_landmarks"),
        ("localizer", "uncertainty_limit"),
    ):
        rig.start(node, "--params-file", str(learned), "-r", "__ns:=/next")
        rig.wait(lambda node=node: f"[next.{node}]: Listening" in rig.log())
        client = rig.node.create_client(GetParameters, f"/next/{node}/get_parameters")
        rig.wait(client.service_is_ready)
        rig.spin(0.3)
        rig.wait((answer := client.call_async(GetParameters.Request(names=[name]))).done)
        value = answer.result().values[0]
        assert stated[name] in (value.string_value, value.integer_value, value.double_value)
