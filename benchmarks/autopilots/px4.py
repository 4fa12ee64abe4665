"""The user's own PX4 with its built-in quadcopter, whose process is stopped between ticks."""

import os
import signal
import socket
from pathlib import Path

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from benchmarks.autopilots.station import HOME, HOME_M, Station, Truth, drained

# Ours and then PX4's.
STATION_PORTS, COMPANION_PORTS, TRUTH_PORTS = (14550, 18570), (14540, 14580), (19410, 19450)
QUIET = {"SDLOG_BACKEND": 0}  # No files.
SPEED, TRUTH_EVERY_S = 8, 0.008
ATTITUDE_ID, ID, BOOT_MS = (
    bytes([mavlink.MAVLINK_MSG_ID_ATTITUDE, 0, 0]),
    slice(7, 10),
    slice(10, 14),
)


class Px4(Station):
    STATUS, FIRST_ITEM = "ESTIMATOR_STATUS", 0

    def __init__(self, checkout: Path, folder: Path, parameters: dict[str, float]):
        build = checkout / "build" / "px4_sitl_default"
        given = {"SIM_MODEL": "sihsim_quadx", "SIMULATOR": "sihsim", "SIM_SPEED_FACTOR": SPEED}
        given |= {"HOME_LAT": HOME[0], "HOME_LON": HOME[1], "HOME_ALT": HOME_M}
        given |= {f"PARAM_{name}": value for name, value in (QUIET | parameters).items()}
        environment = os.environ | {f"PX4_{name}": str(value) for name, value in given.items()}
        instance = "-w", folder, "-d", build / "etc"
        super().__init__([build / "bin" / "px4", *instance], folder, environment)
        self.link, self.companion, self._truths = map(
            self._open, (STATION_PORTS, COMPANION_PORTS, TRUTH_PORTS)
        )
        self._truths.settimeout(30.0)
        self._parser, self._early = mavlink.MAVLink(None, 255, 190), list[bytes]()
        self.truth = self.simulate(0.0)
        interval = mavlink.MAVLINK_MSG_ID_HIL_STATE_QUATERNION, 1e6 * TRUTH_EVERY_S, 0, 0, 0, 0, 0
        ask = self._parser.command_long_encode(
            1, 1, mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, 0, *interval
        )
        self._truths.send(ask.pack(self._parser))
        self.boot()

    def simulate(self, until_s: float) -> Truth:
        self.process.send_signal(signal.SIGCONT)
        while True:
            data = self._truths.recv(1024)
            if data[ID][0] == mavlink.MAVLINK_MSG_ID_HIL_STATE_QUATERNION:
                (it,) = self._parser.parse_buffer(data)
                if it.time_usec / 1e6 > until_s - 0.5 * TRUTH_EVERY_S:
                    break
        self.process.send_signal(signal.SIGSTOP)
        return Truth.of(
            *(it.time_usec / 1e6, (it.lat / 1e7, it.lon / 1e7), it.alt / 1e3 - HOME_M),
            np.array([it.vx, it.vy, it.vz]) / 100,
            it.attitude_quaternion,
            (it.rollspeed, it.pitchspeed, it.yawspeed),
        )

    def telemetry(self) -> bytes:
        """It runs on a little before it stops. What it sent then is kept for the next tick."""
        parts = self._early + drained(self.companion)
        is_early = (
            each[ID] == ATTITUDE_ID
            and int.from_bytes(each[BOOT_MS], "little") > 1e3 * self.truth.time_s
            for each in parts
        )
        due = next((index for index, each in enumerate(is_early) if each), len(parts))
        self._early = parts[due:]
        return b"".join(parts[:due])

    def end_gps(self) -> None:
        self.mav.param_set_send(1, 1, b"SIM_GPS_USED", 0.0, mavlink.MAV_PARAM_TYPE_INT32)

    def _open(self, ports: tuple[int, int]) -> socket.socket:
        link = self.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        link.bind(("127.0.0.1", ports[0]))
        link.connect(("127.0.0.1", ports[1]))
        return link
