"""ArduPlane in its own simulator loses GPS, and flies on by this package's position, in real time.

Name the simulator's binary in ARDUPLANE.
"""

import os
import re
import time
from collections.abc import Iterator
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.arduplane import AUTO, HOME, ArduPlane
from benchmarks.common import OUT, figure, table
from benchmarks.rig import Rig
from ptctr_vio import measurements as m
from ptctr_vio.messages import topics
from ptctr_vio.messages.encode import encode
from ptctr_vio.nodes.runtime import RosClasses
from ptctr_vio.simulation import own_map, rendering
from ptctr_vio.simulation.effects import Shot
from ptctr_vio.simulation.scenario import scenario_from
from ptctr_vio.simulation.world import World

FLIGHTS = ("Without this package", "With it", "With it and a map")
HEIGHT_M, WITH_GPS_S, WITHOUT_GPS_S = 150.0, 200.0, 600.0
CIRCUIT = (-700 - 400j, -700 + 400j, 200 + 400j, 200 - 400j)
MISSION = (-1200 - 500j, -1200 + 1500j, 1500 + 1500j, 1500 - 1500j, -1500 - 1500j, -1500 + 1000j)
MISSION += (1000 + 1000j, 1000 - 1000j)
PICTURE_EVERY_S, LOWEST_M = 0.25, 5.0
SCENARIO = {
    "base": "mapped",
    "origin_deg": HOME,
    "duration_s": 3600,
    "motion": {
        "waypoints": [{"east_m": p.real, "north_m": p.imag, "up_m": HEIGHT_M} for p in MISSION]
    },
    "terrain": {"hills_m": 0},
    "map": {"pixel_m": 4, "error_m": 3},
}


class Flown(NamedTuple):
    rows: np.ndarray  # Seconds without GPS, truth, belief, our sigma, and whether it navigates.
    texts: list[tuple[float, str]]
    stayed_in_auto: bool
    log: str


def run() -> Iterator[str]:
    binary = Path(os.environ.get("ARDUPLANE", ""))
    if not binary.is_file():
        yield "Skipped: ARDUPLANE names no file. Set it to ArduPilot's build/sitl/bin/arduplane."
        return
    # The first flight has no camera. Two with one starve the simulator, whose clock then slips.
    with get_context("spawn").Pool(2) as pool:
        flights = pool.starmap(fly, [(binary, index) for index in range(len(FLIGHTS))], 1)
    for name, flight in zip(FLIGHTS, flights, strict=True):
        said = "".join(f"{at_s:.0f} s: {text}\n" for at_s, text in flight.texts)
        (OUT / f"{name}.log").write_text(said + flight.log)
    banners = (text for _, text in flights[0].texts if text.startswith("ArduPlane"))
    version = next(banners, "ArduPlane").partition(" (")[0]
    _plot(flights, version)
    header = [
        "Flight",
        "Flown",
        "Final error",
        "Of that",
        "Worst",
        "Within 3σ",
        "EKF kept",
        "Failsafes",
    ]
    rows = [[name, *_cells(each)] for name, each in zip(FLIGHTS, flights, strict=True)]
    yield table(f"{version}, {WITHOUT_GPS_S / 60:.0f} minutes without GPS", header, rows)


def fly(binary: Path, index: int) -> Flown:
    with (
        Rig() as rig,
        ArduPlane(binary, rig.folder, index + 1, 1, GPS_TYPE2=14 * bool(index)) as plane,
    ):
        camera = _Camera(rig) if index else None
        fixes = rig.listen("fix", topics.FIX, lambda fix: sum(fix.position_covariance[:5:4]) ** 0.5)
        rig.start("autopilot", connection=plane.companion, send_position=bool(index))
        if index:
            _start_nodes(rig, has_map=index == 2)
        rig.wait(lambda: "Waiting for an autopilot" in rig.log())
        plane.start()
        rows, modes, lost_s, is_lost = [], set(), np.inf, False
        while plane.time_s < lost_s + WITHOUT_GPS_S:
            due_s, seen = time.monotonic() + PICTURE_EVERY_S, plane.time_s
            while plane.time_s == seen or time.monotonic() < due_s - 0.1:  # For a fresh belief.
                rig.spin(0.005)
                plane.poll()
                if time.monotonic() > due_s + 60.0:
                    raise TimeoutError(f"ArduPlane has stopped: {plane.texts}")
            stamp, position, attitude = plane.true_pose()
            if camera:
                camera.publish(stamp, position, attitude)
            if lost_s == np.inf and plane.navigates and plane.time_s > 30.0:
                plane.take_off(CIRCUIT + MISSION, HEIGHT_M)
                lost_s = plane.time_s + WITH_GPS_S
            if plane.time_s > lost_s and not is_lost:
                plane.set("SIM_GPS_DISABLE", 1)
                is_lost = True
            if is_lost:
                modes.add(plane.latest["HEARTBEAT"].custom_mode)
            truth, sigma_m = complex(*position[:2]), fixes[-1] if fixes else np.nan
            if lost_s < np.inf:
                rows.append([plane.time_s, truth, plane.believed(), sigma_m, plane.navigates])
        table = np.array(rows) - [lost_s, 0, 0, 0, 0]
        texts = [(at_s - lost_s, text) for at_s, text in plane.texts]
        return Flown(table, texts, modes == {AUTO}, rig.log())


