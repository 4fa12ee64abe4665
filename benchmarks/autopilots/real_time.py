"""An autopilot's simulator held to the wall clock, with `ptctr-vio fly` as its companion."""

import socket
import time
from contextlib import closing, suppress
from typing import Any

import yaml

from benchmarks.autopilots.lockstep import EPOCH, NODE_PORT, TICK, Camera, Lockstep
from benchmarks.autopilots.station import drained
from harness.nodes.rehearsal import Fly, NetworkCamera
from ptctr_vio.camera.calibration import as_ros_file
from ptctr_vio.core.measurements import SECOND


class RealTime(Lockstep):
    def start_fly(self, camera: Camera, **settings: Any) -> Fly:
        rig, self._camera = self.rig, camera
        self._stream = rig.enter_context(closing(NetworkCamera()))
        self._link = rig.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._link.connect(("127.0.0.1", NODE_PORT))
        (lens := rig.folder / "camera.yaml").write_text(as_ros_file(camera.stated.calibration))
        settings |= {"calibration_file": str(lens), "send_position": True}
        (params := rig.folder / "aircraft.yaml").write_text(yaml.safe_dump(settings))
        fly = Fly(rig.folder, self._stream.address, f"udpin:127.0.0.1:{NODE_PORT}", params=params)
        self.nodes = {"autopilot": rig.enter_context(fly).process}
        self._ahead = time.monotonic_ns() - EPOCH - self._tick * TICK
        return fly

    def _exchange(self, now: int, telemetry: bytes) -> None:
        picture = self._camera.see(self.aircraft.truth, self.is_cloudy)
        time.sleep(max(now + self._ahead - time.monotonic_ns(), 0) / SECOND)
        with suppress(ConnectionRefusedError):
            self._link.send(telemetry)
            self._stream.show(picture)
            for data in drained(self._link):
                self.aircraft.companion.sendall(data)
                for each in self._parser.parse_buffer(data) or ():
                    if each.get_type() == "GPS_INPUT":
                        self._note_fix(each)
