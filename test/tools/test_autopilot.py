"""What is read from an autopilot, and what it is told, over real sockets."""

import socket
import struct
import time
from cmath import rect
from math import inf, pi
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mavlinking import ARDUPILOT, PX4, Peer, heartbeat, mavlink, message, packed, parameter, parsed
from scipy.spatial.transform import Rotation

from ptctr_vio.autopilot.clock import Clock
from ptctr_vio.autopilot.link import opener
from ptctr_vio.autopilot.pilot import Announcer
from ptctr_vio.autopilot.receiver import Receiver
from ptctr_vio.autopilot.requests import samples_hz
from ptctr_vio.autopilot.session import ERROR, OK, WARN, Session
from ptctr_vio.autopilot.telemetry import MILLI, Telemetry
from ptctr_vio.configuration.settings import AutopilotSettings, LocalizerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import InputError
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.core.rotations import as_matrix, from_turn
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.simulation.flight import START, Flight
from ptctr_vio.simulation.scenario import scenario_from

NOW = 1_800_000_000 * m.SECOND
TRACK = m.Track(NOW, Fix(47.0, 8.0), 144.0, 10.0 - 20.0j, 1.5, 0.25)
FIX = {"fix_type": 3, "lat": 470_000_000, "lon": 80_000_000, "satellites_visible": 12}
PITOT = mavlink.MAV_SYS_STATUS_SENSOR_DIFFERENTIAL_PRESSURE


class Wired:
    def __init__(self, peer, first, **settings):
        self.peer, self.faults = peer, []
        chosen = AutopilotSettings(peer.connection, **settings)
        self.session = Session(chosen, lambda *fault: self.faults.append(" ".join(fault)))
        self.session.receive(0.0, lambda: NOW)
        self.read(first)

    def read(self, *messages, **sender):
        self.peer.say(*messages, **sender)
        return self.session.receive(5.0, lambda: NOW)

    def sent(self, kind, level=OK, after_ms=200, is_gps_refused=False):
        self.session.hear_health(level, "", is_gps_refused)
        self.session.receiver.hear(m.Pressure(NOW, 99_891.7))  # 120 m.
        self.session.receiver.take(TRACK)
        self.session.send_position(NOW + after_ms * MILLI)
        return self.peer.heard(kind)


@pytest.fixture
def wire():
    made = []
    with Peer() as peer:
        yield lambda first=None, **s: made.append(Wired(peer, first or heartbeat(), **s)) or made[0]
        made[0].session.close(NOW)


def test_frames_and_units(wire):
    attitude, pressure, gps, range_ = wire().read(
        message("attitude", roll=pi / 6, yaw=pi / 2, pitchspeed=0.1, yawspeed=0.2),
        message("scaled_pressure", press_abs=950.5),
        message("gps_raw_int", **FIX, alt=500_250, alt_ellipsoid=548_000, h_acc=1500),
        message("distance_sensor", current_distance=1234, max_distance=4000, orientation=25),
    )
    nose, left, _ = as_matrix(attitude.world_from_body).T
    np.testing.assert_allclose([nose, left], [[1, 0, 0], [0, 0.866, 0.5]], atol=1e-3)
    assert attitude.body_rates == pytest.approx((0.0, -0.1, -0.2))
    assert (pressure.pascals, range_.metres) == (95_050.0, 12.34)
    assert (gps.fix, gps.altitude_m, gps.variance) == ((47.0, 8.0), 548.0, 2.25)


def test_px4s_own_messages(wire):
    attitude, pressure, raw = wire(heartbeat(PX4)).read(
        message("attitude_quaternion", q1=1.0),
        message("highres_imu", abs_pressure=95_050.0, zacc=-9.5, ygyro=0.25),
    )
    np.testing.assert_allclose(as_matrix(attitude.world_from_body)[:, 0], [0, 1, 0], atol=1e-6)
    assert pressure.pascals == 95_050.0
    assert (raw.rates, raw.specific_force) == ((0, -0.25, 0), (0, 0, 9.5))


