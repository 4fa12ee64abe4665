"""The tracker on 800 x 600 video, beside a bare Lucas-Kanade loop on the same points."""

from collections.abc import Iterator
from time import perf_counter

import cv2
import numpy as np

from benchmarks.common import figure, table
from ptctr_vio.camera.images import from_file_bytes
from ptctr_vio.configuration.settings import TrackerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.simulation.flight import Flight
from ptctr_vio.simulation.scenario import scenario_from
from ptctr_vio.vision.tracker import Tracker


def run() -> Iterator[str]:
    cv2.setNumThreads(1)
    scenario = scenario_from({"base": "field", "duration_s": 30, "camera": {"rate_hz": 30}})
    tracker, times, counts = Tracker(TrackerSettings()), [], []
    last = None
    for _, sample in Flight(scenario, seed=0, render=True):
        if not isinstance(sample, m.Jpeg):
            continue
        grey = from_file_bytes(sample.data)
        started = perf_counter()
        landmarks = tracker.track(m.Image(sample.stamp, grey))
        between = perf_counter()
        if last is not None:
            there, *_ = cv2.calcOpticalFlowPyrLK(last[0], grey, last[1], None)
            cv2.calcOpticalFlowPyrLK(grey, last[0], there, None)
            times.append((between - started, perf_counter() - between))
            counts.append(len(there))
        last = grey, landmarks.pixels.view(float).reshape(-1, 2).astype(np.float32)
    ours, bare = 1e3 * np.transpose(times)
    milliseconds = ours.mean(), np.percentile(ours, 99), bare.mean()
    cells = [f"{np.mean(counts):.0f}", *(f"{figure(each)} ms" for each in milliseconds)]
    header = ["Points", "Mean", "99th percentile", "Bare Lucas-Kanade", "Ratio"]
    yield table("Tracker, one core", header, [[*cells, f"{ours.mean() / bare.mean():.2f}×"]])
