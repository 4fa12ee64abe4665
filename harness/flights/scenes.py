"""The independent multicopter over ground that moves, and what comes of flying it."""

import heapq
from functools import partial
from math import inf
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from harness.flights import outside
from harness.flights.denied import ROUTINE
from harness.scoring import Score, in_world
from ptctr_vio.configuration.parameters import Parameters
from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.evaluation.offline import Offline
from ptctr_vio.evaluation.run import Run

SCENES = "still", "river", "shadows", "thermal", "boat"
ZOOMS = {
    "zoom in": lambda t: np.interp(t, (50, 54), (1.0, 1.6)),
    "zoom out": lambda t: np.interp(t, (45, 65), (1.0, 0.75)),
}


class Outcome(NamedTuple):
    score: Score
    named: set[str]
    was_gps_refused: bool  # At any frame, so that the autopilot would have been handed over.


def samples(name: str, seed: int) -> list[m.Stamped]:
    """With GPS throughout, and raw samples."""
    source, write = outside.independent("scenes"), outside.independent("drone").write

    def make() -> list[m.Stamped]:
        options = {"zoom": ZOOMS[name]} if name in ZOOMS else {}
        flight = source.flight(seed, *source.SCENES[name if name in SCENES else "still"], **options)
        seen = outside.tracked(outside.read(partial(write, flight, sensors=(), gps_until=inf)))
        return list(heapq.merge(seen, outside.raw(flight, seed, 200), key=attrgetter("stamp")))

    return outside.cached(f"scene-{name}-{seed}", make, "vision")


def flown(
    name: str, seed: int, has_gps: bool, has_samples: bool, remembers: bool = True
) -> Outcome:
    """Without GPS, that ends after 40 s."""
    flight, refusals = samples(name, seed), []
    ends = flight[0].stamp + (inf if has_gps else outside.independent("scenes").GPS_ENDS * m.SECOND)
    settings = LocalizerSettings(use_raw_imu=has_samples, remember_ground=remembers)
    offline = Offline(run := Run(""), Parameters(settings), tracks=False)

    def is_heard(sample: m.Stamped) -> bool:
        refusals.append(offline.localizer.is_gps_refused)
        return not (isinstance(sample, m.Gps) and sample.stamp > ends)

    offline.fly(filter(is_heard, flight))
    named = {each["topic"] for each in run.facts["faults"] if each["cause"] not in ROUTINE}
    return Outcome(in_world(run), named, any(refusals))
