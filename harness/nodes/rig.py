"""Real node processes in a DDS domain of their own, and a probe to talk to them."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile

from harness.folders import ROOT
from ptctr_vio.cli.processes import claim_domain, stop
from ptctr_vio.nodes.runtime import message_class

DOMAINS = range(1, 60)


class Rig(ExitStack):
    def __init__(self) -> None:
        super().__init__()
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        os.environ["ROS_LOG_DIR"] = str(self.folder)
        self.domain = claim_domain(self, DOMAINS)
        context = rclpy.Context()
        context.init(domain_id=self.domain)
        self.callback(context.try_shutdown)
        self.node = rclpy.create_node("probe", context=context, start_parameter_services=False)
        self.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self._log = self.enter_context((self.folder / "nodes.log").open("a"))
        self.environment = os.environ | {"ROS_DOMAIN_ID": str(self.domain)}

    def start(
        self, node: str, *ros_args: str, code: Path = ROOT, **parameters: Any
    ) -> subprocess.Popen:
        module = [node] if "." in node else ["ptctr_vio.nodes", node]
        given = [each for name, value in parameters.items() for each in ("-p", f"{name}:={value}")]
        return self.spawn(sys.executable, "-m", *module, "--ros-args", *ros_args, *given, code=code)

    def spawn(self, *command: str, code: Path = ROOT) -> subprocess.Popen:
        output = {"stdout": self._log, "stderr": subprocess.STDOUT}
        process = subprocess.Popen(command, env=self.environment, cwd=code, **output)
        self.callback(stop, process)
        return process

    def log(self) -> str:
        return (self.folder / "nodes.log").read_text()

    def publisher(self, topic: str, type_name: str, qos: QoSProfile | int = 100) -> Any:
        return self.node.create_publisher(message_class(type_name), topic, qos)

    def listen(self, topic: str, type_name: str, keep: Callable = lambda each: each) -> list[Any]:
        """A list that grows with the topic, whose subscription is reliable."""
        heard: list[Any] = []
        kind = message_class(type_name)
        self.node.create_subscription(kind, topic, lambda each: heard.append(keep(each)), 1000)
        return heard

    def call(self, service: str) -> Any:
        trigger = message_class("std_srvs/srv/Trigger")
        client = self.node.create_client(trigger, service)
        self.wait(client.service_is_ready)
        self.spin(0.2)
        answer = client.call_async(trigger.Request())
        self.wait(answer.done)
        return answer.result()

    def wait(self, is_done: Callable[[], Any], patience_s: float = 30.0) -> None:
        deadline = time.monotonic() + patience_s
        while not is_done():
            if time.monotonic() > deadline:
                raise TimeoutError(f"the nodes did not get there; their log:\n{self.log()}")
            self._executor.spin_once(0.02)

    def spin(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0.0:
            self._executor.spin_once(left)
