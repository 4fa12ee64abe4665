"""Flights for the tests of the results: short recorded ones, and ones that are only written."""

from dataclasses import replace

import yaml
from commands import run

from ptctr_vio.core import measurements as m
from ptctr_vio.evaluation.run import Run


def drone(folder, *options, **changes):
    """Record a quick circuit, with GPS throughout."""
    scenario = {"base": "drone", "duration_s": 45, "motion": {"circuit_s": 40}}
    scenario |= {"imu": {"rate_hz": 25}, "raw_imu": {"rate_hz": 0}}
    (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario | changes))
    run("record", "--scenario", folder / "scenario.yaml", *options, "--out", folder / "bag")
    return folder / "bag"


def flight(
    error_m=lambda second: 0.0,
    has_gps=lambda second: second <= 20,
    truth_s=1e9,
    seconds=range(100),
    blind=(),
    made=None,
    sees=(),
):
    """East at 10 m/s, with an error to the north. Each frame ``sees`` the same samples."""
    made = made or Run("made up", truth_is_gps=True)
    for second in seconds:
        stamp = round(second * m.SECOND)
        for sample in sees:
            made.hear(replace(sample, stamp=stamp))
        values = dict.fromkeys(m.Estimate.__dataclass_fields__, 0.0) | {
            "stamp": stamp,
            "status": "blind" if second in blind else "vision" if second else "start",
            "position": complex(10.0 * second, error_m(second)),
            "world_from_body": (0.0, 0.0, 0.0, 1.0),
            "covariance": (100.0, 100.0, 0.0),
            "innovations": {"gps": (0.0, True)} if has_gps(second) else {},
            "rejected": (),
            "used": (),
        }
        made.add_estimates([m.Estimate(**values)])
        if second < truth_s:
            made.add_truth(m.Truth(stamp, 10.0 * second, 0.0))
    return made
