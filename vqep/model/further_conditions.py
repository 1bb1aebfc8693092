"""What a solution must meet besides its own problem: `Problem.also` adds these."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Matrix, as_matrix, as_number
from spaces.numerics.callables import guarded
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import to_sparse
from vqep.model.bifunctions.base import Bifunction
from vqep.model.bifunctions.operators import AffineOperator, Operator

_P = TypeVar("_P")
_ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Condition(Generic[_P]):
    """That x, or `through` @ x, solves the problem. For a fixed point of S, its operator is x - S(x).

    `S` is that map as it was given, while its names are those of the problem that holds the condition.
    """

    problem: _P
    through: Matrix | None = None
    is_fixed_point: bool = False
    S: Any = None

    def image(self, x: Array) -> Array:
        """The point that must solve the problem."""
        return x if self.through is None else np.asarray(self.through @ x, dtype=float).ravel()

    def __str__(self) -> str:
        point, name = "x" if self.through is None else "A x", getattr(self.problem, "name", None)
        return (
            f"{point} is a fixed point of S"
            if self.is_fixed_point
            else f"{point} solves {name or 'a further problem'}"
        )


def is_formula(value: Any) -> bool:
    """Whether this is text or a sympy expression, or a list with some."""
    entries = value if isinstance(value, list | tuple) else [value]
    return any(isinstance(entry, str) or hasattr(entry, "free_symbols") for entry in entries)


def linear_map(A: Any, n: int | None, name: str) -> Matrix:
    """A matrix, a `LinearOperator` or a multiple of the identity, checked to act on n entries."""
    if isinstance(A, Real) and n is not None:
        return to_sparse(np.full(n, as_number(A, name)))
    if callable(A) and not isinstance(A, LinearOperator):
        raise InputError(f"{name} must be linear: a matrix, a scipy LinearOperator or a formula, not {A!r}.")
    matrix = A if isinstance(A, LinearOperator) else as_matrix(A, name)
    if n not in (None, matrix.shape[1]):
        raise InputError(f"{name} has {matrix.shape[1]} columns, but the problem has {n} unknowns.")
    return matrix


def displacement(S: Any, space: BanachSpace | None) -> Bifunction:
    """The bifunction of the operator x - S(x), for a callable or a matrix."""
    if callable(S):
        return Operator(_Displacement(S, space))
    M = linear_map(S, space.n if space else None, "fixed_point")
    if M.shape[0] != M.shape[1]:
        raise InputError(f"A matrix for fixed_point must be square, but has shape {M.shape}.")
    return AffineOperator(sparse.eye_array(M.shape[0], format="csr") - M)


@dataclass
class _Displacement:
    S: Callable[[Array], Any]
    space: BanachSpace | None

    def __call__(self, x: Array) -> Array:
        moved = x - guarded(self.S, "The map S", x.size, self.space.flat if self.space else None)(x)
        return np.where(abs(moved) <= _ROUNDING * abs(x), 0.0, moved)
