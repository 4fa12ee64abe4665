"""The autopilot node as a process, on UDP and on a serial line."""

import os
import time
import tty
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
import pytest
from flying import SHARED, fly, needs_shared, samples, through
from mavlinking import Peer, heartbeat, message, packed, parsed
from pymavlink import mavutil
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from harness.nodes.stand_in import REMAPS, StandIn, flight_of
from ptctr_vio.core.geodesy import Fix, Place
from ptctr_vio.messages import topics
from ptctr_vio.messages.decode import quaternion_of, stamp_of
from ptctr_vio.messages.outputs import Outputs
from ptctr_vio.nodes.runtime import RosClasses

CLOCK = "rosgraph_msgs/msg/Clock"
OUTPUTS = ("imu", "gps", "airspeed", "pressure")


def started(rig, connection, *outputs, **settings):
    heard = {topic: rig.listen(topic, topics.TYPES[topic]) for topic in outputs}
    health = rig.listen("/diagnostics", topics.DIAGNOSTICS, lambda each: each.status[0])
    rig.start("autopilot", connection=connection, **settings)
    rig.wait(lambda: len(health) >= 2)
    return heard, health


def logged(start_s, end_s):
    log, messages = mavutil.mavlink_connection(str(SHARED / "logs" / "arduplane.tlog")), []
    while each := log.recv_msg():
        messages.append(each)
        if each._timestamp > messages[0]._timestamp + end_s:
            break
    log.close()
    return [each for each in messages if each._timestamp > messages[0]._timestamp + start_s]


@needs_shared
def test_a_log_sent_over_udp_gives_its_own_values(rig):
    messages = logged(200.0, 205.0)
    with Peer() as peer:
        heard, _ = started(rig, peer.connection, *OUTPUTS)
        peer.say(heartbeat())
        shift_s = time.time() - messages[0]._timestamp
        for each in messages:
            rig.spin(each._timestamp + shift_s - time.time())
            peer.say_bytes(each.get_msgbuf())
    kinds = "ATTITUDE", "GPS_RAW_INT", "VFR_HUD", "SCALED_PRESSURE"
    attitudes, fixes, huds, airs = ([m for m in messages if m.get_type() == k] for k in kinds)
    rig.wait(lambda: len(heard["imu"]) == len(attitudes) and len(heard["gps"]) == len(fixes))
    rig.spin(0.2)

    turns = Rotation.from_quat([quaternion_of(each.orientation) for each in heard["imu"]])
    expected = Rotation.from_euler(
        "ZYX", [(np.pi / 2 - a.yaw, -a.pitch, a.roll) for a in attitudes]
    )
    assert len(turns) > 40
    assert (turns * expected.inv()).magnitude().max() < 1e-6
    assert [(e.latitude, e.longitude) for e in heard["gps"]] == [
        (e.lat / 1e7, e.lon / 1e7) for e in fixes
    ]
    assert all(np.isnan(e.altitude) for e in heard["gps"])  # The log has it only above the sea.
    assert [each.vector.x for each in heard["airspeed"]] == [each.airspeed for each in huds]
    assert [e.fluid_pressure for e in heard["pressure"]] == [100 * e.press_abs for e in airs]
    lags = [
        stamp_of(a) / 1e9 - b.time_boot_ms / 1e3
        for a, b in zip(heard["imu"], attitudes, strict=True)
    ]
    assert np.ptp(lags[20:]) < 0.05


def test_a_serial_line_whose_cable_is_pulled(rig):
    heard, health = started(rig, device := rig.folder / "ttyACM0", "pressure")
    assert "cannot be opened" in health[-1].message
    for plugged in (1, 2):
        ours, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        device.symlink_to(os.ttyname(theirs))
        answer, pascals = b"", 90_000.0 + plugged * 100
        for _ in range(200):
            os.write(ours, packed(heartbeat(), message("scaled_pressure", press_abs=pascals / 100)))
            rig.spin(0.1)
            with suppress(BlockingIOError):
                answer += os.read(ours, 4096)
            if answer and heard["pressure"] and heard["pressure"][-1].fluid_pressure == pascals:
                break
        assert heard["pressure"][-1].fluid_pressure == pascals
        assert "HEARTBEAT" in [each.get_type() for each in parsed(answer)]
        device.unlink()
        os.close(ours)
        os.close(theirs)
        lost = "connection: was lost: check the cable", str(plugged)
        rig.wait(lambda lost=lost: lost in [(each.key, each.value) for each in health[-1].values])