@pytest.mark.parametrize("kind", ["raw_imu", "scaled_imu"])
def test_ardupilots_samples_are_in_thousandths_and_forward_right_down(wire, kind):
    sample = message(kind, xacc=100, yacc=200, zacc=-1000, xgyro=10, ygyro=20, zgyro=30)
    link = wire()
    link.read(message("attitude"))
    (raw,) = link.read(sample, message("raw_imu", id=1))
    np.testing.assert_allclose(raw.rates, [0.01, -0.02, -0.03])
    np.testing.assert_allclose(raw.specific_force, 9.80665 * np.array([0.1, -0.2, 1.0]))


def test_px4s_samples_are_left_out_while_it_fuses_our_position(wire):
    link = wire(heartbeat(PX4), send_position=True)
    link.sent("HIL_GPS")
    heard = link.read(message("highres_imu", abs_pressure=95_050.0, zacc=-9.8))
    assert [each.topic for each in heard] == ["pressure"]
    assert "its own filter" in link.session.each_second()[2]["raw samples"]
    asked = {each.param1 for each in link.peer.heard("COMMAND_LONG")}
    assert mavlink.MAVLINK_MSG_ID_HIGHRES_IMU not in asked


@pytest.mark.parametrize(
    ("is_px4", "has_wings", "baud", "rate_hz"),
    [
        (0, 0, 921_600, 100),
        (0, 1, 921_600, 25),
        (1, 0, 921_600, 200),
        (0, 0, 115_200, 25),
        (0, 0, 57_600, 0),
    ],
)
def test_samples_are_asked_for_within_what_the_link_carries(is_px4, has_wings, baud, rate_hz):
    assert samples_hz(SimpleNamespace(is_px4=is_px4, has_wings=has_wings), baud / 10) == rate_hz


def test_only_a_downward_range_finder_within_its_reach_gives_a_range(wire):
    forward, at_its_limit = (
        message("distance_sensor", current_distance=4000, max_distance=4000, orientation=each)
        for each in (0, 25)
    )
    assert [each.metres for each in wire().read(forward, at_its_limit)] == [inf]


@pytest.mark.parametrize("sensors", [0, PITOT])
def test_an_airspeed_without_a_pitot_tube_is_not_read(wire, sensors):
    present = {f"onboard_control_sensors_{each}": sensors for each in ("present", "health")}
    heard = wire().read(message("sys_status", **present), message("vfr_hud", airspeed=20.0))
    assert [each.mps for each in heard] == [20.0] * bool(sensors)


def test_it_follows_one_vehicle(wire):
    link = wire(heartbeat(mavlink.MAV_AUTOPILOT_INVALID, mavlink.MAV_TYPE_GCS), system_id=7)
    senders = [(3, 1), (7, 1), (7, 154), (8, 1)]
    counts = [
        len(link.read(heartbeat(), message("attitude"), system=system, component=component))
        for system, component in senders
    ]
    assert counts == [0, 1, 0, 0]


def test_gps_input_says_what_ardupilot_needs(wire):
    (sent,) = wire(send_position=True).sent("GPS_INPUT")
    assert (sent.lat, sent.lon, sent.fix_type) == (470_000_000, 80_000_000, 3)
    assert sent.alt == pytest.approx(120.0, abs=0.01)
    assert (sent.ve, sent.vn, sent.vd) == (10.0, -20.0, -1.5)
    assert sent.ignore_flags == mavlink.GPS_INPUT_IGNORE_FLAG_VEL_VERT
    assert (sent.horiz_accuracy, sent.speed_accuracy, sent.satellites_visible) == (12.0, 0.5, 6)
    assert (sent.time_week, sent.time_week_ms) == (0, 0)  # Or it would set the autopilot's clock.


@pytest.mark.parametrize("ellipsoid_mm", [548_000, 0])
def test_gps_is_above_the_ellipsoid_or_nan_and_the_autopilot_is_told_above_the_sea(
    wire, ellipsoid_mm
):
    link = wire(send_position=True)
    (gps,) = link.read(message("gps_raw_int", **FIX, alt=500_250, alt_ellipsoid=ellipsoid_mm))
    assert gps.altitude_m == pytest.approx(ellipsoid_mm / 1e3 or np.nan, nan_ok=True)
    assert link.sent("GPS_INPUT")[0].alt == pytest.approx(500.25)


