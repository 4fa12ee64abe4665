"""A stand-in for MAVROS and a tracker: their topics, types, QoS and rates, on the wall clock."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.qos import qos_profile_sensor_data

from harness.nodes.atmosphere import pascals_at
from harness.nodes.rig import Rig
from ptctr_vio.core import measurements as m
from ptctr_vio.messages.encode import encode, set_xyz, stamped
from ptctr_vio.messages.topics import TYPES
from ptctr_vio.nodes.runtime import RosClasses
from ptctr_vio.simulation.flight import START, Flight
from ptctr_vio.simulation.scenario import scenario_from

MAVROS = {
    "imu": "mavros/imu/data",
    "imu/data_raw": "mavros/imu/data_raw",
    "pressure": "mavros/imu/static_pressure",
    "velocity": "mavros/local_position/velocity_local",
    "range": "mavros/rangefinder/rangefinder",
}
REMAPS = [
    argument
    for name, topic in {**MAVROS, "odom": "mavros/odometry/out"}.items()
    for argument in ("-r", f"{name}:={topic}")
]
RATES = {
    "camera": (10, 0.013),
    "imu": (50, 0.003),
    "altitude": (20, 0.007),
    "distance": (30, 0.021),
    "range": (10, 0.04),
}


def flight_of(
    motion: dict[str, Any], faster: float = 1.0, render: bool = False, raw_hz: float = 0.0
) -> Flight:
    sensors = {name: {"rate_hz": faster * hz, "phase_s": at} for name, (hz, at) in RATES.items()}
    sensors["camera"]["delay_s"] = 0.05
    sensors["raw_imu"] = {"rate_hz": raw_hz}
    low = {"height_m": 600, "speed_mps": 80, **motion}
    document = {"base": "field", "duration_s": 600, "motion": low, "faults": {"outages": []}}
    return Flight(scenario_from(document | sensors), 0, render)


class StandIn:
    def __init__(self, rig: Rig, flight: Flight, namespace: str = "", **topics: str) -> None:
        self._rig, self._flight, self._classes = rig, flight, RosClasses()
        renamed = {"altitude": "pressure", "imu_distance": "velocity"}
        self.outputs = {}
        for name in flight.topics()[1:]:
            role = renamed.get(name, name)
            topic = f"{namespace}/{(MAVROS | topics).get(role, role)}"
            qos = qos_profile_sensor_data if role in MAVROS and role != "range" else 10
            self.outputs[name] = rig.publisher(topic, TYPES[role], qos)
        self._samples = iter(flight)
        self._shift = self._info_due = 0
        self._info: Any = None
        self.silent: set[str] = set()

    def connect(self) -> None:
        self._rig.wait(lambda: all(each.get_subscription_count() for each in self.outputs.values()))
        self._rig.spin(0.3)

    def fly(self, seconds: float) -> None:
        """Publish in real time. The flight's own clock starts with the first call."""
        self._shift = self._shift or time.time_ns() - START
        end = time.time_ns() + round(seconds * m.SECOND)
        for arrival, sample in self._samples:
            self._rig.spin((arrival + self._shift - time.time_ns()) / m.SECOND)
            if isinstance(sample, m.CameraInfo):
                self._info = sample
            elif sample.topic in self.outputs and sample.topic not in self.silent:
                self.outputs[sample.topic].publish(self._message(sample))
            if self._info and arrival > self._info_due:  # A driver repeats it.
                self._info_due = arrival + m.SECOND // 4
                self.outputs["camera_info"].publish(self._message(self._info))
            if arrival + self._shift > end:
                return

    def truth(self, stamp: int) -> tuple[np.ndarray, np.ndarray]:
        """Position and velocity, east, north and up."""
        times = (stamp - self._shift - START) / m.SECOND + np.array([0.0, 0.05])
        here, next_ = self._flight.path.position(times)
        return here, (next_ - here) / 0.05

    def _message(self, sample: m.Stamped) -> Any:
        sample = replace(sample, stamp=sample.stamp + self._shift)
        if isinstance(sample, m.Altitude):
            message = stamped(self._classes, TYPES["pressure"], sample.stamp, "base_link")
            message.fluid_pressure = pascals_at(sample.metres)
        elif isinstance(sample, m.Distance):  # ENU values, labelled base_link as MAVROS does.
            message = stamped(self._classes, TYPES["velocity"], sample.stamp, "base_link")
            set_xyz(message.twist.linear, *self.truth(sample.stamp)[1])
        else:
            message = encode(self._classes, sample)
        if isinstance(sample, m.Attitude):
            message.orientation_covariance[::4] = 1.0  # The placeholder.
        elif isinstance(sample, m.Range):
            message.max_range = 1000.0
        return message
