"""Every live node on a part of one core, flying `copter` in real time from MAVLink and pictures."""

import multiprocessing
import os
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from benchmarks.common import figure, table
from benchmarks.odometry.rivals import recorded, scenario_of
from harness.commands import peak_megabytes
from harness.nodes.atmosphere import pascals_at
from harness.nodes.live import nodes_as_launched
from harness.nodes.rig import Rig
from ptctr_vio.bags.discovery import Discovery
from ptctr_vio.bags.reader import open_bag
from ptctr_vio.core import measurements as m
from ptctr_vio.core.rotations import from_ned
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.evaluation.metrics import compare, summarise
from ptctr_vio.evaluation.replay import measurements
from ptctr_vio.evaluation.run import Run
from ptctr_vio.messages import topics
from ptctr_vio.messages.decode import stamp_of
from ptctr_vio.messages.encode import encode
from ptctr_vio.messages.outputs import estimate_from
from ptctr_vio.nodes.runtime import RosClasses
from ptctr_vio.simulation.flight import START
from ptctr_vio.simulation.own_map import FILES, write_own_map
from ptctr_vio.simulation.scenario import Map

FLIGHT = "copter", 100
SHARES = 1.0, 0.5
SLICE_S = 0.02  # The nodes are stopped for the rest of each.
MAP = Map(pixel_m=1.0, error_m=3.0)
HEADER = (
    *("Share of a core", "Frames", "Pose late, 99th", "RMS", "Ratio", "Within 3σ", "Map fixes"),
    *("Tracker", "Localizer", "Places", "Autopilot", "Memory", "Shedding"),
)


def run() -> Iterator[str]:
    folder, _ = recorded(*FLIGHT, seed=0)
    if not (folder / FILES["terrain"]).exists():
        write_own_map(replace(scenario_of(*FLIGHT), map=MAP), 0, folder)
    rows, free_m = [], 0.0
    for share in SHARES:
        summary, late_s, cpu, megabytes, shed = _fly(folder, share)
        free_m = free_m or summary["rmse_m"]
        rows.append(
            [
                *(f"{share:.0%}", summary["frames"], f"{1e3 * late_s:.0f} ms"),
                *(f"{figure(summary['rmse_m'])} m", f"{summary['rmse_m'] / free_m:.2f}×"),
                f"{summary['share_within_3_sigma']:.0%}",
                summary["sources"].get("map", {}).get("fused", 0),
                *(f"{each:.1%}" for each in cpu),
                *(f"{megabytes:.0f} MB", f"{shed:.0%} of the time"),
            ]
        )
    yield table("The whole chain on one core", HEADER, rows)


def _fly(folder: Path, share: float) -> tuple[dict[str, Any], float, list[float], float, float]:
    with Rig() as rig, socket.socket(type=socket.SOCK_DGRAM) as link:
        link.bind(("127.0.0.1", 0))
        rig.environment["OPENCV_FOR_THREADS_NUM"] = "1"  # As on a board that has one core.
        port = 20_000 + rig.domain
        files = {name: folder / file for name, file in FILES.items()}
        nodes = nodes_as_launched(rig, state_file=rig.folder / "state", **files)
        nodes.append(
            rig.start("autopilot", connection=f"udpin:127.0.0.1:{port}", send_position=True)
        )
        poses = rig.listen("pose", topics.POSE_WITH_COVARIANCE, lambda e: (e, time.time_ns()))
        details = rig.listen("localizer/frames", topics.DIAGNOSTICS)
        health = rig.listen("/diagnostics", topics.DIAGNOSTICS, lambda each: each.status[0])
        rig.wait(lambda: {each.name for each in health} >= {"/localizer", "/autopilot"}, 120)
        tracker, localizer, autopilot = (psutil.Process(each.pid) for each in nodes)
        chain = tracker, localizer, *localizer.children(), autopilot
        before_s, started_s = cpu_s(chain), time.monotonic()
        hold(rig, chain, share)
        run = _play(rig, folder / "bag", link, port)
        cpu = (cpu_s(chain) - before_s) / (time.monotonic() - started_s)
        megabytes = sum(peak_megabytes(each.pid) for each in nodes)
    run.add_estimates([estimate_from(p, d) for (p, _), d in zip(poses, details, strict=False)])
    late_s = np.percentile([heard - stamp_of(pose) for pose, heard in poses], 99) / m.SECOND
    reports = sum(each.name == "/localizer" for each in health)
    shed = min(sum("too slow" in each.message for each in health) / reports, 1.0)
    return summarise(run, compare(run)), late_s, cpu.tolist(), megabytes, shed


