"""How one recognised keyframe moves the filter."""

from functools import cache

import numpy as np
import pytest
from flying import fly, samples, without

from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.sources.recognition import Recognised, pose_of
from ptctr_vio.places.camera_pose import Recognition


@cache
def flown():
    return fly(without(samples(10, "drone"), "gps")).localizer._fusion.state


def recognised(variance_ratio, sigmas_east=0.0, is_confirmed=False):
    state, own = flown().copy(), pose_of(flown())
    both = np.linalg.inv((1.0 + variance_ratio) * own.covariance[:2, :2])
    there = own._replace(
        position=own.position + sigmas_east / np.sqrt(both[0, 0]),
        covariance=variance_ratio * own.covariance,
    )
    found = Recognition(there, 1e-12 * np.eye(6), 0, is_confirmed)
    state.frame = state.frame._replace(readings={"ground": (found,)})
    return Recognised().fuse(state, True).is_fused, state.x, there


def test_a_poorer_keyframe_adds_an_error_that_flying_home_cannot_undo():
    _, x, there = recognised(1.2)
    before = flown().x.covariance
    np.testing.assert_allclose(x.covariance[:2, :2], there.covariance[:2, :2], rtol=1e-6)
    np.testing.assert_allclose(x.covariance[:2, at.HEADING], before[:2, at.HEADING], rtol=1e-6)


@pytest.mark.parametrize(
    ("sigmas", "is_confirmed", "is_taken"), [(3, False, True), (4, False, False), (4, True, True)]
)
def test_one_sighting_moves_it_only_within_its_stated_uncertainty(sigmas, is_confirmed, is_taken):
    is_fused, x, there = recognised(1.0, sigmas, is_confirmed)
    expected = there.position if is_taken else flown().position
    assert is_fused == is_taken and x.pair(at.EAST) == pytest.approx(expected, abs=0.1)
