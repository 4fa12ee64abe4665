"""The autopilots' logs, against what their own libraries read."""

import runpy
import struct
from contextlib import suppress

import numpy as np
import pytest
from flying import SHARED, needs_shared
from hypothesis import given, settings
from hypothesis import strategies as st
from pymavlink import mavutil
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from pyulog import ULog
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from ptctr_vio.autopilot.fixes import gps_input
from ptctr_vio.autopilot.logs.reading import MAX_BYTES, read_log
from ptctr_vio.autopilot.receiver import Solution
from ptctr_vio.autopilot.vehicle import Vehicle
from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import InputError
from ptctr_vio.core.geodesy import Fix

LOGS = SHARED / "logs"
NAMES = ("arduplane.tlog", "arducopter.bin", "px4_cube.ulg", "px4_sitl.ulg")


def by_pymavlink(path):
    """Rows of seconds, roll, pitch and yaw; pascals; and places."""
    reader, angles, pascals, places = mavutil.mavlink_connection(str(path)), [], [], []
    kinds = ["ATTITUDE", "SCALED_PRESSURE", "GPS_RAW_INT", "ATT", "BARO", "GPS"]
    while it := reader.recv_match(type=kinds):
        match it.get_type():
            case "ATTITUDE":
                angles.append([it.time_boot_ms / 1e3, it.roll, it.pitch, it.yaw])
            case "ATT":
                angles.append([it.TimeMS / 1e3, *np.radians([it.Roll, it.Pitch, it.Yaw])])
            case "SCALED_PRESSURE":
                pascals.append(100 * it.press_abs)
            case "BARO":
                pascals.append(it.Press)
            case "GPS_RAW_INT" if it.fix_type >= 3:
                places.append([it.lat / 1e7, it.lon / 1e7, it.alt / 1e3])
            case "GPS" if it.Status >= 3:
                places.append([it.Lat, it.Lng, it.Alt])
    reader.close()
    return np.array(angles), pascals, places


def by_pyulog(path):
    topics = {each.name: each.data for each in ULog(str(path)).data_list if each.multi_id == 0}
    attitude, gps = topics["vehicle_attitude"], topics.get("vehicle_gps_position", {})
    turns = Rotation.from_quat(np.transpose([attitude[f"q[{i}]"] for i in (1, 2, 3, 0)]))
    angles = np.column_stack([attitude["timestamp"] / 1e6, turns.as_euler("xyz")])
    if "lat" in gps:
        places = np.transpose([gps["lat"] / 1e7, gps["lon"] / 1e7, gps["alt"] / 1e3])
    else:
        places = np.transpose([gps[k] for k in ("latitude_deg", "longitude_deg", "altitude_msl_m")])
    return angles, topics["vehicle_air_data"]["baro_pressure_pa"], places[gps["fix_type"] >= 3]


def are_among(ours, theirs):
    """A log may repeat a sample, or hold them more densely than they are kept."""
    ours, theirs = ([tuple(np.ravel(each).tolist()) for each in rows] for rows in (ours, theirs))
    return set(ours) <= set(theirs) and len(ours) >= 0.5 * len(set(theirs))


@needs_shared
def test_a_logs_gps_is_above_the_ellipsoid_where_the_log_says_how_high_that_is():
    px4, ardupilot = (read_log(LOGS / name).fixes[0] for name in ("px4_cube.ulg", "arducopter.bin"))
    assert px4.altitude_m - px4.above_sea_m == pytest.approx(40.0, abs=2.0)  # In Trondheim.
    assert np.isnan(ardupilot.altitude_m)


