"""`fly` beside the nodes, at once and on the same flight."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import table
from benchmarks.speed.chain import cpu_s, hold
from harness.commands import peak_megabytes
from harness.nodes.live import nodes_as_launched
from harness.nodes.rehearsal import Autopilot, Fly, filmed, poses_in
from harness.nodes.rig import Rig
from ptctr_vio.core import measurements as m
from ptctr_vio.fly.flights import flights_in
from ptctr_vio.messages import topics
from ptctr_vio.messages.encode import encode
from ptctr_vio.nodes.runtime import RosClasses
from ptctr_vio.simulation.flight import START

FLIGHT = {"base": "copter", "duration_s": 70, "camera": {"rate_hz": 30}}
FLIGHT |= {"gimbal": {"kinds": ["none"]}, "faults": {"outages": []}}
HEADER = "Program", "Frames", "CPU", "Of the nodes'", "Memory"


def run() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as scratch:
        yield compared(Path(scratch), filmed(FLIGHT, Path(scratch)))


def compared(folder: Path, flight: list[m.Stamped]) -> str:
    lens, autopilots = folder / "camera.yaml", [Autopilot(flight) for _ in range(3)]
    (params := folder / "aircraft.yaml").write_text(
        f"calibration_file: {lens}\nsend_position: true"
    )
    with Rig() as rig, ExitStack() as stack:
        nodes = nodes_as_launched(rig, calibration_file=lens, require_imu=True)
        nodes.append(
            rig.start("autopilot", connection=autopilots[0].connection, send_position=True)
        )
        poses = rig.listen("pose", topics.POSE_WITH_COVARIANCE)
        health = rig.listen("/diagnostics", topics.DIAGNOSTICS, lambda each: each.status[0].name)
        rig.wait(lambda: set(health) >= {"/localizer", "/autopilot"}, 120)
        _film_to_the_nodes(rig, autopilots[0])
        flies = []
        for it in autopilots[1:]:
            own = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            flies.append(
                stack.enter_context(Fly(own, folder / "flight.mp4", it.connection, params=params))
            )
        rig.spin(5.0)
        programs = [_with_children(each) for each in (nodes, *([it.process] for it in flies))]
        hold(stack, programs[-1], 0.5)
        before_s, began_s = [cpu_s(each).sum() for each in programs], time.monotonic()
        for it in autopilots:
            it.is_armed = True
            it.start()
        rig.wait(lambda: not autopilots[0].is_alive(), 2 * FLIGHT["duration_s"])
        cpu = np.subtract([cpu_s(e).sum() for e in programs], before_s) / (
            time.monotonic() - began_s
        )
        megabytes = [
            sum(peak_megabytes(p.pid) for p in e) for e in (nodes, *([it.process] for it in flies))
        ]
        frames = [len(poses), *(len([*poses_in(flights_in(it.flights)[0])]) for it in flies)]
    names = "The three nodes", "`fly`", "`fly` on half a core"
    rows = (
        [name, count, f"{share:.1%}", f"{share / cpu[0]:.2f}×", f"{peak:.0f} MB"]
        for name, count, share, peak in zip(names, frames, cpu, megabytes, strict=True)
    )
    return table("`copter` with video of 30 Hz", HEADER, rows)


def _with_children(processes: list) -> tuple[psutil.Process, ...]:
    parents = [psutil.Process(each.pid) for each in processes]
    return tuple(each for parent in parents for each in (parent, *parent.children()))


def _film_to_the_nodes(rig: Rig, autopilot: Autopilot) -> None:
    """As JPEGs, which cost them least. The camera's driver is not counted."""
    output, classes = rig.publisher(m.Jpeg.topic, topics.TYPES[m.Jpeg.topic]), RosClasses()
    rig.wait(output.get_subscription_count)

    def show(sample: m.Stamped) -> None:
        if isinstance(sample, m.Jpeg):
            stamp = sample.stamp - START + autopilot.began
            output.publish(encode(classes, replace(sample, stamp=stamp)))

    autopilot.on_sample = show
