"""One flight in closed loop: setting it up, what its pilot does, and what is kept of it."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from benchmarks.autopilots.ardupilot import ArduPilot
from benchmarks.autopilots.lockstep import Lockstep, columns
from benchmarks.autopilots.px4 import Px4
from benchmarks.autopilots.station import Item
from harness.folders import OUT
from harness.nodes.rig import Rig

FOLDER = OUT / "closed_loop"
ROUTE = 380, 380 + 330j, 330j, 160j, 250 + 160j
SPEED_MPS, CLOUD_S = 13.0, 10.0
FIRST_LEG, HOVER = 3, 3 + len(ROUTE)  # Items of the mission.


class Flown(NamedTuple):
    rows: Any  # A `Row` of arrays.
    sent: Any  # A `Sent` of arrays, or None.
    marks: dict[str, float]  # When things were done or seen.
    texts: list[tuple[float, str]]
    blamed: set[str]
    route: Sequence[complex] = ROUTE


def result_file(name: str, seed: int) -> Path:
    return FOLDER / f"{name}-{seed}.pickle"


class Pilot:
    def __init__(self, checkout: Path, name: str, seed: int) -> None:
        self._checkout, self._file, self.seed = checkout, result_file(name, seed), seed
        self._marks: dict[str, float] = {}
        self._route: Sequence[complex] = ROUTE
        rng = np.random.default_rng(seed)
        self.height_m = rng.uniform(40.0, 60.0)
        self._wind_mps, self._wind_deg = rng.uniform(2.0, 6.0), rng.uniform(0.0, 360.0)

    @contextmanager
    def flying(
        self, vehicle: str, parameters: dict[str, float], clock: type[Lockstep] = Lockstep
    ) -> Iterator[Any]:
        with Rig() as rig, self._simulator(vehicle, rig.folder, parameters) as it:
            loop = self._loop = clock(rig, it)
            try:
                yield loop
            finally:
                said = [
                    *it.texts,
                    *((at_s, f"{node}: {text}") for at_s, node, _, text in loop.health),
                ]
                lines = "".join(f"{at_s:.1f} s: {text}\n" for at_s, text in sorted(said))
                self._file.with_suffix(".log").write_text(lines + rig.log() + it.log.read_text())
        sent = columns(loop.sent) if loop.sent else None
        flown = Flown(columns(loop.rows), sent, self._marks, it.texts, loop.blamed, self._route)
        self._file.write_bytes(pickle.dumps(flown))

    def mark(self, name: str, has_happened: bool = True) -> None:
        if has_happened:
            self._marks[name] = self._loop.aircraft.truth.time_s

    def load_mission(
        self,
        hover_s: float,
        end: int = mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH,
        route: Sequence[complex] = ROUTE,
    ) -> None:
        up_m, self._route = self.height_m, route
        self._loop.aircraft.upload(
            [
                Item(mavlink.MAV_CMD_NAV_TAKEOFF, 0j, up_m),
                Item(mavlink.MAV_CMD_DO_CHANGE_SPEED, values=(1, SPEED_MPS)),
                *(Item(mavlink.MAV_CMD_NAV_WAYPOINT, each, up_m) for each in route),
                Item(mavlink.MAV_CMD_NAV_LOITER_TIME, route[-1], up_m, (hover_s, 0)),
                Item(end, 0j if end == mavlink.MAV_CMD_NAV_LAND else None),
            ]
        )

    def arm(self, *mode: int) -> None:
        """As soon as its checks let it."""
        it = self._loop.aircraft
        for _ in range(60):
            it.set_mode(*mode)
            self._loop.wait(1.0)
            if it.latest["COMMAND_ACK"].result == mavlink.MAV_RESULT_ACCEPTED:
                it.command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)
            if self._loop.until(lambda: it.is_armed, 2.0):
                return self.mark("armed")
        raise TimeoutError(f"it does not arm: {it.texts[-5:]}")

    def take_off(self, *mode: int) -> None:
        self.arm(*mode)
        self._loop.aircraft.command(mavlink.MAV_CMD_MISSION_START)
        self.reach(FIRST_LEG)

    def reach(self, item: int) -> None:
        self._until_landed(lambda: self._loop.aircraft.item >= item)

    def end_gps(self) -> None:
        self._loop.aircraft.end_gps()
        self.mark("without GPS")

    def cross_cloud(self) -> None:
        self.mark("cloud")
        self._loop.is_cloudy = True
        self._loop.wait(CLOUD_S)
        self._loop.is_cloudy = False

    def land(self) -> None:
        """Stay until it has disarmed, and a little longer."""
        self.mark("landed", self._until_landed(bool))
        self._loop.wait(8.0)

    def _until_landed(self, is_done: Callable[[], bool]) -> bool:
        return self._loop.until(lambda: is_done() or not self._loop.aircraft.is_armed, 600.0)

    def _simulator(
        self, vehicle: str, folder: Path, parameters: dict[str, float]
    ) -> ArduPilot | Px4:
        if vehicle == "px4":
            wind = -self._wind_mps * np.exp(1j * np.radians(self._wind_deg))
            return Px4(
                self._checkout,
                folder,
                {"SIH_WIND_N": wind.real, "SIH_WIND_E": wind.imag} | parameters,
            )
        air = {"SIM_WIND_SPD": self._wind_mps, "SIM_WIND_DIR": self._wind_deg}
        air |= {"SIM_WIND_TURB": 0.3, "SIM_BARO_RND": 0.2}
        return ArduPilot(self._checkout, vehicle, folder, air | parameters)
