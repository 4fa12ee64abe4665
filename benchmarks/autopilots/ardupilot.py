"""The user's own ArduPilot simulator, which moves only when it is told to.

It takes us for a second flight controller that rides along: it waits for a packet before each step
of its physics, and answers with its true state.
"""

import json
import socket
import struct
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from benchmarks.autopilots.station import HOME, HOME_M, Station, Truth

METRES_A_DEGREE = 111_318.845  # On ArduPilot's sphere.
STEP_S, STEP = 1 / 1200, struct.pack("<HHI16H", 18458, 1200, 0, *[0] * 16)
STATION_PORT, COMPANION_PORT, RIDER_PORT = 5760, 5762, 9012
# Its model, and that model's parameters among ArduPilot's files.
MODELS = {"copter": ("+", "default_params/copter.parm"), "plane": ("plane", "models/plane.parm")}
QUIET = {"LOG_BACKEND_TYPE": 0, "SIM_TERRAIN": 0}  # No files, and flat ground.


class ArduPilot(Station):
    STATUS, FIRST_ITEM = "EKF_STATUS_REPORT", 1

    def __init__(self, checkout: Path, vehicle: str, folder: Path, parameters: dict[str, float]):
        model, defaults = MODELS[vehicle]
        lines = (f"{name} {value}\n" for name, value in (QUIET | parameters).items())
        (folder / "own.parm").write_text("".join(lines))
        command = [checkout / f"build/sitl/bin/ardu{vehicle}", "-S", "-w", "--model", model]
        command += [
            "--home",
            f"{HOME[0]},{HOME[1]},{HOME_M},90",
            "--speedup",
            "100",
            "--slave",
            "1",
        ]
        command += ["--defaults", f"{checkout / 'Tools/autotest' / defaults},own.parm"]
        super().__init__(command, folder)
        self.link = self._connect(STATION_PORT)
        self._rider = self.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._rider.bind(("127.0.0.1", 0))
        self._rider.settimeout(30.0)
        self.truth = self._step(1)
        self.boot()
        self.companion = self._connect(COMPANION_PORT)
        self.command(mavlink.MAV_CMD_DO_SEND_BANNER)

    def simulate(self, until_s: float) -> Truth:
        return self._step(max(round((until_s - self.truth.time_s) / STEP_S), 1))

    def set(self, name: str, value: float) -> None:
        self.mav.param_set_send(1, 1, name.encode(), value, mavlink.MAV_PARAM_TYPE_REAL32)

    def end_gps(self) -> None:
        self.set("SIM_GPS_DISABLE", 1)

    def spoof(self, offset_m: complex) -> None:
        for axis, degrees in zip("XY", _in_degrees(offset_m), strict=True):
            self.set(f"SIM_GPS_GLITCH_{axis}", degrees)

    def _step(self, count: int) -> Truth:
        for _ in range(count):
            self._rider.sendto(STEP, ("127.0.0.1", RIDER_PORT))
        it = json.loads([self._rider.recv(1024) for _ in range(count)][-1])
        north, east, down = it["position"]
        fix = np.add(HOME, _in_degrees(complex(east, north)))
        return Truth.of(
            it["timestamp"], fix, -down, it["velocity"], it["quaternion"], it["imu"]["gyro"]
        )

    def _connect(self, port: int) -> socket.socket:
        for _ in range(300):
            with suppress(ConnectionRefusedError):
                link = self.enter_context(socket.create_connection(("127.0.0.1", port)))
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                return link
            time.sleep(0.1)
        raise TimeoutError(f"ArduPilot does not listen on port {port}")


def _in_degrees(metres: complex) -> tuple[float, float]:
    """Of latitude and longitude, as the simulator counts them."""
    east = metres.real / np.cos(np.radians(HOME[0]))
    return metres.imag / METRES_A_DEGREE, east / METRES_A_DEGREE
