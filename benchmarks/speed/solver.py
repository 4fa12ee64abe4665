"""The paper's first two tables and their figures, and the step to a million variables."""

import resource
import statistics
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common import figure, in_child, table, timed
from benchmarks.speed import peers
from harness.folders import OUT
from harness.paper.problems import EXAMPLES, Problem, paper_problems
from ptctr_vio.solver import minimize

CAP_S = 5.0
SMALL = {
    "Ptctr": peers.ptctr,
    "SLSQP": peers.slsqp,
    "Penalty, BFGS": peers.penalty,
    "BDF": peers.bdf,
    "Penalty, L-BFGS": partial(peers.penalty, inner="L-BFGS-B"),
    "BDF, sparse": partial(peers.bdf, exact_sparse_jacobian=True),
}
LARGE = {
    "Ptctr": peers.ptctr,
    "SLSQP": peers.slsqp,
    "trust-constr": peers.trust_constr,
    "IPOPT, L-BFGS": partial(peers.ipopt, hessian="limited-memory"),
    "IPOPT, exact": peers.ipopt,
}


def run() -> Iterator[str]:
    yield _million()  # First, while this process is still small.
    yield _hypotheses("small", "n ≈ 1,000", SMALL)
    yield _hypotheses("large", "n ≈ 5,000", LARGE)


def _hypotheses(size: str, title: str, solvers: dict[str, Callable]) -> str:
    rows, times = [], {name: [] for name in solvers}
    for problem in paper_problems(size):
        reduced, cells = peers.Reduced(problem), []
        for name, build in solvers.items():
            seconds, x = in_child(partial(timed, build(reduced), 0.5), CAP_S) or (CAP_S, None)
            times[name].append(seconds)
            if x is None:
                cells.append(f">{figure(1e3 * CAP_S)}")
            else:
                is_right = reduced.is_solved(x) and problem.is_optimal(x)
                cells.append(figure(1e3 * seconds) + "†" * (not is_right))
            if name == "Ptctr":
                value = problem.fun(x)
        rows.append([problem.number, problem.n, f"{value:.7g}", *cells])
    ratios = [
        "≥" * (CAP_S in each) + figure(statistics.geometric_mean(np.divide(each, times["Ptctr"])))
        for each in times.values()
    ]
    _plot(times, title, size)
    rows.append(["**Ratio**", "", "", *(f"**{ratio}×**" for ratio in ratios)])
    return table(f"{title}: milliseconds", ["Example", "n", "Ptctr's f", *solvers], rows)


def _plot(times: dict[str, list[float]], title: str, size: str) -> None:
    chart = Figure((8.0, 3.6), layout="constrained")
    ax = chart.subplots()
    for (name, seconds), marker in zip(times.items(), "osD^vP", strict=False):
        ax.semilogy(range(1, 11), seconds, marker=marker, linewidth=0.6, label=name)
    ax.axhline(CAP_S, color="grey", linestyle=":", label="cap")
    ax.set(title=title, xlabel="example", ylabel="seconds", xticks=range(1, 11))
    chart.legend(loc="outside right upper")
    chart.savefig(OUT / f"solver_{size}.png", dpi=100)


def _million() -> str:
    def solve(number: int, n: int) -> tuple[float, float, bool]:
        p = Problem(number, n)
        seconds, result = timed(lambda: minimize(p.fun, p.x0, jac=p.jac, A=p.A, b=p.b), 3.0, 7)
        return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, result.success

    rows = []
    for number in EXAMPLES:
        small, large = (in_child(partial(solve, number, n), 300.0) for n in (100_002, 1_000_002))
        times = [figure(1e3 * each[0]) + "†" * (not each[2]) for each in (small, large)]
        rows.append([number, *times, f"{large[0] / small[0]:.1f}×", f"{large[1]:.0f}"])
    header = ["Example", "n = 100,002, ms", "n = 1,000,002, ms", "Ratio", "Peak MB"]
    return table("A million variables", header, rows)
