"""Bags as people really have them."""

import shutil
import sqlite3

import numpy as np
import pytest
from commands import replay, run
from flying import SHARED, needs_shared
from hypothesis import given
from hypothesis import strategies as st
from rewriting import Stores, contents, write

from ptctr_vio.bags.reader import open_bag
from ptctr_vio.core.errors import InputError

SHAPES = {
    "sqlite": {"plugin": "SQLITE3"},
    "humble": {"plugin": "SQLITE3", "release": Stores.ROS2_HUMBLE},
    "kilted": {"release": Stores.ROS2_KILTED, "version": 9},
    "zstd chunks": {"compression": "STORAGE"},
    "zstd file": {"plugin": "SQLITE3", "compression": "FILE"},
    "zstd messages": {"compression": "MESSAGE"},
    "ros1": {"release": Stores.ROS1_NOETIC},
}


def storage_file(bag):
    return bag if bag.is_file() else next(p for p in bag.iterdir() if p.name != "metadata.yaml")


@pytest.fixture(scope="module")
def shapes(bag, tmp_path_factory):
    folder, messages = tmp_path_factory.mktemp("shapes"), contents(bag)
    copies = {name: write(folder / name, messages, **options) for name, options in SHAPES.items()}
    return {"mcap": bag, **copies}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_storage_gives_the_same_estimate(shapes, reference, tmp_path, shape):
    result = replay(shapes[shape], tmp_path)
    assert result.warnings == []
    np.testing.assert_allclose(result.poses, reference.poses, rtol=0, atol=1e-6)


@pytest.mark.parametrize("plugin", ["MCAP", "SQLITE3"])
def test_bare_files_and_a_split_bag_without_metadata(bag, reference, tmp_path, plugin):
    messages, folder = contents(bag), tmp_path / "odd ?#% name"
    folder.mkdir()
    for index in range(12):
        part = write(tmp_path / f"part_{index}", messages[61 * index : 61 * (index + 1)], plugin)
        shutil.move(storage_file(part), folder)
    assert replay(folder, tmp_path / "all").poses.tolist() == reference.poses.tolist()
    assert replay(next(folder.glob("part_0.*")), tmp_path / "one").frames == 10


@pytest.mark.parametrize("shape", ["mcap", "sqlite", "zstd file", "ros1"])
@pytest.mark.parametrize("padding", [0, 4096])
def test_a_recording_cut_off_by_power_loss(shapes, reference, tmp_path, shape, padding):
    whole = storage_file(shapes[shape])
    data = whole.read_bytes()
    (tmp_path / whole.name).write_bytes(data[: int(0.8 * len(data))] + bytes(padding))
    result = replay(tmp_path / whole.name, tmp_path / "out")
    assert "cut off" in result.warnings[0]
    assert 40 < result.frames < 120
    assert result.poses[:-1].tolist() == reference.poses[: result.frames - 1].tolist()


def test_messages_still_in_sqlites_write_ahead_log(shapes, reference, tmp_path):
    live, crashed = tmp_path / "live", tmp_path / "crashed"
    shutil.copytree(shapes["sqlite"], live)
    database = sqlite3.connect(storage_file(live), isolation_level=None)
    rows = database.execute("SELECT * FROM messages WHERE id > 100").fetchall()
    database.executescript("DELETE FROM messages WHERE id > 100; PRAGMA journal_mode=WAL;")
    database.execute("PRAGMA wal_autocheckpoint=0")
    database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
    shutil.copytree(live, crashed)
    database.close()
    before = {each.name: each.read_bytes() for each in crashed.iterdir()}
    assert replay(crashed, tmp_path / "out").frames == reference.frames
    assert {each.name: each.read_bytes() for each in crashed.iterdir()} == before


def test_fewer_messages_than_declared_are_noticed(shapes, tmp_path):
    copy = shutil.copytree(shapes["sqlite"], tmp_path / "bag")
    with sqlite3.connect(storage_file(copy)) as database:
        database.execute("DELETE FROM messages WHERE id > 500")
    assert "declares 726 messages, but only 500" in replay(copy, tmp_path / "out").warnings[0]


@pytest.mark.parametrize("shape", ["mcap", "sqlite", "zstd chunks", "ros1"])
@given(where=st.floats(0, 1), junk=st.binary(max_size=16), cut=st.booleans())
def test_damage_anywhere_yields_messages_or_a_clear_error(
    shapes, tmp_path, shape, where, junk, cut
):
    data = storage_file(shapes[shape]).read_bytes()
    at = int(where**3 * len(data))
    (tmp_path / "bag").write_bytes(data[:at] + junk + (b"" if cut else data[at + len(junk) :]))
    try:
        with open_bag(tmp_path / "bag") as opened:
            count = sum(1 for _ in opened.messages(set(opened.counts)))
            assert count == 726 or opened.warnings() or not cut
    except InputError as error:
        assert "is no MCAP, SQLite or ROS 1 bag" in str(error)


@needs_shared
@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("sqlite_dashing", 7),
        ("sqlite_v4_talker", 20),
        ("sqlite_v4_split", 6074),
        ("sqlite_v4_empty", 0),
        ("sqlite_v8_services", 10),
        ("mcap_v7", 7),
        ("mcap_v8_services", 10),
        ("mcap_v4_split", 6074),
        ("mcap_no_metadata", 3177),
        ("sqlite_zstd_file", 0),
        ("sqlite_zstd_file_split", 775),
        ("sqlite_zstd_message_split", 1127),
        ("sqlite_plotjuggler", 4695),
        ("ros1", 6121),
    ],
)
def test_other_projects_bags_are_counted_and_refused(tmp_path, name, count):
    path = SHARED / "bags" / name
    printed = run("replay", path, "--out", tmp_path / "out", status=2)
    assert f"holds {count} messages" in printed
    assert "It lacks:\n  landmarks" in printed
    assert not (tmp_path / "out").exists()
    with open_bag(path) as opened:
        assert sum(1 for _ in opened.messages(set(opened.counts))) == count
        for storage in opened._files:  # The scan for damaged files must find the same.
            assert sum(1 for _ in storage._scan()) == sum(storage.counts.values())
