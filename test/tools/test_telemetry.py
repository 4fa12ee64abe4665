"""DJI's subtitles and AirData's records, against values that were read off the files."""

from contextlib import suppress

import numpy as np
import pytest
from flying import SHARED, needs_shared
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import InputError
from ptctr_vio.importing.dji import airdata
from ptctr_vio.importing.dji.cues import parse, read_cues
from ptctr_vio.importing.dji.subtitles import subtitles

# The first fix, the first and the last height, the length in seconds, and the focal length.
FILES = {
    "MAVIC3.srt": (3.41531, -3.37440, -2.4, 3.6, 246.3, 24.0),
    "air2s.srt": (41.424724, 2.234156, 117.0, 117.0, 0.5, 24.0),
    "matrice_300.srt": (36.6146, -6.1120, 0.3, 0.0, 380.0, None),
    "mavic_mini.SRT": (48.0771, -121.7458, 200.7, 200.8, 116.0, None),
    "mavic_pro.SRT": (-20.2533, 149.0251, 1.9, 0.0, 467.0, None),
    "old_format.SRT": (-20.2533, 149.0251, 1.9, 0.0, 467.0, None),
    "p4_rtk.SRT": (-34.237922, -58.851745, 85.8, 85.8, 54.0, None),
    "Avata360.SRT": (53.365080, 6.460739, 5.4, 5.4, 0.1, 28.0),
    "Mini5PRO.SRT": (53.365108, 6.460719, 6.0, 6.0, 0.1, 24.0),
    "avata2.SRT": (39.906217, 116.391305, 91.2, 91.2, 0.0, None),
    "neo2_no_fix.SRT": (32.848932, -84.861966, 0.4, 0.4, 0.1, None),
}
RECORD = """\
time(millisecond),datetime(utc),latitude,longitude,height_above_takeoff(meters),isVideo,message
0,2026-05-01 10:00:00,0,0,1.5,0,
100,2026-05-01 10:00:00,47.5,8.25,2.5,1,Ветер, осторожно
200,2026-05-01 10:00:00,47.5,8.26,n/a,1,
300,2026-05-01 10:00:00,47.5,8.27,3.5,1,"Low battery
400,2026-05-01 10:00:00,47.5,8.27,3.5,1,
99999999999,2026-05-01 10:00:00,47.5,8.26,3.0,1,
500,2026-05-01 10:00:00,47.5,8.28,4.5,1,
"""


def path_of(name):
    return next((SHARED / "telemetry").glob(f"*/{name}"))


def read(name):
    return subtitles([(0, read_cues(path_of(name)))], name)


def line_of_sight_deg(gimbal):
    east, north, up = Rotation.from_quat(gimbal.world_from_body).apply([0, 0, -1])
    return np.degrees([np.arcsin(up), np.arctan2(east, north)])


@needs_shared
@pytest.mark.parametrize("name", FILES)
def test_each_generation_of_subtitles(name):
    *fix, first_m, last_m, length_s, film_mm = FILES[name]
    log, timing = read(name)
    assert log.fixes[0].fix == tuple(fix)
    assert [log.of(m.Altitude)[at].metres for at in (0, -1)] == [first_m, last_m]
    assert (log.end - log.start) / m.SECOND == pytest.approx(length_s, abs=0.1)
    assert {(each.film_mm, each.zoom) for each in read_cues(path_of(name))} == {(film_mm, 1.0)}
    assert timing.pieces == ((0.0, -1.0 * (name in ("mavic_pro.SRT", "old_format.SRT"))),)
    assert not log.warnings


@needs_shared
def test_their_gimbals_missing_fixes_and_coarse_steps():
    for name, angles in (("p4_rtk.SRT", [-24.4, 110.4]), ("Avata360.SRT", [0.0, -162.8])):
        assert line_of_sight_deg(read(name).log.of(m.Gimbal)[0]) == pytest.approx(angles)
    assert not read("neo2_no_fix.SRT").log.of(m.Gps)[0].fix.is_valid
    assert read("mavic_mini.SRT").log.fixes[0].variance > 11.0**2 / 12.0
    assert read("p4_rtk.SRT").log.fixes[0].variance == 0.0


@needs_shared
@pytest.mark.parametrize(
    ("name", "cause"),
    [("mavic_2pro_new.SRT", "lacks a height"), ("mavic_air.SRT", "lacks a place and a height")],
)
def test_subtitles_without_a_height_are_refused(name, cause):
    with pytest.raises(InputError, match=f"{name} {cause}: .* --log"):
        read(name)


