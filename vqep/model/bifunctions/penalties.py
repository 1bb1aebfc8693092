"""Bifunctions of the form h(y) - h(x)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Index, Matrix, as_exponent, as_vector
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import to_sparse
from spaces.sets.functions import Function, Quadratic, Sum, terms_of
from spaces.sets.norm_sums import GroupNorm
from vqep.model.bifunctions.base import Bifunction, Norms

if TYPE_CHECKING:
    from vqep.expressions.graph import Node
    from vqep.model.exact.builder import GraphBuilder


class Potential(Bifunction):
    """f_j(x, y) = h_j(y) - h_j(x), for convex functions h_j."""

    convex = True

    def __init__(self, functions: Sequence[Function]) -> None:
        self.functions = functions
        terms = [term for h in functions for _, term in terms_of(h)]
        self.vanishes = not terms
        self.smooth = not any(term.has_kinks for term in terms)
        self.affine = all(isinstance(term, Quadratic) for term in terms)
        self.linear = self.affine and all(term.is_polyhedral for term in terms)

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        return [Sum([h, Quadratic(None, np.zeros(x.size), -h.value(x), x)]) for h in self.functions]

    def field(self, x: Array, space: BanachSpace) -> Array:
        return np.array([h.partials(x) for h in self.functions])

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix]:
        hessians = [h.hessian(x) for h in self.functions]
        zero = np.zeros if x.size <= 100 else sparse.csr_array
        return [zero((x.size, x.size)) if H is None else to_sparse(H) if H.ndim == 1 else H for H in hessians]


class NormPenalty(Bifunction):
    """f(x, y) = h(y) - h(x), where h is `weight` times the plain p-norm, for 1 <= p <= inf.

    With `groups`, which are disjoint lists of coordinates counted from 0, h is the sum of their norms.
    `weight` may then give one number for each group; for the 1-norm, one for each coordinate.
    """

    convex = True

    def __init__(self, weight: ArrayLike, p: float = 1, groups: Sequence[ArrayLike] | None = None) -> None:
        self.weight, self.p = as_vector(weight, "The weight of a NormPenalty"), as_exponent(p)
        self.groups = None if groups is None else _disjoint(groups)
        if not self.weight.size or self.weight.min() < 0:
            raise InputError(f"The weight of a NormPenalty must not be negative, but is {self.weight}.")
        if self.groups is None and self.p == 1 and self.weight.size > 1:
            self.n = self.weight.size
        elif self.weight.size not in (1, count := 1 if self.groups is None else len(self.groups)):
            raise InputError(
                f"A NormPenalty of {count} groups takes 1 or {count} weights, not {self.weight.size}."
            )
        self._known: tuple[int, list[GroupNorm]] = (0, [])

    def terms(self, n: int) -> list[GroupNorm]:
        """h in n variables, as a list that is empty if h is zero."""
        if self._known[0] != n:
            groups = [np.arange(n)] if self.groups is None else self.groups
            at, counts = np.concatenate(groups), np.array([group.size for group in groups])
            if at.max() >= n:
                raise InputError(f"A group holds coordinate {at.max()}, but they run from 0 to {n - 1}.")
            scales = self.weight if self.n else np.repeat(self.weight + np.zeros(counts.size), counts)
            counts = np.ones(at.size, int) if self.p == 1 else counts
            at, counts, scales = at[scales > 0], counts[scales[np.cumsum(counts) - 1] > 0], scales[scales > 0]
            self._known = n, [GroupNorm(at, counts, scales, np.zeros(at.size), self.p)] if at.size else []
        return self._known[1]

    def norms(self, x: Array, space: BanachSpace) -> Norms:
        return Norms(Potential([Sum([])]), [self.terms(space.n)])

    def sections(self, x: Array, space: BanachSpace) -> Sequence[Function]:
        return Potential([Sum(self.terms(x.size))]).sections(x, space)

    def jacobians(self, x: Array, space: BanachSpace) -> Sequence[Matrix]:
        return Potential([Sum(self.terms(x.size))]).jacobians(x, space)

    def _graphs(self, builder: GraphBuilder) -> list[Node]:
        self.terms(builder.space.n)  # It refuses a group that does not fit.
        return [self._graph_of_h(builder.y, builder) - self._graph_of_h(builder.x, builder)]

    def _graph_of_h(self, v: Node, builder: GraphBuilder) -> Node:
        """h(v)."""
        if self.groups is not None:
            blocks = [builder.entries(v, group) for group in self.groups]
        elif self.weight.size > 1:
            return builder.weighted_one_norm(v, self.weight)
        else:
            blocks = [v]
        weights = np.broadcast_to(self.weight, len(blocks)).tolist()
        terms = []
        for weight, block in zip(weights, blocks):
            terms.append(builder.constant(weight) * builder.norm(block, self.p))
        return builder.add(terms)

    def __repr__(self) -> str:
        groups = "" if self.groups is None else f", {len(self.groups)} groups"
        return f"NormPenalty({np.squeeze(self.weight)}, p={self.p:g}{groups})"


def _disjoint(groups: Any) -> list[Index]:
    try:
        lists = [np.array(list(group)) for group in groups]
    except (TypeError, ValueError):
        lists = []
    if not lists or any(
        group.ndim != 1 or group.dtype.kind not in "iu" or group.min() < 0 for group in lists
    ):
        raise InputError("groups must be lists of coordinates counted from 0, such as [[0, 1], [2, 3, 4]].")
    coordinates, counts = np.unique(np.concatenate(lists), return_counts=True)
    if counts.max() > 1:
        raise InputError(
            f"Coordinate {coordinates[counts.argmax()]} occurs twice in the groups. For groups that overlap, "
            "add several penalties."
        )
    return lists