@needs_shared
@pytest.mark.parametrize("name", NAMES)
def test_attitude_height_and_gps_are_the_logs_own(name):
    angles, pascals, places = (by_pyulog if name.endswith("ulg") else by_pymavlink)(LOGS / name)
    log = read_log(LOGS / name)
    seconds = np.array([each.stamp - log.start for each in log.of(m.Attitude)]) / m.SECOND
    _, roll, pitch, yaw = angles[np.searchsorted(angles[:, 0] - angles[0, 0], seconds - 1e-5)].T
    expected = Rotation.from_euler("ZYX", np.column_stack([np.pi / 2 - yaw, -pitch, roll]))
    turns = Rotation.from_quat([each.world_from_body for each in log.of(m.Attitude)])
    assert seconds[-1] == pytest.approx(np.ptp(angles[:, 0]), abs=0.02)
    assert (turns * expected.inv()).magnitude().max() < 1e-5
    assert are_among([each.pascals for each in log.of(m.Pressure)], pascals)
    assert are_among([(*e.fix, e.above_sea_m) for e in log.of(m.Gps) if e.fix.is_valid], places)


@needs_shared
@pytest.mark.parametrize("name", NAMES[2:])
def test_a_ulogs_samples_are_its_own_turned_forward_left_up(name):
    logged = ULog(str(LOGS / name)).get_dataset("sensor_combined").data
    names = (f"{part}[{axis}]" for part in ("gyro_rad", "accelerometer_m_s2") for axis in range(3))
    expected = np.transpose([logged[each] for each in names]) * (2 * [1, -1, -1])
    raw = read_log(LOGS / name).of(m.RawImu)
    assert are_among([each.rates + each.specific_force for each in raw], expected)


@needs_shared
def test_a_dataflash_logs_samples_turn_as_its_attitude_does_and_feel_gravity_upward():
    log = read_log(LOGS / "arducopter.bin")
    raw, attitudes = log.of(m.RawImu), log.of(m.Attitude)[::5]
    stamps, at = (np.array([e.stamp - log.start for e in each]) / 1e9 for each in (raw, attitudes))
    turns = Rotation.from_quat([each.world_from_body for each in attitudes])
    summed = cumulative_trapezoid([each.rates for each in raw], stamps, axis=0, initial=0)
    felt = np.diff([np.interp(at, stamps, each) for each in summed.T]).T
    reported = (turns[:-1].inv() * turns[1:]).as_rotvec()
    misfits, sizes = np.percentile(np.abs([felt - reported, reported]), 90, axis=1)
    assert (misfits < 0.25 * sizes).all()
    assert np.median([each.specific_force[2] for each in raw]) == pytest.approx(9.8, abs=0.5)


@pytest.mark.parametrize(("each_record", "count"), [(1, 0), (3, 1800)])
def test_a_tlogs_samples_are_kept_only_where_they_are_fast_enough(tmp_path, each_record, count):
    link, data = mavlink.MAVLink(None, 1, 1), b""
    for ms in np.linspace(5000, 65_000, 600 * each_record).astype(int).tolist():
        for message in (
            link.heartbeat_encode(2, 3, 0, 0, 0),
            link.attitude_encode(ms, 0, 0, 0, 0, 0, 0),
            link.scaled_pressure_encode(ms, 950, 0, 0),
            link.raw_imu_encode(1000 * ms, 0, 0, -1000, 0, 0, 0, 0, 0, 0),
        ):
            data += struct.pack(">Q", 1_790_000_000 * 10**6 + 1000 * ms) + message.pack(link)
    (tmp_path / "a.tlog").write_bytes(data)
    assert len(read_log(tmp_path / "a.tlog").of(m.RawImu)) == count