def test_too_close_is_not_the_same_as_no_return(wire):
    limits = {"min_distance": 20, "max_distance": 4000, "orientation": 25}
    heard = wire().read(
        *(message("distance_sensor", current_distance=cm, **limits) for cm in (9, 0))
    )
    assert [each.metres for each in heard] == [-inf, inf]


def test_hil_gps_comes_from_px4s_own_system(wire):
    link = wire(heartbeat(mavlink.MAV_AUTOPILOT_INVALID), send_position=True)
    link.read(heartbeat(PX4), system=9)
    (sent,) = link.sent("HIL_GPS", after_ms=110)
    assert (sent.get_srcSystem(), sent.lat, sent.eph) == (9, 470_000_000, 1200)
    assert sent.alt == pytest.approx(120_000, abs=10)
    assert (sent.ve, sent.vn, sent.vd, sent.cog) == (1000, -2000, -150, 15_343)


def test_px4s_auxiliary_position_is_silent_on_an_error(wire):
    link = wire(heartbeat(PX4), send_position=True, px4_message="global_position_sensor")
    assert link.sent("GLOBAL_POSITION_SENSOR", ERROR) == []
    (sent,) = link.sent("GLOBAL_POSITION_SENSOR", after_ms=0)
    assert (sent.lat, sent.lon, sent.eph) == (470_000_000, 80_000_000, 12.0)


@pytest.mark.parametrize(
    ("autopilot", "name", "stated_ms", "taken_ms"),
    [
        (ARDUPILOT, "GPS2_DELAY_MS", 0, 200),
        (ARDUPILOT, "GPS_DELAY_MS2", 50, 50),
        (ARDUPILOT, "GPS1_DELAY_MS", 50, 200),
        (PX4, "SENS_GPS1_DELAY", 0, 0),
        (PX4, "EKF2_GPS_DELAY", 1e9, 250),
    ],
)
def test_a_fix_is_as_old_as_the_autopilot_takes_it_to_be(
    wire, autopilot, name, stated_ms, taken_ms
):
    link = wire(heartbeat(autopilot), send_position=True)
    link.read(parameter(name, stated_ms))
    (sent,) = link.sent("HIL_GPS" if autopilot == PX4 else "GPS_INPUT", after_ms=taken_ms)
    assert (sent.lat, sent.lon) == (470_000_000, 80_000_000)


@pytest.mark.parametrize(("autopilot", "kind"), [(ARDUPILOT, "GPS_INPUT"), (PX4, "HIL_GPS")])
def test_the_handover_outranks_a_refused_gps_and_tells_the_pilot(wire, autopilot, kind):
    link = wire(heartbeat(autopilot), send_position=True, handover=True)
    for level, is_refused in ((OK, 0), (WARN, 1), (WARN, 1), (OK, 0), (WARN, 1), (ERROR, 1)):
        sent = link.sent(kind, level, is_gps_refused=bool(is_refused))
    first, last = (6, 99), (3, 6)
    ranks = [(each.fix_type, each.satellites_visible) for each in sent]
    assert ranks == [last, first, first, last, first, (1, 0)]
    assert [each.text for each in link.peer.heard("STATUSTEXT")] == [
        "VIO: GPS lies: flying on our position",
        "VIO: GPS is no longer refused: back on GPS",
        "VIO: GPS lies: flying on our position",
        "VIO: No position of ours: back on a GPS that lies",
    ]
    assert "PARAM_SET" not in {each.get_type() for each in link.peer.heard()}
    assert link.read(message("gps2_raw", **FIX | {"satellites_visible": 99, "v_acc": 10_000})) == []


def test_without_the_handover_a_refused_gps_stays_the_autopilots_choice(wire):
    (sent,) = wire(send_position=True).sent("GPS_INPUT", WARN, is_gps_refused=True)
    assert (sent.fix_type, sent.satellites_visible) == (3, 6)


