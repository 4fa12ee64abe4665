"""Each input with each kind of fault, and what comes of flying it."""

from typing import Any, NamedTuple

import numpy as np

from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.measurements import THREE_SIGMA
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.evaluation.metrics import compare
from ptctr_vio.evaluation.run import Run
from ptctr_vio.simulation.flight import START, Flight
from ptctr_vio.simulation.scenario import scenario_from

ONSET_S, END_S, GRACE_S = 50.0, 130.0, 10.0
# Each has a turn before the onset and one after. The drone's GPS ends just before it.
FLIGHTS = {
    "drone": {
        "motion": {"circuit_s": 40, "turn_every_s": 80, "height_swing_m": 20},
        "imu": {"rate_hz": 25},
    },
    "field": {"motion": {"turn_every_s": 60}},
}
TOPICS = {"camera": ("landmarks", "camera_info"), "distance": ("imu_distance",)}
TOPICS["raw_imu"] = (m.RawImu.topic,)
ROUTINE = ("empty", "missing at a frame")


class Fault(NamedTuple):
    of: str
    kind: str
    size: float
    label: str
    start_s: float = ONSET_S

    def applies_to(self, scenario: str) -> bool:
        return (
            self.of
            not in {"drone": ("distance",), "field": ("airspeed", "gps", "raw_imu")}[scenario]
        )


FAULTS = [
    Fault("camera", "stuck", 0, "frozen"),
    Fault("camera", "stuck", 0.7, "frozen, with fresh noise"),
    Fault("camera", "fixed", 0.33, "a third is airframe", 0),
    Fault("camera", "turned", 90, "turned by a quarter", 0),
    Fault("camera", "turned", 180, "turned by a half", 0),
    Fault("camera", "mirrored", 0, "mirrored", 0),
    Fault("camera", "resized", 0.5, "resized", 0),
    Fault("camera", "binned", 0, "binned twice", 0),
    Fault("camera", "cropped", 0.75, "cropped"),
    Fault("range", "stuck", 0, "stuck"),
    Fault("range", "stuck", 0.3, "stuck, with fresh noise"),
    Fault("range", "scale", 0.5, "sees something halfway down"),
    Fault("range", "scale", 3.281, "in feet", 0),
    Fault("altitude", "stuck", 0, "stuck"),
    Fault("altitude", "jump", 50, "jumps by 50 m"),
    Fault("altitude", "scale", 3.281, "in feet", 0),
    Fault("imu", "stuck", 0, "stuck"),
    Fault("imu", "jump", 30, "heading jumps by 30°"),
    Fault("imu", "drag", 0.5, "heading drifts by 0.5° a second"),
    Fault("imu", "tilt", 10, "roll jumps by 10°"),
    Fault("imu", "ned_named", 0, "north-east-down, so named", 0),
    Fault("imu", "ned", 0, "north-east-down, unnamed", 0),
    Fault("imu", "jump", -90, "zero yaw at north", 0),
    Fault("raw_imu", "stuck", 0, "stuck"),
    Fault("raw_imu", "scale", 0, "its accelerations are zeros"),
    Fault("raw_imu", "jump", 3, "its rates jump by 3° a second"),
    Fault("raw_imu", "clipped", 10, "clipped at 10 m/s²"),
    Fault("raw_imu", "scale", 1 / 9.81, "in g", 0),
    Fault("raw_imu", "degrees", 0, "in degrees", 0),
    Fault("raw_imu", "ned", 0, "forward-right-down, unnamed", 0),
    Fault("raw_imu", "turned", 90, "turned by a quarter", 0),
    Fault("distance", "stuck", 0, "stuck"),
    Fault("distance", "scale", 1.1, "counts 10% more"),
    Fault("distance", "scale", 3.281, "in feet", 0),
    Fault("airspeed", "stuck", 0, "stuck"),
    Fault("airspeed", "scale", 0.6, "reads 40% low"),
    Fault("airspeed", "scale", 3.6, "in km/h", 0),
    Fault("gps", "stuck", 0, "stuck"),
    Fault("gps", "jump", 400, "jumps by 400 m"),
    Fault("gps", "drag", 2, "dragged at 2 m/s"),
]


class Outcome(NamedTuple):
    inside: float  # The share of frames within three sigma.
    final_m: float
    sigma_m: float
    noticed_s: float  # After the onset; NaN for never.
    blamed: set[str]  # The other inputs that the summary names.


def flown(scenario: str, fault: Fault, seed: int, **changes: Any) -> Outcome:
    lie = {name: getattr(fault, name) for name in ("of", "kind", "size", "start_s")}
    outages = [{"of": "gps", "start_s": ONSET_S - 2, "duration_s": END_S}] * (fault.of != "gps")
    document = {
        "base": scenario,
        "duration_s": END_S,
        "faults": {"lies": [lie], "outages": outages},
    }
    topics, noticed = TOPICS.get(fault.of, (fault.of,)), []

    def hear(topic: str, cause: str, _: int) -> None:
        if topic in topics and cause not in ROUTINE:
            noticed.append((localizer.now - START) / m.SECOND - fault.start_s)

    run, localizer = Run(""), Localizer(EstimatorSettings(), InputLog(hear))
    for _, sample in Flight(scenario_from(document | FLIGHTS[scenario] | changes), seed):
        if isinstance(sample, m.Truth):
            run.add_truth(sample)
        else:
            run.add_estimates(localizer.push(sample))
    errors = compare(run)
    is_late = (run.frames.stamps[errors.frames] - START) / m.SECOND >= fault.start_s + GRACE_S
    return Outcome(
        float(np.mean(errors.normalised_squares[is_late] <= THREE_SIGMA)),
        abs(errors.error[-1]),
        abs(errors.sigma[-1]),
        max(min(noticed, default=np.nan), 0.0) if noticed else np.nan,
        {
            topic
            for topic, cause in localizer.log.faults
            if topic not in topics and cause not in ROUTINE
        },
    )
