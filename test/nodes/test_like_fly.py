"""`fly` and the nodes are shells round the same localizer."""

import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from tools.test_fly import FLIGHT

from harness.nodes.live import position
from harness.nodes.rehearsal import Autopilot, Fly, filmed, poses_in
from ptctr_vio.bags.discovery import Discovery
from ptctr_vio.bags.reader import open_bag
from ptctr_vio.estimation.inputs.input_log import InputLog
from ptctr_vio.evaluation.replay import measurements
from ptctr_vio.fly.flights import flights_in
from ptctr_vio.messages import topics
from ptctr_vio.messages.decode import stamp_of
from ptctr_vio.messages.encode import encode
from ptctr_vio.nodes.runtime import RosClasses

INPUTS = "camera_info", "landmarks", "imu", "imu/data_raw", "gps", "pressure"


@pytest.mark.long
def test_the_node_gives_flys_track_on_what_fly_heard(rig, tmp_path):
    autopilot = Autopilot(filmed(FLIGHT | {"duration_s": 12}, tmp_path))
    lens, params = tmp_path / "camera.yaml", tmp_path / "aircraft.yaml"
    params.write_text(f"calibration_file: {lens}\nremember_ground: false\n")
    rig.start("localizer", require_imu=True, reliable_inputs=True, remember_ground=False)
    with Fly(tmp_path, tmp_path / "flight.mp4", autopilot.connection, params=params) as fly:
        autopilot.is_armed = True
        autopilot.run()
        fly.end()
    (recording,) = flights_in(fly.flights)
    poses = rig.listen("pose", topics.POSE_WITH_COVARIANCE, lambda e: (stamp_of(e), position(e)))
    with open_bag(recording) as bag:
        heard = [*measurements(bag, Discovery(bag, [], True, True), InputLog())]
    outputs = {name: rig.publisher(name, topics.TYPES[name], 2000) for name in INPUTS}
    rig.wait(lambda: all(each.get_subscription_count() for each in outputs.values()))
    rig.wait(lambda: rig.node.count_publishers("pose"))
    rig.spin(1.0)
    for each in (each for each in heard if each.topic in outputs):
        outputs[each.topic].publish(encode(RosClasses(), each))
        time.sleep(0.001)
    flown = [*poses_in(recording)][:-1]
    rig.wait(lambda: poses and poses[-1][0] >= flown[-1][0])
    apart = [abs(dict(poses)[stamp] - at) / sigma for stamp, at, sigma in flown[1:]]
    print(f"{max(apart):.2g} sigma apart at most")
    assert len(apart) > 15 and np.max(apart) < 0.1
