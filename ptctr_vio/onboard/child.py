"""A process of lower priority, at the other end of a pipe."""

import multiprocessing
import os
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any


def python(module: str, *arguments: object, **options: Any) -> subprocess.Popen[bytes]:
    """It imports what this process would."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.Popen(command, env=environment, **options)


def start_child(module: str) -> tuple[subprocess.Popen[bytes], Connection]:
    """The module must call `serve_parent`."""
    pipe, far_end = multiprocessing.Pipe()
    with far_end:
        return python(module, far_end.fileno(), pass_fds=[far_end.fileno()]), pipe


def serve_parent(serve: Callable[[Connection], None], niceness: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # It ends when its pipe does.
    os.nice(niceness)
    with suppress(EOFError, ConnectionError):
        serve(Connection(int(sys.argv[1])))
