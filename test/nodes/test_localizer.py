"""The localizer and the tracker as processes, fed by hand."""

import json
import signal
from dataclasses import replace

import numpy as np
import pytest
from flying import altered, fly, samples, seconds

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import serialize_message

from ptctr_vio.core import measurements as m
from ptctr_vio.messages import decode, imu, topics
from ptctr_vio.messages.encode import encode
from ptctr_vio.nodes.runtime import RosClasses, input_qos

FLIGHT = samples(10, "trj1", noise=False)
INPUTS = ("altitude", "imu_distance", "landmarks", "camera_info")


class Feed:
    def __init__(self, rig, names=INPUTS, reliable=True):
        self.rig, qos = rig, input_qos(100, reliable)
        self.outputs = {name: rig.publisher(name, topics.TYPES[name], qos) for name in names}
        self.poses = rig.listen("pose", topics.POSE_WITH_COVARIANCE, lambda each: each.pose.pose)
        rig.wait(lambda: all(each.get_subscription_count() for each in self.outputs.values()))
        rig.wait(lambda: rig.node.count_publishers("pose"))
        rig.spin(1.0)

    def send(self, flight, start_s=0.0, end_s=1e9):
        for sample in flight:
            if sample.topic in self.outputs and start_s <= seconds(sample) < end_s:
                self.outputs[sample.topic].publish(encode(RosClasses(), sample))
                self.rig.spin(0.002)

    def north(self, count):
        self.rig.wait(lambda: len(self.poses) >= count)
        return [each.position.y for each in self.poses]


@pytest.mark.parametrize("reliable", [True, False])
def test_publishers_of_either_reliability_are_heard(rig, reliable):
    rig.start("localizer")
    feed = Feed(rig, reliable=reliable)
    feed.send(FLIGHT, end_s=0.1)
    feed.north(1)  # The first frame does not wait for a second one.
    feed.send(FLIGHT, start_s=0.1)
    assert feed.north(20) == fly(FLIGHT).positions.imag.tolist()


def test_it_names_what_it_waits_for_and_hears_a_latched_calibration(rig):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    info = next(each for each in FLIGHT if isinstance(each, m.CameraInfo))
    rig.publisher("camera_info", topics.TYPES["camera_info"], latched).publish(
        encode(RosClasses(), info)
    )
    health = rig.listen("/diagnostics", topics.DIAGNOSTICS, lambda each: each.status[0])
    rig.start("localizer")
    rig.wait(lambda: "waiting for landmarks, altitude" in rig.log() and health)
    assert (health[-1].level, health[-1].name) == (b"\x02", "/localizer")
    feed = Feed(rig, INPUTS[:3])
    feed.send(FLIGHT)
    assert len(feed.north(20)) == 20


@pytest.mark.parametrize(
    ("node", "parameters", "message"),
    [
        ("localizer", {"peroid": 1.0}, "unknown setting 'peroid'"),
        ("localizer", {"period": -1.0}, "period must be from"),
        ("localizer", {"period": "soon"}, "period must be a finite number"),
        ("tracker", {"max_landmarks": 1}, "max_landmarks must be from"),
        ("simulator", {"scenario": "trj9"}, "the scenario 'trj9'"),
    ],
)
def test_a_wrong_setting_stops_the_node_by_name(rig, node, parameters, message):
    assert rig.start(node, **parameters).wait(60) == 2
    assert message in rig.log()
    assert "Traceback" not in rig.log()


def test_integers_serve_for_floats_and_parameters_are_described(rig):
    rig.start("localizer", period=1, initial_position=[3, 4])
    feed = Feed(rig)
    feed.send(FLIGHT)
    assert feed.north(10) == pytest.approx(4 + 235 * np.arange(10), abs=0.1)
    client = rig.node.create_client(DescribeParameters, "localizer/describe_parameters")
    rig.wait(client.service_is_ready)
    rig.spin(0.3)
    answer = client.call_async(DescribeParameters.Request(names=["period"]))
    rig.wait(answer.done)
    assert answer.result().descriptors[0].description == "Seconds between frames."


def test_bad_messages_are_dropped_counted_and_logged_once(rig):
    rig.start("localizer")
    feed = Feed(rig)
    feed.send(FLIGHT, end_s=5)
    seen = next(each for each in FLIGHT if isinstance(each, m.Landmarks) and seconds(each) == 5)
    malformed = encode(RosClasses(), seen)
    malformed.width += 1
    huge = replace(seen, ids=np.arange(150_000), pixels=np.zeros(150_000, complex))
    feed.send([m.Altitude(seen.stamp, float("nan"))] * 20)
    feed.outputs["landmarks"].publish(malformed)
    rig.wait(lambda: "landmarks: " in rig.log())  # The large ones would crowd it out of the queue.
    for _ in range(100):  # Best effort may lose a message this large.
        if "larger than 2 MB" not in rig.log():
            feed.send([huge])
            rig.spin(0.1)
    feed.send(FLIGHT, start_s=5)
    assert feed.north(20) == fly(FLIGHT).positions.imag.tolist()
    faults = json.loads(rig.call("localizer/statistics").message)["facts"]["faults"]
    assert [each["topic"] for each in faults] == ["altitude", "landmarks", "landmarks"]
    assert faults[0]["count"] == 20
    assert rig.log().count("altitude: not finite") == 1


