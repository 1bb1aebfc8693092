"""Clarabel, an interior-point solver for sparse conic programs.

It minimises u @ P @ u / 2 + c @ u subject to A @ u + s = b, with the slack s in a product of cones.
"""

from collections.abc import Sequence
from math import inf
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.clock import time_left, watch_clock
from spaces.numerics.conic_programs import Block, ConicProgram
from spaces.numerics.effort import SMALL_ORDER, Effort, has_time_limit
from spaces.numerics.elimination import sparse_factorisation
from spaces.numerics.matrices import to_sparse

_TOLERANCE_SETTINGS = ("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_rel")
ATTEMPTS = (1e-13, 1e-8)
"""Tolerances to try in turn. Aiming at rounding can spoil a point that Clarabel's default would keep."""

# The cost of a semidefinite cone's dense block in the units of `Effort`, fitted to Clarabel's runs.
_BYTES_PER_BLOCK_ENTRY = 50
_OPERATIONS_PER_BLOCK_ENTRY = 50
_OPERATIONS_PER_CUBED_BLOCK = 0.03
# The set-up and the first point cost an iteration each, and hardly any program is solved in under four more.
_FEWEST_ITERATIONS = 6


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
    for name in _TOLERANCE_SETTINGS:
        setattr(settings, name, tol)

    hessian = program.P
    if hessian is None:
        hessian = 0 * program.c  # A vector stands for a diagonal matrix.
    # Clarabel takes compressed columns, and only the upper triangle of P.
    P = sparse.csc_matrix(sparse.triu(to_sparse(hessian)))
    A = sparse.csc_matrix(program.A)
    settings.time_limit = _time_allowed(P, A, program.cones)
    cones = [_cone(clarabel, cone) for cone in program.cones]

    found = clarabel.DefaultSolver(P, program.c, A, program.b, cones, settings).solve()
    watch_clock()
    infeasible = "PrimalInfeasible" in str(found.status)  # This also matches AlmostPrimalInfeasible.
    return Outcome(np.array(found.x), np.array(found.s), np.array(found.z), infeasible)


def _time_allowed(P: Matrix, A: Matrix, cones: Sequence[Block]) -> float:
    """Clarabel's time limit. Raises one of `effort.REFUSALS` if the program is too large to begin.

    Clarabel looks at the clock only between iterations, and each of them factorises [P A'; A -H]. H is
    nearly diagonal, but for a dense block for each semidefinite cone.
    """
    rows, columns = A.shape
    if rows + columns <= SMALL_ORDER:
        return max(time_left(), 0.0)
    blocks = [cone.size for cone in cones if cone.kind == "semidefinite"]
    block_entries = sum(size**2 for size in blocks)
    task = f"a conic program with {columns} variables and {rows} rows"
    Effort(task, memory=_BYTES_PER_BLOCK_ENTRY * block_entries).require()
    if not has_time_limit():
        return inf
    operations = _OPERATIONS_PER_BLOCK_ENTRY * block_entries
    operations += _OPERATIONS_PER_CUBED_BLOCK * sum(size**3 for size in blocks)
    operations += sparse_factorisation(sparse.bmat([[P, None], [A, sparse.eye_array(rows)]])).operations
    Effort(task, operations=_FEWEST_ITERATIONS * operations).require()
    # The last iteration must begin early enough to end in time.
    return max(Effort(task, operations=operations).latest_start(), 0.0)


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
