"""cvxpy's values and gradients of terms, and how far a point breaks cvxpy constraints.

An atom is one of cvxpy's built-in functions, such as log or norm. cvxpy's values and violations ignore an
atom's domain: to them, 1/y <= 1 holds at y = -1. So the domains are checked here as well. An indicator counts
as an atom that is 0, and whose domain is its constraints.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from spaces.backends import clarabel
from spaces.backends.cvxpy import compiled
from spaces.backends.cvxpy_models import (
    COMPARISONS,
    Builder,
    constraints_of,
    has_other_variables,
    parts_of,
    term_of,
)
from spaces.backends.failures import failing_as
from spaces.numerics.allowances import entry_sizes, of_affine_map
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.clock import watch_clock
from spaces.numerics.conic_programs import Block
from spaces.numerics.differences import jacobian
from spaces.numerics.errors import EvaluationError, SubproblemError
from spaces.numerics.matrices import is_finite, norm_inf, row_lengths

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression, Variable

_SOLVER_NOISE = 1e-9  # An interior-point answer can lie this far, relative to its size, off a boundary.
_NO_VALUE = "cvxpy could not evaluate an expression"


class OutsideDomain(EvaluationError):
    """A term was evaluated outside its domain.

    Attributes:
        term: makes that term.
    """

    def __init__(self, term: Builder) -> None:
        super().__init__("a cvxpy expression is evaluated outside its domain")
        self.term = term

    def domain(self, y: Variable) -> list[Constraint]:
        """The closure of the term's domain, as constraints on y."""
        plain, indicated = _split_indicators(self.term(y))
        return [*plain.domain, *indicated]

    def __reduce__(self) -> tuple[type, tuple[str]]:
        """Pickle only the message, since the term is often a lambda."""
        return EvaluationError, (str(self),)


@np.errstate(all="ignore")
def value(build: Builder, y: Array) -> float:
    """The value of the term at y. Raises `EvaluationError` if it has none, as outside its domain."""
    with failing_as(EvaluationError, _NO_VALUE):
        variable = _variable_at(y)
        term, indicated = _split_indicators(term_of(build, variable))
        found = float(np.asarray(term.value).item())
        # An atom's formula may be far off just beyond its domain, so near 0 its allowance shrinks with y.
        in_domain = _nearly_hold(term.domain, variable, min(norm_inf(y), 1.0))
        if np.isfinite(found) and in_domain and _nearly_hold(_with_domains(indicated), variable, 1.0):
            return found
    raise OutsideDomain(build)


@np.errstate(all="ignore")
def gradient(build: Builder, y: Array) -> Array | None:
    """A subgradient at y, or None where cvxpy has none: for some atoms, and on the edge of a domain."""
    with failing_as(EvaluationError, _NO_VALUE):
        variable = _variable_at(y)
        term, _ = _split_indicators(term_of(build, variable))
        slopes = _own_slopes(term, variable)
    if slopes is None:
        return None
    return slopes.toarray()[0]


@np.errstate(all="ignore")
def violation(builders: Sequence[Builder], y: Array) -> float:
    """The largest excess at y of the constraints, and of their atoms' domains; inf if one has no value."""
    if not is_finite(y):
        return np.inf
    variable = _variable_at(y)
    constraints = constraints_of(builders, variable)
    if any(has_other_variables(constraint, variable) for constraint in constraints):
        # Such constraints have no value until the other variables are chosen, which takes a solver.
        return _distance_to_set(builders, y)
    with suppress(EvaluationError), failing_as(EvaluationError, _NO_VALUE):
        excesses = [_excesses(constraint).max(initial=0.0) for constraint in _with_domains(constraints)]
        if not np.isnan(excesses).any():
            return float(max(excesses, default=0.0))
    return np.inf


@np.errstate(all="ignore")
def step_to_tangent(builders: Sequence[Builder], y: Array) -> Array:
    """The step from y to the furthest tangent of a comparison that y breaks; zero if there is none.

    By convexity the set lies beyond each such tangent, so it is at least this far away. Unlike a projection,
    this bound needs no solver, and stays the same if a constraint is multiplied by a tiny number.
    """
    variable = _variable_at(y)
    longest = np.zeros(y.size)
    for constraint in constraints_of(builders, variable):
        if type(constraint).__name__ not in COMPARISONS or has_other_variables(constraint, variable):
            continue
        # Outside an atom's domain there is no tangent.
        with suppress(EvaluationError), failing_as(EvaluationError, _NO_VALUE):
            step = _step_to_one_tangent(_split_indicators(constraint)[0], variable)
            if longest @ longest < step @ step < np.inf:
                longest = step
    return longest


def _step_to_one_tangent(comparison: Constraint, y: Variable) -> Array:
    """The step to the furthest tangent among the entries of one comparison."""
    excesses = _excesses(comparison)
    if not excesses.any() or comparison.expr.is_complex():
        return np.zeros(y.size)
    slopes = _slopes(comparison.expr, y)
    lengths = row_lengths(slopes)
    excesses = excesses - of_affine_map(slopes, abs(y.value))
    distances = np.where(lengths > 0, excesses / lengths, 0.0).clip(0)
    furthest = distances.argmax()
    side = np.sign(_entries(comparison.expr)[furthest])
    return -side * distances[furthest] / lengths[furthest] * slopes[[furthest]].toarray()[0]


