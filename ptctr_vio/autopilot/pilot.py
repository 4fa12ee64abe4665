"""Tells the pilot of changes of health, briefly and not too often."""

import re
import textwrap
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

PREFIX, LONGEST = "VIO: ", 50
PAUSE_S, URGENT_PAUSE_S = 5.0, 1.0
_SEVERITIES = mavlink.MAV_SEVERITY_INFO, mavlink.MAV_SEVERITY_WARNING, mavlink.MAV_SEVERITY_CRITICAL


class Announcer:
    def __init__(self, mav: Any) -> None:
        self._mav, self._said, self._said_s = mav, (-1, ""), -PAUSE_S

    def tell(self, level: int, text: str, now_s: float) -> None:
        """A text that differs only in its numbers is not repeated."""
        first = text.partition(";")[0]
        news = level, re.sub(r"[\d.,]+", "", first)
        pause_s = URGENT_PAUSE_S if level > self._said[0] else PAUSE_S
        if news != self._said and now_s - self._said_s >= pause_s:
            self._said, self._said_s = news, now_s
            say(self._mav, first, _SEVERITIES[min(level, 2)])


def say(mav: Any, text: str, severity: int) -> None:
    short = textwrap.shorten(PREFIX + text, LONGEST, placeholder="")
    mav.statustext_send(severity, short.encode("ascii", "replace"))
