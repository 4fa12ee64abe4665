"""An ordinary camera driver, a lens known only by its field of view, REP 105, and RViz's points."""

import sys

import numpy as np
import pytest
from flying import fly, samples, without

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from nodes.test_localizer import FLIGHT, INPUTS, Feed

from ptctr_vio.core import measurements as m
from ptctr_vio.messages import decode, topics
from ptctr_vio.nodes.runtime import message_class

PICTURES = 30
DRIVER = f"""
import array, sys, time, numpy, rclpy
from ptctr_vio.nodes.runtime import input_qos, message_class
rclpy.init()
node, kind = rclpy.create_node("driver"), message_class("{topics.IMAGE}")
camera = node.create_publisher(kind, "image", input_qos(5, sys.argv[1] == "True"))
image = kind(width=1280, height=720, encoding="rgb8", step=3 * 1280)
image.data = array.array("B", numpy.random.default_rng(0).bytes(3 * 1280 * 720))
while not camera.get_subscription_count():
    time.sleep(0.1)
time.sleep(2.0)
for image.header.stamp.sec in range(1, {PICTURES} + 1):
    camera.publish(image)
    time.sleep(0.25)
time.sleep(1.0)
"""
LARGE_SEGMENT = """<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
<transport_descriptors><transport_descriptor><transport_id>large</transport_id><type>SHM</type>
<segment_size>20000000</segment_size><maxMessageSize>4000000</maxMessageSize>
</transport_descriptor></transport_descriptors>
<participant profile_name="driver" is_default_profile="true"><rtps>
<userTransports><transport_id>large</transport_id></userTransports>
</rtps></participant></profiles>"""


@pytest.mark.long
@pytest.mark.parametrize("is_reliable", [True, False])
def test_large_raw_pictures_reach_the_tracker(rig, is_reliable):
    rig.start("tracker")
    clouds = rig.listen("landmarks", topics.POINT_CLOUD, decode.stamp_of)
    rig.wait(lambda: rig.node.count_subscribers("image") and rig.node.count_publishers("landmarks"))
    if not is_reliable:
        (profile := rig.folder / "dds.xml").write_text(LARGE_SEGMENT)
        rig.environment["FASTRTPS_DEFAULT_PROFILES_FILE"] = str(profile)
    driver = rig.spawn(sys.executable, "-c", DRIVER, str(is_reliable))
    rig.wait(lambda: driver.poll() is not None)
    assert len(clouds) >= 0.9 * PICTURES, rig.log()


def test_a_field_of_view_stands_in_for_a_calibration_and_points_lie_on_the_ground(rig):
    lens = next(each.calibration for each in FLIGHT if isinstance(each, m.CameraInfo))
    fov_deg = np.degrees(2 * np.arctan(max(lens.width, lens.height) / 2 / lens.matrix[0]))
    sized = [
        m.Landmarks(each.stamp, each.ids, each.pixels, (lens.width, lens.height))
        if isinstance(each, m.Landmarks)
        else each
        for each in without(FLIGHT, "camera_info")
    ]
    rig.start("localizer", fov_deg=float(fov_deg))
    clouds = rig.listen("points", topics.POINT_CLOUD)
    feed = Feed(rig, INPUTS[:3])
    feed.send(sized)
    assert feed.north(20) == pytest.approx(fly(FLIGHT).positions.imag, abs=2.0)
    rig.wait(lambda: clouds and decode.stamp_of(clouds[-1]) > FLIGHT[-1].stamp - m.SECOND)
    points, at = np.frombuffer(clouds[-1].data, "<f4").reshape(-1, 3), feed.poses[-1].position
    assert clouds[-1].header.frame_id == "odom" and len(points) >= 5
    rays = points - (at.x, at.y, at.z)
    assert np.all(rays[:, 2] < -0.5 * at.z) and np.all(np.hypot(*rays.T[:2]) < 2 * at.z)


def test_in_the_map_frame_odom_takes_no_correction(rig):
    rig.start("localizer", world_frame="map", odom_rate=50.0)
    odom, poses = (
        rig.listen("odom", topics.ODOMETRY),
        rig.listen("pose", topics.POSE_WITH_COVARIANCE),
    )
    pilot = rig.publisher("initialpose", topics.POSE_WITH_COVARIANCE)
    feed, flight = Feed(rig), samples(20, "trj1", noise=False)
    feed.send(flight, end_s=5.0)
    told = message_class(topics.POSE_WITH_COVARIANCE)()
    told.pose.pose.position.x, told.pose.pose.position.y = 5000.0, feed.north(10)[-1]
    pilot.publish(told)
    rig.spin(0.3)
    feed.send(flight, start_s=5.0)
    feed.north(40)
    rig.spin(0.3)
    assert (poses[-1].header.frame_id, odom[-1].header.frame_id) == ("map", "odom")
    assert poses[-1].pose.pose.position.x - odom[-1].pose.pose.position.x == pytest.approx(
        5000, abs=20
    )
