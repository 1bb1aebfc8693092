"""Clarabel, an interior-point solver for sparse conic programs."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from spaces.numerics.arrays import Array
from spaces.numerics.clock import time_left, watch_clock
from spaces.numerics.conic_programs import Block, ConicProgram
from spaces.numerics.matrices import to_sparse

_TOLERANCES = ("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_rel")
ATTEMPTS = (1e-13, 1e-8)
"""Tolerances to try in turn. Aiming at rounding can spoil a point that Clarabel's default would keep."""


class Outcome(NamedTuple):
    """The last iterate, whatever the status. If Clarabel says `infeasible`, `dual` is its ray."""

    point: Array
    slack: Array
    dual: Array
    infeasible: bool


def solve(program: ConicProgram, tol: float = ATTEMPTS[0]) -> Outcome:
    """One run of Clarabel."""
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, max(time_left(), 0.0)
    for name in _TOLERANCES:
        setattr(settings, name, tol)
    P = sparse.csc_matrix(sparse.triu(to_sparse(0 * program.c if program.P is None else program.P)))
    cones = [_cone(clarabel, cone) for cone in program.cones]
    found = clarabel.DefaultSolver(
        P, program.c, sparse.csc_matrix(program.A), program.b, cones, settings
    ).solve()
    watch_clock()
    return Outcome(
        np.array(found.x), np.array(found.s), np.array(found.z), "PrimalInfeasible" in str(found.status)
    )


def _cone(clarabel: Any, cone: Block) -> Any:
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
    if cone.size == 3:
        return clarabel.PowerConeT(cone.exponents[0])
    return clarabel.GenPowerConeT(list(cone.exponents), 1)
