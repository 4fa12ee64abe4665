"""Folders of photos as they come off a card."""

from datetime import datetime, timezone

import numpy as np
import PIL.Image
import pytest
from commands import replay, run
from flying import SHARED, needs_shared
from rewriting import contents
from scipy.spatial.transform import Rotation

from ptctr_vio import measurements as m
from ptctr_vio.autopilot.logs.reading import read_log
from ptctr_vio.messages.decode import quaternion_of

SPACES = {
    "dji": "http://www.dji.com/drone-dji/1.0/",
    "parrot": "http://www.parrot.com/drone-parrot/1.0/",
    "pix4d": "http://pix4d.com/camera/1.0/",
}
DOWN_AND_EAST = {
    "dji": {"GimbalRollDegree": 0, "GimbalPitchDegree": -90, "GimbalYawDegree": "+90.0"},
    "parrot": {"CameraRollDegree": 0, "CameraPitchDegree": -90, "CameraYawDegree": 90},
    "pix4d": {"Roll": 0, "Pitch": 0, "Yaw": "900/10"},
}


def photo(file, second, fix=None, maker="dji", height=50, orientation=1, prologue="", **changes):
    """A tag that is changed to None is left out."""
    tags = DOWN_AND_EAST[maker] | {
        "RelativeAltitude" if maker == "dji" else "AboveGroundAltitude": height
    }
    body = "".join(f"<m:{k}>{v}</m:{k}>" for k, v in (tags | changes).items() if v is not None)
    spaces = f'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:m="{SPACES[maker]}"'
    xmp = f"{prologue}<rdf:RDF {spaces}><rdf:Description>{body}</rdf:Description></rdf:RDF>"
    exif, (latitude, longitude) = PIL.Image.Exif(), fix or (-33.0, -70.0 + 1e-4 * second)
    exif[0x0112] = orientation
    when = datetime.fromtimestamp(second, timezone.utc).strftime("%Y:%m:%d %H:%M:%S")
    exif[0x8769] = {0x9003: when, 0xA405: 24, 0xA002: 4000, 0xA003: 3000}
    if latitude:
        sides = {1: "NS"[latitude < 0], 3: "EW"[longitude < 0]}
        exif[0x8825] = sides | {2: (abs(latitude), 0, 0), 4: (abs(longitude), 0, 0), 6: 600.0}
    PIL.Image.new("L", (160, 120), 99).save(file, "JPEG", exif=exif, xmp=xmp.encode())


def imported(folder, *options):
    printed, found = run("import", folder, *options, "--out", folder / "bag"), {}
    for topic, _, message in contents(folder / "bag"):
        found.setdefault(topic[1:], []).append(message)
    return printed, found


@pytest.mark.parametrize("maker", SPACES)
def test_each_makers_tags(tmp_path, maker):
    for second in (1, 3):
        photo(tmp_path / f"{second}.jpg", second, maker=maker)
    _, found = imported(tmp_path)
    assert Rotation.from_quat(quaternion_of(found["imu"][0].orientation)).magnitude() < 1e-9
    assert (found["gps"][1].latitude, found["gps"][1].longitude) == pytest.approx((-33, -69.9997))
    assert found["altitude"][0].point.z == 50.0
    assert found["camera_info"][0].k[0] == pytest.approx(24 / 43.27 * 200)
    assert found["ground_truth"][1].pose.position.x == pytest.approx(18.7, abs=0.1)


def test_a_card_as_it_really_is(tmp_path):
    for folder in ("100MEDIA", "101MEDIA"):
        (tmp_path / folder).mkdir()
    names = (
        "100MEDIA/DJI_0998.JPG",
        "100MEDIA/dji_0999.jpeg",
        "101MEDIA/DJI_0001.Jpg",
        "DJI_0002.jpg",
    )
    for index, (name, second) in enumerate(zip(names, (10, 11, 11, 12), strict=True)):
        photo(
            tmp_path / name, second, (-33.0, -70.0 + 1e-4 * index), orientation=(1, 6, 3, 8)[index]
        )
    photo(tmp_path / "DJI_0990.JPG", 1, height=0.3)
    photo(tmp_path / "DJI_0003.JPG", 14, GimbalPitchDegree=-5)
    for stray in ("._DJI_0998.JPG", "Thumbs.db", "broken.jpg"):
        (tmp_path / stray).write_bytes(b"stray")
    printed, found = imported(tmp_path)
    assert "1 taken on the ground: DJI_0990.JPG" in printed
    assert "1 that do not look down: DJI_0003.JPG" in printed
    assert "broken.jpg is no readable picture" in printed
    np.testing.assert_allclose(np.diff([each.longitude for each in found["gps"]]), [1e-4] * 3, 0.01)
    assert [each.header.stamp.nanosec for each in found["gps"]] == [0, 0, 500_000_000, 0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"GimbalYawDegree": None}, "2.jpg lacks the tag GimbalYawDegree"),
        ({"height": None}, "2.jpg lacks the tag RelativeAltitude"),
        ({"fix": (0, 0)}, "2.jpg lacks the tag GPSLatitude"),
        ({"height": "&e;", "prologue": '<!DOCTYPE x [<!ENTITY e "50">]>'}, "2.jpg: its XMP"),
    ],
)
def test_a_missing_tag_or_an_entity_is_named_with_its_photo(tmp_path, changes, cause):
    for second in (1, 2, 3):
        photo(tmp_path / f"{second}.jpg", second, **changes if second == 2 else {})
    assert cause in run("import", tmp_path, "--out", tmp_path / "out" / "bag", status=2)
    assert not any(tmp_path.glob("out/*"))
    assert "ptctr-vio import" in run("replay", tmp_path, "--out", tmp_path / "out", status=2)


@needs_shared
def test_a_log_supplies_what_the_photos_lack(tmp_path):
    log = read_log(path := SHARED / "logs" / "arduplane.tlog")
    fixes = log.of(m.Gps)[400:480:20]
    for each in fixes:
        second = round((each.stamp - fixes[0].stamp) / m.SECOND) + 1000
        photo(tmp_path / f"{second}.jpg", second, each.fix, height=None, GimbalYawDegree=None)
    _, found = imported(tmp_path, "--log", path)
    then = min(log.of(m.Attitude), key=lambda each: abs(each.stamp - fixes[0].stamp))
    ours, its = map(
        Rotation.from_quat, (quaternion_of(found["imu"][0].orientation), then.world_from_body)
    )
    assert (ours * its.inv()).magnitude() < 0.1
    assert found["altitude"][0].point.z == pytest.approx(150.0, abs=15.0)


@needs_shared
@pytest.mark.parametrize(("name", "half_s", "turned"), [("dji", 90, 6), ("sensefly", 70, 0)])
@pytest.mark.long
def test_real_cards(tmp_path, name, half_s, turned):
    printed = run("import", SHARED / "photos" / name, "--out", tmp_path / "bag")
    assert printed.count("DJI_002") == turned
    result = replay(tmp_path / "bag", tmp_path / "out", "--deny-gps", half_s)
    assert result.frames_by_status["vision"] >= 0.8 * (result.frames - 1)
    assert result.truth_is_gps and result.distance_without_gps_m > 50.0
    assert result.final_nees < 11.8
