"""Measurements as an MCAP bag that `ros2 bag play`, Foxglove and evo can open."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from ptctr_vio.bags.classes import CURRENT, BagClasses, typestore
from ptctr_vio.bags.reader import FILE_NAME, SIMULATED
from ptctr_vio.core.errors import InputError
from ptctr_vio.core.measurements import Stamped
from ptctr_vio.files.output import staged
from ptctr_vio.messages.encode import encode
from ptctr_vio.messages.topics import TYPES


class BagWriter(Writer):
    def __init__(self, folder: Path, is_compressed: bool = False) -> None:
        super().__init__(folder, version=8, storage_plugin=StoragePlugin.MCAP)
        if is_compressed:
            self.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        self._store, self._classes = typestore(CURRENT), BagClasses()
        self._by_topic: dict[str, Any] = {}

    def has(self, topic: str) -> bool:
        return topic in self._by_topic

    def add(self, arrival: int, sample: Stamped) -> None:
        self.add_message(arrival, sample.topic, TYPES[sample.topic], encode(self._classes, sample))

    def add_message(self, arrival: int, topic: str, kind: str, message: Any) -> None:
        if not self.has(topic):
            self._by_topic[topic] = self.add_connection(f"/{topic}", kind, typestore=self._store)
        self.write(self._by_topic[topic], arrival, self._store.serialize_cdr(message, kind))

    def sync(self) -> None:
        """What was added so far then outlasts a power cut."""
        file: Any = self.storage
        if file.chunk.bio.tell():
            file.close_chunk()
            file.bio.flush()
            os.fsync(file.bio.fileno())


def write_bag(
    path: Path,
    samples: Iterable[tuple[int, Stamped]],
    overwrite: bool = False,
    is_simulated: bool = False,
) -> int:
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

    count = 0
    with staged(path.parent, [path.name], overwrite) as scratch:
        folder = scratch / (".folder" if path.suffix == ".mcap" else path.name)
        with BagWriter(folder) as writer:
            if is_simulated:
                writer.set_custom_data(SIMULATED, "ptctr_vio")
            for arrival, sample in samples:
                writer.add(arrival, sample)
                count += 1
        if path.suffix == ".mcap":
            next(folder.glob("*.mcap")).rename(scratch / path.name)
    return count
