"""`ground.db`: what it keeps, which files are refused, and which keyframes give way."""

import json
import re
import shutil
import sqlite3
import subprocess
import sys
import zlib
from contextlib import closing

import numpy as np
import pytest
from commands import run
from flying import query_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core.errors import InputError
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.core.measurements import Image
from ptctr_vio.places import query
from ptctr_vio.places.camera_pose import CameraPose
from ptctr_vio.places.finder import Places
from ptctr_vio.places.ground.atlas import Atlas
from ptctr_vio.places.ground.keyframe import Keyframe
from ptctr_vio.places.ground.store import Store, read
from ptctr_vio.places.ground.views import Framing, View

HOME, DOWN = Fix(47.0, 8.0), np.diag([1.0, -1.0, -1.0])
FRAMING = Framing(
    np.array([[0.005, 0, -0.48], [0, 0.005, -0.48], [0, 0, 1]]),
    np.array([[0.0, 0], [192, 0], [192, 192], [0, 192]]),
)


def view(seed):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=(192, 192)), 2.0)
    return View((128 + 300 * noise).clip(0, 255).astype(np.uint8), FRAMING)


def keyframe(stamp, position, sigma_m=1.0):
    covariance = np.diag([sigma_m**2] * 2 + [1e-4] * 3 + [1.0] * 3)
    place = position, HOME.moved(position, 0.0), DOWN, 50.0, covariance
    return Keyframe(
        0, stamp, CameraPose(*place, 0j, 0.01j, 0.05, np.empty((0, 3)), 0, None), FRAMING
    )


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    atlas = Atlas(Store(path := tmp_path_factory.mktemp("ground") / "ground.db"))
    for number in range(4):
        atlas.add(keyframe(number, 40.0 * number + 0j), view(number))
    atlas.store.commit()
    return path


@pytest.fixture
def file(sound, tmp_path):
    return shutil.copyfile(sound, tmp_path / "my ground?.db")


def execute(path, statement, *values):
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement, values).fetchall()


def forge(path, **changes):
    """Change a record, and give it the right checksum."""
    key, text = execute(path, "SELECT key, record FROM places")[0]
    text = json.dumps(json.loads(text) | changes)
    execute(path, "REPLACE INTO places VALUES (?, ?, ?)", key, text, zlib.crc32(text.encode()))


def flip(path, at):
    data = bytearray(path.read_bytes())
    data[at % len(data)] ^= 0x55
    path.write_bytes(data)


def test_a_file_gives_back_its_places_and_finds_its_pictures(file):
    atlas = Places(LocalizerSettings(known_ground=str(file))).atlas
    best = atlas.keyframes[atlas.index.votes(view(2)).argmax()]
    assert (len(atlas.keyframes), best.stamp, best.pose.slope) == (4, 2, 0.01j)
    assert HOME.step_to(best.pose.fix, 0.0) == pytest.approx(80.0)
    np.testing.assert_array_equal(best.pose.covariance, keyframe(2, 80).pose.covariance)


SPOILS = {
    "is not a ground.db": [
        lambda path: path.write_text("latitude,longitude\n"),
        lambda path: execute(path, "PRAGMA application_id = 0"),
    ],
    "is of a newer ptctr_vio": [lambda path: execute(path, "PRAGMA user_version = 2")],
    "is damaged": [
        lambda path: path.write_bytes(path.read_bytes()[:-5000]),
        lambda path: flip(path, path.read_bytes().index(b"JFIF") + 700),
        lambda path: execute(path, "DELETE FROM pictures"),
        lambda path: execute(path, "CREATE TRIGGER t AFTER INSERT ON places BEGIN SELECT 1; END"),
        lambda path: forge(path, depth_m=float("nan")),
        lambda path: forge(path, fix=[100, 0]),
        lambda path: forge(path, covariance=(-np.eye(8)).tolist()),
        lambda path: forge(path, outline="__import__('os')"),
        lambda path: forge(path, covariance=np.diag([1e9, -100, 1, 1, 1, 1, 1, 1]).tolist()),
        lambda path: forge(path, stamp=1e30),
    ],
}


