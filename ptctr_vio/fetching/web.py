"""How patiently servers are asked."""

from urllib.parse import urlsplit

from urllib3.util import Retry

from ptctr_vio import __version__

TIMEOUT_S, RETRIES, BACKOFF_S = 30, 4, 0.5
HEADERS = {"User-Agent": f"ptctr_vio/{__version__}"}


def retry() -> Retry:
    """It honours Retry-After. A search is a POST, and is as safe to repeat as a GET."""
    busy = 429, 500, 502, 503, 504
    return Retry(RETRIES, backoff_factor=BACKOFF_S, status_forcelist=busy, allowed_methods=None)


def host(address: str) -> str:
    """All that may be shown or stored of an address, which may hold the user's key."""
    return urlsplit(address).hostname or "no host"


def is_web(address: str) -> bool:
    return address.lower().startswith(("http://", "https://"))
