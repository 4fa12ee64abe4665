"""Flights for tests, and ways to spoil them."""

from concurrent.futures import Future
from dataclasses import dataclass, replace

import numpy as np
import pytest

from harness.folders import ROOT, SHARED
from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.evaluation.offline import AtOnce
from ptctr_vio.places.query import Query
from ptctr_vio.simulation.flight import START, Flight
from ptctr_vio.simulation.scenario import scenario_from

RELEASED = ROOT / "test" / "released"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference data is not at hand")


def samples(seconds=60, base="field", seed=0, noise=True, raw_hz=0, **changes):
    given = {"base": base, "duration_s": seconds, "raw_imu": {"rate_hz": raw_hz}}
    scenario = scenario_from(given | changes)
    return [each for _, each in Flight(scenario if noise else scenario.without_noise(), seed)]


def through(*points, **motion):
    names = ("east_m", "north_m", "up_m", "hold_s")
    return {"waypoints": [dict(zip(names, point, strict=False)) for point in points], **motion}


def outage(of, start_s, duration_s):
    return {"outages": [{"of": of, "start_s": start_s, "duration_s": duration_s}]}


def seconds(sample):
    return (sample.stamp - START) / m.SECOND


def shifted(sample, by_s):
    return replace(sample, stamp=sample.stamp + round(by_s * m.SECOND))


def altered(flight, kind, change, start_s=0.0, end_s=1e9):
    """Apply ``change`` to the samples of one kind; None drops a sample."""
    changed = (
        change(each) if isinstance(each, kind) and start_s <= seconds(each) < end_s else each
        for each in flight
    )
    return [each for each in changed if each is not None]


def blind(flight, start_s, end_s):
    return altered(
        flight,
        m.Landmarks,
        lambda it: replace(it, ids=it.ids[:0], pixels=it.pixels[:0]),
        start_s,
        end_s,
    )


def without(flight, *topics):
    return [each for each in flight if each.topic not in topics]


@dataclass
class Outcome:
    estimates: list
    errors: np.ndarray
    localizer: Localizer

    @property
    def worst(self):
        return np.abs(self.errors).max()

    @property
    def statuses(self):
        return [each.status for each in self.estimates]

    @property
    def sigmas(self):
        return np.sqrt([sum(each.covariance[:2]) for each in self.estimates])

    @property
    def normalised_squares(self):
        (east, north, both), e = (
            np.transpose([each.covariance for each in self.estimates]),
            self.errors,
        )
        return (north * e.real**2 + east * e.imag**2 - 2 * both * e.real * e.imag) / (
            east * north - both**2
        )

    @property
    def positions(self):
        return np.array([each.position for each in self.estimates])

    def faults(self, topic):
        faults = self.localizer.log.faults
        return {cause: count for (name, cause), count in faults.items() if name == topic}


def fly(flight, **settings):
    localizer, estimates = Localizer(EstimatorSettings(**settings)), []
    for sample in flight:
        if not isinstance(sample, m.Truth):
            estimates += localizer.push(sample)
    estimates += localizer.finish()
    truth = [each for each in flight if isinstance(each, m.Truth)]
    times = [seconds(each) for each in estimates]
    errors = [each.position for each in estimates] - np.interp(
        times, [seconds(each) for each in truth], [each.position for each in truth]
    )
    for each in estimates:
        numbers = (
            each.position,
            each.up_m,
            each.velocity_mps,
            *each.covariance,
            *each.world_from_body,
        )
        assert np.isfinite(numbers).all()
        assert each.covariance[0] * each.covariance[1] > each.covariance[2] ** 2
    return Outcome(estimates, errors - errors[:1], localizer)


def query_of(stamp, **fields):
    """One of the places reads only its own fields."""
    return Query(**dict.fromkeys(Query._fields) | fields | {"stamp": stamp})


def flown_late(samples, settings, frames_late):
    """Each answer comes this many frames late."""
    answer, waiting, estimates = AtOnce(settings), [], []

    def ask(query):
        waiting.append((len(estimates) + frames_late, Future(), answer(query).result()))
        return waiting[-1][1]

    localizer = Localizer(settings, ask=ask)
    for sample in without(samples, "ground_truth"):
        estimates += localizer.push(sample)
        if waiting and waiting[0][0] < len(estimates):
            _, future, result = waiting.pop()
            future.set_result(result)
    return localizer, estimates
