"""`replay --deny-gps` and `--use-gps`, and what a flight hands to the next."""

import pytest
from commands import replay, run
from rewriting import contents, renamed, write

from ptctr_vio.configuration.parameters import read_parameters

SCENARIO = "{base: drone, duration_s: 80, motion: {circuit_s: 40}, imu: {rate_hz: 25}}"


@pytest.fixture(scope="module")
def drone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drone")
    (folder / "drone.yaml").write_text(SCENARIO)
    run("record", "--scenario", folder / "drone.yaml", "--out", folder / "bag")
    return folder / "bag"


def test_gps_is_not_used_unasked_and_airspeed_is_no_distance(drone, tmp_path):
    result = replay(drone, tmp_path / "out")
    assert "gps" not in result.sources
    assert "imu_distance" not in result.topics
    assert result.topics["airspeed"] == "/airspeed"
    assert "--deny-gps" in result.hints[0] and "--use-gps" in result.hints[0]


def test_a_speed_under_an_unknown_name_is_no_distance_either(drone, tmp_path):
    bag = write(tmp_path / "bag", renamed(contents(drone), lambda t: t.replace("airspeed", "x7")))
    assert "/x7" not in replay(bag, tmp_path / "out").topics.values()


def test_denied_gps_is_the_truth_and_the_learned_file_serves_the_next_flight(drone, tmp_path):
    bag = write(tmp_path / "bag", renamed(contents(drone), lambda t: t != "/ground_truth" and t))
    result = replay(bag, tmp_path / "denied", "--deny-gps", 50)
    assert result.gps_ended_s == pytest.approx(50.0, abs=1.0)
    assert result.frames_with_truth == pytest.approx(60, abs=2)
    assert result.drift_percent == pytest.approx(
        100 * result.final_error_m / result.distance_without_gps_m
    )
    assert result.final_error_m < min(3 * result.final_sigma_m, 15.0)
    assert "What it learned" in (result.folder / "report.html").read_text()

    learned = read_parameters(result.folder / "learned.yaml").localizer
    assert learned.camera_time_offset == pytest.approx(
        result.learned["camera_time_offset"]["value"], abs=1e-4
    )
    again = replay(bag, tmp_path / "used", "--use-gps", "--params", result.folder / "learned.yaml")
    assert again.learned["camera_time_offset"]["value"] == pytest.approx(
        learned.camera_time_offset, abs=0.01
    )
    assert again.errors_are_agreement
    assert again.drift_percent is None
    assert "agreement and not accuracy" in (again.folder / "report.html").read_text()


def test_a_bag_without_gps_cannot_have_it_denied(bag, tmp_path):
    assert "gps" in run("replay", bag, "--deny-gps", 5, "--out", tmp_path / "out", status=2)