@pytest.mark.parametrize(
    ("autopilot", "name", "value", "right"),
    [(ARDUPILOT, "GPS_AUTO_SWITCH", 4, 1), (PX4, "SENS_GPS_PRIME", 0, -1)],
)
def test_a_parameter_that_defeats_the_handover_is_named(wire, autopilot, name, value, right):
    link = wire(heartbeat(autopilot), send_position=True, handover=True)
    link.read(parameter(name, value))
    assert f"{name} is {value}, but must be {right} " in link.session.each_second()[1]
    link.sent("HIL_GPS", WARN, is_gps_refused=True)
    assert not any("flying on" in each.text for each in link.peer.heard("STATUSTEXT"))


def test_a_clock_that_starts_at_zero_is_survived(wire):
    (link := wire(send_position=True)).session.send_position(100 * MILLI)
    assert link.peer.heard("GPS_INPUT")[0].time_usec == 0


def test_a_gap_in_the_attitudes_is_covered():
    receiver, lean = Receiver(), from_turn(0.0, np.arctan(0.3 * 12.0 / 9.81), 0.0)
    for ms in (*range(-10_000, 1, 20), 2000):
        receiver.hear(m.Attitude(NOW + ms * MILLI, lean))
        if ms <= 0 and ms % 500 == 0:
            receiver.take(TRACK._replace(stamp=NOW + ms * MILLI, velocity_mps=12.0 + 0j))
    sent = receiver.at(NOW + 2 * m.SECOND, has_wings=False)
    assert abs(sent.velocity_mps - 12.0) < 0.5
    assert sent.speed_sigma_mps > 3.0


def test_the_handover_needs_a_position_to_be_sent():
    with pytest.raises(InputError, match="while send_position is false"):
        AutopilotSettings(handover=True)


def test_an_error_or_an_old_position_is_a_lost_fix(wire):
    link = wire(send_position=True)
    link.sent("GPS_INPUT", WARN)
    link.session.send_position(NOW + 4 * m.SECOND)
    assert [each.fix_type for each in link.sent("GPS_INPUT", ERROR)] == [3, 1, 1]


def test_it_only_asks_unless_told_to_send(wire):
    link = wire(heartbeat(vehicle=mavlink.MAV_TYPE_QUADROTOR))
    link.sent("GPS_INPUT")
    for _ in range(5):
        link.session.each_second()
    asking = {"COMMAND_LONG", "REQUEST_DATA_STREAM", "PARAM_REQUEST_READ"}
    assert {each.get_type() for each in link.peer.heard()} == {"HEARTBEAT", "STATUSTEXT", *asking}
    commands = {
        (each.command, each.param1, each.param2) for each in link.peer.heard("COMMAND_LONG")
    }
    assert {each[0] for each in commands} == {mavlink.MAV_CMD_SET_MESSAGE_INTERVAL}
    assert (511, mavlink.MAVLINK_MSG_ID_ATTITUDE, 20_000) in commands
    assert (511, mavlink.MAVLINK_MSG_ID_RAW_IMU, 10_000) in commands


def test_arduplane_is_asked_for_no_rate_that_it_denies_or_saves(wire):
    link = wire()
    link.session.each_second()
    link.read(message("command_ack", command=mavlink.MAV_CMD_SET_MESSAGE_INTERVAL))
    for _ in range(10):
        link.session.each_second()
    assert min(each.param2 for each in link.peer.heard("COMMAND_LONG")) == 40_000
    assert link.peer.heard("REQUEST_DATA_STREAM") == []


def test_our_own_fix_is_never_read_back(wire):
    link = wire(send_position=True)
    link.sent("GPS_INPUT")
    assert link.read(message("gps_raw_int", **FIX | {"satellites_visible": 6})) == []
    recorded = FIX | {"lat": 470_000_100, "satellites_visible": 6, "v_acc": 10_000}
    assert link.read(message("gps2_raw", **recorded)) == []
    assert link.read(parameter("GPS_TYPE2", 14), message("gps2_raw", **FIX)) == []
    assert len(link.read(message("gps_raw_int", **FIX))) == 1


