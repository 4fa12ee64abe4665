"""Ptctr: minimise a smooth function subject to ``A x = b``.

Equation names in this package refer to Luo, Lv and Sun, *Continuation methods with the trusty
time-stepping scheme for linearly constrained optimization with noisy data*.
"""

from ptctr_vio.solver.interface import minimize, ptctr
from ptctr_vio.solver.status import Status

__all__ = ["Status", "minimize", "ptctr"]
