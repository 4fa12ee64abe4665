"""Writing that spares earlier results, and leaves nothing half-written that looks whole."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ptctr_vio.errors import InputError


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
    draft = path.with_name(f".{path.name}.draft")
    with draft.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
