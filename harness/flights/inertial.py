"""Flights that show what raw samples add: EuRoC, a blind corner, a wing's scale, and a real log."""

import tempfile
from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import replace
from itertools import chain
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harness.commands import command
from harness.flights import outside
from harness.folders import SHARED
from harness.scoring import GPS_TRUTH_M, Score, in_world, joined, rms, turned
from ptctr_vio.autopilot.logs.reading import read_log
from ptctr_vio.configuration.parameters import Parameters
from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.evaluation.metrics import compare
from ptctr_vio.evaluation.offline import Offline
from ptctr_vio.evaluation.run import Run
from ptctr_vio.importing import euroc
from ptctr_vio.simulation.flight import START, Flight
from ptctr_vio.simulation.scenario import scenario_from

BLIND_S, COAST_S, COASTING_MPS = 10.0, 5.0, 2.0
NOTHING = np.empty(0, np.int64), np.empty(0, complex)
CORNER = [(0, 0, 0), (240, 0, 0), (240, 240, 0)]  # East, north and yaw. It turns after 30 s.
LENS = m.Calibration(640, 480, (450.0, 0.0, 320.0, 0.0, 450.0, 240.0, 0.0, 0.0, 1.0))


class Aligned(NamedTuple):
    """After the best shift and turn about the vertical."""

    rms_m: float  # In three dimensions.
    covered: float  # The share of the pictures' time that has poses.
    score: Score  # Horizontal, and only shifted at the first pose.


def fly(samples: Iterable[m.Stamped], **settings: Any) -> Run:
    Offline(run := Run(""), Parameters(LocalizerSettings(**settings)), tracks=False).fly(samples)
    return run


def of_euroc() -> Aligned:
    """Through the commands, with the truth withheld from the replay."""
    with tempfile.TemporaryDirectory() as scratch:
        bag, out = Path(scratch, "bag"), Path(scratch, "out")
        command("import", SHARED / "euroc", "--out", bag)
        command("replay", bag, "--remap", "ground_truth:=none", "--out", out)
        table = np.genfromtxt(out / "estimate.csv", delimiter=",", names=True)
    places = np.column_stack([table[name] for name in ("east_m", "north_m", "up_m")])
    stated = np.column_stack([table[name] for name in ("var_east", "var_north", "cov_east_north")])
    return against_euroc(table["stamp"], places, stated)


def against_euroc(seconds: m.Floats, places: m.Floats, covariances: m.Floats) -> Aligned:
    recording = list(euroc.recording(SHARED / "euroc/mav0"))
    truths = [each for each in recording if isinstance(each, m.Truth)]
    pictured_s = (
        np.ptp([each.stamp for each in recording if isinstance(each, m.Picture)]) / m.SECOND
    )
    at = [each.stamp / m.SECOND for each in truths]
    truth = np.interp(seconds, at, [each.position for each in truths])
    ups = places[:, 2] - np.interp(seconds, at, [each.up_m for each in truths])
    track = places[:, 0] + 1j * places[:, 1]
    level = turned(track - track.mean(), truth - truth.mean())
    errors = turned(track - track[0], truth - truth[0])
    return Aligned(
        float(np.hypot(rms(np.abs(level)), ups.std())),
        np.diff(seconds).clip(0.0, 1.0).sum() / pictured_s,
        Score(seconds - seconds[0], errors, covariances)[1:],
    )


def blind_corner(seed: int, has_samples: bool = True) -> tuple[float, Score]:
    """The most that the error moves in 10 s of cloud around a corner at 8 m/s, without GPS."""
    waypoints = [{"east_m": e, "north_m": n, "up_m": 40, "yaw_deg": yaw} for e, n, yaw in CORNER]
    outages = [{"of": "gps", "start_s": 20, "duration_s": 60}]
    outages += [{"of": "cloud", "start_s": 25, "duration_s": BLIND_S}]
    document = {"base": "copter", "duration_s": 45, "faults": {"outages": outages}}
    document["motion"] = {"speed_mps": 8, "waypoints": waypoints}
    flight = Flight(scenario_from(document), seed)
    return _growth(fly((each for _, each in flight), use_raw_imu=has_samples), 25.0)


