"""The p-norm of an affine map, norm(B (y - center) + v, p) for 1 < p < inf.

It is smooth except where the vector vanishes. There its subgradients are the B'u with norm(u, q) <= 1, for
the dual exponent q = p / (p - 1). The apex of the cone norm(B y) <= a @ y is such a point.
"""

from __future__ import annotations

import numpy as np

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.matrices import row_lengths, times, to_dense
from spaces.sets.functions import Function, Term, cancel_multiple, combine, common_ratio, terms_of
from spaces.sets.norm_sums import GroupNorm


class AffineNorm(Function):
    """norm(B (y - center) + v, p).

    Attributes:
        B, v, center, p: as in that formula.
        outer: the plain p-norm, as a function of the vector.
    """

    has_kinks = True

    def __init__(self, B: Matrix, v: Array, center: Array, p: float) -> None:
        self.B = B
        self.v = v
        self.center = center
        self.p = p
        self.outer = plain_norm(v.size, p)

    def entries(self, y: Array) -> Array:
        """The vector inside the norm, at y."""
        return self.v + times(self.B, y - self.center)

    def value(self, y: Array) -> float:
        return self.outer.value(self.entries(y))

    def partials(self, y: Array) -> Array:
        return self.B.T @ self.outer.partials(self.entries(y))

    def hessian(self, y: Array) -> Matrix | None:
        H = self.outer.hessian(self.entries(y))
        if H is None:
            return None
        return self.B.T @ H @ self.B

    def is_beside_kink(self, y: Array, radius: float) -> bool:
        sizes = np.abs(self.entries(y))
        return bool(sizes.any() and (sizes <= radius * row_lengths(self.B)).all())

    def cancel(self, weight: float, other: Function, other_weight: float) -> tuple[Term, Term] | None:
        if not isinstance(other, AffineNorm) or other.p != self.p or other.B.shape != self.B.shape:
            return None
        own_table = np.c_[to_dense(self.B), self.v]
        other_table = np.c_[to_dense(other.B), other.entries(self.center)]
        return cancel_multiple((weight, self), (other_weight, other), common_ratio(own_table, other_table))


def plain_norm(size: int, p: float) -> GroupNorm:
    """The p-norm of a whole vector of this size."""
    return GroupNorm(np.arange(size), np.array([size]), np.ones(size), np.zeros(size), p)


def opened(function: Function) -> Function:
    """The function as a sum in which each norm of an affine map is a term."""
    terms = list(terms_of(function))
    return combine([term.opened_at_norms() for _, term in terms], [weight for weight, _ in terms])
