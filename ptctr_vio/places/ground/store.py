"""`ground.db`: an SQLite file of keyframes. Only numbers and JPEGs are ever read from one."""

import io
import json
import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ptctr_vio.core.errors import InputError
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.places.camera_pose import EARLIER_FLIGHT, CameraPose
from ptctr_vio.places.ground.keyframe import Keyframe
from ptctr_vio.places.ground.views import LONGEST_SIDE, Framing, View
from ptctr_vio.places.ground.words import INDEXED, WORDS

APPLICATION_ID, VERSION = int.from_bytes(b"PtGr", "big"), 1
MAX_KEYFRAMES, MAX_BYTES, MAX_ROW_BYTES = 10_000, 4 * 10**9, 2_000_000
JPEG_QUALITY = 80
_TABLES = [
    "CREATE TABLE pictures (key INTEGER PRIMARY KEY, jpeg BLOB, words BLOB, crc INTEGER)",
    "CREATE TABLE places (key INTEGER PRIMARY KEY, record TEXT, crc INTEGER)",
]
_ROWS = """SELECT key, record, places.crc, jpeg, words, pictures.crc
    FROM places LEFT JOIN pictures USING (key) ORDER BY key"""
_DAMAGE = sqlite3.Error, OSError, ValueError, TypeError, LookupError, AttributeError, OverflowError
_LARGEST = 1e12  # Of any number in a record.


class Store:
    """Every `commit` survives a power cut. Without a path it is a temporary file."""

    def __init__(self, path: Path | None = None, is_in_memory: bool = False) -> None:
        self.is_frozen = False
        try:
            if path and path.exists() and path.stat().st_size:
                for _ in read(path):  # Before anything can change it.
                    pass
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path or ":memory:" * is_in_memory, timeout=0.5)
            self._db.execute("BEGIN IMMEDIATE")
            if not self._db.execute("PRAGMA application_id").fetchone()[0]:
                for statement in _TABLES:
                    self._db.execute(statement)
                self._db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            self._db.execute(f"PRAGMA user_version = {VERSION}")
            self._db.commit()
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{path} cannot be written: {error}") from error

    def keyframes(self) -> Iterator[tuple[Keyframe, np.ndarray]]:
        """With their words. All count as those of an earlier flight."""
        query = "SELECT key, record, words FROM places JOIN pictures USING (key) ORDER BY key"
        for key, record, words in self._db.execute(query):
            yield _decoded(key, record), np.frombuffer(words, WORDS)

    def take(self, path: Path) -> None:
        """Add the keyframes of another file, which is only read."""
        try:
            for keyframe, jpeg, words in read(path):
                if not self.holds(keyframe.key):
                    self.add(keyframe, jpeg, words)
        except InputError:
            self._db.rollback()
            raise

    def holds(self, key: int) -> bool:
        return bool(self._db.execute("SELECT 1 FROM places WHERE key = ?", (key,)).fetchone())

    def add(self, keyframe: Keyframe, jpeg: bytes, words: bytes) -> None:
        row = keyframe.key, jpeg, words, zlib.crc32(jpeg + words)
        self._db.execute("INSERT INTO pictures VALUES (?, ?, ?, ?)", row)
        self.update(keyframe)

    def update(self, keyframe: Keyframe) -> None:
        record = _encoded(keyframe)
        row = keyframe.key, record, zlib.crc32(record.encode())
        if not self.is_frozen:
            self._db.execute("INSERT OR REPLACE INTO places VALUES (?, ?, ?)", row)

    def remove(self, keys: Iterable[int]) -> None:
        for key in () if self.is_frozen else keys:
            self._db.execute("DELETE FROM places WHERE key = ?", (key,))
            self._db.execute("DELETE FROM pictures WHERE key = ?", (key,))

    def view(self, keyframe: Keyframe) -> View:
        query = "SELECT jpeg FROM pictures WHERE key = ?"
        with _opened(self._db.execute(query, (keyframe.key,)).fetchone()[0]) as picture:
            return View(np.array(picture), keyframe.framing)

    def commit(self) -> None:
        """While another program reads the file, this is left to a later call."""
        try:
            self._db.commit()
        except sqlite3.OperationalError as error:
            if "locked" not in str(error):
                raise

    def freeze(self) -> None:
        self._db.rollback()
        self.is_frozen = True

    def copy_to(self, path: Path) -> None:
        self._db.commit()
        self._db.execute("VACUUM INTO ?", (str(path),))

    def close(self) -> None:
        self._db.close()


def as_jpeg(view: View) -> bytes:
    Image.fromarray(view.grey).save(data := io.BytesIO(), "JPEG", quality=JPEG_QUALITY)
    return data.getvalue()


def read(path: Path) -> Iterator[tuple[Keyframe, bytes, bytes]]:
    """Each keyframe with its picture and its words, or an error that names the file's fault."""
    try:
        with _connected(path) as db:
            _check_format(db, path)
            for key, record, crc, jpeg, words, picture_crc in db.execute(_ROWS):
                if (crc, picture_crc) != (zlib.crc32(record.encode()), zlib.crc32(jpeg + words)):
                    raise ValueError("a checksum is wrong")
                if len(np.frombuffer(words, WORDS)) > INDEXED or len(jpeg) > MAX_ROW_BYTES:
                    raise ValueError("a keyframe is too large")
                with _opened(jpeg) as picture:
                    picture.draft("L", (1, 1))  # It is decoded at an eighth of its size.
                    picture.load()
                yield _decoded(key, record), jpeg, words
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged: {error}") from error
    except (RecursionError, Image.DecompressionBombError) as error:
        raise InputError(f"{path} is damaged: a keyframe is too large") from error