def blind_independent_corner(seed: int, rate_hz: float) -> tuple[float, Score]:
    """The same on the independent multicopter, which stops, turns and sets off again unseen."""
    since_s, samples = 332.0, []
    for each in outside.copter(seed, "fixed"):
        if isinstance(each, m.Landmarks) and 0.0 < _seconds(each) - since_s <= BLIND_S:
            samples.append(m.Landmarks(each.stamp, *NOTHING))
        elif not isinstance(each, m.Picture):
            samples.append(each)
    samples += outside.copter_samples(seed, rate_hz) if rate_hz else []
    return _growth(fly(_between(samples, 0.0, since_s + 2 * BLIND_S)), since_s)


def bare_wing(
    seed: int,
    since_s: float = 0.0,
    until_s: float = 600.0,
    datum_m: float = 0.0,
    absent: tuple[str, ...] = (),
) -> Run:
    """The independent wing, with no GPS, range or airspeed."""
    samples = [
        replace(each, metres=each.metres + datum_m) if isinstance(each, m.Altitude) else each
        for each in outside.wing(seed, False) + outside.wing_samples(seed, False, 200)
        if each.topic not in ("gps", "range", "airspeed", *absent)
    ]
    info = next(each for each in samples if isinstance(each, m.CameraInfo))
    return fly([info, *_between(samples, since_s, until_s)])


def long_leg(seed: int) -> Run:
    """`wing` with no GPS, range or airspeed. It turns after 40 s, and flies on for five minutes."""
    points = (0, 0), (900, 0), (900, 7000)
    motion = {"waypoints": [{"east_m": e, "north_m": n, "up_m": 150} for e, n in points]}
    absent = {name: {"rate_hz": 0} for name in ("gps", "range", "airspeed")}
    document = {"base": "wing", "duration_s": 350, "motion": motion | {"corner_s": 10}, **absent}
    return fly(each for _, each in Flight(scenario_from(document), seed))


def facing_truth(run: Run) -> tuple[m.Floats, Score]:
    """Its errors after the best turn about its start, as shares of its way; and its plain score."""
    errors = compare(run)
    truth = errors.truth - errors.truth[0]
    return np.abs(turned(truth + errors.error, truth)) / errors.flown_m[-1], in_world(run)


def coasting(has_samples: bool) -> Score:
    """The real multicopter's error after each 5 s above 2 m/s without GPS, with no camera."""
    log = read_log(SHARED / "logs/arducopter.bin")
    blanks = (m.Landmarks(at, *NOTHING) for at in range(log.start, log.end, m.SECOND // 2))
    samples = sorted([*blanks, *chain(*log.topics.values())], key=attrgetter("stamp"))
    localizer, scores = Localizer(LocalizerSettings(use_raw_imu=has_samples)), []
    localizer.push(m.CameraInfo(log.start, LENS))
    for since_s in np.arange(0.0, log.length_s - COAST_S, COAST_S):
        span = [each for each in samples if 0.0 <= _seconds(each, log.start) - since_s < COAST_S]
        way = np.abs(np.diff(log.track(since_s + np.arange(COAST_S + 1.0)))).sum()
        if way > COASTING_MPS * COAST_S:
            without = deepcopy(localizer)
            heard = (each for each in span if not isinstance(each, m.Gps))
            last = [estimate for each in heard for estimate in without.push(each)][-1]
            seconds = np.array([_seconds(last, log.start)])
            error = log.offsets([last.place.fix]) - log.track(seconds)
            scores.append(Score(seconds, error, np.array([last.place.covariance]), GPS_TRUTH_M / 3))
        for each in span:
            localizer.push(each)
    return joined(scores)


def _growth(run: Run, since_s: float) -> tuple[float, Score]:
    score = in_world(run)
    blind = score[(score.seconds >= since_s - 0.5) & (score.seconds <= since_s + BLIND_S + 1.0)]
    return float(np.abs(blind.errors - blind.errors[0]).max()), blind


def _between(samples: list[m.Stamped], since_s: float, until_s: float) -> Iterator[m.Stamped]:
    inside = (each for each in samples if since_s <= _seconds(each) <= until_s)
    return iter(sorted(inside, key=attrgetter("stamp")))


def _seconds(sample: Any, start: int = START) -> float:
    return (sample.stamp - start) / m.SECOND