@needs_shared
def test_a_real_flight_record():
    log = airdata.read(SHARED / "telemetry" / "sitrec" / "airdata.csv")
    at = int(np.searchsorted(log.seconds(log.of(m.Altitude)), 299.8))
    assert log.of(m.Gps)[at].fix == (38.7225301402774, -121.168869507016)
    assert log.of(m.Altitude)[at].metres == pytest.approx(47.6)
    assert line_of_sight_deg(log.of(m.Gimbal)[at]) == pytest.approx([-6.8, 80.6])
    starts_s = [(start - log.start) / m.SECOND for start, _ in log.recordings]
    assert starts_s == pytest.approx([0.0, 66.9, 168.7, 228.3, 343.3])
    assert not log.warnings


def test_a_record_in_metres_with_its_flaws(tmp_path):
    (tmp_path / "r.csv").write_text(RECORD + "600,2026-05\0\0\0", "utf-8")
    log = airdata.read(tmp_path / "r.csv")
    assert [each.metres for each in log.of(m.Altitude)] == [1.5, 2.5, 3.5, 3.5, 4.5]
    assert [each.fix[1] for each in log.fixes] == [8.25, 8.27, 8.27, 8.28]
    assert log.start == 1_777_629_600 * m.SECOND
    assert log.warnings == [
        "r.csv has 1 record that cannot be read, left out",
        "r.csv has 1 record with a wild stamp, left out",
    ]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("GPS (n/a, n/a, 0), D n/a, H 10.0ft, H.S 3.0m/s", {"height_m": 3.048, "decimals": 0}),
        ("DZOOM 2.000, RTK (8.5, 47.25, 50), H -1.5m", {"fix": (47.25, 8.5), "zoom": 2.0}),
        ("GPS(151.5,-33.5,12.5) BAROMETER: 7M", {"fix": (-33.5, 151.5), "height_m": 7.0}),
        ("[focal_len : 224] [dzoom_ratio: 15000, delta:0]", {"film_mm": 22.4, "zoom": 1.5}),
        ("[focal_len: 162.00] 2026-02-30 10:00:00", {"film_mm": 162.0, "clock_s": None}),
    ],
)
def test_other_wordings(text, values):
    cue = parse(0, text)
    assert {name: getattr(cue, name) for name in values} == values


def cues(*rows):
    text = "2026-05-01 10:{:02}:{:02} GPS(8.0,{},9) BAROMETER:50"
    return [parse(at * m.SECOND, text.format(*divmod(s, 60), north)) for at, s, north in rows]


def test_a_cut_is_put_back_and_a_clock_that_is_set_is_none():
    start = [(at, at, 47.0) for at in range(4)]
    cut = subtitles([(0, cues(*start, *[(at, at + 90, 47.01) for at in range(4, 8)]))], "a")
    assert cut.timing.in_log(np.array([3.0, 4.0])) == pytest.approx([3.0, 94.0])
    assert cut.log.seconds(cut.log.of(m.Altitude))[3:5] == pytest.approx([3.0, 94.0])
    was_set = subtitles([(0, cues(*start, *[(at, at + 90, 47.0) for at in range(4, 8)]))], "a")
    assert was_set.log.end - was_set.log.start == 7 * m.SECOND


def test_slow_motion_is_named_and_corrected():
    log, timing = subtitles([(0, cues(*[(at, at // 4, 47.0) for at in range(400)]))], "a")
    assert timing.rate == pytest.approx(0.25, abs=0.015)
    assert "wrong frame rate" in log.warnings[0]


@given(st.integers(0, 400), st.text("0123456789:,.-> \n()GPSH", max_size=30))
def test_damaged_subtitles_are_read_or_refused(tmp_path, at, junk):
    cue = "{0}\n00:00:0{0},000 --> 00:00:09,000\n2026.05.01 10:00:0{0} GPS(8.1,47.{0},9) H 5m\n\n"
    text = "".join(map(cue.format, range(8)))
    (tmp_path / "a.srt").write_text(text[:at] + junk + text[at + 5 :])
    with suppress(InputError):
        log = subtitles([(0, read_cues(tmp_path / "a.srt"))], "a.srt").log
        assert len(log.of(m.Altitude)) >= 5
        assert (np.diff([each.stamp for each in log.of(m.Altitude)]) > 0).all()
