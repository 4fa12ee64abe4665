"""Writing that spares earlier results, and leaves nothing half-written that looks whole."""

import errno
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ptctr_vio.core.errors import InputError

_OF_WRITING = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS


@contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """A full disk is an error of `write`, which does not know the file's name."""
    try:
        yield
    except OSError as error:
        if error.errno not in _OF_WRITING:
            raise
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    except sqlite3.OperationalError as error:
        raise InputError(f"cannot write {path}: {error}") from error


@contextmanager
def temporary_folder() -> Iterator[Path]:
    with writing(_temporary_files()), tempfile.TemporaryDirectory(prefix="ptctr-vio-") as folder:
        yield Path(folder)


@contextmanager
def temporary_file() -> Iterator[IO[bytes]]:
    with writing(_temporary_files()), tempfile.TemporaryFile() as file:
        yield file


def _temporary_files() -> str:
    return f"in {tempfile.gettempdir()} (TMPDIR chooses another folder)"


def check_free(folder: Path, names: Sequence[str], overwrite: bool) -> None:
    """Refuse before the work starts, not after."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write in {nearest}")
    for name in names:
        if not overwrite and (folder / name).exists():
            raise InputError(f"{folder / name} exists; choose another --out or add --overwrite")


@contextmanager
def staged(folder: Path, names: Sequence[str], overwrite: bool) -> Iterator[Path]:
    """Give a scratch folder, whose ``names`` replace those in ``folder`` once all are written.

    The last name goes first and comes back last, so its presence vouches for the others.
    """
    check_free(folder, names, overwrite)
    with writing(folder / names[0] if len(names) == 1 else f"in {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
        try:
            yield scratch
            check_free(folder, names, overwrite)
            for name in reversed(names):
                if (folder / name).exists():
                    (folder / name).rename(scratch / f".old-{name}")
            for name in names:
                if (scratch / name).exists():
                    (scratch / name).rename(folder / name)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def replace_durably(path: Path, text: str) -> None:
    """Replace a small file so that a power loss leaves the old one or the new one."""
    with _draft(path, text.encode()) as draft:
        draft.replace(path)


def check_room(path: Path, size: int) -> None:
    """Raise the OSError that `replace_durably` would, and change nothing."""
    with _draft(path, bytes(size)):
        pass


@contextmanager
def _draft(path: Path, data: bytes) -> Iterator[Path]:
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        yield draft
    finally:
        draft.unlink(missing_ok=True)
