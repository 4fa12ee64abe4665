"""Wild stamps, and clocks that step."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ptctr_vio.core.measurements import SECOND
from ptctr_vio.core.stamps import in_order, steadied

EVEN = [10**15 + index * SECOND // 10 for index in range(40)]
FAR = st.integers(-(2**63), 2**63).filter(lambda by: abs(by) > 100 * SECOND)


def times(stamps):
    return [time for time, _ in steadied((each, None) for each in stamps)]


@given(st.integers(3, 39) | st.just(0), FAR)
def test_one_wild_stamp_costs_one_record(at, by):
    stamps = [each + by * (index == at) for index, each in enumerate(EVEN)]
    assert times(stamps) == [None if index == at else each for index, each in enumerate(EVEN)]


@given(st.integers(3, 37), FAR.filter(lambda by: not 0 < by < 86_400 * SECOND))
def test_a_step_of_the_clock_loses_nothing(at, by):
    assert times(each + by * (index >= at) for index, each in enumerate(EVEN)) == EVEN


@given(st.integers(3, 36), st.floats(0.6, 100.0), st.sampled_from([-1, 1]))
def test_one_sensors_smaller_faults_are_told_by_its_own_rate(at, by_s, sign):
    def alone(stamps):
        return [time for time, _ in steadied(((each, None) for each in stamps), True)]

    by = round(by_s * SECOND)
    wild = alone(each + sign * by * (index == at) for index, each in enumerate(EVEN))
    assert wild == [None if index == at else each for index, each in enumerate(EVEN)]
    assert alone(each - by * (index >= at) for index, each in enumerate(EVEN)) == EVEN


def test_a_pause_and_a_slow_sensor_keep_their_times():
    stamps = [each * SECOND for each in (0, 10, 20, 30, 31, 900, 901, 902, 950)]
    assert times(stamps) == stamps


@given(st.lists(st.integers(0, 9), max_size=12))
def test_the_records_in_order_are_as_many_as_can_be(stamps):
    longest = []
    for stamp in stamps:
        earlier = (n for n, each in zip(longest, stamps, strict=False) if each <= stamp)
        longest.append(1 + max(earlier, default=0))
    kept = list(in_order(stamps))
    assert len(kept) == max(longest, default=0)
    assert (np.diff(kept) > 0).all() and (np.diff([stamps[each] for each in kept]) >= 0).all()
