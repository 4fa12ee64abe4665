"""The solver on the paper's problems, and on problems that are not the paper's."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import rosen, rosen_der

from harness.paper.problems import Problem, paper_problems
from ptctr_vio.solver import minimize

METHODS = pytest.mark.parametrize("method", ["dense", "sparse"])


@pytest.mark.parametrize(
    "problem",
    paper_problems("small") + paper_problems("large"),
    ids=lambda p: f"{p.number}-{p.n}",
)
def test_reaches_the_published_values(problem):
    result = minimize(problem.fun, problem.x0, jac=problem.jac, A=problem.A, b=problem.b)
    assert result.success
    assert problem.is_optimal(result.x)
    assert np.abs(problem.A @ result.x - problem.b).max() <= 1e-6
    assert np.abs(problem.jac(result.x) + problem.A.T @ result.multipliers).max() <= 1e-6


@pytest.mark.parametrize("problem", paper_problems("small"), ids=lambda p: p.number)
def test_the_dense_reference_reaches_them_too(problem):
    result = minimize(
        problem.fun, problem.x0, jac=problem.jac, A=problem.A, b=problem.b, method="dense"
    )
    assert result.success
    assert problem.is_optimal(result.x)


def test_a_size_whose_dense_matrix_would_not_fit_in_memory():
    problem = Problem(7, 300_000)
    result = minimize(problem.fun, problem.x0, jac=problem.jac, A=problem.A, b=problem.b)
    assert result.success
    assert result.fun == pytest.approx(11889.48 * 300, rel=1e-6)


# fmt: off
HOCK_SCHITTKOWSKI = {
    9: (lambda x: np.sin(np.pi * x[0] / 12) * np.cos(np.pi * x[1] / 16),
        [[4, -3]], [0], [0, 0], -0.5),
    28: (lambda x: (x[0] + x[1]) ** 2 + (x[1] + x[2]) ** 2, [[1, 2, 3]], [1], [-4, 1, 1], 0),
    48: (lambda x: (x[0] - 1) ** 2 + (x[1] - x[2]) ** 2 + (x[3] - x[4]) ** 2,
         [[1, 1, 1, 1, 1], [0, 0, 1, -2, -2]], [5, -3], [3, 5, -3, 2, -2], 0),
    49: (lambda x: (x[0] - x[1]) ** 2 + (x[2] - 1) ** 2 + (x[3] - 1) ** 4 + (x[4] - 1) ** 6,
         [[1, 1, 1, 4, 0], [0, 0, 1, 0, 5]], [7, 6], [10, 7, 2, -3, 0.8], 0),
    50: (lambda x: (x[0] - x[1]) ** 2 + (x[1] - x[2]) ** 2 + (x[2] - x[3]) ** 4
         + (x[3] - x[4]) ** 2,
         [[1, 2, 3, 0, 0], [0, 1, 2, 3, 0], [0, 0, 1, 2, 3]], [6, 6, 6], [35, -31, 11, 5, -5], 0),
    51: (lambda x: (x[0] - x[1]) ** 2 + (x[1] + x[2] - 2) ** 2 + (x[3] - 1) ** 2 + (x[4] - 1) ** 2,
         [[1, 3, 0, 0, 0], [0, 0, 1, 1, -2], [0, 1, 0, 0, -1]], [4, 0, 0],
         [2.5, 0.5, 2, -1, 0.5], 0),
    52: (lambda x: (4 * x[0] - x[1]) ** 2 + (x[1] + x[2] - 2) ** 2 + (x[3] - 1) ** 2
         + (x[4] - 1) ** 2,
         [[1, 3, 0, 0, 0], [0, 0, 1, 1, -2], [0, 1, 0, 0, -1]], [0, 0, 0], [2] * 5, 1859 / 349),
}
# fmt: on


@METHODS
@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_hock_schittkowski_by_finite_differences(number, method):
    fun, a, b, x0, optimum = HOCK_SCHITTKOWSKI[number]
    result = minimize(fun, x0, A=sparse.csr_matrix(a), b=b, method=method)
    assert result.success
    assert result.fun == pytest.approx(optimum, abs=1e-6)
    assert result.nit < 100


@pytest.mark.parametrize("n", [2, 30, 400])
def test_a_coupled_non_convex_valley(n):
    result = minimize(rosen, np.resize([-1.2, 1.0], n), jac=rosen_der, A=np.ones((1, n)), b=[n])
    gradient = rosen_der(result.x)
    assert result.success
    assert np.abs(gradient - gradient.mean()).max() <= 1e-6
    assert result.x.sum() == pytest.approx(n)


@pytest.mark.parametrize(("n", "condition"), [(50, 1e8), (200, 1e6), (1000, 1e5)])
def test_an_ill_conditioned_quadratic(n, condition):
    rng = np.random.default_rng(0)
    q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    h = q * np.geomspace(1, condition, n) @ q.T
    a, b, c = rng.normal(size=(n // 5, n)), rng.normal(size=n // 5), rng.normal(size=n)
    kkt = np.block([[h, a.T], [a, np.zeros((len(b), len(b)))]])
    expected = np.linalg.solve(kkt, np.concatenate([-c, b]))
    result = minimize(lambda x: 0.5 * x @ h @ x + c @ x, jac=lambda x: h @ x + c, A=a, b=b)
    assert result.success
    np.testing.assert_allclose(result.x, expected[:n], atol=1e-5)
    np.testing.assert_allclose(result.multipliers, expected[n:], rtol=1e-4, atol=1e-4)


@METHODS
@pytest.mark.parametrize("scale", [1e-6, 1e8])
def test_the_objective_s_unit_does_not_matter(scale, method):
    result = minimize(
        lambda x: scale * rosen(x),
        [-1.2, 1, 0.5, 2],
        jac=lambda x: scale * rosen_der(x),
        A=[[0, 0, 1, 1]],
        b=[2],
        tol=1e-7 * scale,
        method=method,
    )
    assert result.success
    assert result.nit < 200
