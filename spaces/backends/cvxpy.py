"""cvxpy, which evaluates what a user wrote in it and compiles that to a conic program.

Its values and violations ignore an atom's domain: to them, 1/y <= 1 holds at y = -1. So domains are added.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from spaces.backends import clarabel
from spaces.numerics.arrays import Array
from spaces.numerics.conic_programs import Block, ConicProgram
from spaces.numerics.errors import EvaluationError, InputError
from spaces.numerics.matrices import norm_inf

Builder: TypeAlias = Callable[[Any], Any]
"""Makes an expression, or some constraints, of the cvxpy variable y."""

_SOLVER_NOISE = 1e-9  # An interior-point answer can lie this far, relative to its size, off a boundary.


def value(build: Builder, y: Array) -> float:
    """The expression at y. Raises `EvaluationError` outside its domain."""
    expression = build(_variable(y))
    with np.errstate(all="ignore"):
        found = float(np.asarray(expression.value).item())
    if not np.isfinite(found) or _excess(expression.domain) > _SOLVER_NOISE * norm_inf(y):
        raise EvaluationError("a cvxpy expression is evaluated outside its domain")
    return found


def gradient(build: Builder, y: Array) -> Array | None:
    """A subgradient, or None where cvxpy has none: for some atoms, and on the edge of a domain."""
    variable = _variable(y)
    try:
        column = build(variable).grad.get(variable)
    except (NotImplementedError, TypeError):
        return None
    if column is None:
        return None
    return np.ravel(column.toarray() if sparse.issparse(column) else column).astype(float)


def violation(builders: Sequence[Builder], y: Array) -> float:
    """The largest excess of the constraints at y."""
    import cvxpy

    point = _variable(y)
    constraints = _constraints(builders, point)
    if all(variable is point for constraint in constraints for variable in constraint.variables()):
        domains = [edge for constraint in constraints for side in constraint.args for edge in side.domain]
        return _excess(constraints + domains)
    # There are auxiliary variables to choose.
    program = compiled(y.size, lambda u: cvxpy.norm(u - y, "inf"), builders)
    u, slack, dual, _ = clarabel.solve(program)
    return norm_inf(u[: y.size] - y) if program.error(u, slack, dual) <= _SOLVER_NOISE else np.inf


def compiled(n: int, term: Builder | None, builders: Sequence[Builder] = ()) -> ConicProgram:
    """The program that minimises the term under the constraints."""
    import cvxpy

    y = cvxpy.Variable(n)
    objective = np.zeros(n) @ y + (0 if term is None else cvxpy.sum(term(y)))
    problem = cvxpy.Problem(cvxpy.Minimize(objective), _constraints(builders, y))
    data = problem.get_problem_data(cvxpy.CLARABEL)[0]
    first, dims = data["param_prob"].var_id_to_col[y.id], data["dims"]
    order = np.r_[first : first + n, :first, first + n : data["c"].size]
    cones = [Block("zero", dims.zero), Block("nonnegative", dims.nonneg)]
    cones += [Block("second-order", size) for size in dims.soc]
    cones += [Block("semidefinite", k * (k + 1) // 2) for k in dims.psd]
    cones += [Block("exponential", 3) for _ in range(dims.exp)]
    cones += [Block("power", 3, (a, 1 - a)) for a in dims.p3d]
    cones += [Block("power", len(a) + 1, tuple(a)) for a in getattr(dims, "pnd", ())]
    P = sparse.csc_array(data["P"])[order][:, order] if "P" in data else None
    return ConicProgram(data["c"][order], sparse.csc_array(data["A"])[:, order], data["b"], cones, P)


def _variable(y: Array) -> Any:
    import cvxpy

    return cvxpy.Variable(y.size, value=y)


def _excess(constraints: Iterable[Any]) -> float:
    with np.errstate(all="ignore"):
        worst = np.max([0.0, *(np.max(constraint.violation()) for constraint in constraints)])
    return np.inf if np.isnan(worst) else float(worst)


def _constraints(builders: Iterable[Builder], y: Any) -> list[Any]:
    import cvxpy

    constraints = []
    for build in builders:
        try:
            built = build(y)
            constraints += [built] if isinstance(built, cvxpy.Constraint) else list(built)
        except Exception as error:
            raise InputError(f"The constraints of a CvxpySet raised {error!r}.") from error
    for constraint in constraints:
        if not isinstance(constraint, cvxpy.Constraint) or not constraint.is_dcp():
            raise InputError(f"{constraint} is not a cvxpy constraint that is convex by cvxpy's rules.")
    return constraints
