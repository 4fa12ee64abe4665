"""What a video and a log both show, and how alike that is at each offset between them.

A fixed camera turns with the aircraft. A gimbal hides that, but not the motion over the ground.
Neither needs the camera's mount: each offset is scored with the rotation that suits it best.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import fftconvolve

from ptctr_vio.autopilot.logs.log import FlightLog
from ptctr_vio.camera.lens import Lens
from ptctr_vio.core import measurements as m
from ptctr_vio.core.measurements import Floats
from ptctr_vio.core.rotations import kabsch
from ptctr_vio.importing.camera_path import CameraPath, homography

STEP_S = 0.05
LEAST_ROWS = 30
LEAST_OVERLAP = 0.5  # Of the shorter of the two.
LOWEST_M = 30.0  # Of the height that turns the pictures' motion into metres.


class Kind(NamedTuple):
    name: str
    steady_s: float  # What is slower than this is taken off: long turns and legs look alike.
    jitter_s: float  # What is quicker is smoothed away.
    calm: float  # A fainter rate is noise, and is not made as loud as the rest.
    window_s: float  # Enough to show an offset, and too short to drift.
    least_match: float
    widest_sigma_s: float
    bias_s: float  # One sigma of what all windows share, such as GPS's lateness.


TURNS = Kind("turns", 3.0, 0.0, 0.003, 10.0, 0.45, 0.05, 0.001)
MOTION = Kind("motion over the ground", 10.0, 2.5, 2.0, 20.0, 0.8, 0.3, 0.3)
Changes = Callable[[Floats, Floats], Floats]  # The log's vectors between pairs of its times.


class SyncSignal:
    def __init__(self, kind: Kind, seen: Floats, logged: Changes, length_s: float) -> None:
        """Each row of ``seen`` holds two times of the video, and a vector's change between them."""
        self.kind, self.seen, self.length_s, self._logged = kind, seen, length_s, logged

    @cached_property
    def log_rates(self) -> Floats:
        ticks = np.arange(0.0, self.length_s, STEP_S)
        return self._evened(self._logged(ticks[:-1], ticks[1:]) / STEP_S)

    def video_rates(self, rate: float) -> Floats:
        """At even steps of the log's clock, and zero where no ground was followed."""
        times = rate * self.seen[:, :2]
        middles = np.arange(0.0, times[-1, 1], STEP_S) + 0.5 * STEP_S
        rates = self.seen[:, 2:] / np.diff(times)
        even = np.column_stack([np.interp(middles, times.mean(axis=1), each) for each in rates.T])
        latest = np.searchsorted(times[:, 0], middles) - 1
        even[(latest < 0) | (middles > times[latest, 1])] = np.nan
        return self._evened(even)

    def paired(self, rows: Floats, rate: float) -> tuple[Floats, Callable[[float], Floats]]:
        """The video's rates at its frames' own times, and the log's as a function of the offset."""
        times = rate * rows[:, :2]
        spans = np.diff(times)
        step_s = float(np.median(spans))
        seen, gain = _quick(rows[:, 2:] / spans, step_s, self.kind)

        def logged(offset_s: float) -> Floats:
            rates = self._logged(*(times + offset_s).T) / spans
            return _quick(rates, step_s, self.kind)[0] * gain

        return seen * gain, logged

    def _evened(self, rates: Floats) -> Floats:
        return np.multiply(*_quick(rates, STEP_S, self.kind))


def signals(
    log: FlightLog, turns: Floats, times_s: Floats, camera_path: CameraPath
) -> Iterator[SyncSignal]:
    """The sharpest first."""
    length_s = max(log.length_s, 1.0)
    for attitudes in (log.of(m.Gimbal), log.of(m.Attitude)):
        if len(attitudes) > 1 and len(turns) >= LEAST_ROWS:
            yield SyncSignal(TURNS, turns, _turning(log, attitudes), length_s)
    if len(log.fixes) > 1 and camera_path.is_linked.sum() >= LEAST_ROWS:
        ticks = np.arange(0.0, length_s, STEP_S)
        way, heights_m = log.track(ticks), log.heights(ticks)

        def at(seconds: Floats) -> Floats:
            parts = way.real, way.imag, heights_m
            return np.column_stack([np.interp(seconds, ticks, each) for each in parts])

        steps_m = max(float(np.median(heights_m)), LOWEST_M) * np.diff(camera_path.places, axis=0)
        moves = np.column_stack([times_s[:-1], times_s[1:], steps_m])[camera_path.is_linked[1:]]
        yield SyncSignal(MOTION, moves, lambda starts, ends: at(ends) - at(starts), length_s)


def turn_between(before: m.Landmarks, after: m.Landmarks, lens: Lens) -> Floats | None:
    """The camera's turn about its own axes."""
    if (found := homography(before, after, lens)) is None:
        return None
    _, rotations, _, normals = cv2.decomposeHomographyMat(found[0], np.eye(3))
    facing = max(zip(normals, rotations, strict=True), key=lambda each: each[0][2, 0])[1]
    return -cv2.Rodrigues(facing)[0].ravel() if np.isfinite(facing).all() else None


def matches(video: Floats, log: Floats) -> Floats:
    """Correlations, for each start of the video from just before the log to its last step."""

    def slid(of_log: Floats, of_video: Floats) -> Floats:
        return fftconvolve(of_log, of_video[::-1], axes=0)

    known, whole = video.any(axis=1).astype(float), np.ones(len(log))
    moments = slid(log[:, :, None], video[:, None, :])
    powers = slid(np.sum(log**2, axis=1), known) * slid(whole, np.sum(video**2, axis=1))
    overlap = slid(whole, known)
    scores = kabsch(moments)[1].sum(axis=1) / np.sqrt(powers.clip(1.0))
    return scores * (overlap > LEAST_OVERLAP * overlap.max())


def _turning(log: FlightLog, attitudes: list) -> Changes:
    at = log.rotations(attitudes)
    return lambda starts, ends: (at(starts).inv() * at(ends)).as_rotvec()


def _quick(rates: Floats, step_s: float, kind: Kind) -> tuple[Floats, Floats]:
    """The quick part of the rates, and the gain that makes it equally loud throughout."""
    known = np.isfinite(rates[:, :1]).astype(float)

    def mean(values: Floats, over_s: float) -> Floats:
        size = 2 * int(0.5 * over_s / step_s) + 1  # An even one would shift them in time.
        return uniform_filter1d(values, size, 0) / (uniform_filter1d(known, size, 0) + 1e-6)

    rates = np.nan_to_num(rates)
    quick = (mean(rates, kind.jitter_s) - mean(rates, max(kind.steady_s, 2.0 * step_s))) * known
    power = mean(np.sum(quick**2, axis=1, keepdims=True), kind.steady_s)
    return quick, 1.0 / np.sqrt(power.clip(0) + kind.calm**2)
