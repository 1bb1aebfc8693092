"""What a solution must meet besides its own problem: `Problem.also` adds these.

Each condition is that A x solves some other problem. A common solution has A = I, and a split problem has
any linear A. A fixed point of S is the case of the operator x - S(x) over the whole space, whose solutions
are its zeros.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Generic, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Matrix, Unchecked, as_matrix, as_number
from spaces.numerics.callables import guarded
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import to_sparse
from vqep.model.bifunctions.base import Bifunction
from vqep.model.bifunctions.operators import AffineOperator, Operator

# It is always `Problem`, whose file imports this one.
_P = TypeVar("_P")
# An entry of x - S(x) below this share of that of x is put down to a few roundings in S, and counts as 0.
_ROUNDING_IN_S = 8 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Condition(Generic[_P]):
    """The condition that x, or `through` @ x, solves a problem.

    Attributes:
        problem: that problem, which has no further conditions of its own.
        through: the linear map A, or None for the identity.
        is_fixed_point: whether the problem is that of the operator x - S(x).
        S: that map as it was given, so that it can be read again in another space. It is None once the
            condition has passed to another problem, where the names in a formula could mean something else.
    """

    problem: _P
    through: Matrix | None = None
    is_fixed_point: bool = False
    S: Unchecked = None

    def image(self, x: Array) -> Array:
        """The point that must solve the problem."""
        if self.through is None:
            return x
        return np.asarray(self.through @ x, dtype=float).ravel()

    def _after(self, A: Matrix | None) -> Condition[_P]:
        """This condition on z, as a condition of another problem on the x with z = A x. None is A = I."""
        if self.through is None:
            through = A
        elif A is None:
            through = self.through
        else:
            through = self.through @ A
        return replace(self, through=through, S=None)

    def __str__(self) -> str:
        point = "x" if self.through is None else "A x"
        if self.is_fixed_point:
            return f"{point} is a fixed point of S"
        name = getattr(self.problem, "name", None)
        return f"{point} solves {name or 'a further problem'}"


def is_formula(value: object) -> bool:
    """Whether this is text or a sympy expression, or a list that holds some."""
    if not isinstance(value, list | tuple):
        value = [value]
    return any(isinstance(entry, str) or hasattr(entry, "free_symbols") for entry in value)


def linear_map(A: Unchecked, n: int | None, name: str) -> Matrix:
    """A matrix, a `LinearOperator` or a multiple of the identity, checked to act on n entries."""
    if isinstance(A, Real) and n is not None:
        return to_sparse(np.full(n, as_number(A, name)))
    if isinstance(A, LinearOperator):
        matrix = A
    elif callable(A):
        raise InputError(f"{name} must be linear: a matrix, a scipy LinearOperator or a formula, not {A!r}.")
    else:
        matrix = as_matrix(A, name)
    if n is not None and matrix.shape[1] != n:
        raise InputError(f"{name} has {matrix.shape[1]} columns, but the problem has {n} unknowns.")
    return matrix


def displacement(S: Unchecked, space: BanachSpace | None) -> Bifunction:
    """The bifunction of the operator x - S(x), for a callable or a matrix. The space may not be known yet."""
    if callable(S):
        return Operator(_Displacement(S, space))
    n = None
    if space is not None:
        n = space.n
    M = linear_map(S, n, "fixed_point")
    if M.shape[0] != M.shape[1]:
        raise InputError(f"A matrix for fixed_point must be square, but has shape {M.shape}.")
    return AffineOperator(sparse.eye_array(M.shape[0], format="csr") - M)


@dataclass
class _Displacement:
    """The map x -> x - S(x). Unlike a closure, it can be pickled if S can."""

    S: Callable[[Array], Unchecked]
    space: BanachSpace | None

    def __call__(self, x: Array) -> Array:
        # In a space of grids or matrices, S may return a point in that shape.
        flatten = None
        if self.space is not None:
            flatten = self.space.flat
        difference = x - guarded(self.S, "The map S", x.size, flatten)(x)
        is_rounding = abs(difference) <= _ROUNDING_IN_S * abs(x)
        return np.where(is_rounding, 0.0, difference)
