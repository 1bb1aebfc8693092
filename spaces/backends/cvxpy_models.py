"""What a user may write in cvxpy, and the refusal of all else by name.

cvxpy's own test, `is_dcp`, is not enough. It accepts finite sets and integer variables, and its compiler then
relaxes some of them without a word. So a constraint must also be of a kind on a list.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy import sparse

from spaces.backends.failures import failing_as
from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import EvaluationError, InputError

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression, Variable
    from cvxpy.utilities.canonical import Canonical

Builder: TypeAlias = Callable[[Any], Any]
"""Makes an expression, or some constraints, of the cvxpy variable y."""

COMPARISONS = ("Inequality", "Equality", "NonPos", "NonNeg", "Zero")
"""cvxpy's classes for the constraints that compare each entry of an expression with 0."""
_CONES = ("SOC", "PSD", "ExpCone", "PowCone3D", "PowConeND")
# The attributes of a variable that leave it real, and its range convex.
_CONVEX_ATTRIBUTES = (
    "nonneg",
    "nonpos",
    "pos",
    "neg",
    "bounds",
    "symmetric",
    "diag",
    "sparsity",
    "PSD",
    "NSD",
)


def constraints_of(builders: Iterable[Builder], y: Variable) -> list[Constraint]:
    """The constraints that the builders make of y. Raises `InputError` unless all are allowed."""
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
        if not isinstance(constraint, cvxpy.Constraint):
            raise InputError(f"{constraint} is not a cvxpy constraint that is convex by cvxpy's rules.")
        _require_allowed(constraint)
    return constraints


def term_of(build: Builder, y: Variable) -> Expression:
    """The expression that the builder makes of y. Raises `InputError` unless it is an allowed term."""
    import cvxpy

    with failing_as(EvaluationError, "The cvxpy expression could not be built"):
        term = build(y)
    if not isinstance(term, cvxpy.Expression) or term.size != 1:
        raise InputError(f"{term} is not a scalar cvxpy expression that is convex in y.")
    _require_allowed(term)
    if not term.is_convex() or term.is_complex():
        raise InputError(f"{term} is not a scalar cvxpy expression that is convex in y.")
    if has_other_variables(term, y):
        raise InputError(f"{term} has a cvxpy variable other than y. Only a CvxpySet may have those.")
    return term


def has_other_variables(model: Canonical, y: Variable) -> bool:
    """Whether an expression or a constraint mentions a variable other than y."""
    return any(variable is not y for variable in model.variables())


def parts_of(model: Canonical | list[Canonical]) -> Iterator[Canonical]:
    """The model and all that it is made of, down to variables and constants, each once."""
    waiting = [model]
    seen = set()
    while waiting:
        part = waiting.pop()
        if isinstance(part, list):  # A problem within an expression holds its constraints in a list.
            waiting += part
        elif id(part) not in seen:
            seen.add(id(part))
            waiting += part.args
            yield part


def _require_allowed(model: Canonical) -> None:
    """Raise `InputError` for the first part of an expression or a constraint that is not allowed."""
    import cvxpy

    with failing_as(InputError, "cvxpy could not analyse a constraint or a term"):
        for part in parts_of(model):
            if isinstance(part, cvxpy.Constraint):
                _require_convex_constraint(part)
            elif isinstance(part, cvxpy.Variable):
                _require_convex_variable(part)
            elif isinstance(part, cvxpy.Parameter) and part.value is None:
                raise InputError(f"The cvxpy Parameter {part} has no value. Give it one, or use a number.")
            elif isinstance(part, cvxpy.Constant | cvxpy.Parameter) and _has_nan(part.value):
                raise InputError("A constant in a cvxpy constraint or term is NaN. For no bound, use inf.")


def _has_nan(constant: Any) -> bool:
    """Whether a number, an array or a sparse matrix has an entry that is NaN."""
    if sparse.issparse(constant):
        constant = constant.tocoo().data
    return bool(np.isnan(constant).any())


def _require_convex_constraint(constraint: Constraint) -> None:
    """Raise `InputError` unless the constraint is of a listed kind, and convex."""
    import cvxpy

    # A subclass may mean anything, so only the classes themselves count.
    kind = type(constraint)
    name = kind.__name__
    if name not in COMPARISONS + _CONES or kind is not getattr(cvxpy.constraints, name):
        raise InputError(
            f"A cvxpy constraint of the kind {name} is not known to give a convex set. "
            f"Use <=, >=, ==, or one of {', '.join(_CONES)}."
        )
    if not constraint.is_dcp():
        raise InputError(f"{constraint} is not a cvxpy constraint that is convex by cvxpy's rules.")


def _require_convex_variable(variable: Variable) -> None:
    """Raise `InputError` if the variable has an attribute that is not listed, such as integer."""
    for attribute, setting in variable.attributes.items():
        is_set = setting is not None and setting is not False
        if is_set and attribute not in _CONVEX_ATTRIBUTES:
            raise InputError(
                f"The cvxpy variable {variable} is declared {attribute}. "
                "Use only real variables that range over a convex set."
            )