def test_the_localizers_position_reaches_the_autopilot_until_it_dies(rig):
    origin, flight = Fix(47.0, 8.0), flight_of(through((0, 0, 600), (0, 1e5, 600), crab_deg=0))
    with Peer() as peer:
        localizer = rig.start("localizer", *REMAPS, initial_fix=list(origin))
        started(rig, peer.connection, "range", send_position=True)
        rig.node.create_timer(0.5, lambda: peer.say(heartbeat()) or peer.heard())
        fixes, stand_in = rig.listen("fix", topics.FIX), StandIn(rig, flight)
        stand_in.connect()
        for _ in range(100):
            stand_in.fly(0.2)
            if len(good := [each for each in peer.heard("GPS_INPUT") if each.fix_type == 3]) > 30:
                break
        localizer.kill()
        rig.wait(lambda: peer.heard("GPS_INPUT")[-1].fix_type == 1)
        rig.wait(lambda: "localizer is silent" in peer.heard("STATUSTEXT")[-1].text)
    last = good[-1]
    truly = stand_in.truth(1000 * last.time_usec)[0] - stand_in.truth(stamp_of(fixes[0]))[0]
    error_m = origin.step_to(Fix(last.lat / 1e7, last.lon / 1e7), 600.0) - complex(*truly[:2])
    assert truly[1] > 200.0
    assert abs(error_m) < min(3.0 * last.horiz_accuracy, 12.0)
    assert abs(complex(last.ve, last.vn) - 80j) < 3.0 * last.speed_accuracy
    assert np.diff([each.time_usec for each in good]).mean() < 215_000


def test_a_wrong_connection_stops_the_start(rig):
    assert rig.start("autopilot", connection="ttyACM0").wait(30) == 2
    assert "connection cannot be 'ttyACM0'" in rig.log()


def test_a_simulators_clock_paces_the_fixes_and_the_health_hands_over(rig):
    classes, place = RosClasses(), Place(Fix(47.0, 8.0), (4.0, 4.0, 0.0))
    messages, ticks = Outputs(classes, "odom", "base_link"), count(10**18, 10**8)
    estimate = replace(fly(samples(2)).estimates[-1], place=place)
    clock, health = (
        rig.publisher("/clock", CLOCK),
        rig.publisher("/diagnostics", topics.DIAGNOSTICS),
    )
    fix, velocity = (
        rig.publisher("fix", topics.FIX),
        rig.publisher("fix_velocity", topics.TWIST_WITH_COVARIANCE),
    )

    def is_sent_as(satellites, gps):
        now, tick = next(ticks), classes.new(CLOCK)
        peer.say(heartbeat())
        fix.publish(messages.fix(replace(estimate, stamp=now), place))
        velocity.publish(messages.fix_velocity(replace(estimate, stamp=now)))
        health.publish(messages.diagnostics(now, "/localizer", 0, "Well", {"gps": gps}))
        tick.clock.sec, tick.clock.nanosec = divmod(now, 10**9)
        clock.publish(tick)
        rig.spin(0.05)
        return satellites in [each.satellites_visible for each in peer.heard("GPS_INPUT")[-1:]]

    with Peer() as peer:
        started(rig, peer.connection, send_position=True, handover=True, use_sim_time=True)
        for satellites, gps in ((6, "followed"), (99, "refused"), (6, "followed")):
            rig.wait(partial(is_sent_as, satellites, gps))
        rig.spin(1.0)  # The clock stands still.
        sent = peer.heard("GPS_INPUT")
        assert sum("GPS" in each.text for each in peer.heard("STATUSTEXT")) == 2
    assert all(each.time_usec % 10**5 == 0 for each in sent)
    assert len({each.time_usec for each in sent}) == len(sent)
