"""Measurements as an MCAP bag that `ros2 bag play`, Foxglove and evo can open."""

from collections.abc import Iterable
from pathlib import Path

from rosbags.rosbag2 import StoragePlugin, Writer

from ptctr_vio.bags.classes import CURRENT, BagClasses, typestore
from ptctr_vio.bags.reader import FILE_NAME
from ptctr_vio.core.errors import InputError
from ptctr_vio.core.measurements import Stamped
from ptctr_vio.files.output import staged
from ptctr_vio.messages.encode import encode
from ptctr_vio.messages.topics import TYPES


def write_bag(path: Path, samples: Iterable[tuple[int, Stamped]], overwrite: bool = False) -> int:
    """Write a bag folder, or a bare file if ``path`` ends in .mcap. Return the message count."""
    path = path.resolve()
    if path.suffix == ".db3":
        raise InputError("bags are written as MCAP; give --out a folder's name, or a .mcap file")
    if path.is_dir():
        names = [each.name for each in path.iterdir()]
        if names and [name for name in names if not FILE_NAME.fullmatch(name)] != ["metadata.yaml"]:
            raise InputError(f"{path} holds files that are not one bag's; choose another --out")
        overwrite = overwrite or not names
    elif path.exists() and path.suffix != ".mcap":
        raise InputError(f"{path} is a file that is not a bag; choose another --out")

    store, classes, count = typestore(CURRENT), BagClasses(), 0
    with staged(path.parent, [path.name], overwrite) as scratch:
        folder = scratch / (".folder" if path.suffix == ".mcap" else path.name)
        connections = {}
        with Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
            for arrival, sample in samples:
                topic, kind = sample.topic, TYPES[sample.topic]
                if topic not in connections:
                    connections[topic] = writer.add_connection(f"/{topic}", kind, typestore=store)
                data = store.serialize_cdr(encode(classes, sample), kind)
                writer.write(connections[topic], arrival, data)
                count += 1
        if path.suffix == ".mcap":
            next(folder.glob("*.mcap")).rename(scratch / path.name)
    return count