def _distance_to_set(builders: Sequence[Builder], y: Array) -> float:
    """The distance from y to the set in the maximum norm; inf if Clarabel's answer fails its check."""
    import cvxpy

    program = compiled(y.size, lambda u: cvxpy.norm(u - y, "inf"), builders)
    # With the origin at y, a large entry of y does not enter the sizes against which the error is measured.
    program = program.about(np.r_[y, np.zeros(program.c.size - y.size)])
    with suppress(SubproblemError):
        nearest = clarabel.solve(program)
        if program.error(nearest.point, nearest.slack, nearest.dual) <= _SOLVER_NOISE:
            distance = norm_inf(nearest.point[: y.size])
            # An interior-point answer never reaches 0, but it exceeds the least value by at most its gap.
            if distance <= abs(nearest.slack @ nearest.dual):
                return 0.0
            return distance
    return np.inf


def _variable_at(y: Array) -> Variable:
    """A cvxpy variable that holds the value y, so that expressions of it can be evaluated."""
    import cvxpy

    return cvxpy.Variable(y.size, value=y)


def _entries(expression: Expression) -> Array:
    """The expression's value as a vector, column by column, which is the order of cvxpy's gradients."""
    found: Any = expression.value
    if sparse.issparse(found):
        found = found.toarray()
    return np.ravel(found, order="F")


def _split_indicators(model: Any) -> tuple[Any, list[Constraint]]:
    """An expression or a constraint with 0 in place of each indicator, and the indicators' constraints.

    cvxpy gives an indicator neither a gradient nor a domain, and takes it for 0 up to an excess of 1e-3.
    """
    import cvxpy
    from cvxpy.transforms import indicator

    if isinstance(model, indicator):
        return cvxpy.Constant(0.0), list(model.args)
    if not any(isinstance(part, indicator) for part in parts_of(model)):
        return model, []
    arguments = []
    indicated = []
    for argument in model.args:
        plain, constraints = _split_indicators(argument)
        arguments.append(plain)
        indicated += constraints
    return model.copy(arguments), indicated


def _with_domains(constraints: Sequence[Constraint]) -> list[Constraint]:
    """The constraints without indicators, and those of their indicators and their atoms' domains."""
    complete = []
    for constraint in constraints:
        watch_clock()
        plain, indicated = _split_indicators(constraint)
        complete += [plain, *_with_domains(indicated)]
        for side in plain.args:
            complete += side.domain
    return complete


def _excesses(constraint: Any) -> Array:
    """By how much each entry or cone of the constraint fails: at most 0 where it holds, and NaN if undefined.

    For exponential and power cones cvxpy would call a solver, whose error it takes for a distance.
    """
    watch_clock()
    kind = type(constraint).__name__
    if kind == "SOC":  # cvxpy's own residual is NaN under an infinite bound.
        bounds, vectors = constraint.args
        return np.linalg.norm(np.atleast_1d(vectors.value), axis=constraint.axis) - _entries(bounds)
    if kind == "ExpCone":
        points = np.column_stack([_entries(side) for side in constraint.args])
        return np.array([Block("exponential", 3).excess(point) for point in points])
    if kind == "PowCone3D":
        points = np.column_stack([_entries(side) for side in constraint.args])
        first_exponents = np.broadcast_to(_entries(constraint.alpha), len(points))
        exponents = np.c_[first_exponents, 1 - first_exponents]
    elif kind == "PowConeND":
        bounded = _entries(constraint.z)
        bases = np.moveaxis(constraint.W.value, constraint.axis, -1).reshape(bounded.size, -1)
        exponents = np.moveaxis(constraint.alpha.value, constraint.axis, -1).reshape(bounded.size, -1)
        points = np.c_[bases, bounded]
    else:
        return np.ravel(constraint.residual, order="F")
    cones = [Block("power", points.shape[1], row) for row in exponents]
    return np.array([cone.excess(point) for cone, point in zip(cones, points)])


def _nearly_hold(constraints: Sequence[Constraint], y: Variable, unit: float) -> bool:
    """Whether the constraints hold but for a solver's noise in the entries of y that each of them uses.

    An entry that is nearer to 0 than `unit` counts as of that size.
    """
    for constraint in constraints:
        excesses = _excesses(constraint)
        if (excesses <= 0).all():
            continue
        sizes = entry_sizes(np.asarray(y.value), unit)
        if type(constraint).__name__ in COMPARISONS:
            reach = abs(_slopes(constraint.expr, y)) @ sizes
        else:
            reach = max(norm_inf(abs(_slopes(side, y)) @ sizes) for side in constraint.args)
        if not (excesses <= _SOLVER_NOISE * reach).all():  # NaN fails too.
            return False
    return True


def _own_slopes(expression: Expression, y: Variable) -> Matrix | None:
    """cvxpy's subgradient of each entry of the expression, as sparse rows; None if it has no sound one."""
    import cvxpy

    if expression.is_constant():
        return sparse.csr_array((expression.size, y.size))
    # cvxpy's chain rule does not hold for complex numbers.
    if any(isinstance(part, cvxpy.Expression) and part.is_complex() for part in parts_of(expression)):
        return None
    try:
        columns = expression.grad[y]
        if columns is None:
            return None
        slopes = sparse.csr_array(columns.reshape((y.size, expression.size)).T, dtype=float)
    except Exception:
        # Some atoms have no gradient, or one that fails for some shapes. And on the edge of a domain, the
        # chain rule may add one part's None to another part's gradient.
        return None
    if not is_finite(slopes.data):
        return None
    return slopes


def _slopes(expression: Expression, y: Variable) -> Matrix:
    """The slopes of each entry of the expression, as sparse rows: cvxpy's own, or else by differences."""
    slopes = _own_slopes(expression, y)
    if slopes is not None:
        return slopes

    def entries_at(point: Array) -> Array:
        y.value = point
        return _entries(expression)

    here = np.array(y.value)
    try:
        return sparse.csr_array(jacobian(entries_at, here))
    finally:
        y.value = here