def test_wrong_parameters_are_named(wire):
    link = wire()
    link.read(parameter("GPS_TYPE2", 0), parameter("GPS_AUTO_SWITCH", 1))
    level, text, _ = link.session.each_second()
    assert (level, text) == (
        WARN,
        "Reading ArduPilot 1; GPS_TYPE2 is 0, but must be 14 to take GPS_INPUT",
    )


def test_a_second_receiver_that_is_sent_nothing_is_named(wire):
    link = wire()
    link.read(parameter("GPS2_TYPE", 14))
    assert "send_position is false, so it cannot arm" in link.session.each_second()[1]


@pytest.mark.parametrize("is_armed", [False, True])
def test_the_pilot_hears_of_a_wrong_parameter_before_take_off(wire, is_armed):
    link, beat = wire(send_position=True), heartbeat()
    beat.base_mode = mavlink.MAV_MODE_FLAG_SAFETY_ARMED * is_armed
    link.read(beat, parameter("EK3_GPS_CHECK", 31), parameter("GPS_AUTO_SWITCH", float("nan")))
    link.session.hear_health(OK, "Position good to 2 m")
    assert "must be 17 or it never takes our fix back" in link.session.each_second()[1]
    (told,) = link.peer.heard("STATUSTEXT")
    assert told.text.startswith("VIO: Position good" if is_armed else "VIO: EK3_GPS_CHECK is 31")


def integer(name, value):
    return parameter(name, struct.unpack("<f", struct.pack("<i", value))[0], 6)


@pytest.mark.parametrize(("minor", "limit"), [(15, "EKF2_REQ_EPH"), (18, "50 m")])
def test_px4s_advice_follows_its_version(wire, minor, limit):
    link, version = wire(heartbeat(PX4)), 1 << 24 | minor << 16
    link.read(
        message("autopilot_version", flight_sw_version=version), integer("EKF2_GPS_CHECK", 245)
    )
    assert (
        f"must be 241 or it drops our fix in flight once we state more than {limit}"
        in link.session.each_second()[1]
    )


@pytest.mark.parametrize(
    ("name", "advice"), [("EKF2_AGP_CTRL", "must be hil_gps"), ("EKF2_AGP0_ID", "but must be 1")]
)
def test_px4s_auxiliary_position_needs_firmware_that_has_it(wire, name, advice):
    link = wire(heartbeat(PX4), px4_message="global_position_sensor")
    link.read(integer(name, 0))
    assert advice in link.session.each_second()[1]


@pytest.mark.parametrize(("flags", "yaw_deg"), [(0, 30), (32 + 16, 30), (16, 120), (64, 120)])
@pytest.mark.parametrize("component", [1, mavlink.MAV_COMP_ID_GIMBAL])
def test_a_gimbals_attitude_is_read_in_the_world(wire, flags, yaw_deg, component):
    """The nose is to the east. The gimbal looks 30° right of it, and 70° down."""
    link = wire()
    link.read(message("attitude", roll=0.3, yaw=pi / 2))
    x, y, z, w = Rotation.from_euler("ZY", [yaw_deg, -70], degrees=True).as_quat()
    status = message("gimbal_device_attitude_status", q=[w, x, y, z], flags=flags)
    (gimbal,) = link.read(status, component=component)
    ahead = rect(np.cos(np.radians(70)), np.radians(-30))
    line_of_sight = [ahead.real, ahead.imag, -np.sin(np.radians(70))]
    assert gimbal.topic == "gimbal"
    np.testing.assert_allclose(-as_matrix(gimbal.world_from_body)[:, 2], line_of_sight, atol=1e-6)
    assert link.read(status, component=mavlink.MAV_COMP_ID_GIMBAL2) == []


def test_px4s_integers_come_as_their_bytes(wire):
    link = wire(heartbeat(PX4))
    link.read(*(integer(name, 1) for name in ("MAV_USEHILGPS", "SENS_GPS_MASK")))
    text = link.session.each_second()[1]
    assert "SENS_GPS_MASK is 1, but must be 0" in text
    assert "MAV_USEHILGPS" not in text