@pytest.mark.parametrize("setting", ["known_ground", "save_ground"])
@pytest.mark.parametrize(("cause", "spoil"), [(c, e) for c, each in SPOILS.items() for e in each])
def test_a_bad_file_is_refused_by_name_and_not_changed(file, setting, cause, spoil):
    spoil(file)
    before, settings = file.read_bytes(), LocalizerSettings(**{setting: str(file)})
    if setting == "save_ground":  # The flight goes on without it.
        problem = Places(settings, settings.save_ground).problem
        assert problem.startswith(f"No ground is saved: {file} {cause}")
    else:
        with pytest.raises(InputError, match=f"^{setting}: {re.escape(str(file))} {cause}"):
            Places(settings)
    assert (file.read_bytes(), list(file.parent.iterdir())) == (before, [file])


@given(at=st.integers(0, 10**6))
def test_any_changed_byte_is_refused_or_changes_nothing(sound, tmp_path_factory, at):
    def content(path):
        return [(repr(keyframe[1:]), jpeg, words) for keyframe, jpeg, words in read(path)]

    flip(file := shutil.copyfile(sound, tmp_path_factory.mktemp("flip") / "ground.db"), at)
    try:
        assert content(file) == content(sound)
    except InputError as error:
        assert "ground.db" in str(error)


def test_a_kill_in_the_middle_of_a_write_loses_only_that_write(file):
    writer = (
        "import os, sqlite3, sys; db = sqlite3.connect(sys.argv[1]); "
        "db.execute('PRAGMA cache_size = 1'); "
        "db.execute('UPDATE pictures SET jpeg = zeroblob(99999)'); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", writer, file], check=True)
    before = {each: each.read_bytes() for each in file.parent.iterdir()}
    assert len(before) == 2 and len(list(read(file))) == 4
    assert before == {each: each.read_bytes() for each in file.parent.iterdir()}
    assert len(Atlas(Store(file)).keyframes) == 4


def test_known_ground_is_never_written(file, bag, tmp_path):
    with pytest.raises(InputError, match="is also known_ground"):
        Places(LocalizerSettings(known_ground=str(file)), str(file))
    (tmp_path / "params.yaml").write_text(f"known_ground: {file.rename(tmp_path / 'ground.db')}")
    options = "--params", tmp_path / "params.yaml", "--overwrite"
    assert "would replace known_ground" in run("replay", bag, *options, "--out", tmp_path, status=2)
    assert "known_ground it lacks" in run(
        "replay", bag, *options, "--out", tmp_path / "o", status=2
    )


def test_a_reader_only_delays_saving(file):
    atlas = Atlas(Store(file))
    with closing(sqlite3.connect(file)) as reader:
        reader.execute("BEGIN").execute("SELECT * FROM places").fetchone()
        atlas.add(keyframe(9, 900j), view(9))
        atlas.store.commit()
    atlas.store.commit()
    assert len(list(read(file))) == 5


def test_a_full_disk_keeps_what_was_remembered(file):
    places = Places(LocalizerSettings(), str(file))
    places.atlas.store._db.execute("PRAGMA max_page_count = 1")
    unplaced = keyframe(9, 900j).pose
    border = 0.45 * np.exp(2j * np.pi * np.arange(16) / 16)
    for stamp, seed in enumerate((9, 8, 2), 100):
        picture = Image(stamp, view(seed).grey)
        seen = query.View(picture, lambda at: 200 * at + 96 + 96j, border)
        known = {"pose": unplaced, "margin_m": 900, "is_scaled": True, "tracked_since": 0}
        answer = places.answer(query_of(stamp, view=seen, is_for_ground=True, **known))
    assert "disk is full" in dict(answer.faults)["save_ground"]
    assert (answer.keyframes, len(answer.recognitions), len(list(read(file)))) == (4, 1, 4)


def test_past_the_limit_the_crowded_and_poorly_placed_give_way():
    atlas = Atlas(Store(), limit=4)
    places = [(0j, 1.0), (100.0, 1.0), (101.0, 1.0), (200.0, 90.0), (300.0, 1.0), (400.0, 1.0)]
    for stamp, (position, sigma_m) in enumerate(places):
        atlas.add(keyframe(stamp, complex(position), sigma_m), view(stamp))
    assert [each.stamp for each in atlas.keyframes] == [0, 1, 4, 5]
    assert sorted(each.stamp for each, _ in atlas.store.keyframes()) == [0, 1, 4, 5]
    assert atlas.index.votes(view(4)).argmax() == 2
