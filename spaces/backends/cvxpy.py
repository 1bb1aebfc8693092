"""cvxpy's compiler, which turns what a user wrote in cvxpy into a conic program.

`cvxpy_models` says what may be written, and `cvxpy_values` evaluates it at a point.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from spaces.backends.cvxpy_models import Builder, constraints_of, term_of
from spaces.backends.failures import failing_as
from spaces.numerics.clock import watch_clock
from spaces.numerics.conic_programs import Block, ConicProgram
from spaces.numerics.effort import Effort, has_time_limit
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import is_finite

if TYPE_CHECKING:
    from cvxpy import Problem
    from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeDims

# The cost of a compilation in the units of `Effort`, fitted to both small and dense constraints.
_OPERATIONS_PER_NODE = 350_000
_OPERATIONS_PER_ENTRY = 700


@np.errstate(all="ignore")
def compiled(n: int, term: Builder | None, builders: Sequence[Builder] = ()) -> ConicProgram:
    """The conic program that minimises the term under the constraints, with finite data and even rows.

    Args:
        n: the size of y. The program's first n variables are y, and cvxpy's auxiliary ones follow.
        term: makes the objective. With None, the objective is zero.
        builders: make the constraints.

    Raises:
        InputError: the term or a constraint is not allowed, or cvxpy cannot compile it.
    """
    import cvxpy

    y = cvxpy.Variable(n)
    constraints = constraints_of(builders, y)
    objective = np.zeros(n) @ y  # The zeros keep y in a program that does not otherwise mention it.
    if term is not None:
        objective = objective + cvxpy.sum(term_of(term, y))
    with failing_as(InputError, "cvxpy could not compile a constraint or a term"):
        problem = cvxpy.Problem(cvxpy.Minimize(objective), constraints)
        if has_time_limit():
            _compilation(problem).require()
        data = problem.get_problem_data(_target())[0]
        first = data["param_prob"].var_id_to_col[y.id]

    # cvxpy may put y anywhere among the columns, so bring it to the front.
    order = np.r_[first : first + n, :first, first + n : data["c"].size]
    A = sparse.csc_array(data["A"])[:, order]
    P = None
    if "P" in data:
        P = sparse.csc_array(data["P"])[order][:, order]
    program = ConicProgram(data["c"][order], A, data["b"], _cones(data["dims"]), P)

    # An atom can hide constraints and variables from `cvxpy_models`. None may be lost here.
    has_other_cones = sum(cone.size for cone in program.cones) != program.b.size
    if has_other_cones or data["param_prob"].x.boolean_idx or data["param_prob"].x.integer_idx:
        raise InputError("A cvxpy atom holds integer variables, or constraints of a kind that is not known.")
    program = program.with_auxiliary_units(n).with_even_rows().without_infinite_sides()
    if not (is_finite(program.c) and is_finite(program.A.data) and is_finite(program.b)):
        raise InputError("A constant in a cvxpy constraint or term is infinite. Only a bound may be.")
    return program


def _compilation(problem: Problem) -> Effort:
    """The effort of compiling the problem, from the nodes of its expressions and the entries of its data."""
    nodes = 0
    pending = [problem.objective, *problem.constraints]
    while pending:
        watch_clock()
        nodes += 1
        part = pending.pop()
        # A problem within an expression holds its constraints in a list.
        if isinstance(part, list):
            pending += part
        else:
            pending += part.args
    entries = 0
    for constant in problem.constants():
        entries += np.size(constant.value)  # Of a sparse matrix, this counts only the stored entries.
    for constraint in problem.constraints:
        entries += constraint.size
    operations = _OPERATIONS_PER_NODE * nodes + _OPERATIONS_PER_ENTRY * entries
    return Effort(f"cvxpy's compilation of {len(problem.constraints)} constraints", operations=operations)


@cache
def _target() -> Any:
    """The solver for which cvxpy is to compile: Clarabel, but without power cones of over three entries.

    Clarabel can panic on those. cvxpy then writes each as a chain of power cones of three entries.
    """
    from cvxpy.constraints import PowConeND
    from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

    class Target(CLARABEL):
        SUPPORTED_CONSTRAINTS = [kind for kind in CLARABEL.SUPPORTED_CONSTRAINTS if kind is not PowConeND]  # noqa: RUF012

        def name(self) -> str:
            return "CLARABEL_FOR_VQEP"  # cvxpy asks that a solver of one's own has a name of its own.

    return Target()


def _cones(dims: ConeDims) -> list[Block]:
    """The cones of a compiled problem, in the order in which cvxpy stacks their rows."""
    cones = [Block("zero", dims.zero), Block("nonnegative", dims.nonneg)]
    for size in dims.soc:
        cones.append(Block("second-order", size))
    for order in dims.psd:
        cones.append(Block("semidefinite", order * (order + 1) // 2))
    for _ in range(dims.exp):
        cones.append(Block("exponential", 3))
    for exponent in dims.p3d:
        cones.append(Block("power", 3, (exponent, 1 - exponent)))
    return cones
