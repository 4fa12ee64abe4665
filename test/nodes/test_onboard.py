"""The localizer beside a stand-in for MAVROS."""

import importlib.util
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from commands import results
from flying import RELEASED, through
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from test_sim import holds_signals

from harness.nodes.stand_in import REMAPS, StandIn, flight_of
from ptctr_vio.messages import topics
from ptctr_vio.messages.decode import quaternion_of, stamp_of

ODOM = "mavros/odometry/out"
NORTH, EAST = (through((0, 0, 600), (*far, 600), crab_deg=0) for far in [(0, 1e5), (1e5, 0)])
CALM = {"turbulence_deg": 0}
needs_launch = pytest.mark.skipif(
    not (importlib.util.find_spec("launch_ros") and shutil.which("ros2")),
    reason="launch_ros and ros2cli are not installed",
)


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def flown(rig, motion, seconds):
    rig.start("localizer", *REMAPS)
    odom, stand_in = rig.listen(ODOM, topics.ODOMETRY), StandIn(rig, flight_of(motion | CALM))
    stand_in.connect()
    stand_in.fly(seconds)
    return odom, stand_in


def test_two_aircraft_one_north_and_one_east(rig):
    aircraft = {}
    for name, motion in (("north", NORTH), ("east", EAST)):
        rig.start("localizer", *REMAPS, "-r", f"__ns:=/{name}")
        stand_in = StandIn(rig, flight_of(motion | CALM), f"/{name}")
        aircraft[name] = stand_in, rig.listen(f"/{name}/{ODOM}", topics.ODOMETRY)
    for stand_in, _ in aircraft.values():
        stand_in.connect()
    for _ in range(100):
        for stand_in, _ in aircraft.values():
            stand_in.fly(0.02)
    for stand_in, odom in aircraft.values():
        rig.wait(lambda odom=odom: odom)
        first, last = odom[0], odom[-1]
        assert (last.header.frame_id, last.child_frame_id) == ("odom", "base_link")
        moved = xyz(last.pose.pose.position) - xyz(first.pose.pose.position)
        truly = stand_in.truth(stamp_of(last))[0] - stand_in.truth(stamp_of(first))[0]
        assert np.linalg.norm(truly) > 100.0
        np.testing.assert_allclose(moved, truly, atol=10.0)
        np.testing.assert_allclose(xyz(last.twist.twist.linear), [80, 0, 0], atol=5.0)
        for covariance in (last.pose.covariance, last.twist.covariance):
            assert np.linalg.eigvalsh(covariance.reshape(6, 6)).min() > 0.0


def test_the_signs_in_a_climbing_left_turn(rig):
    angles = np.linspace(0.0, 2.0, 200)
    circle = zip(
        2000 * np.sin(angles), 2000 * (1 - np.cos(angles)), 600 + 400 * angles, strict=True
    )
    odom, stand_in = flown(rig, through(*circle, corner_s=2, crab_deg=0), 6.0)
    recent = odom[-30:]
    attitude = Rotation.from_quat(quaternion_of(recent[-1].pose.pose.orientation))
    assert attitude.as_euler("ZYX", degrees=True)[2] == pytest.approx(-17.5, abs=2.0)
    linear = np.mean([xyz(each.twist.twist.linear) for each in recent], axis=0)
    angular = np.mean([xyz(each.twist.twist.angular) for each in recent], axis=0)
    np.testing.assert_allclose(linear, [78.4, -4.7, 15.0], atol=3.0)
    np.testing.assert_allclose(angular, [0.0, -0.0118, 0.0374], atol=0.006)
    assert recent[-1].pose.pose.position.y > 15.0
    assert recent[-1].pose.pose.position.z == pytest.approx(
        stand_in.truth(stamp_of(recent[-1]))[0][2], abs=5
    )


def test_raw_samples_carry_the_output_while_the_camera_is_silent(rig):
    rig.start("localizer", *REMAPS)
    odom = rig.listen(ODOM, topics.ODOMETRY)
    stand_in = StandIn(rig, flight_of(NORTH | CALM, raw_hz=200))
    stand_in.connect()
    stand_in.fly(4.0)
    stand_in.silent, seen = {"landmarks", "imu_distance", "imu"}, len(odom)
    stand_in.fly(5.0)
    first, last = odom[seen - 1], odom[-1]
    truly = stand_in.truth(stamp_of(last))[0] - stand_in.truth(stamp_of(first))[0]
    assert np.linalg.norm(truly) > 350.0
    moved = xyz(last.pose.pose.position) - xyz(first.pose.pose.position)
    np.testing.assert_allclose(moved, truly, atol=15.0)