def test_initialpose_reset_and_the_fix(rig):
    rig.start("localizer", initial_fix=[45.0, 7.0])
    fixes = rig.listen("fix", topics.FIX)
    given = rig.publisher("initialpose", topics.POSE_WITH_COVARIANCE)
    feed = Feed(rig)
    feed.send(FLIGHT, end_s=3)
    feed.north(6)
    pose = RosClasses().new(topics.POSE_WITH_COVARIANCE)
    pose.pose.pose.position.y = 10_000.0
    given.publish(pose)
    rig.spin(0.5)
    feed.send(FLIGHT, 3, 6)
    assert feed.north(12)[6] == pytest.approx(10_117.5, abs=0.1)
    assert rig.call("reset").success
    feed.send(FLIGHT, 6)
    assert feed.north(20)[12:14] == pytest.approx([0.0, 117.5], abs=0.1)
    assert len(fixes) == 12  # It flies on, so initial_fix is not its place again.
    north = [(each.latitude - 45.0) * 111_153.7 for each in fixes]  # At 45 degrees and 1,200 m.
    assert north == pytest.approx(feed.north(20)[:12], abs=0.2)


@pytest.mark.parametrize("gps_height", [True, False])
def test_the_fix_is_above_the_ellipsoid_or_nan_and_the_pose_has_the_altimeters_height(
    rig, gps_height
):
    flight = samples(6, "drone", imu={"rate_hz": 10}, camera={"rate_hz": 2})
    gps_m = np.mean([each.altitude_m for each in flight if isinstance(each, m.Gps)][-5:])
    rig.start("localizer")
    fixes, feed = rig.listen("fix", topics.FIX), Feed(rig, ("imu", "gps", *INPUTS))
    feed.send(altered(flight, m.Gps, lambda e: e if gps_height else replace(e, altitude_m=np.nan)))
    rig.wait(lambda: min(len(fixes), len(feed.poses)) >= 10)
    assert feed.poses[-1].position.z == pytest.approx(150.0, abs=8.0) and abs(gps_m - 150.0) > 20.0
    assert fixes[-1].altitude == pytest.approx(gps_m if gps_height else np.nan, abs=3, nan_ok=True)
    assert (1.0 < fixes[-1].position_covariance[8] < 100.0) == gps_height


def test_the_tracker_drops_old_and_bad_images_and_draws_its_tracks(rig):
    from core.test_tracker import photo

    process = rig.start("tracker")
    clouds = rig.listen("landmarks", topics.POINT_CLOUD, decode.landmarks)
    drawings = rig.listen("tracks", topics.IMAGE)
    camera = rig.publisher("image", topics.IMAGE, 1)
    rig.wait(lambda: camera.get_subscription_count() and rig.node.count_publishers("tracks"))
    rig.spin(1.0)
    images = [m.Image(i * m.SECOND // 30, photo(2j * i)[0][:240, :320].copy()) for i in range(12)]
    camera.publish(RosClasses().new(topics.IMAGE))
    rig.wait(lambda: "image: the encoding" in rig.log())
    camera.publish(encode(RosClasses(), images[0]))
    rig.wait(lambda: clouds)

    process.send_signal(signal.SIGSTOP)  # It falls behind.
    for image in images[1:]:
        camera.publish(encode(RosClasses(), image))
    process.send_signal(signal.SIGCONT)
    rig.spin(1.0)
    camera.publish(encode(RosClasses(), replace(images[-1], stamp=m.SECOND // 2)))
    rig.wait(lambda: clouds[-1].stamp == m.SECOND // 2 and drawings)
    assert len(clouds) < 9
    assert len(np.intersect1d(clouds[0].ids, clouds[-1].ids)) > 30
    assert (drawings[0].encoding, drawings[0].width) == ("bgr8", 320)


def test_a_paced_tracker_passes_on_only_the_frames_pictures(rig):
    from core.test_tracker import photo

    rig.start("tracker", cloud_period=0.5, reliable_inputs=True)
    clouds = rig.listen("landmarks", topics.POINT_CLOUD, decode.stamp_of)
    passed_on = rig.listen("tracker/image", topics.IMAGE, decode.stamp_of)
    camera = rig.publisher("image", topics.IMAGE, 1)
    rig.wait(lambda: camera.get_subscription_count() and rig.call("tracker/ready").success)
    for i in range(11):
        camera.publish(encode(RosClasses(), m.Image(i * m.SECOND // 10, photo(2j * i)[0])))
        rig.wait(lambda i=i: f"{i * m.SECOND // 10}," in rig.call("tracker/ready").message)
    rig.wait(lambda: len(clouds) >= 3 and len(passed_on) >= 3)
    assert clouds == passed_on == [0, m.SECOND // 2, m.SECOND]


@pytest.mark.parametrize("frame", ["", "imu", "base_link_ned", "a_frame_of_twenty_ch"])
def test_an_imu_message_reads_alike_from_its_bytes(frame):
    sample = m.Attitude(10**18 + 5, (0.1, 0.2, 0.3, 0.9), 0.01, 0.02, (1.0, 2.0, 3.0))
    for each in sample, m.RawImu(sample.stamp, (1.0, 2.0, 3.0), (4.0, 5.0, 6.0)):
        message = encode(RosClasses(), each)
        message.header.frame_id = frame
        read, expected = (imu.fields_of(it) for it in (serialize_message(message), message))
        assert read == expected._replace(variances=tuple(expected.variances))