@needs_shared
@pytest.mark.parametrize("name", NAMES)
def test_a_truncated_log_gives_what_is_whole_with_a_warning(name, tmp_path):
    data = (LOGS / name).read_bytes()
    (tmp_path / "cut").write_bytes(data[: len(data) * 4 // 5 + 3])
    whole, cut = (read_log(each) for each in (LOGS / name, tmp_path / "cut"))
    count = len(cut.of(m.Attitude))
    assert 0.3 < count / len(whole.of(m.Attitude)) < 1.0
    assert cut.of(m.Attitude) == whole.of(m.Attitude)[:count]
    assert cut.warnings == ["cut is cut off or damaged; what is whole was used"]


@needs_shared
@settings(max_examples=20)
@given(st.sampled_from(NAMES), st.integers(0, 200_000), st.binary(min_size=1, max_size=300))
def test_a_damaged_log_is_read_or_refused(tmp_path, name, at, junk):
    data = (LOGS / name).read_bytes()[:500_000]
    (tmp_path / name).write_bytes(data[:at] + junk + data[at + 50 :])
    with suppress(InputError):
        assert (
            np.diff([each.stamp for each in read_log(tmp_path / name).of(m.Attitude)]) > 0
        ).all()


@pytest.mark.parametrize(("size", "cause"), [(0, "is no MAVLink"), (MAX_BYTES + 1, "larger than")])
def test_another_kind_of_file_or_a_huge_one_is_refused(tmp_path, size, cause):
    with (tmp_path / "flight.tlog").open("wb") as file:
        file.truncate(size)
    with pytest.raises(InputError, match=cause):
        read_log(tmp_path / "flight.tlog")


@needs_shared
def test_the_reported_logs(tmp_path):
    reported = runpy.run_path(str(SHARED / "reported.py"))
    for name in ("clock_is_set", "one_wild_stamp"):
        reported[name](tmp_path)
    whole, stepped = read_log(LOGS / NAMES[0]), read_log(tmp_path / "clock_is_set.tlog")
    for topic, samples in whole.topics.items():
        np.testing.assert_allclose(
            stepped.seconds(stepped.topics[topic]), whole.seconds(samples), atol=0.1
        )
    assert stepped.start + stepped.utc_offset == pytest.approx(
        whole.start + whole.utc_offset, abs=1e9
    )
    assert not stepped.warnings
    wild = read_log(tmp_path / "one_wild_stamp.bin")
    assert len(wild.of(m.Airspeed)) == 599
    assert wild.warnings == ["one_wild_stamp.bin has 1 record with a wild stamp, left out"]


def tlog(path, change=lambda index, us, ms: (us, ms), extra=()):
    """A minute at 10 Hz. ``change`` gives each attitude its recorder's and its own time."""
    link, data = mavlink.MAVLink(None, 1, 1), b""
    for index in range(600):
        us, ms = 1_790_000_000 * 10**6 + index * 10**5, 5000 + 100 * index
        odd_us, odd_ms = change(index, us, ms)
        for stamp, message in (
            (us, link.heartbeat_encode(2, 3, 0, 0, 0)),
            (odd_us, link.attitude_encode(odd_ms, 0, 0, 0, 0, 0, 0)),
            (us, link.scaled_pressure_encode(ms, 950, 0, 0)),
            *((us, each) for each in extra),
        ):
            data += struct.pack(">Q", stamp) + message.pack(link)
    path.write_bytes(data)
    return read_log(path)


@pytest.mark.parametrize("at", [0, 300, 599])
@pytest.mark.parametrize(
    ("by_us", "by_ms"), [(2**62, 0), (-(10**15), 0), (10**7, 0), (0, 2**31), (0, 900), (0, -4000)]
)
def test_one_wild_stamp_in_a_tlog_costs_at_most_its_record(tmp_path, at, by_us, by_ms):
    log = tlog(tmp_path / "a", lambda i, us, ms: (us + by_us * (i == at), ms + by_ms * (i == at)))
    assert len(log.of(m.Attitude)) >= 599 and len(log.of(m.Pressure)) >= 599
    assert np.ptp(log.seconds(log.of(m.Pressure)[1:])) == pytest.approx(59.8, abs=0.3)


@pytest.mark.parametrize("is_heard_going", [False, True])
def test_our_fix_in_a_tlog_is_known_without_the_parameters(tmp_path, is_heard_going):
    ours = Solution(Fix(47.0, 8.0), 400.0, 0j, 0.0, 3.0, 10.0, 0.5)
    sent = gps_input(ours, 0, Vehicle(1, 1, False, False))
    epv = 120 if is_heard_going else round(100 * sent.vdop)
    lost = mavlink.MAVLink_gps_raw_int_message(0, 1, 0, 0, 0, 9999, 9999, 0, 0, 0)
    back = mavlink.MAVLink_gps2_raw_message(0, 3, sent.lat, sent.lon, 0, 100, epv, 0, 0, 6, 0, 0)
    log = tlog(tmp_path / "a", extra=[*[sent] * is_heard_going, lost, back])
    assert len(log.of(m.Gps)) == 600 and not log.fixes
    back.satellites_visible = 14
    assert len(tlog(tmp_path / "b", extra=[lost, back]).fixes) >= 599


@needs_shared
def test_one_wild_stamp_in_a_ulog(tmp_path):
    ulog = ULog(str(LOGS / "px4_sitl.ulg"))
    ulog.write_ulog(str(tmp_path / "a.ulg"))
    stamp = struct.pack("<Q", ulog.get_dataset("vehicle_attitude").data["timestamp"][100])
    data = (tmp_path / "a.ulg").read_bytes()
    (tmp_path / "b.ulg").write_bytes(data.replace(stamp, struct.pack("<Q", 4 * 10**18)))
    whole, wild = (read_log(tmp_path / name) for name in ("a.ulg", "b.ulg"))
    assert len(set(whole.of(m.Attitude)) ^ set(wild.of(m.Attitude))) == 1
    assert "with a wild stamp" in wild.warnings[0]


def dataflash(path, *records):
    """Each record is a name, its format, its columns and its values."""
    kinds = {name: (form, columns) for name, form, columns, _ in records}
    numbers, codes = {name: 1 + i for i, name in enumerate(kinds)}, {"N": "16s", "L": "i"}
    packs = {
        name: "<" + "".join(codes.get(c, c) for c in form) for name, (form, _) in kinds.items()
    }
    data = b""
    for name, (form, columns) in kinds.items():
        texts = (each.encode() for each in (name, form, columns))
        size = 3 + struct.calcsize(packs[name])
        data += b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", numbers[name], size, *texts)
    for name, _, _, values in records:
        data += b"\xa3\x95" + bytes([numbers[name]]) + struct.pack(packs[name], *values)
    path.write_bytes(data)
    return read_log(path)


@pytest.mark.parametrize("second_type", [1, 14])
def test_a_logs_gimbal_and_the_receiver_that_had_a_fix_but_never_ours(tmp_path, second_type):
    records = [("PARM", "QNf", "TimeUS,Name,Value", (1, b"GPS2_TYPE", second_type))]
    for us in (10**6, 2 * 10**6):
        records += [
            ("ATT", "Qfff", "TimeUS,Roll,Pitch,Yaw", (us, 10, 0, 0)),
            ("BARO", "QBf", "TimeUS,I,Press", (us, 0, 95e3)),
            ("MNT", "QBfff", "TimeUS,I,Roll,Pitch,YawE", (us, 0, 0, -90, 90)),
            ("GPS", "QBBLLf", "TimeUS,I,Status,Lat,Lng,Alt", (us, 0, 1, 0, 0, 0)),
            ("GPS", "QBBLLf", "TimeUS,I,Status,Lat,Lng,Alt", (us, 1, 3, 47 * 10**7, 10**7, 9)),
        ]
    log = dataflash(tmp_path / "flight.bin", *records)
    assert [each.fix.is_valid for each in log.of(m.Gps)] == [second_type == 1] * 2
    assert Rotation.from_quat(log.of(m.Gimbal)[0].world_from_body).magnitude() < 1e-6


@needs_shared
def test_our_fix_in_px4s_selected_receiver_is_left_out(tmp_path):
    ulog = ULog(str(LOGS / "px4_sitl.ulg"))
    for topic in (each for each in ulog.data_list if "gps" in each.name and "epv" in each.data):
        topic.data = {name: column.copy() for name, column in topic.data.items()}
        is_late = topic.data["timestamp"] > np.median(topic.data["timestamp"])
        topic.data["satellites_used"][is_late], topic.data["epv"][is_late] = 6, 10.0
    ulog.write_ulog(str(tmp_path / "fed.ulg"))
    whole, fed = (
        read_log(each).of(m.Gps) for each in (LOGS / "px4_sitl.ulg", tmp_path / "fed.ulg")
    )
    assert fed == whole[: len(fed)]
    assert len(fed) == pytest.approx(len(whole) / 2, abs=1)
