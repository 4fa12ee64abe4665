"""Small rendered flights of a multicopter over ground that it sees again."""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harness.flights.valley import flown, tracked
from harness.scoring import GPS_TRUTH_M, Score, in_world
from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.evaluation.offline import AtOnce
from ptctr_vio.evaluation.run import Run

SIDE_M, SPEED_MPS, HEIGHT_M = 110.0, 10.0, 40.0
LAP_S = 4 * SIDE_M / SPEED_MPS
SQUARE = (SIDE_M, 0.0), (SIDE_M, SIDE_M), (0.0, SIDE_M), (0.0, 0.0)
CLIMB_S = 14.0
FALSE_M = 8.0  # A recognition that adds this much error is false. No pattern repeats sooner.


class Outcome(NamedTuple):
    run: Run
    seconds: np.ndarray
    errors_m: np.ndarray
    nees: np.ndarray

    @property
    def recognised(self) -> np.ndarray:
        return self.run.frames_with("ground")[0]

    @property
    def false_matches(self) -> int:
        return int(
            np.sum(self.errors_m[self.recognised] - self.errors_m[self.recognised - 1] > FALSE_M)
        )

    @property
    def blamed(self) -> set[str]:
        return {each["topic"] for each in self.run.facts["faults"]} - {"landmarks"}


def circuit(points: Any, gps_s: float = 0.0, **changes: Any) -> dict[str, Any]:
    """A climb, and then through points of east, north and perhaps height and yaw."""
    names = "east_m", "north_m", "up_m", "yaw_deg"
    start = {"east_m": 0, "north_m": 0, "up_m": 5, "yaw_deg": 0}
    waypoints = [start, start | {"up_m": HEIGHT_M, "speed_mps": (HEIGHT_M - 5) / CLIMB_S}]
    waypoints += [{"up_m": HEIGHT_M} | dict(zip(names, each, strict=False)) for each in points]
    outages = [{"of": "gps", "start_s": gps_s, "duration_s": 86400}, *changes.pop("outages", ())]
    return {
        "base": "copter",
        "duration_s": 3600,
        "motion": {"waypoints": waypoints, "speed_mps": SPEED_MPS},
        "camera": {"rate_hz": 4, "size_px": [320, 240], "focal_px": 230},
        "gimbal": {"tilt_deg": 0, "pan_deg": 0},
        "faults": {"outages": outages},
        **changes,
    }


def pictured(document: dict[str, Any], seed: int) -> list[m.Stamped]:
    return tracked(document, seed, render=True)


def outcome(samples: list[m.Stamped], **settings: Any) -> Outcome:
    score = in_world(run := flown(samples, **{"remember_ground": True} | settings))
    return Outcome(run, score.seconds, score.errors_m, score.nees)


def saved(run: Run, folder: Path) -> Path:
    run.ground.store.copy_to(folder / "ground.db")
    return folder / "ground.db"


def estimates(samples: list[m.Stamped], **settings: Any) -> list[m.Estimate]:
    """These also have the covariance on the Earth, which a run does not keep."""
    values = LocalizerSettings(
        **{n: str(v) if isinstance(v, Path) else v for n, v in settings.items()}
    )
    localizer = Localizer(values, ask=AtOnce(values))
    pushed = [e for each in samples if not isinstance(each, m.Truth) for e in localizer.push(each)]
    return pushed + localizer.finish()


def flown_again(samples: list[m.Stamped], split: int) -> tuple[int, Score]:
    """Photos from ``split`` on, without GPS, over the ground of those before it with GPS.

    Return how many photos it took to find itself, and its score from then on.
    """
    start = [each.stamp for each in samples if isinstance(each, m.Landmarks)][split]
    fixes = {each.stamp: each.fix for each in samples if isinstance(each, m.Gps)}
    later = [e for e in samples if e.stamp >= start or isinstance(e, m.CameraInfo)]
    with tempfile.TemporaryDirectory() as scratch:
        file = saved(outcome([each for each in samples if each.stamp < start]).run, Path(scratch))
        frames = estimates([each for each in later if each.topic != "gps"], known_ground=file)
    placed = [each for each in frames if each.place]
    seconds = np.array([each.stamp - start for each in placed]) / m.SECOND
    errors = np.array([fixes[each.stamp].step_to(each.place.fix, 0.0) for each in placed])
    covariances = np.array([each.place.covariance for each in placed])
    return len(frames) - len(placed) + 1, Score(seconds, errors, covariances, GPS_TRUTH_M)
