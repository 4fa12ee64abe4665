"""MAVLink 2's message signing. The key is in no setting, message or error: only its file is."""

import hashlib
import re
import time
from pathlib import Path
from typing import Any

from ptctr_vio.core.errors import InputError

KEY_BYTES, MOST_BYTES = 32, 1000
EPOCH_S, TICKS_A_SECOND = 1_420_070_400, 100_000  # Of a signature's time: 2015, and 10 µs.


def read_key(file: str) -> bytes | None:
    """64 hexadecimal digits, 32 bytes that are no text, or a passphrase, which is hashed."""
    if not file:
        return None
    path = Path(file).expanduser()
    try:
        if not path.is_file():  # Its name is not repeated, since that may be the key itself.
            raise InputError("signing_key_file names no file")
        with path.open("rb") as opened:
            data = opened.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"signing_key_file cannot be read: {error.strerror}") from None
    text = _as_text(data)
    if text is None and len(data) == KEY_BYTES:
        return data
    if not text or len(data) > MOST_BYTES:
        raise InputError(f"signing_key_file: {path} must hold one line: a passphrase, or a key")
    is_key = re.fullmatch(f"[0-9a-fA-F]{{{2 * KEY_BYTES}}}", text)
    return bytes.fromhex(text) if is_key else hashlib.sha256(text.encode()).digest()


def keep_time(signing: Any, heard: int = 0) -> None:
    """An autopilot refuses a new sender whose time is a minute behind its own."""
    now = int((time.time() - EPOCH_S) * TICKS_A_SECOND)
    signing.timestamp = max(signing.timestamp, now, heard)


def _as_text(data: bytes) -> str | None:
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return None
    return text.strip() if text.strip().isprintable() else None
