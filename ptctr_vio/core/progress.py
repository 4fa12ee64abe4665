"""Progress of long runs: a live bar on a terminal, and an occasional line in a log."""

import sys
from collections.abc import Callable
from time import monotonic
from typing import Any

from tqdm import tqdm

Say = Callable[[str], None]  # Tells the user one line.
LINE_EVERY_S = 10.0


class _Lines:
    """Turns the bar's redraws into lines. A short run has none."""

    def __init__(self) -> None:
        self._quiet_until_s = monotonic() + LINE_EVERY_S

    def write(self, text: str) -> None:
        if text.strip() and monotonic() >= self._quiet_until_s:
            print(text.strip(), file=sys.stderr, flush=True)

    def flush(self) -> None:
        sys.stderr.flush()


def progress(total: float, unit: str) -> Any:
    if sys.stderr.isatty():
        return tqdm(total=total, unit=unit, leave=False)
    pace = {"mininterval": LINE_EVERY_S, "maxinterval": 60.0}
    return tqdm(total=total, unit=unit, leave=False, file=_Lines(), ascii=True, **pace)  # type: ignore[call-overload]
