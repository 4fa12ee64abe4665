"""The `ptctr-vio` command, for tests."""

import contextlib
import io
import json
import signal
import sys
from types import SimpleNamespace

import numpy as np

from ptctr_vio.cli.main import main

COMMAND = [sys.executable, "-m", "ptctr_vio"]


def run(*arguments, status=0):
    """Run it in this process, and return what it printed."""
    printed = io.StringIO()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGHUP)}
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        actual = main([str(each) for each in arguments])
    for number, handler in handlers.items():
        signal.signal(number, handler)
    assert actual == status, printed.getvalue()
    return printed.getvalue()


def results(folder):
    summary = json.loads((folder / "summary.json").read_text())
    return SimpleNamespace(
        poses=np.loadtxt(folder / "estimate.tum", ndmin=2), folder=folder, **summary
    )


def replay(bag, out, *options):
    run("replay", bag, "--out", out, *options)
    return results(out)
