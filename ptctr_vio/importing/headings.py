"""Notices photos whose recorded heading is half a turn off what they show."""

from collections.abc import Iterable

import numpy as np

from ptctr_vio import measurements as m
from ptctr_vio.estimation.geometry.lens import Lens
from ptctr_vio.estimation.geometry.projection import body_from_camera, paired_slopes
from ptctr_vio.rotations import nose, product, unit

LEAST_SHARED = 8
LEAST_STEP_M, LEAST_FLOW = 3.0, 0.08
SURE = 0.5  # A cosine.
HALF_TURN = (0.0, 0.0, 1.0, 0.0)


def corrected(
    seen: Iterable[m.Landmarks], attitudes: list[m.Quaternion], places: list[complex], lens: Lens
) -> list[m.Quaternion]:
    """The ground must flow against GPS's step, in both photos of a pair."""
    mount, votes, last = body_from_camera((0.0, 0.0, 0.0)), np.zeros(len(attitudes)), None
    for index, (landmarks, attitude) in enumerate(zip(seen, attitudes, strict=True)):
        view = landmarks, product(attitude, mount)
        if last is not None:
            votes[index - 1 : index + 1] += _agreement(
                paired_slopes(lens, last, view), places[index] - places[index - 1]
            )
        last = view
    # A photo that overlaps no other goes with a neighbour that has the same recorded heading.
    for index in [*range(1, len(votes)), *range(len(votes) - 1, 0, -1)]:
        pair = votes[index - 1 : index + 1]
        is_straight = (unit(nose(attitudes[index])) / unit(nose(attitudes[index - 1]))).real > 0.9
        if is_straight and not pair.all():
            pair[:] = pair.sum()
    return [
        product(each, HALF_TURN) if vote < -SURE else each
        for each, vote in zip(attitudes, votes, strict=True)
    ]


def _agreement(slopes: m.Points, step: complex) -> tuple[float, float]:
    before, after = slopes
    if len(before) < LEAST_SHARED or abs(step) < LEAST_STEP_M:
        return 0.0, 0.0
    turn, flow = np.linalg.lstsq(
        np.column_stack([before, np.ones(len(before))]), after, rcond=None
    )[0]
    if abs(flow) < LEAST_FLOW:
        return 0.0, 0.0
    return unit(flow / turn / step).real, unit(flow / step).real
