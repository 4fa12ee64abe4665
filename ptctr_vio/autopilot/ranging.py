"""One stream of ranges from several range finders that look down."""

from collections.abc import Hashable
from math import isfinite

from ptctr_vio.core import measurements as m

SILENT = m.SECOND


class RangeFinders:
    """One is kept while it has the ground in reach, since no two agree exactly."""

    def __init__(self) -> None:
        self._name: Hashable = None
        self._last: m.Range | None = None

    def chosen(self, name: Hashable, reading: m.Range) -> m.Range | None:
        last = self._last
        is_better = last and isfinite(reading.metres) > isfinite(last.metres)
        if last and not (
            name == self._name or is_better or abs(reading.stamp - last.stamp) > SILENT
        ):
            return None
        self._name, self._last = name, reading
        return reading