def test_the_output_stops_when_the_inputs_die(rig):
    health = rig.listen("/diagnostics", topics.DIAGNOSTICS, lambda each: each.status[0])
    odom, _ = flown(rig, NORTH, 3.0)
    died = stamp_of(odom[-1])
    rig.wait(lambda: "No position for 4 s" in health[-1].message or "for 5 s" in health[-1].message)
    assert health[-1].level == b"\x02"
    assert "landmarks is missing" in health[-1].message
    assert died < stamp_of(odom[-1]) < died + 3.5e9


def check_resumed(poses, stand_in, count_before):
    origin = stand_in.truth(stamp_of(poses[0]))[0]
    for pose in poses[count_before:]:
        error = (xyz(pose.pose.pose.position) - stand_in.truth(stamp_of(pose))[0] + origin)[:2]
        assert error @ np.linalg.solve(pose.pose.covariance.reshape(6, 6)[:2, :2], error) < 9.0
    assert poses[count_before].pose.pose.position.y > poses[count_before - 1].pose.pose.position.y


def fly_until(stand_in, is_done):
    for _ in range(150):
        if is_done():
            return
        stand_in.fly(0.2)
    raise TimeoutError


def test_the_track_goes_on_after_sigkill(rig):
    state = rig.folder / "state.json"
    process = rig.start("localizer", *REMAPS, state_file=state)
    poses, stand_in = (
        rig.listen("pose", topics.POSE_WITH_COVARIANCE),
        StandIn(rig, flight_of(NORTH)),
    )
    stand_in.connect()
    fly_until(stand_in, lambda: len(poses) >= 6)
    process.kill()
    stand_in.fly(0.3)
    before = len(poses)
    rig.start("localizer", *REMAPS, state_file=state)
    fly_until(stand_in, lambda: len(poses) >= before + 4)
    check_resumed(poses, stand_in, before)
    assert poses[before].pose.covariance[0] > poses[before - 1].pose.covariance[0] + 10.0


@pytest.mark.long
def test_a_starved_localizer_sheds_work_says_so_and_stays_honest(rig):
    process = rig.start("localizer", *REMAPS)
    health = rig.listen("/diagnostics", topics.DIAGNOSTICS, lambda each: each.status[0])
    poses = rig.listen("pose", topics.POSE_WITH_COVARIANCE)
    stand_in = StandIn(rig, flight_of(NORTH | CALM))
    stand_in.connect()
    fly_until(stand_in, lambda: poses and health)

    def starve():
        """It gets less of the time, whenever it reports that it has some to spare."""
        turn_s, heard, give_up_s = 0.006, 0, time.monotonic() + 120.0
        while "fewer frames" not in health[-1].message and time.monotonic() < give_up_s:
            process.send_signal(signal.SIGSTOP)
            time.sleep(0.05)
            process.send_signal(signal.SIGCONT)
            time.sleep(turn_s)
            if len(health) >= heard + 2:
                heard, values = len(health), {each.key: each.value for each in health[-1].values}
                turn_s *= 0.7 if float(values["busy (%)"]) < 70 else 1.0

    with ThreadPoolExecutor(1) as thread:
        starving = thread.submit(starve)
        while not starving.done():
            stand_in.fly(0.2)
    assert "too slow: fewer map and ground fixes, slower odom, no path, fewer" in health[-1].message
    stand_in.fly(4.0)
    stamps = [stamp_of(each) for each in poses]
    assert np.diff(stamps[-3:]).min() > 0.9e9
    truly = stand_in.truth(stamps[-1])[0] - stand_in.truth(stamps[0])[0]
    error = (xyz(poses[-1].pose.pose.position) - truly)[:2]
    assert error @ np.linalg.solve(poses[-1].pose.covariance.reshape(6, 6)[:2, :2], error) < 11.83


def test_a_damaged_state_file_is_named_and_the_node_starts_afresh(rig):
    (rig.folder / "state.json").write_text('{"format_version": 1, "sta')
    health = rig.listen("/diagnostics", topics.DIAGNOSTICS, lambda each: each.status[0].message)
    rig.start("localizer", state_file=rig.folder / "state.json")
    rig.wait(lambda: health)
    assert "state.json is damaged" in health[-1]


