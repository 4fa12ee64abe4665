"""Every way in which the solver stops."""

from enum import IntEnum


class Status(IntEnum):
    """The ``status`` of a result. Only ``CONVERGED`` is a success."""

    CONVERGED = 0
    ITERATION_LIMIT = 1
    STALLED = 2
    UNBOUNDED = 3
    NOT_FINITE = 4
    WRONG_GRADIENT = 5
    CALLBACK = 6

    @property
    def message(self) -> str:
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "The projected gradient is within the tolerance.",
    Status.ITERATION_LIMIT: "The iteration limit was reached.",
    Status.STALLED: (
        "No step lowers the objective: the gradient is wrong, the objective is not smooth or not "
        "finite nearby, or the tolerance is below its rounding error."
    ),
    Status.UNBOUNDED: "The objective appears to be unbounded below on the constraints.",
    Status.NOT_FINITE: "The objective or its gradient is not finite at the feasible start.",
    Status.WRONG_GRADIENT: "The gradient vanishes where the objective still falls: check jac.",
    Status.CALLBACK: "The callback raised StopIteration.",
}