def test_garbage_and_a_reboot_are_named_and_survived(wire):
    link = wire()
    link.read(message("attitude", time_boot_ms=90_000))
    link.peer.say_bytes(b"\x01no MAVLink\x02" + packed(message("attitude", time_boot_ms=500)))
    assert len(link.session.receive(5.0, lambda: NOW + m.SECOND)) == 1
    assert "baud rate" in link.faults[0]
    assert link.faults[1:] == ["autopilot rebooted"]


def test_a_tcp_link_is_opened_again():
    faults = []
    with socket.create_server(("127.0.0.1", 0)) as server:
        settings = AutopilotSettings("tcp:{}:{}".format(*server.getsockname()))
        session = Session(settings, lambda _, cause: faults.append(cause))
        server.settimeout(5.0)
        for _ in range(2):
            session.receive(0.0, time.time_ns)
            with server.accept()[0] as peer:
                peer.sendall(packed(heartbeat(), message("attitude")))
                assert len(session.receive(5.0, time.time_ns)) == 1
            for _ in range(4):
                session.receive(0.0, time.time_ns)
            time.sleep(1.05)
    assert faults == ["was lost: check the cable"] * 2


@pytest.mark.parametrize("text", ["", "udp", "tcp:127.0.0.1:99999", "/bin/true", "flight.tlog"])
def test_a_connection_is_a_device_or_a_socket(text):
    with pytest.raises(InputError, match="connection cannot be"):
        opener(text, 57_600)


@given(st.floats(-2e-4, 2e-4), st.integers(0, 99))
def test_the_clock_through_jitter_drift_and_a_reboot(drift, seed):
    clock, rng, errors = Clock(), np.random.default_rng(seed), []
    for sent in range(0, 400 * m.SECOND, 100 * MILLI):
        boot = round((sent + 50 * m.SECOND) % (250 * m.SECOND) * (1.0 + drift))
        arrival = NOW + sent + round(rng.exponential(30 * MILLI))
        assert clock.hear(boot, arrival) == (sent == 200 * m.SECOND)
        if sent % (200 * m.SECOND) > 10 * m.SECOND:
            errors.append(clock.stamp(boot, arrival) - NOW - sent)
    assert np.abs(errors).max() < 10 * MILLI


@given(
    st.sampled_from(
        [
            "gimbal_device_attitude_status",
            "attitude",
            "raw_imu",
            "gps_raw_int",
            "distance_sensor",
            "param_value",
        ]
    ),
    st.data(),
)
def test_any_values_in_a_message_are_survived(kind, data):
    made, telemetry = getattr(mavlink, f"MAVLink_{kind}_message"), Telemetry(Clock(), 0, list)
    payload = data.draw(st.binary(min_size=made.unpacker.size, max_size=made.unpacker.size))
    raw = mavlink.MAVLink_message(made.id, kind)._pack(
        mavlink.MAVLink(None, 1, 1), made.crc_extra, payload
    )
    for each in parsed(packed(heartbeat(), message("attitude")) + raw):
        for sample in telemetry.read(each, NOW):
            assert NOW - 3 * m.SECOND < sample.stamp <= NOW + MILLI


def test_the_velocity_that_is_sent_turns_with_a_wings_nose():
    receiver, rate, speed = Receiver(), 0.3, 20.0
    for ms in range(-1500, 501, 20):
        receiver.hear(m.Attitude(NOW + ms * MILLI, from_turn(0.0, 0.0, rate * ms / 1e3)))
    for seconds in (-0.5, 0.0):
        velocity = rect(speed, rate * (seconds - 0.25))
        receiver.take(TRACK._replace(stamp=NOW + round(seconds * m.SECOND), velocity_mps=velocity))
    solution = receiver.at(NOW + 500 * MILLI, has_wings=True)
    assert abs(solution.velocity_mps - rect(speed, 0.5 * rate)) < 0.1
    assert abs(TRACK.fix.step_to(solution.fix, 0.0) - rect(0.5 * speed, 0.25 * rate)) < 0.1


