"""The rival solvers. Each gets the same problem, and is stopped by the same test.

A peer is a function that builds its model, untimed, and returns the solve that is timed.
"""

from collections.abc import Callable
from contextlib import suppress

import casadi
import numpy as np
from scipy import integrate, optimize, sparse

from harness.paper.problems import Problem
from ptctr_vio.solver import minimize

TOL = 1e-6
Solve = Callable[[], np.ndarray]


class Reduced:
    """The paper's pre-treatment, block by block: orthonormal sparse rows and a feasible start."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.fun, self.jac = problem, problem.fun, problem.jac
        u, sigma, vt = np.linalg.svd(np.array(problem.example.rows, float), full_matrices=False)
        blocks = problem.n // vt.shape[1]
        self.A = sparse.kron(sparse.identity(blocks), vt, format="csr")
        self.At = self.A.T.tocsr()
        self.b = np.tile(u.T @ problem.example.sides / sigma, blocks)
        self.x0 = problem.x0 + self.At @ (self.b - self.A @ problem.x0)

    def project(self, v: np.ndarray) -> np.ndarray:
        return v - self.At @ (self.A @ v)

    def is_solved(self, x: np.ndarray) -> bool:
        optimality = np.abs(self.project(self.jac(x))).max()
        return max(optimality, np.abs(self.A @ x - self.b).max()) <= TOL

    def hessian(self, x: np.ndarray) -> sparse.csr_matrix:
        """Exact, by the complex step."""
        columns, width = self.problem.columns(x), self.problem.example.width
        blocks = np.empty((len(columns[0]), width, width))
        for j in range(width):
            nudged = [column + 1e-30j * (i == j) for i, column in enumerate(columns)]
            blocks[:, j] = np.transpose(self.problem.example.slopes(*nudged)).imag * 1e30
        index = np.arange(len(blocks) + 1)
        return sparse.bsr_matrix((blocks, index[:-1], index)).tocsr()


class _Solved(Exception):
    pass


def ptctr(p: Reduced) -> Solve:
    return lambda: minimize(p.fun, p.x0, jac=p.jac, A=p.A, b=p.b, tol=TOL).x


def slsqp(p: Reduced) -> Solve:
    dense = p.A.toarray()
    equality = {"type": "eq", "fun": lambda x: p.A @ x - p.b, "jac": lambda x: dense}

    def solve() -> np.ndarray:
        last = [p.x0]

        def watch(x: np.ndarray) -> None:
            last[0] = x.copy()
            if p.is_solved(x):
                raise _Solved

        options = {"ftol": 1e-15, "maxiter": 1000}
        with suppress(_Solved):
            last[0] = optimize.minimize(
                p.fun,
                p.x0,
                (),
                "SLSQP",
                p.jac,
                constraints=equality,
                callback=watch,
                options=options,
            ).x
        return last[0]

    return solve


def penalty(p: Reduced, inner: str = "BFGS") -> Solve:
    """The quadratic penalty, ten times heavier in each round."""
    options = {"gtol": TOL, "maxiter": 5000} | ({"ftol": 0.0} if inner == "L-BFGS-B" else {})

    def penalised(x: np.ndarray, weight: float) -> tuple[float, np.ndarray]:
        residual = p.A @ x - p.b
        return p.fun(x) + weight * residual @ residual, p.jac(x) + 2 * weight * (p.At @ residual)

    def solve() -> np.ndarray:
        x = p.x0
        for weight in 10.0 ** np.arange(11):
            x = optimize.minimize(penalised, x, (weight,), inner, jac=True, options=options).x
            if np.abs(p.A @ x - p.b).max() <= TOL:
                break
        return x

    return solve


def bdf(p: Reduced, exact_sparse_jacobian: bool = False) -> Solve:
    """Backward differentiation on the projected gradient flow, until it rests."""
    projector = sparse.identity(len(p.x0)) - p.At @ p.A
    jacobian = (lambda _, x: -(projector @ p.hessian(x))) if exact_sparse_jacobian else None

    def solve() -> np.ndarray:
        flow = integrate.BDF(
            lambda _, x: -p.project(p.jac(x)), 0.0, p.x0, 1e12, rtol=TOL, atol=TOL, jac=jacobian
        )
        while flow.status == "running" and not p.is_solved(flow.y):
            flow.step()
        return flow.y

    return solve


def trust_constr(p: Reduced) -> Solve:
    equality = optimize.LinearConstraint(p.A, p.b, p.b)
    options = {"gtol": TOL, "xtol": 1e-14, "sparse_jacobian": True, "maxiter": 500}
    arguments = p.fun, p.x0, (), "trust-constr", p.jac, p.hessian
    return lambda: optimize.minimize(*arguments, constraints=equality, options=options).x


def ipopt(p: Reduced, hessian: str = "exact") -> Solve:
    x = casadi.SX.sym("x", len(p.x0))
    objective = casadi.sum1(p.problem.example.term(*p.problem.columns(x)))
    model = {"x": x, "f": objective, "g": casadi.mtimes(casadi.DM(sparse.csc_matrix(p.A)), x)}
    options = {
        "hessian_approximation": hessian,
        "jac_c_constant": "yes",
        "tol": 1e-3,  # The two unscaled tests below are the shared ones, and decide.
        "dual_inf_tol": TOL / 2,
        "constr_viol_tol": TOL,
        "acceptable_iter": 0,
        "print_level": 0,
        "sb": "yes",
    }
    solver = casadi.nlpsol("peer", "ipopt", model, {"ipopt": options, "print_time": False})
    start, sides = casadi.DM(p.x0), casadi.DM(p.b)
    return lambda: solver(x0=start, lbg=sides, ubg=sides)["x"].full().ravel()
