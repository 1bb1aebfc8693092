"""Clarabel, an interior-point solver for sparse conic programs.

It minimises u @ P @ u / 2 + c @ u subject to A @ u + s = b, with the slack s in a product of cones.

Its tolerances are relative to the largest entry of b, and its start is a compromise between all rows. So one
bound of 1e12 spoils every answer, even if it never binds. Constraints that lie far from the origin are
therefore left out. If the answer breaks one, the program is solved again in a unit as long as that
constraint's distance, and then once more from that answer, for the digits that the long unit lost.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spaces.backends.failures import failing_as
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.clock import time_left, watch_clock
from spaces.numerics.conic_programs import Block, ConicProgram
from spaces.numerics.effort import SMALL_ORDER, Effort, has_time_limit
from spaces.numerics.elimination import sparse_factorisation
from spaces.numerics.errors import SubproblemError
from spaces.numerics.matrices import is_finite, norm_inf, to_sparse

_TOLERANCE_SETTINGS = ("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_rel")
ATTEMPTS = (1e-13, 1e-8)
"""Tolerances to try in turn. Aiming at rounding can spoil a point that Clarabel's default would keep."""
# In units, the distance beyond which a constraint is left out. A nearer one costs at most six of the digits.
_FAR = 1e6
# The share of the way to a cone's boundary that a step may go. With Clarabel's default of 0.99, a point can
# be off along a curved boundary by about the square root of the gap. Shorter steps cost some iterations, but
# keep nearer to the central path, where that error is far smaller.
_FULL_STEP = 0.99
_CURVED_STEPS = (0.8, 0.5, 0.7)
_STALLED = 1e-10  # A larger error, and one above the tolerance, shows that a run stopped short.

# The cost of a semidefinite cone's dense block in the units of `Effort`, fitted to Clarabel's runs.
_BYTES_PER_BLOCK_ENTRY = 50
_OPERATIONS_PER_BLOCK_ENTRY = 50
_OPERATIONS_PER_CUBED_BLOCK = 0.03
# A program is begun if there is time for the set-up, the first point and one step. It needs more to be
# solved, but the estimate of an iteration may be several times too high.
_FEWEST_ITERATIONS = 3


class Outcome(NamedTuple):
    """Clarabel's last iterate, whatever its status.

    Attributes:
        point: the variables u, or NaN if Clarabel claims that the objective has no lower bound.
        slack: s, which should equal b - A @ u.
        dual: the multipliers of the rows or, if `infeasible`, the ray that is meant to prove it.
        infeasible: whether Clarabel claims that no point meets the constraints.
    """

    point: Array
    slack: Array
    dual: Array
    infeasible: bool


@np.errstate(all="ignore")
def solve(program: ConicProgram, tol: float = ATTEMPTS[0]) -> Outcome:
    """Clarabel's answer, with `tol` for all its tolerances, and within the time that is left.

    Raises:
        SubproblemError: the data are not finite, or Clarabel raised an error or panicked.
    """
    if norm_inf(program.b) <= _FAR:
        return _run(program, tol)
    program = program.without_infinite_sides()
    coarse = _in_shortest_unit(program, tol)
    if coarse.infeasible or not _FAR < norm_inf(coarse.point) < np.inf:
        return coarse
    # Moving the origin changes neither the slacks nor the duals.
    recentred = program.about(coarse.point)
    fine = _in_shortest_unit(recentred, tol)
    if recentred.error(fine.point, fine.slack, fine.dual) <= ATTEMPTS[-1]:
        return fine._replace(point=coarse.point + fine.point)
    return coarse


def _in_shortest_unit(program: ConicProgram, tol: float) -> Outcome:
    """The answer without the far constraints, in the shortest unit for which it meets those as well."""
    lengths = program.cone_lengths()
    distances = -program.cone_excesses(program.b) / np.where(lengths > 0, lengths, 1.0)
    # The answer is at least as far away as a constraint that the origin breaks.
    unit = -distances.min(initial=0.0)
    if not unit > _FAR:
        unit = 1.0
    while True:
        is_far = distances > _FAR * unit
        near = program.with_rows(~is_far)
        # With u = unit * v, and the objective divided by unit^2, only c and b change.
        found = _run(replace(near, c=near.c / unit, b=near.b / unit), tol)
        point = unit * found.point
        slack = program.b - program.A @ point
        is_broken = is_far & ~(program.cone_excesses(slack) <= 0)  # NaN counts as broken.
        if found.infeasible or not is_broken.any():
            break
        unit = distances[is_broken].min()  # That is over _FAR times the last unit, so the loop ends.
    slack[~is_far] = unit * found.slack
    dual = np.zeros(slack.size)
    dual[~is_far] = unit * found.dual
    return Outcome(point, slack, dual, found.infeasible)


def _run(program: ConicProgram, tol: float) -> Outcome:
    """The answer to the program as it is. On curved cones, a run that stalls is repeated with other steps."""
    if all(cone.is_linear for cone in program.cones):
        return _run_once(program, tol, _FULL_STEP)
    stalled = []
    for step_fraction in _CURVED_STEPS:
        found = _run_once(program, tol, step_fraction)
        if found.infeasible:
            return found
        error = program.error(found.point, found.slack, found.dual)
        if error <= max(tol, _STALLED):
            return found
        stalled.append((error, found))
    _, best = min(stalled, key=lambda pair: pair[0])
    return best


def _run_once(program: ConicProgram, tol: float, step_fraction: float) -> Outcome:
    """One run of Clarabel, whose steps go at most this share of the way to a cone's boundary."""
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    for name in _TOLERANCE_SETTINGS:
        setattr(settings, name, tol)
    settings.max_step_fraction = step_fraction

    hessian = program.P
    if hessian is None:
        hessian = 0 * program.c  # A vector stands for a diagonal matrix.
    # Clarabel takes compressed columns, and only the upper triangle of P.
    P = sparse.csc_matrix(sparse.triu(to_sparse(hessian)))
    A = sparse.csc_matrix(program.A)
    if not is_finite(np.concatenate([P.data, program.c, A.data, program.b])):
        raise SubproblemError("the subproblem's data are not finite")
    settings.time_limit = _time_allowed(P, A, program.cones)

    with failing_as(SubproblemError, "Clarabel failed"):
        cones = [_cone(clarabel, cone) for cone in program.cones]
        found = clarabel.DefaultSolver(P, program.c, A, program.b, cones, settings).solve()
    watch_clock()
    infeasible = "PrimalInfeasible" in str(found.status)  # This also matches AlmostPrimalInfeasible.
    point = np.array(found.x)
    if "DualInfeasible" in str(found.status):  # The objective seems unbounded, and this is only a direction.
        point[:] = np.nan
    return Outcome(point, np.array(found.s), np.array(found.z), infeasible)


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
    operations: float = _OPERATIONS_PER_BLOCK_ENTRY * block_entries
    operations += _OPERATIONS_PER_CUBED_BLOCK * sum(size**3 for size in blocks)
    system = sparse.bmat([[P, None], [A, sparse.eye_array(rows)]])
    operations += sparse_factorisation(system, supernodal=True).operations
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
    # A power cone is left: the (u, v, w) with u^a v^(1 - a) >= |w|.
    return clarabel.PowerConeT(cone.exponents[0])