@contextmanager
def _connected(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        if not path.is_file():
            raise InputError(f"{path} is no file" if path.exists() else f"{path} does not exist")
        with path.open("rb") as file:
            header = file.read(100)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error
    with ExitStack() as stack:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than {MAX_BYTES // 10**9} GB")
        if header[:6] != b"SQLite" or header[68:72] != APPLICATION_ID.to_bytes(4, "big"):
            raise InputError(f"{path} is not a ground.db of ptctr_vio")
        address, journal = f"{path.resolve().as_uri()}?mode=ro", Path(f"{path}-journal")
        if journal.is_file():  # A write was cut short. Undoing it changes the file, so a copy.
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="ptctr-vio-"))
            address = Path(shutil.copyfile(path, Path(scratch, "copy"))).as_uri()
            shutil.copyfile(journal, Path(scratch, "copy-journal"))
        db = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
        db.execute("PRAGMA trusted_schema = OFF")
        yield db


def _check_format(db: sqlite3.Connection, path: Path) -> None:
    if (version := db.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
        raise InputError(f"{path} is of a newer ptctr_vio: its format is {version}, not {VERSION}")
    # A view or a trigger would be a program.
    if [sql for (sql,) in db.execute("SELECT sql FROM sqlite_master ORDER BY name")] != _TABLES:
        raise ValueError("its tables are not those of a ground.db")
    if (problem := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise ValueError(" ".join(problem.split()))
    if db.execute("SELECT count(*) FROM places").fetchone()[0] > 2 * MAX_KEYFRAMES:
        raise InputError(f"{path} holds more than {MAX_KEYFRAMES:,} keyframes")


def _opened(jpeg: bytes) -> Image.Image:
    picture = Image.open(io.BytesIO(jpeg), formats=["JPEG"])
    if picture.mode != "L" or not 32 <= min(picture.size) <= max(picture.size) <= LONGEST_SIDE:
        raise ValueError("a picture is not a keyframe's")
    return picture


def _encoded(keyframe: Keyframe) -> str:
    pose, framing = keyframe.pose, keyframe.framing
    record = {
        "stamp": keyframe.stamp,
        "fix": pose.fix,
        "position_m": [pose.position.real, pose.position.imag],
        "world_from_camera": pose.world_from_camera.tolist(),
        "depth_m": float(pose.depth_m),
        "covariance": pose.covariance.tolist(),
        "centre": [pose.centre.real, pose.centre.imag],
        "slope": [pose.slope.real, pose.slope.imag, pose.slope_sigma],
        "relief": pose.relief.round(3).tolist(),
        "camera_from_pixel": framing.camera_from_pixel.tolist(),
        "outline": framing.outline.round(1).tolist(),
        "hits": keyframe.hits,
        "repeat_m": None if keyframe.repeat_m == inf else keyframe.repeat_m,
    }
    return json.dumps(record, separators=(",", ":"))


def _decoded(key: int, text: str) -> Keyframe:
    record = json.loads(text)

    def numbers(name: str, *shape: int) -> Any:
        values = np.array(record[name], float).reshape(shape)
        if not np.all(np.abs(values) < _LARGEST):
            raise ValueError(f"a keyframe's {name} is impossible")
        return values

    fix = record["fix"] and Fix(*numbers("fix", 2).tolist())
    rotation, covariance = numbers("world_from_camera", 3, 3), numbers("covariance", 8, 8)
    depth_m, (*slope, slope_sigma) = float(numbers("depth_m")), numbers("slope", 3).tolist()
    is_rotation = np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-3)
    sigmas = np.sqrt(np.abs(covariance.diagonal()) + 1e-9)
    is_spread = np.linalg.eigvalsh(covariance / np.outer(sigmas, sigmas))[0] > -1e-4
    is_spread &= np.allclose(covariance, covariance.T)
    is_sound = is_rotation and np.linalg.det(rotation) > 0.0 and depth_m > 0.0 and is_spread
    if not is_sound or (fix is not None and not (fix and abs(fix[0]) <= 90.0)):
        raise ValueError("a keyframe's place is impossible")
    pose = CameraPose(
        *(complex(*numbers("position_m", 2)), fix, rotation, depth_m, covariance),
        *(complex(*numbers("centre", 2)), complex(*slope), slope_sigma),
        *(numbers("relief", -1, 3).astype(np.float32), EARLIER_FLIGHT, None),
    )
    framing = Framing(numbers("camera_from_pixel", 3, 3), numbers("outline", -1, 2))
    if len(framing.outline) < 4:
        raise ValueError("a keyframe has no outline")
    repeat_m = inf if record["repeat_m"] is None else float(numbers("repeat_m"))
    stamp = int(np.int64(record["stamp"]))
    return Keyframe(key, stamp, pose, framing, max(int(numbers("hits")), 0), repeat_m)
