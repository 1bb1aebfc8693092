"""Bifunctions of the form h(y) - h(x), for a convex h.

Alone, such a bifunction states the minimisation of h. Added to <F(x), y - x>, it gives a mixed variational
inequality. Its field is the gradient of h, and its Jacobian the Hessian.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Index, Matrix, Unchecked, as_exponent, as_vector
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import to_sparse
from spaces.sets.functions import Function, Quadratic, Sum, terms_of
from spaces.sets.norm_sums import GroupNorm
from vqep.model.bifunctions.base import Bifunction, Norms

if TYPE_CHECKING:
    from vqep.expressions.graph import Node
    from vqep.model.exact.builder import GraphBuilder

# A sparse matrix has a fixed overhead in each operation, so a small matrix of zeros is kept dense.
_LARGEST_DENSE_ZERO = 100


def increase_from(x: Array, h: Function) -> Function:
    """The function y -> h(y) - h(x). It keeps h as a term, so that a prox step still sees what kind h is."""
    constant = Quadratic(None, np.zeros(x.size), -h.value(x), x)
    return Sum([h, constant])


class Potential(Bifunction):
    """f_j(x, y) = h_j(y) - h_j(x), for convex functions h_j.

    Attributes:
        functions: the h_j.
    """

    convex = True

    def __init__(self, functions: Sequence[Function]) -> None:
        self.functions = functions
        terms = [term for h in functions for _, term in terms_of(h)]
        self.vanishes = not terms
        self.smooth = not any(term.has_kinks for term in terms)
        self.affine = all(isinstance(term, Quadratic) for term in terms)
        # A quadratic is polyhedral only if it has no Hessian.
        self.linear = self.affine and all(term.is_polyhedral for term in terms)

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        return [increase_from(x, h) for h in self.functions]

    def field(self, x: Array, space: BanachSpace) -> Array:
        return np.array([h.partials(x) for h in self.functions])

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix]:
        return [_as_square(h.hessian(x), x.size) for h in self.functions]


def _as_square(hessian: Matrix | None, n: int) -> Matrix:
    """A Hessian as an n by n matrix. A function gives None for zero, and a vector for a diagonal."""
    if hessian is None:
        if n <= _LARGEST_DENSE_ZERO:
            return np.zeros((n, n))
        return sparse.csr_array((n, n))
    if hessian.ndim == 1:
        return to_sparse(hessian)
    return hessian


class _KnownTerms(NamedTuple):
    """What `NormPenalty.terms` has last returned, and for which dimension."""

    n: int
    terms: list[GroupNorm]


class NormPenalty(Bifunction):
    """f(x, y) = h(y) - h(x), where h is `weight` times the plain p-norm, for 1 <= p <= inf.

    With `groups`, which are disjoint lists of coordinates counted from 0, h is the sum of their norms.
    `weight` may then give one number for each group; for the 1-norm, one for each coordinate.

    Attributes:
        weight, p, groups: checked copies of the arguments. The weight is always a vector.
    """

    convex = True

    def __init__(self, weight: ArrayLike, p: float = 1, groups: Sequence[ArrayLike] | None = None) -> None:
        self.weight = as_vector(weight, "The weight of a NormPenalty")
        self.p = as_exponent(p)
        self.groups: list[Index] | None = None
        group_count = 1
        if groups is not None:
            self.groups = _disjoint_groups(groups)
            group_count = len(self.groups)
        if not self.weight.size or self.weight.min() < 0:
            raise InputError(f"The weight of a NormPenalty must not be negative, but is {self.weight}.")
        self._weighs_coordinates = self.groups is None and self.p == 1 and self.weight.size > 1
        if self._weighs_coordinates:
            self.n = self.weight.size
        elif self.weight.size not in (1, group_count):
            raise InputError(
                f"A NormPenalty of {group_count} groups takes 1 or {group_count} weights, "
                f"not {self.weight.size}."
            )
        self._known = _KnownTerms(0, [])

    def terms(self, n: int) -> list[GroupNorm]:
        """h in n variables, as a list that is empty if h is zero."""
        if self._known.n != n:
            self._known = _KnownTerms(n, self._build_terms(n))
        return self._known.terms

    def _build_terms(self, n: int) -> list[GroupNorm]:
        """h as a list of one `GroupNorm`, or of none if every weight is 0.

        That is the sum over groups of the p-norm of scales * (y[at] - center), here with the center 0. `at`
        lists the coordinates group by group, `counts` has the size of each group, and no scale may be 0.
        """
        groups = self.groups
        if groups is None:
            groups = [np.arange(n)]
        at = np.concatenate(groups)
        counts = np.array([group.size for group in groups])
        if at.max() >= n:
            raise InputError(f"A group holds coordinate {at.max()}, but they run from 0 to {n - 1}.")
        if self._weighs_coordinates:
            scales = self.weight
        else:
            # A norm is homogeneous, so the weight of a group can scale each of its entries instead.
            group_weights = self.weight + np.zeros(counts.size)
            scales = np.repeat(group_weights, counts)
        if self.p == 1:
            # The 1-norm of a group is the sum over its entries, each of which is then a group of its own.
            counts = np.ones(at.size, int)
        # What has the weight 0 is left out. All entries of a group have one scale, so its last can tell.
        is_weighted = scales > 0
        if not is_weighted.any():
            return []
        last_entries = np.cumsum(counts) - 1
        counts = counts[is_weighted[last_entries]]
        at = at[is_weighted]
        return [GroupNorm(at, counts, scales[is_weighted], np.zeros(at.size), self.p)]

    def norms(self, x: Array, space: BanachSpace) -> Norms:
        zero = Potential([Sum([])])
        return Norms(zero, [self.terms(space.n)])

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        return [increase_from(x, Sum(self.terms(x.size)))]

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix]:
        h = Sum(self.terms(x.size))
        return [_as_square(h.hessian(x), x.size)]

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        self.terms(builder.space.n)  # It refuses a group that does not fit.
        return [self._graph_of_h(builder.y, builder) - self._graph_of_h(builder.x, builder)]

    def _graph_of_h(self, v: Node, builder: GraphBuilder) -> Node:
        """h(v)."""
        if self._weighs_coordinates:
            return builder.weighted_one_norm(v, self.weight)
        blocks = [v]
        if self.groups is not None:
            blocks = [builder.entries(v, group) for group in self.groups]
        weights = np.broadcast_to(self.weight, len(blocks)).tolist()
        terms = []
        for weight, block in zip(weights, blocks):
            terms.append(builder.constant(weight) * builder.norm(block, self.p))
        return builder.add(terms)

    def __repr__(self) -> str:
        arguments = f"{np.squeeze(self.weight)}, p={self.p:g}"
        if self.groups is not None:
            arguments += f", {len(self.groups)} groups"
        return f"NormPenalty({arguments})"


def _disjoint_groups(groups: Unchecked) -> list[Index]:
    """The groups as arrays of coordinates, checked not to overlap."""
    try:
        arrays = [np.array(list(group)) for group in groups]
    except (TypeError, ValueError):
        arrays = []
    if not arrays or not all(_holds_coordinates(group) for group in arrays):
        raise InputError("groups must be lists of coordinates counted from 0, such as [[0, 1], [2, 3, 4]].")
    coordinates, counts = np.unique(np.concatenate(arrays), return_counts=True)
    if counts.max() > 1:
        raise InputError(
            f"Coordinate {coordinates[counts.argmax()]} occurs twice in the groups. For groups that overlap, "
            "add several penalties."
        )
    return arrays


def _holds_coordinates(group: np.ndarray) -> bool:
    """Whether an array is a list of integers from 0 on. An empty list fails, since numpy makes it float."""
    is_integer_vector = group.ndim == 1 and group.dtype.kind in "iu"
    return is_integer_vector and group.min() >= 0
