"""A scenario and a seed, as the stream of measurements that a receiver would get."""

import heapq
from collections.abc import Iterator
from math import ceil, inf, radians
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from ptctr_vio import measurements as m
from ptctr_vio.progress import progress
from ptctr_vio.simulation import rendering
from ptctr_vio.simulation.ground import Ground
from ptctr_vio.simulation.landmarks import LandmarkCamera
from ptctr_vio.simulation.optics import mount
from ptctr_vio.simulation.scenario import Scenario, Sensor
from ptctr_vio.simulation.trajectory import plan, wander

START = 1_700_000_000 * m.SECOND
CHUNK = 1024  # Samples computed at once.
CAMERA_INFO_EVERY_S = 10.0
_STREAMS = ("motion", "ground", "world", "camera", "altitude", "distance", "imu", "range", "faults")

Timed = tuple[float, m.Stamped]  # The true time in seconds, and the sample.


class Flight:
    """Iterating gives (arrival stamp, measurement) in the order of arrival, truth included."""

    def __init__(self, scenario: Scenario, seed: int, render: bool = False) -> None:
        self.scenario, self._seed, self._render = scenario, seed, render
        self._camera = rendering.as_rendered(scenario.camera) if render else scenario.camera
        self.path = plan(scenario.motion, scenario.duration_s, self._rng("motion"))
        self._ground = Ground(scenario.terrain, self._rng("ground"))
        self._body_from_camera = mount(scenario.camera.mount_deg)
        self.duration_s = min(scenario.duration_s, self.path.end_s)

    def __iter__(self) -> Iterator[tuple[int, m.Stamped]]:
        scenario, faults, rng = self.scenario, self.scenario.faults, self._rng("faults")
        streams = [
            self._arriving(self._truth(), Sensor(), ""),
            self._arriving(self._camera_info(), Sensor(), ""),
            self._arriving(self._altitude(), scenario.altitude, "altitude"),
            self._arriving(self._distance(), scenario.distance, "distance"),
            self._arriving(self._attitude(), scenario.imu, "imu"),
            self._arriving(self._range(), scenario.range, "range"),
            self._arriving(self._pictures(), scenario.camera, "camera"),
        ]
        is_faulty = faults.lost_share or faults.repeated_share or faults.late_s
        under_way: list[tuple[float, int, m.Stamped]] = []
        for order, (time, sample) in enumerate(heapq.merge(*streams, key=lambda each: each[0])):
            if not is_faulty or isinstance(sample, m.Truth):
                heapq.heappush(under_way, (time, 2 * order, sample))
            elif rng.random() >= faults.lost_share:
                for copy in range(1 + (rng.random() < faults.repeated_share)):
                    arrival = time + faults.late_s * rng.random()
                    heapq.heappush(under_way, (arrival, 2 * order + copy, sample))
            while under_way and under_way[0][0] <= time:
                arrival, _, arrived = heapq.heappop(under_way)
                yield _stamp(arrival), arrived
        yield from ((_stamp(arrival), sample) for arrival, _, sample in sorted(under_way))

    def with_progress(self) -> Iterator[tuple[int, m.Stamped]]:
        with progress(ceil(self.duration_s), "s") as bar:
            for arrival, sample in self:
                bar.update(min((arrival - START) // m.SECOND, bar.total) - bar.n)
                yield arrival, sample

    def topics(self) -> list[str]:
        scenario = self.scenario
        sensors = {
            "altitude": scenario.altitude,
            "imu_distance": scenario.distance,
            "imu": scenario.imu,
            "range": scenario.range,
            m.Jpeg.topic if self._render else "landmarks": scenario.camera,
        }
        return ["ground_truth", "camera_info", *(t for t, each in sensors.items() if each.rate_hz)]

    def _rng(self, stream: str) -> Generator:
        """Each part has its own numbers, so changing one sensor leaves the others as they were."""
        return np.random.default_rng([self._seed, _STREAMS.index(stream)])

    def _times(self, sensor: Sensor) -> Iterator[m.Floats]:
        count = ceil((self.duration_s - sensor.phase_s) * sensor.rate_hz - 1e-9)
        for first in range(0, count, CHUNK):
            yield sensor.phase_s + np.arange(first, min(first + CHUNK, count)) / sensor.rate_hz

    def _is_out(self, name: str, time: float) -> bool:
        return any(
            each.of == name
            and time >= each.start_s
            and (time - each.start_s) % (each.every_s or inf) < each.duration_s
            for each in self.scenario.faults.outages
        )

    def _arriving(self, samples: Iterator[Timed], sensor: Sensor, name: str) -> Iterator[Timed]:
        can_fail = any(each.of == name for each in self.scenario.faults.outages)
        for time, sample in samples:
            if not (can_fail and self._is_out(name, time)):
                yield time + sensor.delay_s, sample

    def _truth(self) -> Iterator[Timed]:
        for times in self._times(self._camera):
            rotations = self.path.world_from_body(times).as_quat()
            for time, (east, north, up), q in _rows(times, self.path.position(times), rotations):
                yield time, m.Truth(_stamp(time), complex(east, north), up, tuple(q))

    def _camera_info(self) -> Iterator[Timed]:
        for time in np.arange(0.0, self.duration_s, CAMERA_INFO_EVERY_S).tolist():
            yield time, m.CameraInfo(_stamp(time), self._camera.calibration)

    def _altitude(self) -> Iterator[Timed]:
        sensor, rng = self.scenario.altitude, self._rng("altitude")
        for times in self._times(sensor):
            up = self.path.position(times)[:, 2] + sensor.noise_m * rng.standard_normal(len(times))
            yield from ((t, m.Altitude(_stamp(t), metres)) for t, metres in _rows(times, up))

    def _distance(self) -> Iterator[Timed]:
        sensor, rng = self.scenario.distance, self._rng("distance")
        walk = np.zeros(1)
        for times in self._times(sensor):
            bound = sensor.noise_m * (2.0 / sensor.rate_hz) ** 0.5
            errors = rng.uniform(-bound, bound, len(times))
            walk = walk[-1] + np.concatenate([[0.0], np.cumsum(errors)])
            bias = times * (sensor.bias_mps + sensor.drift_mps_per_h * times / 7200.0)
            flown = self.path.flown(times) + walk[:-1] + bias
            yield from ((t, m.Distance(_stamp(t), metres)) for t, metres in _rows(times, flown))

    def _attitude(self) -> Iterator[Timed]:
        sensor, rng = self.scenario.imu, self._rng("imu")
        tilt, heading = radians(sensor.tilt_deg), radians(sensor.heading_deg)
        stated = max(tilt, 1e-6) ** 2, max(heading, 1e-6) ** 2
        errors: m.Floats = rng.standard_normal((1, 3))
        for times in self._times(sensor):
            errors = wander(rng, len(times), sensor.correlation_s * sensor.rate_hz, errors[-1])
            turns = errors * [tilt, tilt, heading] + [0.0, 0.0, radians(sensor.heading_bias_deg)]
            measured = Rotation.from_rotvec(turns) * self.path.world_from_body(times)
            for time, q in _rows(times, measured.as_quat()):
                yield time, m.Attitude(_stamp(time), tuple(q), *stated)

    def _range(self) -> Iterator[Timed]:
        sensor, rng = self.scenario.range, self._rng("range")
        variance = float(np.float32(sensor.noise_m**2))  # The message's fields are 32 bits wide.
        for times in self._times(sensor):
            axes = self._world_from_camera(times)[:, :, 2]
            reach = self._ground.reach(self.path.position(times), axes)
            reach += sensor.noise_m * rng.standard_normal(len(times))
            reach = np.where(reach < sensor.max_m, reach, inf).astype(np.float32)
            for time, metres in _rows(times, reach):
                seen = inf if self._is_out("cloud", time) else metres
                yield time, m.Range(_stamp(time), seen, variance)

    def _pictures(self) -> Iterator[Timed]:
        kind = rendering.RenderingCamera if self._render else LandmarkCamera
        camera = kind(self._camera, self._ground, self._rng("world"), self._rng("camera"))
        for times in self._times(self._camera):
            poses = self.path.position(times), self._world_from_camera(times)
            for time, position, rotation in zip(times.tolist(), *poses, strict=True):
                stamp = _stamp(time + self._camera.clock_offset_s)
                yield time, camera.see(stamp, position, rotation, self._is_out("cloud", time))

    def _world_from_camera(self, times: m.Floats) -> m.Floats:
        return (self.path.world_from_body(times) * self._body_from_camera).as_matrix()


def _stamp(time_s: float) -> int:
    return START + round(time_s * m.SECOND)


def _rows(*columns: np.ndarray) -> Iterator[tuple[Any, ...]]:
    return zip(*(column.tolist() for column in columns), strict=True)