def sent_and_true_velocities(seed, **changes):
    """Of a multicopter that dashes and stops. Each frame comes a fifth of a second late."""
    legs = [(0, 0), (150, 0), (150, 120), (20, 60), (20, 200)]
    points = [{"east_m": east, "north_m": north, "up_m": 50, "hold_s": 3} for east, north in legs]
    motion = {"speed_mps": 13, "corner_s": 7, "waypoints": points}
    flight = Flight(scenario_from({"base": "copter", "motion": motion} | changes), seed)
    localizer, receiver, late, rows = Localizer(LocalizerSettings()), Receiver(), [], []
    for now, sample in flight:
        if not isinstance(sample, m.Truth):
            receiver.hear(sample)
            late += [each for each in localizer.push(sample) if each.place]
        while late and late[0].stamp < now - 200 * MILLI:
            e = late.pop(0)
            track = e.stamp, e.place.fix, 4.0, *e.mean_velocity
            receiver.dynamics = e.dynamics
            receiver.take(m.Track(*track))
        if isinstance(sample, m.Altitude) and (sent := receiver.at(now, has_wings=False)):
            east, north, _ = flight.path.velocity(np.array([(now - START) / m.SECOND]))[0]
            rows.append((sent.velocity_mps, complex(east, north), sent.speed_sigma_mps))
    return np.array(rows[100:]).T


def test_a_multicopters_velocity_follows_its_lean():
    sent, truth, sigmas = sent_and_true_velocities(0)
    assert np.abs(truth).max() > 12.0
    assert np.sqrt(np.mean(np.abs(sent - truth) ** 2)) < 0.7
    assert np.mean(np.abs(sent - truth) < 3.0 * sigmas.real) > 0.97


@pytest.mark.parametrize("is_on_ground", [False, True])
def test_levelling_after_a_touchdown_in_wind_is_no_acceleration(is_on_ground):
    receiver = Receiver()
    for ms in range(-10_000, 501, 20):
        receiver.hear(m.Attitude(NOW + ms * MILLI, from_turn(0.3 * (ms < 0), 0.0, 0.0)))
        if ms <= 0 and ms % 500 == 0:
            receiver.dynamics = m.Dynamics(m.Airframe.STANDING if is_on_ground else m.Airframe.WING)
            receiver.take(
                TRACK._replace(stamp=NOW + ms * MILLI, velocity_mps=0j, velocity_variance=0.01)
            )
    speed_mps = abs(receiver.at(NOW + 500 * MILLI, has_wings=False).velocity_mps)
    assert speed_mps == pytest.approx(0.0 if is_on_ground else 1.4, abs=0.2)


def test_the_pilot_hears_each_change_once_and_briefly(tmp_path):
    with (tmp_path / "link").open("wb") as file:
        announcer = Announcer(mavlink.MAVLink(file))
        announcer.tell(OK, "Position good to 3 m", 0.0)
        announcer.tell(OK, "Position good to 14 m", 9.0)
        announcer.tell(
            ERROR, "Position is a guess: no landmarks, and no distance, airspeed or GPS", 10.0
        )
    assert [(each.severity, each.text) for each in parsed((tmp_path / "link").read_bytes())] == [
        (6, "VIO: Position good to 3 m"),
        (2, "VIO: Position is a guess: no landmarks, and no"),
    ]


def test_an_impossible_pressure_or_attitude_does_not_reach_the_fix():
    def sent(*bad):
        receiver = Receiver()
        for each in (m.Pressure(NOW, 95_000.0), m.Attitude(NOW, (0.0, 0.0, 0.0, 1.0)), *bad):
            receiver.hear(each)
        receiver.take(m.Track(NOW, Fix(47.0, 8.0), 4.0, 10.0, 0.0, 1.0))
        return receiver.at(NOW + m.SECOND // 2, has_wings=False)

    assert sent(m.Pressure(NOW + 1, 0.0), m.Attitude(NOW + 10**8, (3e38, 0.0, 0.0, 1.0))) == sent()
