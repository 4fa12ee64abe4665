"""The independent multicopter over ground that moves, and what comes of flying it."""

import heapq
from functools import partial
from math import inf
from operator import attrgetter
from typing import Any, NamedTuple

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


def _crops(view: Any) -> np.ndarray:
    """From 45 s on, gusts bend the whole field to and fro, and waves run through it."""
    source = outside.independent("scenes")
    phase = 2 * np.pi * (view.t / 3.0 - view.xy[..., :1] / 60.0)
    sway_m = 0.6 * source.ramp(view.t, 45, 50) * np.sin(phase) * np.array([1.0, 0.5])
    return source.sample(view.other, (view.xy + sway_m).astype("f4"), 0.2)


def _mist(view: Any) -> np.ndarray:
    """From 45 s on, it thickens at half the height, and drifts north at 3 m/s."""
    source = outside.independent("scenes")
    share, xy = 0.7 * source.ramp(view.t, 45, 60), 0.5 * (view.xy + view.xy[120, 160])
    return (1 - share) * view.ground + share * source.sample(view.other, xy, 0.2, north=3 * view.t)


def _surf(view: Any) -> np.ndarray:
    """A hover over a shore, whose waves run west at 2 m/s over two thirds of the view."""
    waves = outside.independent("scenes").sample(view.other, view.xy, 0.15, east=-2 * view.t)
    return np.where(view.xy[..., 0] > 191, waves, view.ground)


# Scenes that the code was not developed on, and whether each is hovered over.
HELD_OUT = {"crops": (_crops, True), "mist": (_mist, False), "surf": (_surf, True)}


class Outcome(NamedTuple):
    score: Score
    named: set[str]
    was_gps_refused: bool  # At any frame, so that the autopilot would have been handed over.


def samples(name: str, seed: int) -> list[m.Stamped]:
    """With GPS throughout, and raw samples."""
    source, write = outside.independent("scenes"), outside.independent("drone").write

    def make() -> list[m.Stamped]:
        options = {"zoom": ZOOMS[name]} if name in ZOOMS else {}
        scene = source.SCENES[name if name in SCENES else "still"]
        if name in HELD_OUT:
            scene = HELD_OUT[name][0], source.HOVER if HELD_OUT[name][1] else source.CRUISE
        flight = source.flight(seed, *scene, **options)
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
