"""A clock that does not step when the computer's is set, as a Raspberry Pi's is on a network."""

import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from ptctr_vio.fly.site import state_folder


def now() -> int:
    return booted() + time.monotonic_ns()


@cache
def booted() -> int:
    """It is kept until the next boot, so that a restart in flight measures its gap rightly."""
    stamp, file = time.time_ns() - time.monotonic_ns(), state_folder() / "booted"
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
        with suppress(FileNotFoundError, ValueError):
            return int(file.read_text().removeprefix(boot))
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"{boot}{stamp}\n")
    return stamp
