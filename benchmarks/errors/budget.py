"""The error budget: a scenario with one sensor error at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from benchmarks.common import figure, seeds, table
from ptctr_vio.configuration.parameters import Parameters
from ptctr_vio.configuration.schema import build
from ptctr_vio.evaluation.trials import run_trials
from ptctr_vio.simulation.scenario import Faults, Scenario, load_scenario

SEEDS = seeds(4)
NO_RANGE = {"range": {"rate_hz": 0}}
PIXELS = {"camera": {"noise_px": 0.7, "wrong_share": 0.1}}
DRONE = {
    "None: hills and turns alone": {},
    "Heading, constant and by its sine": {
        "imu": {"compass_error_deg": [2, 4], "compass_swing_deg": 1.5}
    },
    "Heading, wandering by 0.5°": {"imu": {"heading_deg": 0.5}},
    "Roll and pitch, 0.5°": {"imu": {"tilt_deg": 0.5}},
    "Mount, focal length and time offset": {
        "camera": {"mount_error_deg": 1, "focal_error": 0.01, "late_s": [0.02, 0.06]}
    },
    "Pixel noise and wrong matches": PIXELS,
    "The same, on airspeed alone": PIXELS | NO_RANGE,
    "GPS, 1.5 m": {"gps": {"noise_m": 1.5}},
}
FIELD = {
    "None: hills and turns alone": {},
    "Heading, 0.02° with a 10-minute memory": {"imu": {"heading_deg": 0.02}},
    "Heading, constant 0.07°": {"imu": {"heading_bias_deg": 0.07}},
    "Pixel noise and wrong matches": PIXELS,
    "Inertial drift, 5.14 m/s an hour": {"distance": {"drift_mps_per_h": 5.14}},
}


def run() -> Iterator[str]:
    yield _budget("drone", load_scenario("drone", noise=False), DRONE)
    yield _budget("field", replace(load_scenario("field", noise=False), faults=Faults()), FIELD)


def _budget(name: str, perfect: Scenario, errors: dict[str, Any]) -> str:
    rows = []
    for label, change in errors.items():
        result = run_trials(build(Scenario, change, base=perfect), Parameters(), range(SEEDS))
        rows.append([label, f"{figure(result['final_rms_m'])} m", f"{result['mean_nees']:.2f}"])
    header = ["Sensor error", f"Final RMS of {SEEDS} seeds", "Mean NEES"]
    return table(f"Budget of `{name}`", header, rows)
