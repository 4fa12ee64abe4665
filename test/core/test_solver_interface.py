"""What callers may pass, and every way to stop."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint

from ptctr_vio.solver import Status, minimize, ptctr

PLANE = {"A": [[1.0, 1.0, 1.0]], "b": [3.0]}
CENTRE = np.array([1.0, 2.0, 6.0])
SOLUTION = [-1.0, 0.0, 4.0]
METHODS = pytest.mark.parametrize("method", ["dense", "sparse"])


def fun(x, centre=CENTRE):
    return (x - centre) @ (x - centre)


def jac(x, centre=CENTRE):
    return 2 * (x - centre)


@pytest.mark.parametrize(
    "call",
    [
        {"fun": fun, "jac": jac},
        {"fun": fun},
        {"fun": lambda x: (fun(x), jac(x)), "jac": True},
        {"fun": lambda x, c: fun(x, c), "jac": lambda x, c: jac(x, c), "args": (CENTRE,)},
    ],
)
def test_every_form_of_objective_through_both_entry_points(call):
    constraint = LinearConstraint(PLANE["A"], 3, 3)
    for result in (
        minimize(x0=None, **call, **PLANE),
        optimize.minimize(x0=np.zeros(3), method=ptctr, constraints=constraint, **call),
    ):
        assert result.success
        assert result.status == 0
        assert result.nfev > result.nit > 0
        np.testing.assert_allclose(result.x, SOLUTION, atol=1e-6)
        np.testing.assert_allclose(result.multipliers, [4.0], atol=1e-5)


@METHODS
@given(seed=st.integers(0, 2**32 - 1), m=st.integers(0, 12), rank=st.integers(1, 8))
def test_the_nearest_point_of_any_system(method, seed, m, rank):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(m, rank)) @ rng.normal(size=(rank, 8))
    b, centre = rng.normal(size=m), rng.normal(size=8)
    result = minimize(fun, jac=jac, args=(centre,), A=sparse.csr_matrix(a), b=b, method=method)
    assert result.success
    expected = centre + np.linalg.pinv(a, 1e-12) @ (b - a @ centre)
    np.testing.assert_allclose(result.x, expected, atol=1e-5)


def test_scipy_constraints_stack_and_options_pass():
    constraints = [
        LinearConstraint([1, 1, 1], 3, 3),
        LinearConstraint(sparse.csr_matrix([[1.0, 0, 0]]), 0, 0),
    ]
    call = {"fun": fun, "x0": np.zeros(3), "method": ptctr, "constraints": constraints}
    np.testing.assert_allclose(optimize.minimize(**call).x, [0, -0.5, 3.5], atol=1e-6)
    assert optimize.minimize(**call, options={"maxiter": 1}).status == Status.ITERATION_LIMIT
    with pytest.warns(optimize.OptimizeWarning, match="ftol"):
        optimize.minimize(**call, options={"ftol": 1})


@METHODS
def test_a_warm_start_carries_point_time_step_and_curvature(method):
    first = minimize(fun, jac=jac, method=method, **PLANE)
    assert minimize(fun, jac=jac, warm_start=first, **PLANE).nit == 0
    moved = {"fun": fun, "jac": jac, "args": (CENTRE * 1.1,), "method": method, **PLANE}
    assert minimize(**moved, warm_start=first).nit < minimize(**moved, x0=first.x).nit - 2


def test_callbacks_see_each_iterate_and_may_stop():
    seen = []
    assert minimize(fun, jac=jac, callback=seen.append, **PLANE).nit == len(seen)

    def stop(intermediate_result):
        if intermediate_result.fun < fun(np.ones(3)):
            raise StopIteration

    result = minimize(fun, jac=jac, callback=stop, **PLANE)
    assert (result.success, result.status, result.nit) == (False, Status.CALLBACK, 1)


@METHODS
@pytest.mark.parametrize(
    ("objective", "gradient", "status"),
    [
        (lambda x: x[0], lambda x: np.array([1.0, 0, 0]), Status.UNBOUNDED),
        (lambda x: -fun(x), lambda x: -jac(x), Status.UNBOUNDED),
        (lambda x: -np.exp(x[0]), lambda x: -np.exp(x[0]) * np.eye(3)[0], Status.UNBOUNDED),
        (fun, lambda x: -jac(x), Status.STALLED),
        (fun, lambda x: 0 * x, Status.WRONG_GRADIENT),
        (fun, lambda x: jac(x, CENTRE / 2), Status.WRONG_GRADIENT),
        (lambda x: np.nan, jac, Status.NOT_FINITE),
        (fun, lambda x: x * np.nan, Status.NOT_FINITE),
        (lambda x: fun(x) if x[2] < 2 else np.nan, jac, Status.STALLED),
    ],
)
def test_hopeless_problems_end_soon_with_a_reason(objective, gradient, status, method):
    result = minimize(objective, jac=gradient, method=method, **PLANE)
    assert (result.success, result.status, result.message) == (False, status, status.message)
    assert result.nit < 1000
    assert np.isfinite(result.x).all()


@METHODS
def test_a_trial_outside_the_domain_only_shrinks_the_step(method):
    costs, outside = np.array([0.0, 3.0, 9.0]), []

    def entropy(x):
        outside.append(x.min() <= 0)
        return x @ np.log(x) + costs @ x

    result = minimize(entropy, jac=lambda x: np.log(x) + 1 + costs, method=method, **PLANE)
    assert any(outside)
    assert result.success
    np.testing.assert_allclose(result.x, 3 * np.exp(-costs) / np.exp(-costs).sum(), atol=1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"b": [1, 2]}, "b has shape"),
        ({"x0": [1, 2]}, "x0 has shape"),
        ({"A": [[1, np.nan, 1]]}, "A must be finite"),
        ({"A": sparse.csr_matrix([[1, np.inf, 1]])}, "A must be finite"),
        ({"A": [[1j, 1, 1]]}, "real numbers"),
        ({"b": None}, "together"),
        ({"rank": 2}, "rank must be"),
        ({"tol": 0}, "tol must be"),
        ({"method": "fast"}, "method must be"),
        ({"jac": lambda x: x[:2]}, "gradient has shape"),
        ({"jac": True}, "must return .value, gradient"),
        ({"fun": lambda x: x}, "scalar"),
        ({"warm_start": optimize.OptimizeResult(x=np.ones(3))}, "warm_start"),
    ],
)
def test_bad_arguments_are_named(change, words):
    with pytest.raises(ValueError, match=words):
        minimize(**{"fun": fun, "jac": jac, **PLANE, **change})


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "inequality"),
        ({"constraints": {"type": "eq", "fun": sum}}, "LinearConstraint"),
    ],
)
def test_other_kinds_of_constraint_are_refused(extra, words):
    with pytest.raises(ValueError, match=words):
        optimize.minimize(fun, np.ones(3), method=ptctr, **extra)


def test_differences_that_drown_in_rounding_are_no_success():
    assert not minimize(lambda x: 1e12 + x @ x, [5.0, 0, 1], A=[[1, 1, 1]], b=[3]).success


def test_a_forgotten_jac_true_is_named():
    with pytest.raises(ValueError, match="set jac=True"):
        minimize(lambda x: (x @ x, 2 * x), [1.0, 2.0])
