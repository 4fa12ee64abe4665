"""The error budget: an hour of the field scenario with one sensor error at a time."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.common import figure, table
from ptctr_vio.evaluation.trials import run_trials
from ptctr_vio.files.schema import build
from ptctr_vio.parameters import Parameters
from ptctr_vio.simulation.scenario import Faults, Scenario, load_scenario

SEEDS = 4
NO_RANGE = {"range": {"rate_hz": 0}}
CLOUD = {"of": "cloud", "start_s": 360, "duration_s": 20, "every_s": 720}
ERRORS = {
    "None: hills and turns alone": {},
    "Heading, 0.02° with a 10-minute memory": {"imu": {"heading_deg": 0.02}},
    "Heading, constant 0.07°": {"imu": {"heading_bias_deg": 0.07}},
    "Roll and pitch, 0.03°": {"imu": {"tilt_deg": 0.03}},
    "Pixel noise, 0.7 px": {"camera": {"noise_px": 0.7}},
    "The same, with 15% wrong matches": {"camera": {"noise_px": 0.7, "wrong_share": 0.15}},
    "Altimeter noise, 1 m": {"altitude": {"noise_m": 1}},
    "Range noise, 1 m": {"range": {"noise_m": 1}},
    "Camera stamps 10 ms off": {"camera": {"clock_offset_s": 0.01}},
    "Camera pitched 1° on its mount": {"camera": {"mount_deg": [0, 1, 0]}},
    "Cloud, five times 20 s": {"faults": {"outages": [CLOUD]}},
    "Inertial noise, ±2.57 m a frame": {"distance": {"noise_m": 2.57}},
    "The same, without `range`": {"distance": {"noise_m": 2.57}, **NO_RANGE},
    "Inertial drift, 5.14 m/s an hour": {"distance": {"drift_mps_per_h": 5.14}},
    "The same drift, without `range`": {"distance": {"drift_mps_per_h": 5.14}, **NO_RANGE},
}


def run() -> Iterator[str]:
    perfect = replace(load_scenario("field", noise=False), faults=Faults())
    rows = []
    for name, change in ERRORS.items():
        result = run_trials(build(Scenario, change, base=perfect), Parameters(), range(SEEDS))
        rows.append([name, f"{figure(result['final_rms_m'])} m"])
    yield table("Error budget", ["Sensor error", f"After an hour, RMS of {SEEDS} seeds"], rows)
