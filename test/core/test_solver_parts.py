"""Projections and curvature, each against its textbook definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from ptctr_vio.solver.curvature import DenseBfgs, LimitedBfgs
from ptctr_vio.solver.dense import DenseConstraints
from ptctr_vio.solver.line import LineSolver
from ptctr_vio.solver.sparse import SparseConstraints

seeds = st.integers(0, 2**32 - 1)
both = pytest.mark.parametrize(
    "reduce", [DenseConstraints, lambda a, b: SparseConstraints(sparse.csr_matrix(a), b)]
)


def sparse_rows(rng, m, n, redundant):
    a = rng.integers(-3, 4, size=(m, n)) * (rng.random((m, n)) < 0.15)
    mixes = rng.integers(-2, 3, size=(redundant, m)) * (rng.random((redundant, m)) < 0.2)
    return np.vstack([a, mixes @ a]).astype(float)


@both
@given(seed=seeds, m=st.integers(1, 50), redundant=st.integers(0, 10), spread=st.floats(0, 1.5))
def test_any_system_reduces_to_its_least_squares_solutions(reduce, seed, m, redundant, spread):
    rng = np.random.default_rng(seed)
    a = sparse_rows(rng, m, 40, redundant)
    a *= 10 ** rng.uniform(-spread, spread, size=(len(a), 1))
    b, x = rng.normal(size=len(a)), rng.normal(size=40)
    inverse = np.linalg.pinv(a, 1e-12)
    constraints = reduce(a, b)
    expected = x + inverse @ (b - a @ x)
    np.testing.assert_allclose(constraints.nearest(x), expected, atol=1e-6 * abs(expected).max())
    np.testing.assert_allclose(constraints.project(x), x - inverse @ a @ x, atol=1e-8)
    balance = x + a.T @ constraints.multipliers(x)
    np.testing.assert_allclose(balance, constraints.project(x), atol=1e-7)


@both
@given(seed=seeds, redundant=st.integers(0, 10))
def test_the_units_of_consistent_rows_do_not_matter(reduce, seed, redundant):
    rng = np.random.default_rng(seed)
    a = sparse_rows(rng, 20, 40, redundant)
    b, x = a @ rng.normal(size=40), rng.normal(size=40)
    units = 10 ** rng.uniform(-10, 10, size=len(a))
    expected = x + np.linalg.pinv(a, 1e-12) @ (b - a @ x)
    np.testing.assert_allclose(
        reduce(a * units[:, None], b * units).nearest(x), expected, atol=1e-8
    )


@pytest.mark.parametrize("shape", ["long row", "long column", "second differences"])
def test_large_awkward_structures(shape):
    n = 3000 if shape == "second differences" else 40_000
    pairs = sparse.kron(sparse.identity(n // 2), [[1.0, 1.0]])
    a = {
        "long row": sparse.vstack([pairs, np.ones((1, n))]),
        "long column": sparse.hstack([pairs, np.ones((n // 2, 1))]),
        "second differences": sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], shape=(n - 2, n)),
    }[shape].tocsr()
    rng = np.random.default_rng(0)
    feasible, x = rng.normal(size=(2, a.shape[1]))
    constraints = SparseConstraints(a, a @ feasible)
    nearest = constraints.nearest(x)
    assert np.abs(a @ (nearest - feasible)).max() < 1e-7
    assert (nearest - x) @ (nearest - feasible) == pytest.approx(0, abs=1e-3)


def test_a_known_rank_drops_the_weakest_direction():
    rng = np.random.default_rng(1)
    a = rng.normal(size=(8, 4)) @ rng.normal(size=(4, 5)) + 1e-3 * rng.normal(size=(8, 5))
    b, v = rng.normal(size=8), rng.normal(size=5)
    weakest = np.linalg.svd(a)[2][-1]
    np.testing.assert_allclose(DenseConstraints(a, b).project(v), 0, atol=1e-12)
    np.testing.assert_allclose(DenseConstraints(a, b, 4).project(v), weakest * (weakest @ v))


@given(seed=seeds, updates=st.integers(1, 12), shift=st.floats(1e-6, 1e3))
def test_limited_memory_is_bfgs_of_the_latest_pairs(seed, updates, shift):
    rng = np.random.default_rng(seed)
    hessian = np.diag(rng.uniform(1, 50, 15))
    steps, rhs = rng.normal(size=(updates, 15)), rng.normal(size=15)
    limited = LimitedBfgs(15, memory=4)
    for s in steps:
        limited.update(s, hessian @ s)
    y = hessian @ steps[-1]
    sigma = y @ y / (y @ steps[-1])
    dense = DenseBfgs(15)  # It starts from I, so it is given the problem divided by sigma.
    for s in steps[-4:]:
        dense.update(s, hessian @ s / sigma)
    expected = dense.solve(shift / sigma, rhs / sigma)
    np.testing.assert_allclose(limited.solve(shift, rhs), expected, rtol=1e-7, atol=1e-10)


def test_bfgs_meets_the_secant_equation():
    s, y = np.array([1.0, 2.0, 0.0]), np.array([3.0, 1.0, -1.0])
    curvature = DenseBfgs(3)
    curvature.update(s, y)
    np.testing.assert_allclose(curvature.solve(0.0, y), s, atol=1e-12)


def test_on_a_line_the_warm_start_saves_the_iterations():
    solver = LineSolver()
    outcomes = [
        solver.minimize(lambda t, c=c: (t - c) ** 2, lambda t, c=c: 2 * (t - c), 0.0)
        for c in range(1, 9)
    ]
    assert [outcome.x for outcome in outcomes] == pytest.approx(range(1, 9), abs=1e-6)
    assert outcomes[0].iterations > 4
    assert outcomes[-1].iterations == 1
