"""Recorded stamps as they really are: one may be wild, and the clock may step."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

from ptctr_vio.core.measurements import SECOND

T = TypeVar("T")
# A stamp this close to the last is taken at its word: among several sensors', and of one at least.
NEAR, NEAREST = 3 * SECOND, SECOND // 4
WITNESSES, SPARSEST = 3, 60 * SECOND  # Records that prove a step, and the longest gap among them.
LONGEST_PAUSE = 4 * 3600 * SECOND  # A longer step forward is the clock's, and no pause.


def steadied(
    records: Iterable[tuple[int, T]], is_one_sensor: bool = False
) -> Iterator[tuple[int | None, T]]:
    """The same records, with the clock's steps taken out, and None for each wild stamp."""
    held: list[tuple[int, T]] = []
    last, shift, near = None, 0, NEAR
    for stamp, record in records:
        is_near = last is not None and abs(stamp - last) <= near
        if held and (is_near or not -near <= stamp - held[-1][0] <= SPARSEST):
            is_sparse = last is not None and last < held[0][0] < min(last + SPARSEST, stamp)
            is_sparse &= not is_near
            yield from ((then + shift if is_sparse else None, each) for then, each in held)
            last, held = held[-1][0] if is_sparse else last, []
        held.append((stamp, record))
        if is_near or len(held) == WITNESSES:
            if last is not None and not -near <= held[0][0] - last <= LONGEST_PAUSE:
                shift += last - held[0][0] + (stamp - held[0][0]) // (WITNESSES - 1)
            yield from ((then + shift, each) for then, each in held)
            if is_one_sensor and (step := stamp - (last or 0 if is_near else held[-2][0])) > 0:
                near = min(max(5 * step // 2, NEAREST), NEAR)
            last, held = stamp, []
    for stamp, record in held:
        yield stamp + shift if last is None or 0 < held[0][0] - last < SPARSEST else None, record


def has_passed(span: float, elapsed: int, interval: int, period: int) -> bool:
    """Or the next stamp, an interval on, would miss that span by more than this one does.

    The tracker picks its clouds by this and the localizer its frames, so the two agree.
    """
    return elapsed >= span - min(0.45 * abs(interval), 0.25 * period)


def in_order(stamps: Sequence[int]) -> Sequence[int]:
    """The indices of the longest subsequence that never falls, by patience sorting."""
    if all(a <= b for a, b in pairwise(stamps)):
        return range(len(stamps))
    ends, tops, before = list[int](), list[int](), list[int]()
    for index, stamp in enumerate(stamps):
        pile = bisect_right(ends, stamp)
        before.append(tops[pile - 1] if pile else -1)
        ends[pile : pile + 1], tops[pile : pile + 1] = [stamp], [index]
    kept = [tops[-1]]
    while before[kept[-1]] >= 0:
        kept.append(before[kept[-1]])
    return kept[::-1]
