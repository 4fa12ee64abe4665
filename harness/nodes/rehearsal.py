"""`ptctr-vio fly` as a process, with a simulated flight as its autopilot and its camera."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import av
import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from scipy.spatial.transform import Rotation

from harness.folders import ROOT
from harness.nodes.atmosphere import pascals_at
from ptctr_vio.bags.classes import deserialize
from ptctr_vio.bags.reader import open_bag
from ptctr_vio.camera.calibration import as_ros_file
from ptctr_vio.camera.images import unpacked
from ptctr_vio.core import measurements as m
from ptctr_vio.core.rotations import from_frd, from_ned
from ptctr_vio.messages.decode import stamp_of
from ptctr_vio.simulation.flight import START, Flight
from ptctr_vio.simulation.scenario import scenario_from

# As docs/onboard.md has them.
PARAMETERS = {"GPS2_TYPE": 14, "GPS2_DELAY_MS": 100, "EK3_GPS_CHECK": 17, "GPS_AUTO_SWITCH": 1}
WITHOUT_ROS = (
    "import runpy, sys; sys.modules['rclpy'] = None; runpy.run_module('ptctr_vio', {}, '__main__')"
)


def free_port(kind: int = socket.SOCK_STREAM) -> int:
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def filmed(document: dict[str, Any], folder: Path, seed: int = 0) -> list[m.Stamped]:
    """Write flight.mp4 and camera.yaml, and return the flight, whose pictures are JPEGs."""
    flight = [each for _, each in Flight(scenario_from(document), seed, render=True)]
    lens = next(each.calibration for each in flight if isinstance(each, m.CameraInfo))
    (folder / "camera.yaml").write_text(as_ros_file(lens))
    with av.open(folder / "flight.mp4", "w") as file:
        options = {"preset": "veryfast", "crf": "23", "tune": "zerolatency"}
        size = {"width": lens.width, "height": lens.height}
        stream = file.add_stream("libx264", document["camera"]["rate_hz"], options, **size)
        for each in (each for each in flight if isinstance(each, m.Picture)):
            file.mux(stream.encode(av.VideoFrame.from_ndarray(unpacked(each).grey, "gray")))
        file.mux(stream.encode())
    return flight


class Autopilot(threading.Thread):
    """Says a flight as ArduCopter would, in real time, from when it is started."""

    def __init__(self, flight: Iterable[m.Stamped]) -> None:
        super().__init__(daemon=True)
        self._flight, self._mav = flight, mavlink.MAVLink(self, 1, 1)
        self._socket, self._port = (
            socket.socket(type=socket.SOCK_DGRAM),
            free_port(socket.SOCK_DGRAM),
        )
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)
        self.connection, self.parameters = f"udpin:127.0.0.1:{self._port}", dict(PARAMETERS)
        self.is_armed = self.is_pulled = self.is_over = False
        self.has_gps, self.pulse_us, self.began = True, 1000, 0
        self.heard: list[tuple[int, Any]] = []
        self.on_sample: Callable[[m.Stamped], None] = lambda sample: None

    def write(self, data: bytes) -> None:
        if not self.is_pulled:
            self._socket.sendto(data, ("127.0.0.1", self._port))

    def fixes(self) -> list[Any]:
        return [each for _, each in self.heard if each.get_type() == "GPS_INPUT"]

    def run(self) -> None:
        self.began, beats = time.time_ns(), 0
        with self._socket:
            for sample in self._flight:
                if self.is_over:
                    return
                since = sample.stamp - START
                time.sleep(max(self.began + since - time.time_ns(), 0) / m.SECOND)
                if since >= beats * m.SECOND // 4:
                    beats += 1
                    self._beat(since)
                self._say(sample, since + m.SECOND)
                self.on_sample(sample)
                self._listen()

    def _beat(self, since: int) -> None:
        mode = mavlink.MAV_MODE_FLAG_SAFETY_ARMED * self.is_armed
        self._mav.heartbeat_send(mavlink.MAV_TYPE_QUADROTOR, 3, mode, 0, 4)
        self._mav.rc_channels_send(since // 10**6, 8, *[self.pulse_us] * 18, 255)
        for name, value in self.parameters.items():
            self._mav.param_value_send(name.encode(), value, mavlink.MAV_PARAM_TYPE_REAL32, 4, 0)

    def _say(self, it: m.Stamped, boot: int) -> None:
        mav, ms, us = self._mav, boot // 10**6, boot // 1000
        if type(it) is m.Attitude:
            yaw, pitch, roll = Rotation.from_quat(from_ned(it.world_from_body)).as_euler("ZYX")
            mav.attitude_send(ms, roll, pitch, yaw, 0, 0, 0)
        elif isinstance(it, m.RawImu):
            milli = np.r_[np.divide(from_frd(it.specific_force), 9.80665), from_frd(it.rates)] * 1e3
            mav.raw_imu_send(us, *milli.round().astype(int).tolist(), 0, 0, 0)
        elif isinstance(it, m.Altitude):
            mav.scaled_pressure_send(ms, pascals_at(it.metres) / 100.0, 0, 0)
        elif isinstance(it, m.Gps) and self.has_gps:
            place = round(it.fix[0] * 1e7), round(it.fix[1] * 1e7), 400_000
            mav.gps_raw_int_send(us, 3, *place, 80, 120, 0, 0, 14, 0, 1500, 2500)

    def _listen(self) -> None:
        with suppress(BlockingIOError, ConnectionRefusedError):
            while True:
                for each in self._mav.parse_buffer(self._socket.recv(4096)) or ():
                    self.heard.append((time.time_ns(), each))
                    if each.get_type() == "GPS_INPUT":
                        place = each.fix_type, each.lat, each.lon, 0, 0, 0, 0, 0
                        self._mav.gps2_raw_send(0, *place, each.satellites_visible, 0, 0)


class NetworkCamera:
    """Serves JPEGs over TCP to whoever has connected."""

    def __init__(self) -> None:
        self._server, self._client = socket.create_server(("127.0.0.1", 0)), socket.socket()
        self._server.setblocking(False)
        self.address, self.is_pulled = f"tcp://127.0.0.1:{self._server.getsockname()[1]}", False

    def show(self, sample: m.Stamped) -> None:
        if not isinstance(sample, m.Jpeg) or self.is_pulled:
            return
        with suppress(OSError):
            client, self._client = self._client, self._server.accept()[0]
            client.close()
        head = f"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {len(sample.data)}\r\n\r\n"
        with suppress(OSError):
            self._client.sendall(head.encode() + sample.data + b"\r\n")

    def close(self) -> None:
        self._client.close()
        self._server.close()


class Fly(ExitStack):
    """ROS cannot be imported in it."""

    def __init__(self, folder: Path, camera: Any, connection: str, **options: Any) -> None:
        super().__init__()
        self.page, self._log = f"http://127.0.0.1:{(port := free_port())}", folder / "fly.log"
        given = {"record": folder / "flights", "page": f"{options.pop('host', '127.0.0.1')}:{port}"}
        start = options.pop("command", [sys.executable, "-c", WITHOUT_ROS])
        given |= {"camera": camera, "connection": connection} | options
        self.flights, log = Path(given["record"]), self.enter_context(self._log.open("w"))
        self.process = subprocess.Popen(
            [*start, "fly", *(f"--{name}={value}" for name, value in given.items())],
            env=os.environ | {"XDG_STATE_HOME": str(folder)},
            **{"cwd": ROOT, "stdout": log, "stderr": log},
        )
        self.callback(self.process.wait)
        self.callback(self.process.kill)
        self.wait(lambda: "The page is at" in self.log())

    def log(self) -> str:
        return self._log.read_text()

    def ask(self, path: str, method: str = "GET", **headers: str) -> tuple[int, bytes]:
        headers = {"X-From-Page": "yes"} | {n.replace("_", "-"): v for n, v in headers.items()}
        request = urllib.request.Request(self.page + path, headers=headers, method=method)
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                request
            ) as answer:
                return answer.status, answer.read()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read()

    def status(self) -> dict[str, Any]:
        return json.loads(self.ask("/status")[1])

    def failing(self) -> dict[str, str]:
        checks = self.status()["checks"]
        return {each["name"]: "; ".join(each["lines"]) for each in checks if not each["is_ok"]}

    def wait(self, is_done: Callable[[], Any], patience_s: float = 30.0) -> Any:
        deadline_s = time.monotonic() + patience_s
        while not (result := is_done()):
            if time.monotonic() > deadline_s or self.process.poll() is not None:
                raise TimeoutError(f"fly did not get there; its log:\n{self.log()}")
            time.sleep(0.1)
        return result

    def end(self) -> int:
        self.process.terminate()
        return self.process.wait(10.0)


def poses_in(bag: Path) -> Iterator[tuple[int, complex, float]]:
    """Each frame's stamp, position and sigma, as `fly` had them."""
    with open_bag(bag) as opened:
        for channel, _, data in opened.messages([e for e in opened.counts if e.topic == "/pose"]):
            pose = deserialize(data, channel.type, False)
            at, variances = pose.pose.pose.position, pose.pose.covariance[[0, 7]]
            yield stamp_of(pose), complex(at.x, at.y), float(np.sqrt(variances.sum()))
