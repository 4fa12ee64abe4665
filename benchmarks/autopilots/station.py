"""An autopilot's simulator as a process, and the ground station that flies it."""

import socket
import subprocess
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from scipy.spatial.transform import Rotation

from ptctr_vio.core.geodesy import Fix, around, offsets

HOME, HOME_M = Fix(47.0, 8.0), 400.0
BOOT_S = 4.0  # It takes no mission sooner.
_ENU_FROM_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
_FRD_FROM_FLU = Rotation.from_euler("x", np.pi)


class Truth(NamedTuple):
    """East, north and up from home."""

    time_s: float
    position: np.ndarray
    velocity: np.ndarray
    world_from_body: Rotation
    rate: np.ndarray

    @staticmethod
    def of(time_s: float, fix: Any, up_m: float, ned: Any, wxyz: Any, rates: Any) -> "Truth":
        """From an autopilot's north-east-down, and forward-right-down."""
        place, world_from_frd = (
            east_north(*fix),
            _ENU_FROM_NED * Rotation.from_quat(np.roll(wxyz, -1)),
        )
        position = np.array([place.real, place.imag, up_m])
        turned = world_from_frd * _FRD_FROM_FLU, world_from_frd.apply(rates)
        return Truth(time_s, position, _ENU_FROM_NED.apply(ned), *turned)


class Item(NamedTuple):
    """Of a mission."""

    command: int
    place: complex | None = None
    up_m: float = 0.0
    values: tuple[float, float] = (0.0, 0.0)


class Station(ExitStack):
    """Items count from 1. A subclass gives the links, the truth and ``telemetry``."""

    STATUS: str  # The message with its filter's flags.
    FIRST_ITEM: int
    truth: Truth
    link: socket.socket
    companion: socket.socket

    def __init__(self, command: list[Any], folder: Path, environment: dict[str, str] | None = None):
        super().__init__()
        shown = subprocess.run(
            ["ip", "-brief", "link", "show", "up"], capture_output=True, check=True
        )
        if [line.split()[0] for line in shown.stdout.splitlines()] != [b"lo"]:
            raise RuntimeError("it listens on every interface, so it needs a network of its own")
        self.log = folder / "autopilot.log"
        log, command = (
            self.enter_context(self.log.open("w")),
            ["setpriv", "--pdeathsig", "KILL", *command],
        )
        self.process = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=log, stderr=log
        )
        self.callback(self.process.wait)
        self.callback(self.process.kill)
        self.mav = mavlink.MAVLink(self, 255, 190)
        self.mav.robust_parsing = True
        self.latest: dict[str, Any] = {}
        self.texts: list[tuple[float, str]] = []
        self._mission: Sequence[Item] = ()

    def boot(self) -> None:
        while "HEARTBEAT" not in self.latest or self.truth.time_s < BOOT_S:
            self.advance(self.truth.time_s + 0.1)
        for name in ("GLOBAL_POSITION_INT", self.STATUS, "MISSION_CURRENT"):
            message = getattr(mavlink, f"MAVLINK_MSG_ID_{name}")
            self.command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, message, 1e5)

    def advance(self, until_s: float) -> None:
        if int(until_s) > int(self.truth.time_s):
            self.mav.heartbeat_send(mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, 0)
        self.truth = self.simulate(until_s)
        for message in self.mav.parse_buffer(b"".join(drained(self.link))) or ():
            kind = message.get_type()
            if message.get_srcComponent() == 1:
                self.latest[kind] = message
            if kind == "STATUSTEXT":
                self.texts.append((self.truth.time_s, message.text.strip()))
            elif kind in ("MISSION_REQUEST", "MISSION_REQUEST_INT"):
                self._send_item(message.seq)

    def simulate(self, until_s: float) -> Truth:
        raise NotImplementedError

    def telemetry(self) -> bytes:
        """What it has sent the companion computer since the last call."""
        return b"".join(drained(self.companion))

    def write(self, data: bytes) -> None:
        self.link.sendall(data)

    def command(self, command: int, *values: float) -> None:
        self.mav.command_long_send(1, 1, command, 0, *values, *[0] * (7 - len(values)))

    def set_mode(self, *mode: int) -> None:
        self.command(mavlink.MAV_CMD_DO_SET_MODE, mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, *mode)

    def upload(self, items: Sequence[Item]) -> None:
        self._mission = [Item(mavlink.MAV_CMD_NAV_WAYPOINT, 0j)] * self.FIRST_ITEM + [*items]
        self.mav.mission_count_send(1, 1, len(self._mission))

    @property
    def is_armed(self) -> bool:
        return bool(self.latest["HEARTBEAT"].base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)

    @property
    def mode(self) -> int:
        return self.latest["HEARTBEAT"].custom_mode

    @property
    def item(self) -> int:
        current = self.latest.get("MISSION_CURRENT")
        return current.seq + 1 - self.FIRST_ITEM if current else 0

    @property
    def navigates(self) -> bool:
        """Its filter has an absolute position. Both messages use the same bit."""
        status = self.latest.get(self.STATUS)
        return bool(status and status.flags & mavlink.EKF_POS_HORIZ_ABS)

    def believed(self) -> complex:
        """Carried on to the present."""
        if (it := self.latest.get("GLOBAL_POSITION_INT")) is None:
            return 0j
        age_s = self.truth.time_s - it.time_boot_ms / 1e3
        return east_north(it.lat / 1e7, it.lon / 1e7) + complex(it.vy, it.vx) / 100 * age_s

    def _send_item(self, number: int) -> None:
        command, place, up_m, values = self._mission[number]
        fix = np.zeros(2) if place is None else np.ravel(around(HOME, np.array([place])))
        frame = (
            mavlink.MAV_FRAME_MISSION if place is None else mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT
        )
        yaw = np.nan if command == mavlink.MAV_CMD_NAV_WAYPOINT else 0.0
        self.mav.mission_item_int_send(
            *(1, 1, number, frame, command, 0, 1, *values, 0, yaw),
            *(round(each * 1e7) for each in fix),
            up_m,
        )


def drained(link: socket.socket) -> list[bytes]:
    parts = []
    with suppress(BlockingIOError):
        while part := link.recv(65536, socket.MSG_DONTWAIT):
            parts.append(part)
    return parts


def east_north(latitude: float, longitude: float) -> complex:
    return offsets(HOME, np.array([latitude]), np.array([longitude])).item()
