"""A bag in any of the shapes that people have, as one stream of messages."""

import re
import shutil
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ptctr_vio.bags import mcap, ros1, sqlite
from ptctr_vio.bags.storage import ZSTD_MAGIC, Channel, Raw, Storage, unpacked, zstd
from ptctr_vio.core.errors import InputError
from ptctr_vio.files.output import temporary_folder
from ptctr_vio.files.text import read_yaml

FILE_NAME = re.compile(r".*\.(mcap|db3|bag)(\.zstd|\.active)?")
SIMULATED = "simulated_by"  # A key of the metadata's custom data.
_KINDS: dict[bytes, type[Storage]] = {
    mcap.MAGIC: mcap.Mcap,
    sqlite.MAGIC: sqlite.Sqlite,
    ros1.MAGIC: ros1.Ros1,
}


class Bag:
    def __init__(self, path: Path, scratch: Path) -> None:
        self.path = path
        self._notes: list[str] = []
        self._declared: int | None = None
        self.is_simulated = False
        self._files: list[Storage] = []
        for index, file in enumerate(self._list_files()):
            if storage := _open(file, scratch / str(index)):
                self._files.append(storage)
            else:
                self._notes.append(f"{file.name} is empty or is no bag file, and was skipped")
        if not self._files:
            cure = "; 'ptctr-vio import' makes one of a video and a log" * path.is_file()
            raise InputError(f"{path} is no MCAP, SQLite or ROS 1 bag, and holds none{cure}")
        self.is_ros1 = self._files[0].is_ros1
        self.counts: Counter[Channel] = Counter()
        for storage in self._files:
            self.counts.update(storage.counts)

    def messages(self, channels: Collection[Channel]) -> Iterator[Raw]:
        count = 0
        for storage in self._files:
            for raw in storage.messages(channels):
                count += 1
                if raw.data[:4] == ZSTD_MAGIC and not self.is_ros1:
                    raw = raw._replace(data=unpacked(zstd.ZstdDecompressor(), raw.data))
                yield raw
        if count < (expected := sum(self.counts[channel] for channel in channels)):
            self._notes.append(f"only {count} of the {expected} messages needed could be read")

    def warnings(self) -> list[str]:
        notes = [
            f"{storage.name} is cut off or damaged; the messages that are whole were used"
            for storage in self._files
            if storage.is_damaged
        ]
        found = sum(self.counts.values())
        if self._declared is not None and found < self._declared:
            notes.append(f"the bag declares {self._declared} messages, but only {found} were found")
        return notes + self._notes

    def listing(self) -> str:
        lines = [f"{self.path} holds {sum(self.counts.values())} messages:"]
        lines += [f"  {topic}  {kind}  {n}" for (topic, kind), n in sorted(self.counts.items())]
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings()])

    def _list_files(self) -> list[Path]:
        if not self.path.exists():
            raise InputError(f"{self.path} does not exist")
        if self.path.is_file() and self.path.name != "metadata.yaml":
            return [self.path]
        folder = self.path if self.path.is_dir() else self.path.parent
        files = {each.name: each for each in folder.iterdir() if FILE_NAME.fullmatch(each.name)}
        if (folder / "flight.csv").exists() or (not files and any(folder.glob("*.[jJ][pP]*[gG]"))):
            raise InputError(f"{folder} is a photo flight; 'ptctr-vio import' makes a bag of it")
        if (folder / "metadata.yaml").exists():
            self._read_metadata(folder / "metadata.yaml", files)
        # A player leaves the unpacked copy of a compressed file beside it.
        names = [name for name in files if f"{name}.zstd" not in files and files[name].is_file()]
        return [files[name] for name in sorted(names, key=_natural)]

    def _read_metadata(self, path: Path, present: Collection[str]) -> None:
        """The files are the authority: old and edited metadata often contradicts them."""
        try:
            metadata = read_yaml(path)["rosbag2_bagfile_information"]
            self._declared = int(metadata["message_count"])
            self.is_simulated = SIMULATED in (metadata.get("custom_data") or ())
            listed = [Path(str(each)).name for each in metadata["relative_file_paths"]]
        except (InputError, KeyError, TypeError, ValueError):
            self._notes.append("metadata.yaml cannot be read, and was ignored")
            return
        if len(listed) > len(present):
            missing = [name for name in listed if name not in present]
            self._notes.append(f"metadata.yaml lists files that are missing: {', '.join(missing)}")


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    with temporary_folder() as scratch:
        yield Bag(path, scratch)


def _open(file: Path, scratch: Path) -> Storage | None:
    name = file.name
    if _head(file).startswith(ZSTD_MAGIC):
        cut_off = suppress(EOFError, zstd.ZstdError)  # What was whole has been written by then.
        with zstd.open(file) as packed, scratch.open("wb") as plain, cut_off:
            while block := packed.read1(1 << 20):
                plain.write(block)
        file = scratch
    elif journals := [end for end in sqlite.JOURNALS if file.with_name(name + end).exists()]:
        for end in ("", *journals):  # SQLite recovers in place, and the user's files stay as found.
            shutil.copyfile(file.with_name(name + end), scratch.with_name(scratch.name + end))
        file = scratch
    head = _head(file)
    kind = next((kind for magic, kind in _KINDS.items() if head.startswith(magic)), None)
    if kind is mcap.Mcap and file.suffix != ".mcap":  # rosbags goes by the name.
        scratch.with_suffix(".mcap").symlink_to(file.resolve())
        file = scratch.with_suffix(".mcap")
    return kind(file, name) if kind else None


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(16)


def _natural(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