def cpu_s(chain: tuple[psutil.Process, ...]) -> np.ndarray:
    return np.array([sum(each.cpu_times()[:2]) for each in chain])


def hold(stack: ExitStack, chain: tuple[psutil.Process, ...], share: float) -> None:
    """To one core, and to that share of its time."""
    core = {max(os.sched_getaffinity(0))}
    for thread in (thread for each in chain for thread in each.threads()):
        os.sched_setaffinity(thread.id, core)
    if share < 1.0:
        context = multiprocessing.get_context("spawn")
        done, pids = context.Event(), [each.pid for each in chain]
        (holder := context.Process(target=_throttle, args=(pids, share, done))).start()
        stack.callback(lambda: (done.set(), holder.join()))


def _throttle(pids: list[int], share: float, done: Any) -> None:
    """A slice that ran over is paid for in the next pause."""
    with suppress(PermissionError):
        os.nice(-10)
    while not done.is_set():
        started_s = time.monotonic()
        time.sleep(share * SLICE_S)
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        time.sleep((time.monotonic() - started_s) * (1.0 / share - 1.0))
        for pid in pids:
            os.kill(pid, signal.SIGCONT)


def _play(rig: Rig, path: Path, link: socket.socket, port: int) -> Run:
    """Returns a run with the truth, on the wall clock."""
    run, classes, packer = Run("live"), RosClasses(), mavlink.MAVLink(None, 1, 1)
    camera = {t: rig.publisher(t, topics.TYPES[t]) for t in ("camera_info", m.Jpeg.topic)}
    rig.wait(lambda: all(each.get_subscription_count() for each in camera.values()))
    with open_bag(path) as bag:
        found = Discovery(bag, [], needs_camera_info=True, uses_gps=True)
        shift, beat = time.time_ns() + 2 * m.SECOND - START, 0
        for sample in measurements(bag, found, InputLog()):
            rig.spin((sample.stamp + shift - time.time_ns()) / m.SECOND)
            if isinstance(sample, m.Truth):
                run.add_truth(replace(sample, stamp=sample.stamp + shift))
            elif sample.topic in camera:
                data = {"data": bytes(sample.data)} if isinstance(sample, m.Jpeg) else {}
                sample = replace(sample, stamp=sample.stamp + shift, **data)
                camera[sample.topic].publish(encode(classes, sample))
            else:
                if sample.stamp > beat:
                    beat = sample.stamp + m.SECOND
                    link.sendto(_HEARTBEAT.pack(packer), ("127.0.0.1", port))
                link.sendto(_telemetry(sample).pack(packer), ("127.0.0.1", port))
    rig.spin(1.0)
    return run


_HEARTBEAT = mavlink.MAVLink_heartbeat_message(
    mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, 0, 0, 0, 3
)


def _telemetry(sample: Any) -> Any:
    boot_ms = 60_000 + (sample.stamp - START) // 10**6
    if isinstance(sample, m.Attitude):
        x, y, z, w = from_ned(sample.world_from_body)  # It is its own inverse.
        return mavlink.MAVLink_attitude_quaternion_message(boot_ms, w, x, y, z, 0, 0, 0)
    if isinstance(sample, m.Altitude):
        hectopascals = pascals_at(sample.metres) / 100.0
        return mavlink.MAVLink_scaled_pressure_message(boot_ms, hectopascals, 0, 0)
    place = *(round(1e7 * each) for each in sample.fix), round(1e3 * sample.altitude_m)
    sigmas_mm = (round(1e3 * each**0.5) for each in (sample.variance, sample.up_variance))
    return mavlink.MAVLink_gps_raw_int_message(
        1000 * boot_ms, 3, *place, 100, 150, 0, 0, 14, place[2], *sigmas_mm
    )
