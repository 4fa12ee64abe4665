"""Finding the topics, the truth, the result files and the report."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from commands import COMMAND, replay, results, run
from flying import ROOT, SHARED, needs_shared
from rewriting import contents, renamed, write

from ptctr_vio.bags.classes import BagClasses
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.messages import topics
from ptctr_vio.messages.decode import stamp_of
from ptctr_vio.messages.encode import set_xyz, stamped


@pytest.fixture
def variant(bag, tmp_path):
    return lambda change: write(tmp_path / "variant", change(contents(bag)))


def test_the_result_files(reference):
    with (reference.folder / "estimate.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == ["start"] + ["vision"] * 119
    assert rows[1]["stamp"] == "1700000000.500000000"
    assert [float(row["north_m"]) for row in rows] == reference.poses[:, 2].tolist()
    assert float(rows[-1]["var_east"]) > float(rows[1]["var_east"]) > 0.0
    assert reference.distance_m == pytest.approx(235 * 59.5, rel=0.04)
    assert 0.0 < reference.rmse_m < reference.max_error_m < 30.0


def test_evo_agrees_with_the_summary(reference, bag, tmp_path):
    def evo(tool, *arguments):
        script = shutil.which(tool, path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
        if script is None:
            pytest.skip("evo is not installed")
        environment = os.environ | {"HOME": str(tmp_path), "MPLBACKEND": "Agg"}
        return subprocess.check_output([script, *arguments], env=environment, text=True)

    files = reference.folder / "ground_truth.tum", reference.folder / "estimate.tum"
    lines = evo("evo_ape", "tum", *files, "--project_to_plane", "xy").splitlines()
    figures = dict(line.split() for line in lines if len(line.split()) == 2)
    assert float(figures["rmse"]) == pytest.approx(reference.rmse_m, abs=1e-5)
    assert float(figures["max"]) == pytest.approx(reference.max_error_m, abs=1e-5)
    assert "120 poses" in evo("evo_traj", "bag2", bag, "/ground_truth")


@pytest.mark.parametrize(
    "rename",
    [lambda topic: f"/gps_denied/uav1{topic}", lambda topic: f"/sensor_{len(topic)}_{topic[-2:]}"],
    ids=["namespace", "type"],
)
def test_topics_are_found(variant, reference, tmp_path, rename):
    result = replay(variant(lambda messages: renamed(messages, rename)), tmp_path / "out")
    assert (result.poses.tolist(), result.rmse_m) == (reference.poses.tolist(), reference.rmse_m)


def test_two_aircraft_need_one_remap_and_are_not_mixed(variant, tmp_path):
    def both(messages):
        one = renamed(messages, lambda topic: topic != "/range" and f"/one{topic}")
        return sorted(one + renamed(messages, "/two{}".format), key=lambda each: each[1])

    bag = variant(both)
    printed = run("replay", bag, "--out", tmp_path / "out", status=2)
    assert "--remap landmarks:=/one/landmarks or --remap landmarks:=/two/landmarks" in printed
    for index, remap in enumerate(["landmarks:=/one/landmarks", "/one/landmarks:=landmarks"]):
        used = replay(bag, tmp_path / str(index), "--remap", remap).topics
        assert {topic[:5] for topic in used.values()} == {"/one/"}


@pytest.mark.parametrize("remap", ["range", "range:=/nothing", "range:=/altitude", "gps:=/range"])
def test_a_wrong_remap_is_named(bag, tmp_path, remap):
    assert remap in run("replay", bag, "--out", tmp_path, "--remap", remap, status=2)


def test_what_may_spoil_a_result_is_said_at_the_end(variant, tmp_path):
    def spoil(messages):
        for topic, _, message in messages:
            if topic == "/imu":
                message.orientation_covariance = np.full(9, -1.0)
        names = {"/ground_truth": "/gimbal/pose", "/imu_distance": "/imu/mag"}
        return renamed(messages, lambda topic: names.get(topic, topic))

    (tmp_path / "params.yaml").write_text("calibration_file: camera.yaml")
    (tmp_path / "camera.yaml").write_text(
        "resolution: [800, 600]\nintrinsics: [550, 550, 400, 300]\ndistortion_model: none"
    )
    printed = run("replay", variant(spoil), "--out", tmp_path, "--params", tmp_path / "params.yaml")
    assert "120 on imu: it has no orientation" in printed
    assert "Without imu" in printed
    assert "/gimbal/pose was taken as ground_truth" in printed
    assert "image size is not that of calibration_file" in printed
    assert "imu_distance" not in results(tmp_path).topics


def as_odometry(pose):
    message = stamped(BagClasses(), topics.ODOMETRY, stamp_of(pose), "map")
    message.pose.pose = pose.pose
    return message


class AsFix:
    fix, last = Fix(61.0, 179.95), 0j

    def __call__(self, pose):
        point = pose.pose.position
        self.fix = self.fix.moved(complex(point.x, point.y) - self.last, point.z)
        self.last = complex(point.x, point.y)
        message = stamped(BagClasses(), topics.FIX, stamp_of(pose), "gps")
        message.latitude, message.longitude, message.altitude = *self.fix, point.z
        return message


@pytest.mark.parametrize("convert", [as_odometry, AsFix()], ids=["Odometry", "NavSatFix"])
def test_truth_of_other_types(variant, reference, tmp_path, convert):
    def change(messages):
        return [
            ("/reference", time, convert(each)) if topic == "/ground_truth" else (topic, time, each)
            for topic, time, each in messages
        ]

    result = replay(variant(change), tmp_path / "out")
    assert result.rmse_m == pytest.approx(reference.rmse_m, abs=0.01)


def test_truth_from_a_tum_file_that_starts_elsewhere_and_later(bag, reference, tmp_path):
    truth = np.loadtxt(reference.folder / "ground_truth.tum")[20:] + np.r_[0, 5e5, 4e6, [0] * 5]
    np.savetxt(tmp_path / "truth.tum", truth, header="stamp x y z qx qy qz qw")
    result = replay(bag, tmp_path / "out", "--truth", tmp_path / "truth.tum")
    errors = reference.poses[20:, 1:3] - truth[:, 1:3]
    assert result.warnings == ["the truth covers only 100 of the 120 frames, and so do the errors"]
    assert result.final_error_m == pytest.approx(np.hypot(*(errors[-1] - errors[0])), abs=1e-4)


def test_the_estimate_does_not_depend_on_the_truth(bag, reference, tmp_path):
    result = replay(bag, tmp_path, "--remap", "ground_truth:=none")
    assert result.poses.tolist() == reference.poses.tolist()
    assert not hasattr(result, "rmse_m")
    assert not (tmp_path / "ground_truth.tum").exists()
    assert "There is no truth" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("kind", ["velocity", "odometry"])
def test_an_autopilots_pressure_and_velocity(tmp_path, kind):
    run("record", "--no-noise", "--duration", 20, "--out", tmp_path / "bag")
    messages = []
    for topic, when, message in contents(tmp_path / "bag"):
        if topic == "/altitude":
            topic = "/mavros/imu/static_pressure"
            message = stamped(BagClasses(), topics.TYPES["pressure"], when, "")
            message.fluid_pressure = 87_715.6
        elif topic == "/imu_distance":
            topic, message = f"/{kind}", stamped(BagClasses(), topics.TYPES[kind], when, "")
            if kind == "odometry":  # Nose straight down: the body's z points along the ground.
                message.pose.pose.orientation.y = message.pose.pose.orientation.w = 0.5**0.5
                set_xyz(message.twist.twist.linear, 50, 0, 235)
            else:
                set_xyz(message.twist.linear, 0, 235, -50)
        messages.append((topic, when, message))
    result = replay(write(tmp_path / "autopilot", messages), tmp_path / "out")
    assert result.max_error_m < 0.1
    assert result.poses[-1, 3] == pytest.approx(1200.0, abs=0.1)


def test_a_calibration_file_stands_in_for_camera_info(variant, reference, tmp_path):
    bag = variant(lambda messages: [each for each in messages if each[0] != "/camera_info"])
    assert "camera_info" in run("replay", bag, "--out", tmp_path / "out", status=2)
    (tmp_path / "params.yaml").write_text("calibration_file: camera.yaml")
    (tmp_path / "camera.yaml").write_text(
        "intrinsics: [1100, 1100, 799.5, 599.5]\ndistortion_coeffs: [-0.11, 0.04, 0, 0]"
    )
    result = replay(bag, tmp_path / "out", "--params", tmp_path / "params.yaml")
    assert result.poses.tolist() == reference.poses.tolist()


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_names_stay_text(variant, tmp_path):
    odd = "/<script>alert(1)</script>$^{"
    bag = variant(lambda messages: renamed(messages, lambda t: odd if t == "/range" else t))
    replay(bag.rename(tmp_path / "<b>bag"), tmp_path / "out")
    page = Page(tmp_path / "out" / "report.html")
    assert not page.tags & {"b", "link"}
    assert odd in page.text and odd not in (tmp_path / "out" / "report.html").read_text()
    assert "<b>bag" in page.text
    assert {source.partition("#")[0] for source in page.sources} == {"", "learned.yaml"}
    assert (
        page.text.index("at worst")
        < page.text.index("segment length")
        < page.text.index("Settings")
    )


def test_earlier_results_are_replaced_only_on_request(bag, tmp_path):
    replay(bag, tmp_path / "out")
    (tmp_path / "out" / "notes.txt").write_text("mine")
    assert "--overwrite" in run("replay", bag, "--out", tmp_path / "out", status=2)
    replay(bag, tmp_path / "out", "--overwrite", "--remap", "ground_truth:=none")
    assert not (tmp_path / "out" / "ground_truth.tum").exists()

    record = "record", "--duration", 2, "--out"
    assert "not one bag's" in run(*record, tmp_path / "out", "--overwrite", status=2)
    run(*record, tmp_path / "recordings" / "monday.mcap")
    assert "not one bag's" in run(*record, tmp_path / "recordings", "--overwrite", status=2)
    truth = "--truth", tmp_path / "out" / "estimate.tum", "--overwrite"
    assert "would replace" in run("replay", bag, "--out", tmp_path / "out", *truth, status=2)
    assert (tmp_path / "out" / "notes.txt").read_text() == "mine"
    for name in ("bag", "bare.mcap"):
        run(*record, tmp_path / name)
        assert "--overwrite" in run(*record, tmp_path / name, status=2)
        run(*record, tmp_path / name, "--overwrite", "--duration", 3)
        assert replay(tmp_path / name, tmp_path / f"{name}-out").frames == 6


def test_an_interrupted_recording_leaves_nothing(tmp_path):
    command = [*COMMAND, "record", "--duration", "36000", "--out", tmp_path / "bag"]
    with subprocess.Popen(command, cwd=ROOT) as process:
        while not any(tmp_path.rglob("*.mcap")) and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGTERM)
    assert process.returncode in (130, -signal.SIGINT)  # A shell shows both as 130.
    assert list(tmp_path.iterdir()) == []


def test_trials_report_the_spread(bag, reference, tmp_path):
    printed = run(
        "trials", "--scenario", "field", "--duration", 60, "--seeds", 3, "--out", tmp_path
    )
    result = json.loads((tmp_path / "trials.json").read_text())
    finals = [each["final_error_m"] for each in result["runs"]]
    assert finals[0] == pytest.approx(reference.final_error_m, abs=1e-6)
    assert len(set(finals)) == 3
    assert result["final_rms_m"] == pytest.approx(np.sqrt(np.mean(np.square(finals))))
    assert "normalised squared error" in printed


@needs_shared
@pytest.mark.parametrize(
    ("name", "frames", "limit_m"), [("hills", 1200, 70.0), ("brighton_beach_tracks", 18, 8.0)]
)
@pytest.mark.long
def test_recorded_bags(tmp_path, name, frames, limit_m):
    run("replay", SHARED / "flights" / name, "--out", tmp_path)
    result = results(tmp_path)
    assert (result.frames, result.warnings) == (frames, [])
    assert result.max_error_m < limit_m
