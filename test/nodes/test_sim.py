"""`ptctr-vio sim`: both nodes as processes over DDS."""

import signal
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil
import pytest
from commands import COMMAND, replay, results, run
from flying import ROOT

from ptctr_vio.messages import topics
from ptctr_vio.messages.decode import stamp_of


def sim(rig, *options):
    return rig.spawn(*COMMAND, "sim", "--out", str(rig.folder / "live"), *map(str, options))


@pytest.mark.parametrize(
    "options",
    [
        ("--scenario", "field", "--seed", 3, "--duration", 1200),
        ("--scenario", ROOT / "config" / "scenario.yaml", "--duration", 45),
        ("--scenario", "field", "--duration", 15, "--render"),
        ("--scenario", "drone", "--duration", 40),
        ("--scenario", "copter", "--duration", 15, "--render"),
    ],
    ids=["twenty minutes", "own rates and faults", "rendered", "drone", "paced video"],
)
@pytest.mark.long
def test_the_live_estimate_equals_the_replayed_one(rig, options):
    process = sim(rig, *options)
    run("record", *options, "--out", rig.folder / "bag")
    has_gps = options[1] in ("drone", "copter")
    offline = replay(rig.folder / "bag", rig.folder / "offline", *["--use-gps"] * has_gps)
    assert process.wait(180) == 0, rig.log()
    live = results(rig.folder / "live")
    np.testing.assert_allclose(live.poses, offline.poses, rtol=0, atol=1e-3)
    assert (live.faults, live.warnings) == (offline.faults, [])
    assert live.frames_by_status == offline.frames_by_status
    assert "off at worst" in rig.log()


@pytest.mark.long
def test_a_flight_with_a_map_through_the_real_nodes(rig):
    health = rig.listen("/diagnostics", topics.DIAGNOSTICS)
    process = sim(rig, "--scenario", "mapped", "--duration", 20)
    rig.wait(lambda: health, 90)
    children = psutil.Process(process.pid).children(recursive=True)
    localizer = next(each for each in children if "localizer" in each.cmdline())
    libraries = " ".join(each.path for each in localizer.memory_maps())
    assert process.wait(120) == 0, rig.log()
    live = results(rig.folder / "live")
    assert (live.faults, live.warnings) == ([], [])
    assert live.sources["map"]["fused"] >= 7
    assert "rasterio" not in libraries  # Matching has its own process.
    assert not any(each.is_running() and each.status() != "zombie" for each in children)


def test_a_paced_flight_ends_by_itself(rig):
    assert sim(rig, "--speed", 4, "--duration", 4).wait(60) == 0, rig.log()
    assert results(rig.folder / "live").complete


def test_a_paced_flight_publishes_clock_truth_pose_and_a_bounded_path(rig):
    (rig.folder / "params.yaml").write_text("path_length: 5\ninitial_position: [100, 0]")
    clock = rig.listen("/clock", "rosgraph_msgs/msg/Clock", lambda each: each.clock.sec)
    truth = rig.listen("ground_truth", topics.POSE)
    poses = rig.listen("pose", topics.POSE_WITH_COVARIANCE)
    paths = rig.listen("path", "nav_msgs/msg/Path", lambda path: len(path.poses))
    sim(rig, "--speed", 4, "--no-noise", "--params", rig.folder / "params.yaml")
    # The nodes do not wait for this probe, and DDS may take seconds to match each of its topics.
    rig.wait(lambda: min(map(len, (truth, poses, paths))) > 6 and len(clock) > len(poses))
    rig.wait(lambda: stamp_of(truth[0]) <= stamp_of(poses[-1]) <= stamp_of(truth[-1]))
    assert {stamp_of(b) - stamp_of(a) for a, b in pairwise(poses)} == {500_000_000}
    last = poses[-1].pose.pose.position
    (true,) = (each.pose.position for each in truth if stamp_of(each) == stamp_of(poses[-1]))
    assert (last.x, last.y) == pytest.approx((100.0, true.y), abs=0.1)
    assert poses[-1].header.frame_id == "odom"
    assert np.linalg.eigvalsh(poses[-1].pose.covariance.reshape(6, 6)).min() > 0.0
    assert max(paths) == 5
    assert clock == sorted(clock)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_keeps_what_was_computed_and_leaves_no_process(rig, number):
    poses = rig.listen("pose", topics.POSE_WITH_COVARIANCE)
    process = sim(rig, "--speed", 20)
    rig.wait(lambda: len(poses) > 20)
    children = psutil.Process(process.pid).children()
    process.send_signal(number)
    assert process.wait(60) == (-number if number == signal.SIGKILL else 130)
    rig.wait(lambda: not any(c.is_running() and c.status() != "zombie" for c in children))
    kept = results(rig.folder / "live")
    assert len(children) == 2
    assert kept.frames > 20
    assert not kept.complete


def test_after_sigint_the_simulator_leaves_out_a_report_that_would_be_late(rig):
    """That is how `ros2 launch` ends it. Being stopped stands in for a busy computer."""
    poses = rig.listen("pose", topics.POSE_WITH_COVARIANCE)
    rig.start("localizer", reliable_inputs=True)
    simulator = rig.start("simulator", speed=20.0, out=rig.folder / "live")
    rig.wait(lambda: len(poses) > 20)
    simulator.send_signal(signal.SIGINT)
    rig.spin(0.2)
    simulator.send_signal(signal.SIGSTOP)
    rig.spin(3.0)
    simulator.send_signal(signal.SIGCONT)
    assert simulator.wait(60) == 0
    kept = results(rig.folder / "live")
    assert kept.frames > 20 and "report" in kept.warnings[-1]
    assert not (kept.folder / "report.html").exists()


def test_a_resized_picture_is_rescaled_across_the_two_processes(rig):
    lie = "{of: camera, kind: resized, size: 0.5}"
    (rig.folder / "s.yaml").write_text(f"{{base: field, duration_s: 6, faults: {{lies: [{lie}]}}}}")
    assert sim(rig, "--scenario", rig.folder / "s.yaml", "--render").wait(60) == 0, rig.log()
    assert results(rig.folder / "live").max_error_m < 10.0
    assert "the picture is 400x300, but the calibration is for 800x600" in rig.log()


@pytest.mark.parametrize("after_s", [0.3, 1.0, 2.0])
def test_ctrl_c_during_start_up_prints_no_traceback(rig, after_s):
    processes = sim(rig, "--speed", 1), rig.start("tracker", "-r", "__ns:=/other")
    rig.wait(lambda: all(holds_signals(each.pid) for each in processes))
    rig.spin(after_s - 0.3)
    for process in processes:
        process.send_signal(signal.SIGINT)
    assert [process.wait(60) for process in processes] == [130, 0]
    assert "Traceback" not in rig.log()


def holds_signals(pid):
    """Until then it is Python itself that is starting."""
    status = dict(
        line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines()
    )
    return (int(status["SigBlk"], 16) | int(status["SigCgt"], 16)) >> (signal.SIGTERM - 1) & 1


def test_a_localizer_that_cannot_start_ends_the_run(rig):
    (rig.folder / "params.yaml").write_text("calibration_file: /no/such.yaml")
    assert sim(rig, "--params", rig.folder / "params.yaml").wait(60) == 2
    assert "cannot read /no/such.yaml" in rig.log()
    assert "Traceback" not in rig.log()