def _start_nodes(rig: Rig, has_map: bool) -> None:
    rasters = {}
    if has_map:
        own_map.write_own_map(scenario_from(SCENARIO), 0, rig.folder)
        rasters = {name: rig.folder / file for name, file in own_map.FILES.items()}
    rig.start("tracker")
    rig.start("localizer", require_imu=True, **rasters)


class _Camera:
    """The `drone`'s camera, with its unstated errors of mount, focal length and time."""

    def __init__(self, rig: Rig) -> None:
        self._world = world = World(scenario_from(SCENARIO), 0)
        self._stated = rendering.as_rendered(world.scenario.camera)
        built = world.as_built(self._stated)
        texture = world.texture(built.focal_px)
        self._camera = rendering.RenderingCamera(
            built, world.ground, texture, world.rng("camera"), world.effects, world.rng("light")
        )
        self._outputs = {
            t: rig.publisher(t, topics.TYPES[t]) for t in ("camera_info", m.Jpeg.topic)
        }

    def publish(self, stamp: int, position: np.ndarray, attitude: Any) -> None:
        stamp += round(self._world.flaws.camera_late_s * m.SECOND)
        rotation = (attitude * self._world.body_from_camera).as_matrix()
        shot = Shot(position, rotation, np.zeros(3), np.zeros(3))
        picture = self._camera.see(stamp, shot, position[2] < LOWEST_M)
        for sample in (
            m.CameraInfo(stamp, self._stated.calibration),
            rendering.packed(picture, "jpeg"),
        ):
            self._outputs[sample.topic].publish(encode(RosClasses(), sample))


def _cells(flight: Flown) -> list[str]:
    _, truth, belief, sigma, navigates = flight.rows[flight.rows[:, 0].real >= 0.0].T
    flown_m, errors_m = np.abs(np.diff(truth)).sum(), np.abs(belief - truth)
    alarms = [t for s, t in flight.texts if s >= 0 and re.search(r"(?i)failsafe|EKF var", t)]
    return [
        f"{flown_m / 1e3:.1f} km",
        f"{figure(errors_m[-1])} m",
        f"{errors_m[-1] / flown_m:.2%}",
        f"{figure(errors_m.max())} m",
        f"{np.mean(errors_m < 3.0 * sigma.real):.0%}" if np.isfinite(sigma[-1]) else "",
        f"{navigates.real.mean():.0%}",
        str(len(alarms) + (not flight.stayed_in_auto)),
    ]


def _plot(flights: list[Flown], version: str) -> None:
    chart = Figure((11.0, 4.4), layout="constrained")
    tracks, errors = chart.subplots(1, 2, width_ratios=[1.0, 1.25])
    planned = np.array((0, *CIRCUIT, *MISSION)) / 1e3
    tracks.plot(planned.real, planned.imag, "o:", color="#888888", ms=4, label="mission")
    for name, flight, colour in zip(
        FLIGHTS, flights, ("#c0392b", "#0b62a4", "#2e8b57"), strict=True
    ):
        seconds, truth, belief, _, _ = flight.rows.T
        tracks.plot(truth.real / 1e3, truth.imag / 1e3, color=colour, linewidth=1.2)
        errors.semilogy(seconds.real / 60, np.abs(belief - truth), color=colour, label=name)
    errors.axvline(0.0, color="#888888", linestyle=":")
    tracks.set(xlabel="east, km", ylabel="north, km", aspect="equal", title="Where it truly flew")
    errors.set(xlabel="minutes without GPS", ylabel="m", ylim=(1.0, None))
    errors.set_title(f"How far from where it believes: {version}")
    errors.grid(alpha=0.3)
    tracks.legend(loc="upper left", fontsize=9)
    errors.legend(loc="upper left", fontsize=9)
    chart.savefig(OUT / "closed_loop.png", dpi=100)
