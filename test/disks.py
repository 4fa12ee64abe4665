"""Disks that are really full or read-only, for one command."""

import subprocess

import pytest

UNSHARE = "unshare", "--user", "--map-root-user", "--mount"
needs_mounts = pytest.mark.skipif(
    subprocess.run(["sh", "-c", f"{' '.join(UNSHARE)} true"], capture_output=True).returncode != 0,
    reason="this user may not make mount namespaces",
)


def on_disk(folder, *command, free_kb=0, used_kb=4, is_read_only=False):
    """The command, with a file system of its own at ``folder``."""
    folder.mkdir(exist_ok=True)
    options = f"size={free_kb + used_kb}k{',ro' * is_read_only}"
    fill = "true" if is_read_only else f'head -c {used_kb}k /dev/zero > "$0/filler"'
    script = f'mount -t tmpfs -o {options} tmpfs "$0" && {fill} && exec "$@"'
    return [*UNSHARE, "sh", "-c", script, str(folder), *map(str, command)]
