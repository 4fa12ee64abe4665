"""CameraPose a video in a log, on made-up turns: its start, its rate and its slips."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from ptctr_vio.core.errors import InputError
from ptctr_vio.importing.offset import place
from ptctr_vio.importing.sync_signals import MOTION, TURNS, SyncSignal

TICKS = np.arange(0.0, 500.0, 0.02)
KINDS = {TURNS: (0.1, 0.25, 0.1, 0.02), MOTION: (0.5, 2.0, 4.0, 0.15)}


def signal(kind, true_time, length_s=270.0, seed=0, of_video=None):
    """The camera is mounted at random, and sees the log's rates with a fifth of noise."""
    step_s, smooth_s, size, _ = KINDS[kind]

    def flight(number):
        rates = np.random.default_rng(number).normal(size=(len(TICKS), 3)) * [1.0, 0.6, 0.2]
        rates = gaussian_filter1d(rates, smooth_s / 0.02, axis=0)
        sums = np.cumsum(size * rates / rates[:, 0].std(), axis=0).T * 0.02
        return lambda a, b: np.column_stack(
            [np.diff(np.interp([a, b], TICKS, e), axis=0)[0] for e in sums]
        )

    times, rng = np.arange(0.0, length_s, step_s), np.random.default_rng(seed)
    seen = flight(seed if of_video is None else of_video)(
        true_time(times[:-1]), true_time(times[1:])
    )
    seen = Rotation.random(random_state=seed).apply(seen) + 0.2 * size * step_s * rng.normal(
        size=seen.shape
    )
    return SyncSignal(kind, np.column_stack([times[:-1], times[1:], seen]), flight(seed), TICKS[-1])


CLOCKS = {
    "right": (lambda t: 83.417 + t, 0),
    "drifting": (lambda t: 83.417 + t * (1.0 + 0.5 / 270.0), 0),
    "slipping": (lambda t: 83.417 + t + 2.0 * (t > 133.0), 1),
    "both, twice": (lambda t: 20.0 + 0.999 * t + 2.5 * (t > 71.0) + 7.0 * (t > 188.0), 2),
    "at another frame rate": (lambda t: 83.417 + t * 25 / 30, 0),
    "before the log": (lambda t: t - 40.0, 0),
}


@pytest.mark.parametrize("name", CLOCKS)
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
def test_each_frame_gets_its_time(kind, name):
    (true_time, slips), times = CLOCKS[name], np.arange(41.0, 270.0)
    placed = place([signal(kind, true_time)])
    assert len(placed.timing.pieces) == 1 + slips
    errors = np.sort(np.abs(placed.timing.in_log(times) - true_time(times)))
    assert errors[-1 - 3 * slips] < KINDS[kind][3]


def test_a_slip_of_two_frames_is_found():
    placed = place([signal(TURNS, lambda t: 50.0 + t + 0.067 * (t > 100.0))])
    (_, first_s), (at_s, second_s) = placed.timing.pieces
    assert (at_s, second_s - first_s) == (
        pytest.approx(100.0, abs=2.0),
        pytest.approx(0.067, abs=0.015),
    )


@pytest.mark.parametrize("length_s", [30.0, 90.0])
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
def test_another_flight_is_refused_at_any_rate(kind, length_s):
    with pytest.raises(InputError, match="--offset"):
        place([signal(kind, lambda t: 50.0 + t, length_s, of_video=1)])
