"""Measurements played into the real tracker and localizer, as `onboard.launch.py` starts them."""

import importlib.util
import shutil
import signal
import subprocess
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import psutil

from harness.nodes.rig import Rig
from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.messages import topics
from ptctr_vio.messages.encode import encode
from ptctr_vio.nodes.runtime import RosClasses

HAS_LAUNCH = bool(importlib.util.find_spec("launch_ros") and shutil.which("ros2"))
INPUTS = "camera_info", "altitude", "imu", "gps", "image/compressed"


def nodes_as_launched(rig: Rig, **settings: Any) -> list[subprocess.Popen]:
    return [
        rig.start("tracker", cloud_period=LocalizerSettings().period),
        rig.start("localizer", "-r", "image:=tracker/image", **settings),
    ]


class Live:
    """Where `ros2 launch` is not installed, the same two nodes are started without it."""

    def __init__(self, rig: Rig, **files: Path) -> None:
        self._rig, self._classes = rig, RosClasses()
        rig.environment["ROS_HOME"] = str(rig.folder)
        if HAS_LAUNCH:
            names = {name: name for name in ("image", "camera_info", "imu", "gps", "odom")}
            arguments = (f"{name}:={value}" for name, value in (names | files).items())
            self.process = rig.spawn("ros2", "launch", "ptctr_vio", "onboard.launch.py", *arguments)
            rig.callback(lambda: (self.process.send_signal(signal.SIGINT), self.process.wait(30)))
        else:
            _, self.process = nodes_as_launched(rig, **files)
        self._outputs = {name: rig.publisher(name, topics.TYPES[name]) for name in INPUTS}
        self.poses = rig.listen("pose", topics.POSE_WITH_COVARIANCE)
        self.fixes = rig.listen("fix", topics.FIX)
        self.odometry = rig.listen("odom", topics.ODOMETRY)
        self.health = rig.listen("/diagnostics", topics.DIAGNOSTICS, lambda each: each.status[0])
        rig.wait(lambda: all(each.get_subscription_count() for each in self._outputs.values()))
        rig.wait(lambda: rig.call("tracker/ready").success)

    def localizer(self) -> psutil.Process:
        process = psutil.Process(self.process.pid)
        return next(e for e in (process, *process.children()) if "localizer" in str(e.cmdline()))

    def play(self, samples: Iterable[m.Stamped], longest_gap_s: float = 3.0) -> None:
        """In real time, but for longer gaps."""
        due_s, last = time.monotonic(), None
        for sample in samples:
            if sample.topic in self._outputs:
                due_s += min(
                    max(sample.stamp - (last or sample.stamp), 0) / m.SECOND, longest_gap_s
                )
                last = max(last or 0, sample.stamp)
                self._rig.spin(due_s - time.monotonic())
                self._outputs[sample.topic].publish(encode(self._classes, sample))
        self._rig.spin(longest_gap_s)


def position(message: Any) -> complex:
    return complex(message.pose.pose.position.x, message.pose.pose.position.y)
