"""Where the page listens, what it serves, and the secret that it needs beyond loopback."""

import os
import secrets
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

SECRET_BYTES = 12


class Site(NamedTuple):
    host: str
    port: int
    flights: Path
    params: Path | None  # That a report is computed with.


def state_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "ptctr_vio")


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host.strip("[]")).is_loopback
    return host == "localhost"


def page_secret() -> str:
    """It is kept, so that a bookmark outlasts a boot. With a full disk it is of this run only."""
    path, secret = state_folder() / "page-secret", secrets.token_hex(SECRET_BYTES)
    with suppress(OSError, ValueError):
        if len(kept := path.read_text().strip()) >= 2 * SECRET_BYTES:
            return kept
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o600)
        path.write_text(secret + "\n")
    return secret
