"""A systemd unit that starts `fly` on boot, and again whenever it ends."""

import getpass
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from ptctr_vio.core.errors import InputError

UNIT = """\
# Save as /etc/systemd/system/ptctr-vio.service, and then:
#   sudo systemctl enable --now ptctr-vio
#   journalctl -u ptctr-vio -f
[Unit]
Description=ptctr_vio, a position without GPS
StartLimitIntervalSec=0

[Service]
User={user}
WorkingDirectory={folder}
ExecStart={command}
Restart=always
RestartSec=1
KillMode=mixed
TimeoutStopSec=10

[Install]
WantedBy=multi-user.target
"""


def unit(options: Sequence[str]) -> str:
    """For the user who asks, also under sudo. Names of files count from the present folder."""
    words, folder = [sys.executable, "-m", "ptctr_vio", "fly", *options], str(Path.cwd())
    if not all(each.isprintable() for each in (*words, folder)):
        raise InputError("a unit cannot hold a name with a line break or a control character")
    return UNIT.format(
        user=os.environ.get("SUDO_USER") or getpass.getuser(),
        folder=folder.replace("%", "%%"),
        command=" ".join(map(_quoted, words)),
    )


def _quoted(word: str) -> str:
    """systemd would expand % and $, even within quotes."""
    escaped = word.translate({ord(mark): mark * 2 for mark in "%$\\"} | {ord('"'): '\\"'})
    return f'"{escaped}"' if set(word) & set(" \"';\\") else escaped
