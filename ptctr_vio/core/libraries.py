"""Libraries that only some uses need, and that a distribution lacks or has too old."""

import re
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

from ptctr_vio.core.errors import InputError

LEAST = {
    "av": "14.1.0",
    "defusedxml": "0.7.1",
    "flask": "2.0.1",
    "pymavlink": "2.4.50",
    "pyserial": "3.5",
    "pystac-client": "0.8.0",
    "pyulog": "1.0.1",
    "rasterio": "1.3.0",
    "rosbags": "0.11.9",
    "waitress": "1.4.4",
}


def require(purpose: str, *names: str) -> None:
    """Call it before importing them."""
    installed = {name: _installed(name) for name in names}
    lacking = [name for name in names if _order(installed[name]) < _order(LEAST[name])]
    if lacking:
        needs = (
            f"{n} {LEAST[n]} or newer ({installed[n] or 'none'} is installed)" for n in lacking
        )
        raise InputError(f"{purpose} needs {' and '.join(needs)}: {_install_line(lacking)}")


def _installed(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return ""


def _order(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", re.split(r"[^\d.]", version)[0])]


def _install_line(names: list[str]) -> str:
    """NumPy is held, since a distribution's SciPy, OpenCV and ROS are built against it."""
    marker = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED")
    is_managed = sys.prefix == sys.base_prefix and marker.exists()
    wanted = [f"'{name}>={LEAST[name]}'" for name in names]
    words = "pip install", *wanted, f"numpy=={_installed('numpy')}"
    return "PIP_BREAK_SYSTEM_PACKAGES=1 " * is_managed + " ".join(words)
