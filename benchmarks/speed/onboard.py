"""The live localizer as a process: output rate, latency, load, overload and ten hours."""

import json
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import psutil

from benchmarks.common import table
from harness.nodes.rig import Rig
from harness.nodes.stand_in import REMAPS, StandIn, flight_of
from ptctr_vio.core import measurements as m
from ptctr_vio.messages import topics
from ptctr_vio.messages.decode import stamp_of
from ptctr_vio.messages.encode import encode
from ptctr_vio.nodes.runtime import RosClasses, message_class
from ptctr_vio.simulation.flight import START, Flight
from ptctr_vio.simulation.scenario import load_scenario

HUGE_CLOUD = 500_000


def run() -> Iterator[str]:
    loads = {
        "Usual rates": (1, False, 0),
        "Raw samples at 200 Hz too": (1, False, 200),
        "Ten times the usual": (10, False, 0),
        "10 MB clouds too": (1, True, 0),
    }
    header = [
        "Input",
        "`odom`",
        "Longest gap",
        "`pose`",
        "CPU",
        "Memory",
        "Growth",
    ]
    rows = [[name, *_load(*case)] for name, case in loads.items()]
    yield table("Beside the MAVROS stand-in, one minute each", header, rows)
    header = ["`imu` covariance", "Median", "99th percentile", "Echo's median", "Echo's 99th"]
    rows = [["Given", *_latency(False)], ["A placeholder", *_latency(True)]]
    yield table("From a frame's last input to its pose", header, rows)
    header = ["Frames", "Memory after one hour", "Most after that", "Wall time"]
    yield table("Ten hours of `field` at full speed", header, [_ten_hours()])


def _megabytes(process: psutil.Process) -> float:
    return process.memory_info().rss / 2**20


def _load(faster: float, flood: bool, raw_hz: float) -> list[str]:
    with Rig() as rig:
        process = psutil.Process(rig.start("localizer", *REMAPS, state_file=rig.folder / "s").pid)
        odom = rig.listen("mavros/odometry/out", topics.ODOMETRY, lambda _: time.monotonic())
        poses = rig.listen("pose", topics.POSE_WITH_COVARIANCE, stamp_of)
        stand_in = StandIn(rig, flight_of({}, faster, raw_hz=raw_hz))
        stand_in.connect()
        huge = m.Landmarks(0, np.arange(HUGE_CLOUD), np.zeros(HUGE_CLOUD, complex))
        cloud, intruder = (
            encode(RosClasses(), huge),
            rig.publisher("landmarks", topics.POINT_CLOUD, 1),
        )

        def fly(seconds: int) -> None:
            for _ in range(2 * seconds):
                stand_in.fly(0.5)
                if flood:
                    intruder.publish(cloud)

        fly(10)
        odom.clear(), poses.clear(), process.cpu_percent()
        before, started = _megabytes(process), time.monotonic()
        fly(60)
        seconds, after = time.monotonic() - started, _megabytes(process)
        return [
            f"{len(odom) / seconds:.1f} Hz",
            f"{1e3 * np.diff(odom).max():.0f} ms",
            f"{len(poses) / seconds:.2f} Hz",
            f"{process.cpu_percent():.1f}%",
            f"{after:.0f} MB",
            f"{after - before:+.1f} MB",
        ]


def _arrivals(rig: Rig, topic: str) -> list[int]:
    """When DDS delivered each pose, so that the probe's own executor is not timed."""
    times: list[int] = []
    kind = message_class(topics.POSE_WITH_COVARIANCE)
    rig.node.create_subscription(
        kind, topic, lambda _, i: times.append(i["received_timestamp"]), 10
    )
    return times


def _latency(placeholder: bool) -> list[str]:
    delays = latencies_ms(placeholder).values()
    return [f"{ms:.2f} ms" for each in delays for ms in np.percentile(each, [50, 99])]


def latencies_ms(placeholder: bool) -> dict[str, list[float]]:
    """Of the localizer and of a peer, by the prefix of their topics. They take turns."""
    with Rig() as rig:
        flight, classes = Flight(load_scenario("field", 1000.0), 0), RosClasses()
        outputs = {name: rig.publisher(name, topics.TYPES[name]) for name in flight.topics()[1:]}
        rig.start("localizer", state_file=rig.folder / "s")
        rig.start("benchmarks.speed.echo")
        outputs["echo/landmarks"] = rig.publisher("echo/landmarks", topics.POINT_CLOUD)
        heard = {prefix: _arrivals(rig, f"{prefix}pose") for prefix in ("", "echo/")}
        rig.wait(lambda: all(each.get_subscription_count() for each in outputs.values()))
        rig.spin(1.0)
        delays: dict[str, list[float]] = {prefix: [] for prefix in heard}
        for _, sample in flight:
            if placeholder and isinstance(sample, m.Attitude):
                sample = replace(sample, tilt_variance=1.0, heading_variance=1.0)
            message = encode(classes, sample)
            if isinstance(sample, m.Landmarks):
                for prefix, arrivals in heard.items():
                    rig.spin(0.01)
                    arrivals.clear()
                    sent = time.time_ns()
                    outputs[f"{prefix}landmarks"].publish(message)
                    rig.wait(arrivals.__len__)
                    delays[prefix].append(1e-6 * (arrivals[0] - sent))
            elif sample.topic in outputs:
                outputs[sample.topic].publish(message)
        return {prefix: each[1:] for prefix, each in delays.items()}


def _ten_hours() -> list[str]:
    with Rig() as rig:
        localizer = psutil.Process(
            rig.start("localizer", reliable_inputs=True, use_sim_time=True).pid
        )
        out, started = rig.folder / "out", time.monotonic()
        simulator = rig.start("simulator", scenario="field", speed="max", duration=36_000, out=out)
        paths = rig.listen("path", "nav_msgs/msg/Path", stamp_of)
        sizes = []
        while simulator.poll() is None:
            rig.spin(0.5)
            if paths and paths[-1] > START + 3600 * m.SECOND:
                sizes.append(_megabytes(localizer))
        frames = json.loads((out / "summary.json").read_text())["frames"]
        memory = f"{sizes[0]:.1f} MB", f"{max(sizes):.1f} MB"
        return [f"{frames:,} of 72,000", *memory, f"{time.monotonic() - started:.0f} s"]
