"""Clarabel, an interior-point solver for sparse conic programs.

It minimises u @ P @ u / 2 + c @ u subject to A @ u + s = b, with the slack s in a product of cones.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spaces.numerics.arrays import Array
from spaces.numerics.clock import time_left, watch_clock
from spaces.numerics.conic_programs import Block, ConicProgram
from spaces.numerics.matrices import to_sparse

_TOLERANCE_SETTINGS = ("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_rel")
ATTEMPTS = (1e-13, 1e-8)
"""Tolerances to try in turn. Aiming at rounding can spoil a point that Clarabel's default would keep."""


class Outcome(NamedTuple):
    """Clarabel's last iterate, whatever its status.

    Attributes:
        point: the variables u.
        slack: s, which should equal b - A @ u.
        dual: the multipliers of the rows or, if `infeasible`, the ray that is meant to prove it.
        infeasible: whether Clarabel claims that no point meets the constraints.
    """

    point: Array
    slack: Array
    dual: Array
    infeasible: bool


def solve(program: ConicProgram, tol: float = ATTEMPTS[0]) -> Outcome:
    """Run Clarabel once, with `tol` for all its tolerances, and within the time that is left."""
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.time_limit = max(time_left(), 0.0)
    for name in _TOLERANCE_SETTINGS:
        setattr(settings, name, tol)

    hessian = program.P
    if hessian is None:
        hessian = 0 * program.c  # A vector stands for a diagonal matrix.
    # Clarabel takes compressed columns, and only the upper triangle of P.
    P = sparse.csc_matrix(sparse.triu(to_sparse(hessian)))
    A = sparse.csc_matrix(program.A)
    cones = [_cone(clarabel, cone) for cone in program.cones]

    found = clarabel.DefaultSolver(P, program.c, A, program.b, cones, settings).solve()
    watch_clock()
    infeasible = "PrimalInfeasible" in str(found.status)  # This also matches AlmostPrimalInfeasible.
    return Outcome(np.array(found.x), np.array(found.s), np.array(found.z), infeasible)


def _cone(clarabel: ModuleType, cone: Block) -> object:
    """Clarabel's own object for one cone of a program. The module is passed since it is imported late."""
    match cone.kind:
        case "zero":
            return clarabel.ZeroConeT(cone.size)
        case "nonnegative":
            return clarabel.NonnegativeConeT(cone.size)
        case "second-order":
            return clarabel.SecondOrderConeT(cone.size)
        case "semidefinite":
            return clarabel.PSDTriangleConeT(cone.order)
        case "exponential":
            return clarabel.ExponentialConeT()
    # A power cone is left: the (u, w) with prod(u^exponents) >= |w|. Clarabel has a type of its own for one
    # of three entries. The general type also asks for the number of entries in w, which here is always 1.
    if cone.size == 3:
        return clarabel.PowerConeT(cone.exponents[0])
    return clarabel.GenPowerConeT(list(cone.exponents), 1)