def launch(rig, *arguments):
    process = rig.spawn("ros2", "launch", "ptctr_vio", *arguments)
    rig.callback(lambda: (process.send_signal(signal.SIGINT), process.wait(30)))
    return process


@needs_launch
def test_the_sim_launch_file(rig):
    arguments = "speed:=max", "duration:=10", "render:=true", f"out:={rig.folder}/1e3"
    assert launch(rig, "sim.launch.py", *arguments).wait(120) == 0
    assert results(rig.folder / "1e3").frames_by_status["vision"] == 19


@needs_launch
@pytest.mark.parametrize("when", ["starting", "flying"])
def test_ctrl_c_ends_a_launch_and_keeps_the_frames(rig, when):
    poses = rig.listen("pose", topics.POSE_WITH_COVARIANCE)
    process = launch(
        rig, "sim.launch.py", "scenario:=copter", "render:=true", f"out:={rig.folder}/out"
    )
    rig.wait(lambda: len(poses) > 5 if when == "flying" else "simulator" in rig.log(), 90)
    children = psutil.Process(process.pid).children()
    rig.wait(lambda: all(holds_signals(each.pid) for each in children))
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 0
    assert not any(each.is_running() for each in children)
    assert "failed to terminate" not in rig.log() and "Traceback" not in rig.log()
    assert when == "starting" or results(rig.folder / "out").frames > 5


@needs_launch
def test_a_bag_plays_only_once_the_nodes_listen(rig):
    bag = RELEASED / "56ed291" / "imported"
    process = launch(rig, "bag.launch.py", f"bag:={bag}", "track:=true")
    rig.wait(lambda: "[ros2-3]: process started" in rig.log() or process.poll() is not None, 90)
    if "needs the package ros2bag" in rig.log():
        pytest.skip("ros2bag is not installed")
    before, started, _ = rig.log().partition("[ros2-3]: process started")
    assert started and before.count(": Listening") == 2


@needs_launch
@pytest.mark.skipif(bool(shutil.which("rviz2")), reason="rviz2 is installed")
def test_a_launch_that_lacks_a_package_starts_nothing(rig):
    assert launch(rig, "sim.launch.py", "rviz:=true").wait(60) != 0
    assert "needs the package rviz2" in rig.log()
    assert "process started" not in rig.log()


@needs_launch
@pytest.mark.parametrize("arguments", [(), ("raw_imu:=mavros/imu/data_raw",)])
def test_beside_mavros_raw_samples_are_used_only_if_named(rig, arguments):
    rig.environment["ROS_HOME"] = str(rig.folder)
    launch(rig, "onboard.launch.py", "camera_info:=camera_info", *arguments)
    stand_in = StandIn(rig, flight_of(NORTH, raw_hz=100 * len(arguments)))
    stand_in.connect()
    fly_until(stand_in, lambda: "Started on" in rig.log())
    assert ("imu/data_raw" in rig.log().partition("Started on")[2]) == bool(arguments)


@needs_launch
@pytest.mark.skipif(not importlib.util.find_spec("tf2_msgs"), reason="tf2_msgs is not installed")
def test_the_onboard_launch_file_from_pixels_with_a_respawn(rig):
    rig.environment["ROS_HOME"] = str(rig.folder)
    process = launch(rig, "onboard.launch.py", "namespace:=uav")
    poses = rig.listen("/uav/pose", topics.POSE_WITH_COVARIANCE)
    odom = rig.listen(f"/uav/{ODOM}", topics.ODOMETRY)
    transforms = rig.listen("/uav/tf", "tf2_msgs/msg/TFMessage", lambda each: each.transforms[0])
    camera = {
        "image/compressed": "camera/image_raw/compressed",
        "camera_info": "camera/camera_info",
    }
    stand_in = StandIn(rig, flight_of(NORTH, render=True), "/uav", **camera)
    stand_in.connect()
    fly_until(stand_in, lambda: len(poses) >= 8)
    next(
        c for c in psutil.Process(process.pid).children() if "localizer" in str(c.cmdline())
    ).kill()
    stand_in.fly(0.3)
    before = len(poses)
    fly_until(stand_in, lambda: len(poses) >= before + 4)
    check_resumed(poses, stand_in, before)
    assert odom[-1].twist.twist.linear.x == pytest.approx(80.0, abs=5.0)
    assert (transforms[-1].header.frame_id, transforms[-1].child_frame_id) == ("odom", "base_link")
