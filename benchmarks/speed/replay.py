"""Replay's time and memory, report included, beside rosbags merely decoding the same bag."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from rosbags.highlevel import AnyReader

from benchmarks.common import figure, table, timed
from harness.commands import command


def run() -> Iterator[str]:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for hours in (1, 10):
            bag, out = Path(scratch, f"bag{hours}"), Path(scratch, f"out{hours}")
            command("record", "--scenario", "field", "--duration", 3600 * hours, "--out", bag)
            seconds, megabytes = command("replay", bag, "--out", out)
            peer_s, _ = timed(lambda bag=bag: _decode(bag))
            speed, ratio = f"{3600 * hours / seconds:.0f}×", f"{seconds / peer_s:.1f}×"
            rows.append([f"{hours} h", f"{figure(seconds)} s", speed, ratio, f"{megabytes:.0f} MB"])
    header = ["`field` bag", "Time", "Against real time", "Against decoding alone", "Peak memory"]
    yield table("Replay", header, rows)


def _decode(bag: Path) -> None:
    with AnyReader([bag]) as reader:
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)
