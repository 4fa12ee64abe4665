"""Flights that this package did not simulate, as measurements with their pictures tracked."""

import hashlib
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest.mock import patch

import cv2
import numpy as np

from harness.commands import command
from harness.folders import OUT, ROOT, SHARED
from ptctr_vio.bags.discovery import Discovery
from ptctr_vio.bags.reader import open_bag
from ptctr_vio.camera.images import unpacked
from ptctr_vio.configuration.settings import TrackerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.evaluation.replay import measurements
from ptctr_vio.vision.tracker import Tracker

COPTER_CAMERAS = {
    "fixed": {},
    "gimbal": {"gimbal": True},
    "tilted": {"ahead_deg": 45, "readout_s": 0.03},
}


def independent(name: str) -> Any:
    """One of the two simulators that share no code with the package."""
    with patch.object(sys, "path", [*sys.path, str(SHARED / "independent")]):
        return import_module(name)


def wing(seed: int, is_rough: bool, seconds: int = 1800) -> list[m.Stamped]:
    """With a range finder and airspeed."""
    drone = independent("drone")
    flight = partial(_rough if is_rough else drone.flight, seed, seconds)
    name = f"wing-{seed}-{seconds}" + "-rough" * is_rough
    return cached(name, lambda: read(lambda bag: drone.write(flight(), bag, ("range", "airspeed"))))


def copter(seed: int, camera: str) -> list[m.Stamped]:
    source = independent("copter")
    flight = partial(source.flight, seed, **COPTER_CAMERAS[camera])
    write = independent("drone").write
    render = partial(read, lambda bag: write(flight(), bag, (), source.GPS_ENDS))
    name = f"copter-{seed}-{camera}"
    return cached(name, lambda: list(tracked(cached(f"{name}-pictures", render))), "vision")


def wing_samples(seed: int, is_rough: bool, rate_hz: float, seconds: int = 1800) -> list[m.Stamped]:
    flight = (_rough if is_rough else independent("drone").flight)(seed, seconds)
    return raw(flight, seed, rate_hz)


def copter_samples(seed: int, rate_hz: float) -> list[m.Stamped]:
    source = independent("copter")
    with patch.object(source, "PER_PICTURE", 10**9):  # The same path, with no picture to render.
        return raw(source.flight(seed), seed, rate_hz)


def raw(flight: Any, seed: int, rate_hz: float) -> list[m.Stamped]:
    columns = (each.tolist() for each in independent("inertial").samples(flight, seed, rate_hz))
    start = independent("drone").EPOCH_NS
    return [
        m.RawImu(start + round(t * m.SECOND), tuple(rates), tuple(force))
        for t, rates, force in zip(*columns, strict=True)
    ]


def card(folder: str, *options: str) -> list[m.Stamped]:
    def write(bag: Path) -> None:
        command("import", SHARED / folder, *options, "--out", bag)

    return cached(folder.replace("/", "-"), partial(read, write), "vision", "importing")


def _rough(seed: int, seconds: int) -> Any:
    """The same flight with gusts, a Dutch roll and a noisy pitot tube, of sizes drawn by seed."""
    drone, rng = independent("drone"), np.random.default_rng([seed, 1])
    wander, gust_mps, gust_s = drone._wander, rng.uniform(1.0, 2.0), rng.uniform(2.0, 8.0)
    swing, period_s = np.radians(rng.uniform(1.5, 4.0)), rng.uniform(2.0, 5.0)

    def roughened(own: Any, count: int, sigma: float, memory_s: float, smooth: bool = False) -> Any:
        calm = wander(own, count, sigma, memory_s, smooth)
        phase = 2 * np.pi * np.arange(count) * drone.TICK / period_s
        if memory_s == 600:  # The wind.
            return calm + wander(rng, count, gust_mps, gust_s, True)
        if (sigma, memory_s) == (np.radians(1), 1.5):  # The yaw.
            return calm + swing * np.sin(phase)
        return calm + 1.5 * swing * np.cos(phase) * (memory_s == 1)  # The roll.

    with patch.object(drone, "_wander", roughened):
        flight = drone.flight(seed, seconds)
    count = len(flight.t)
    flight.airspeed += rng.normal(0.0, 1.5, count) + wander(rng, count, 0.7, 2.0)
    return flight


def cached(name: str, make: Callable[[], list[m.Stamped]], *parts: str) -> list[m.Stamped]:
    """Rendering takes minutes, so a result is kept until those parts of the package change."""
    files = sorted(each for part in parts for each in ROOT.glob(f"ptctr_vio/{part}/*.py"))
    digest = hashlib.sha256(b"".join(each.read_bytes() for each in files)).hexdigest()[:12]
    path = OUT / "flights" / f"{name}-{digest}.pickle"
    if not path.exists():
        data = pickle.dumps(make())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    return pickle.loads(path.read_bytes())


def read(write: Callable[[Path], Any]) -> list[m.Stamped]:
    with tempfile.TemporaryDirectory() as scratch:
        write(bag := Path(scratch, "bag"))
        return list(recorded(bag))


def recorded(path: Path) -> Iterator[m.Stamped]:
    """A bag's measurements. Raw pictures become JPEGs, as a camera would store them."""
    with open_bag(path) as bag:
        (found := Discovery(bag, [], True, uses_gps=True)).add_pictures("")
        for sample in measurements(bag, found, InputLog()):
            if isinstance(sample, m.Packed):
                jpeg = cv2.imencode(".jpg", unpacked(sample).grey, [cv2.IMWRITE_JPEG_QUALITY, 90])
                sample = m.Jpeg(sample.stamp, jpeg[1].tobytes())
            yield sample


def tracked(samples: Iterable[m.Stamped]) -> Iterator[m.Stamped]:
    """Each picture is followed by its landmarks."""
    tracker = Tracker(TrackerSettings())
    for sample in samples:
        yield sample
        if isinstance(sample, m.Picture):
            yield tracker.track(unpacked(sample))
