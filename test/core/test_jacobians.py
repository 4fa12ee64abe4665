"""Every derivative against finite differences."""

from functools import cache

import numpy as np
import pytest
from flying import fly, samples
from hypothesis import given
from hypothesis import strategies as st

from ptctr_vio.estimation.fusion import (
    attitude,
    basis,
    filter,
    map_fix,
    terrain,
    vision,
    wind,
)
from ptctr_vio.estimation.fusion import layout as at
from ptctr_vio.estimation.fusion.gaussian import Gaussian
from ptctr_vio.estimation.fusion.optics import TURN_BY_BEND
from ptctr_vio.estimation.geometry.alignment import SIZE, linearise
from ptctr_vio.estimation.geometry.frame_system import FrameSystem, StepSolver
from ptctr_vio.estimation.geometry.step import sensitivity
from ptctr_vio.estimation.geometry.view import slopes_by_turn, slopes_of
from ptctr_vio.map_query import Ground, MapFix
from ptctr_vio.rotations import from_turn, rotated

seeds = st.integers(0, 2**32 - 1)
H = 1e-6


def turned(slopes, turn):
    rays = -np.column_stack([slopes.real, slopes.imag, np.ones(len(slopes))])
    return slopes_of(rotated(rays, from_turn(*turn)))


def slopes(seed, count=30):
    return np.random.default_rng(seed).uniform(-0.6, 0.6, 2 * count).view(complex)


@given(seeds)
def test_slopes_by_turn(seed):
    s = slopes(seed)
    numeric = [(turned(s, turn) - s) / H for turn in H * np.eye(3)]
    np.testing.assert_allclose(slopes_by_turn(s), numeric, atol=1e-5)


@given(seeds)
def test_the_alignments_terms(seed):
    s0, x = slopes(seed), np.r_[[0.0] * 6, 0.05, -0.06, 0.002, [0.0] * 5]
    motion = complex(*x[6:8]) + x[8] * s0
    s1 = s0 + motion

    def misfit(y):
        terms, _ = linearise(y.tolist(), turned(s0, y[:3]), turned(s1, y[3:6]))
        return terms[-1]

    numeric = [(misfit(x + step) - misfit(x)) / H for step in H * np.eye(SIZE)]
    np.testing.assert_allclose(linearise(x.tolist(), s0, s1)[0][:-1], numeric, atol=1e-4)


@given(seeds)
def test_the_steps_sensitivity_to_a_turn(seed):
    s0, step, depth = slopes(seed, 200), 3 + 4j, 1000.0

    def solved(turn):
        flow = turned(s0 + step / depth, turn) - s0
        system = FrameSystem(s0, flow, flow.mean())
        climb = system.climb(abs(step), None, 1e-9).metres
        found = StepSolver().solve(system, abs(step), climb)[0]
        inverse_depth = (flow / (found - climb * (s0 + flow))).real.mean()
        return np.array([found.real, found.imag, climb]) * inverse_depth * depth

    numeric = np.transpose([(solved(turn) - solved([0, 0, 0])) / H for turn in H * np.eye(3)])
    np.testing.assert_allclose(
        sensitivity(s0 + step / depth, step, depth)[0], numeric, atol=0.005 * depth
    )


@pytest.mark.parametrize("shape", [0.56, 0.75, 1.0, 1.33])
def test_the_turn_that_a_bend_passes_for(shape):
    s = slopes(0, 2000)
    s = shape * s.real + 1j * s.imag
    added = ((s + H) * abs(s + H) ** 2 - s * abs(s) ** 2) / H
    terms = np.array([np.ones(len(s)), slopes_by_turn(s)[1]]).view(float).T
    turn = np.linalg.lstsq(terms, added.view(float), rcond=None)[0][1]
    assert turn == pytest.approx(TURN_BY_BEND, rel=0.12)


@cache
def in_a_turn():
    motion = {"circuit_s": 40, "height_swing_m": 0}
    flight = samples(17, "drone", motion=motion, distance={"rate_hz": 10, "noise_m": 0.1})
    state = fly(flight).localizer._fusion.state
    terrain.open_datum(state, 500.0)
    map_fix.forget(state)
    state.mapped = state.frame.stamp, state.position
    fix = MapFix(
        map_fix.pose_of(state), np.diag([1.0, 1, 1, 9, 9, 9, 9, 9]), np.zeros(8), 10.0, 1e3
    )
    state.frame = state.frame._replace(ground=Ground(500.0 - state.x[at.DEPTH], 3.0), map_fix=fix)
    return state


class Recording(Gaussian):
    """Notes each value with its derivatives, and changes nothing."""

    def __init__(self, x, index=0, by=0.0):
        super().__init__(x.mean.copy(), x.covariance.copy())
        self.mean[index] += by
        self.values, self.rows = [], []

    def residual(self, value, terms, variance):
        residual = super().residual(value, terms, variance)
        self.values.append(-value)
        self.rows.append(residual.row)
        return residual

    def correct(self, *_):
        pass

    def correct_jointly(self, values, jacobian, *_):
        self.values += list(-values)
        self.rows += list(jacobian)

    def redefine(self, block, values, jacobian, noise):
        self.values += list(values)
        self.rows += list(jacobian)


def triangle(state):
    state.basis = basis.Basis(state.step, 0.0, state.x.pair(at.WIND_EAST), state.x[at.AIRSPEED])
    wind.learn(state, wind.Course.of(state), True)


MODELS = {
    "attitude, predicted": lambda s: attitude.predict(s, s.earlier.orientation),
    "attitude, corrected": lambda s: attitude.correct(s, s.seen, s.frame.orientation),
    "vision": lambda s: vision.move(s, s.seen, s.seen.motion),
    "coasting": lambda s: wind.coast(s, wind.Course.of(s)),
    "triangle": triangle,
    **{
        name: lambda s, fuse=fuse: fuse(s, True)
        for name, fuse in (filter.OF_THE_STEP | filter.OF_THE_COURSE).items()
    },
}


@pytest.mark.parametrize("name", MODELS)
def test_the_filters_models(name):
    def recorded(index=0, by=0.0):
        state = in_a_turn().copy()
        state.x = Recording(state.x, index, by)
        MODELS[name](state)
        return np.array(state.x.values), np.array(state.x.rows)

    values, analytic = recorded()
    numeric = np.transpose([(recorded(index, H)[0] - values) / H for index in range(at.SIZE)])
    assert len(values) > 0
    # They are first-order in errors of a few degrees and percent, so small terms are left out.
    allowed = 0.06 * np.abs(numeric) + 0.03 * np.abs(numeric).max(axis=0) + 0.02
    assert np.argwhere(np.abs(analytic - numeric) > allowed).tolist() == []
