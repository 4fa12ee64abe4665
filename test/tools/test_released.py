"""What users stored with each release still opens. The samples were written by that release."""

import csv
import json

import pytest
import yaml
from commands import replay, run
from flying import RELEASED

from ptctr_vio.configuration.parameters import read_parameters

FIRST, SECOND = RELEASED / "0.1.0", RELEASED / "0.2.0"
THIRD = RELEASED / "56ed291"  # It called itself 0.2.0 too.


@pytest.mark.parametrize(
    ("release", "options"), [(FIRST, ()), (SECOND, ("--deny-gps", 8)), (THIRD, ("--deny-gps", 8))]
)
def test_a_bag_gives_a_summary_with_every_key_and_column_of_its_release(tmp_path, release, options):
    old = json.loads((release / "summary.json").read_text())
    new = replay(release / "bag", tmp_path, "--params", release / "params.yaml", *options)
    assert {key: type(getattr(new, key)) for key in old} == {k: type(v) for k, v in old.items()}
    for key in ("format_version", "frames_by_status", "inputs", "topics"):
        assert getattr(new, key) == old[key]
    assert new.distance_m == pytest.approx(old["distance_m"], rel=1e-3)
    assert old["settings"].items() <= new.settings.items()
    assert new.final_error_m < old["final_error_m"] + 1.0

    with (release / "estimate.csv").open() as before, (tmp_path / "estimate.csv").open() as now:
        columns = next(csv.reader(before))
        assert next(csv.reader(now))[: len(columns)] == columns


def test_a_parameter_file_keeps_its_values():
    settings = read_parameters(FIRST / "params.yaml").localizer
    assert (settings.heading_bias_deg, settings.range_scale_error) == (0.01, 0.0002)


@pytest.mark.parametrize("release", [SECOND, THIRD])
def test_a_learned_file_keeps_its_values_and_serves_a_replay(tmp_path, release):
    learned = yaml.safe_load((release / "learned.yaml").read_text())["/**/localizer"]
    result = replay(
        release / "bag", tmp_path, "--params", release / "learned.yaml", "--deny-gps", 8
    )
    assert learned["ros__parameters"].items() <= result.settings.items()
    assert result.final_nees < 11.8


@pytest.mark.parametrize(
    ("release", "options", "messages", "distance_m"),
    [(FIRST, ("--duration", 20), 983, 391.4437), (SECOND, (), None, None), (THIRD, (), None, None)],
)
def test_a_scenario_flies_the_same_flight(tmp_path, release, options, messages, distance_m):
    run("record", "--scenario", release / "scenario.yaml", *options, "--out", tmp_path / "bag")
    result = replay(tmp_path / "bag", tmp_path / "out")
    old = json.loads((release / "summary.json").read_text())
    assert result.inputs["imu"]["messages"] == (messages or old["inputs"]["imu"]["messages"])
    assert result.distance_m == pytest.approx(distance_m or old["distance_m"], rel=1e-3)


def test_a_photo_flight_and_the_bag_that_a_release_made_of_it(tmp_path):
    run("import", FIRST / "photos", "--out", tmp_path / "bag")
    now = replay(tmp_path / "bag", tmp_path / "now")
    for release in (SECOND, THIRD):
        assert now.poses == pytest.approx(
            replay(release / "imported", tmp_path / release.name).poses
        )
    assert now.frames_by_status["vision"] == 3
    assert now.max_error_m < 0.01 * now.distance_m and now.final_nees < 11.8


def test_ground_is_recognised_on_another_flight_over_it(tmp_path):
    (tmp_path / "p.yaml").write_text(f"known_ground: {THIRD / 'ground.db'}")
    run("record", "--scenario", THIRD / "scenario.yaml", "--render", "--out", tmp_path / "bag")
    result = replay(tmp_path / "bag", tmp_path / "out", "--params", tmp_path / "p.yaml")
    assert result.ground["recognitions"] > 0
    assert (tmp_path / "out" / "track.geojson").exists()  # It had no GPS to place it.
