"""cvxpy, which evaluates what a user wrote in it and compiles that to a conic program.

An atom is one of cvxpy's built-in functions, such as log or norm. cvxpy's values and violations ignore an
atom's domain: to them, 1/y <= 1 holds at y = -1. So the domains are checked here as well.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy import sparse

from spaces.backends import clarabel
from spaces.numerics.arrays import Array
from spaces.numerics.clock import watch_clock
from spaces.numerics.conic_programs import Block, ConicProgram
from spaces.numerics.effort import Effort, has_time_limit
from spaces.numerics.errors import EvaluationError, InputError
from spaces.numerics.matrices import norm_inf

if TYPE_CHECKING:
    from cvxpy import Constraint, Problem, Variable
    from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeDims

Builder: TypeAlias = Callable[[Any], Any]
"""Makes an expression, or some constraints, of the cvxpy variable y."""

_SOLVER_NOISE = 1e-9  # An interior-point answer can lie this far, relative to its size, off a boundary.
# The cost of a compilation in the units of `Effort`, fitted to both small and dense constraints.
_OPERATIONS_PER_NODE = 350_000
_OPERATIONS_PER_ENTRY = 700


def value(build: Builder, y: Array) -> float:
    """The value of the expression at y. Raises `EvaluationError` outside its domain."""
    expression = build(_variable_at(y))
    with np.errstate(all="ignore"):
        found = float(np.asarray(expression.value).item())
    if not np.isfinite(found) or _largest_excess(expression.domain) > _SOLVER_NOISE * norm_inf(y):
        raise EvaluationError("a cvxpy expression is evaluated outside its domain")
    return found


def gradient(build: Builder, y: Array) -> Array | None:
    """A subgradient at y, or None where cvxpy has none: for some atoms, and on the edge of a domain."""
    variable = _variable_at(y)
    try:
        column = build(variable).grad.get(variable)
    except (NotImplementedError, TypeError):
        # The first is from an atom without a gradient. The second comes on the edge of a domain, where
        # cvxpy's chain rule may add one part's None to another part's gradient.
        return None
    if column is None:
        return None
    if sparse.issparse(column):
        column = column.toarray()
    return np.ravel(column).astype(float)


def violation(builders: Sequence[Builder], y: Array) -> float:
    """The largest excess at y of the constraints, and of the domains of their atoms."""
    variable = _variable_at(y)
    constraints = _constraints(builders, variable)
    if _has_auxiliary_variables(constraints, variable):
        # Such constraints have no value until the other variables are chosen, which takes a solver.
        return _distance_to_set(builders, y)
    domains = []
    for constraint in constraints:
        watch_clock()
        for side in constraint.args:
            domains += side.domain
    return _largest_excess(constraints + domains)


def _has_auxiliary_variables(constraints: Iterable[Constraint], y: Variable) -> bool:
    """Whether the constraints mention a variable other than y."""
    return any(variable is not y for constraint in constraints for variable in constraint.variables())


def _distance_to_set(builders: Sequence[Builder], y: Array) -> float:
    """The distance from y to the set in the maximum norm; inf if Clarabel's answer fails its check."""
    import cvxpy

    program = compiled(y.size, lambda u: cvxpy.norm(u - y, "inf"), builders)
    nearest = clarabel.solve(program)
    if program.error(nearest.point, nearest.slack, nearest.dual) <= _SOLVER_NOISE:
        return norm_inf(nearest.point[: y.size] - y)
    return np.inf


def compiled(n: int, term: Builder | None, builders: Sequence[Builder] = ()) -> ConicProgram:
    """The conic program that minimises the term under the constraints.

    Args:
        n: the size of y. The program's first n variables are y, and cvxpy's auxiliary ones follow.
        term: makes the objective. With None, the objective is zero.
        builders: make the constraints.
    """
    import cvxpy

    y = cvxpy.Variable(n)
    cost = 0
    if term is not None:
        cost = cvxpy.sum(term(y))
    objective = np.zeros(n) @ y + cost  # The zeros keep y in a program that does not otherwise mention it.
    problem = cvxpy.Problem(cvxpy.Minimize(objective), _constraints(builders, y))
    if has_time_limit():
        _compilation(problem).require()
    data = problem.get_problem_data(cvxpy.CLARABEL)[0]

    # cvxpy may put y anywhere among the columns, so bring it to the front.
    first = data["param_prob"].var_id_to_col[y.id]
    order = np.r_[first : first + n, :first, first + n : data["c"].size]
    A = sparse.csc_array(data["A"])[:, order]
    P = None
    if "P" in data:
        P = sparse.csc_array(data["P"])[order][:, order]
    return ConicProgram(data["c"][order], A, data["b"], _cones(data["dims"]), P)


def _compilation(problem: Problem) -> Effort:
    """The effort of compiling the problem, from the nodes of its expressions and the entries of its data."""
    nodes = 0
    pending = [problem.objective, *problem.constraints]
    while pending:
        watch_clock()
        nodes += 1
        pending += pending.pop().args
    entries = 0
    for constant in problem.constants():
        entries += constant.value.size  # Of a sparse matrix, this counts only the stored entries.
    for constraint in problem.constraints:
        entries += constraint.size
    operations = _OPERATIONS_PER_NODE * nodes + _OPERATIONS_PER_ENTRY * entries
    return Effort(f"cvxpy's compilation of {len(problem.constraints)} constraints", operations=operations)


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
    for exponents in getattr(dims, "pnd", ()):  # Not every version of cvxpy has this attribute.
        cones.append(Block("power", len(exponents) + 1, tuple(exponents)))
    return cones


def _variable_at(y: Array) -> Variable:
    """A cvxpy variable that holds the value y, so that expressions of it can be evaluated."""
    import cvxpy

    return cvxpy.Variable(y.size, value=y)


def _largest_excess(constraints: Iterable[Constraint]) -> float:
    """The most by which a constraint fails at its variables' values; inf if one is undefined there."""
    with np.errstate(all="ignore"):
        excesses = []
        for constraint in constraints:
            watch_clock()
            excesses.append(np.max(constraint.violation()))
        largest = np.max([0.0, *excesses])
    if np.isnan(largest):
        return np.inf
    return float(largest)


def _constraints(builders: Iterable[Builder], y: Variable) -> list[Constraint]:
    """The constraints that the builders make of y. Raises `InputError` unless all are convex."""
    import cvxpy

    constraints = []
    for build in builders:
        try:
            built = build(y)
            if isinstance(built, cvxpy.Constraint):
                constraints.append(built)
            else:
                constraints += list(built)
        except Exception as error:
            raise InputError(f"The constraints of a CvxpySet raised {error!r}.") from error
    for constraint in constraints:
        watch_clock()
        if not isinstance(constraint, cvxpy.Constraint) or not constraint.is_dcp():
            raise InputError(f"{constraint} is not a cvxpy constraint that is convex by cvxpy's rules.")
    return constraints
