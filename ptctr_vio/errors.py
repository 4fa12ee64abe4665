"""The two ways in which input can be wrong, and the exit statuses."""

BAD_INPUT = 2
INTERRUPTED = 130
_PACKAGES = {
    **dict.fromkeys(("rosbags", "backports", "lz4"), "rosbags"),
    **{name: name for name in ("rasterio", "defusedxml", "pymavlink", "pyulog", "av")},
    **dict.fromkeys(("pystac", "pystac_client", "requests", "urllib3"), "pystac-client"),
    "serial": "pyserial",
}


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names the cause."""


class BadMessage(ValueError):
    """One message cannot be used. The cause is a fixed phrase, so that it can be counted."""


def missing_library(error: ModuleNotFoundError) -> str:
    """Name the line that installs a library which only some uses need; raise for any other."""
    if (package := _PACKAGES.get(str(error.name).partition(".")[0])) is None:
        raise error
    return f"this needs a library that is missing: pip install {package}"
