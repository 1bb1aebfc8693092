"""The subproblem that every route takes, and the answers that a route proposes.

With a strictly convex g, its Bregman distance D(y, x) = g(y) - g(x) - g'(x) @ (y - x) and convex f_j, it is

    minimise  sum_j w_j f_j(y) + slope @ y + D(y, anchor)  over the points y of a region.

A projection has no terms f_j and no slope. All derivatives are plain partial derivatives.

A route is a solver for one class of subproblems. It only proposes answers, and `evidence.check` judges them.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from spaces.numerics.allowances import entry_sizes
from spaces.numerics.arrays import Array
from spaces.numerics.conic_programs import ConicProgram
from spaces.numerics.matrices import norm_inf
from spaces.prox.geometry import Geometry
from spaces.sets.functions import Function, Maximum, terms_of
from spaces.sets.region import Region

Terms: TypeAlias = Sequence[tuple[float, Function]]
"""The pairs (w_j, f_j) of a weighted sum of functions."""

TINY = 1e-300
"""Stands in for a scale of zero, so that one can divide by it. It is near the least normal float."""

EVEN_SIZE = 100.0
"""Up to this size, one scale serves all entries of a point. That is faster, and costs two digits at most."""


@dataclass(slots=True)
class Subproblem:
    """Minimise the weighted `terms` + slope @ y + D(y, anchor) over the region.

    Attributes:
        geometry: the function g whose Bregman distance is D.
        region: the feasible set.
        anchor: the point from which the distance is measured.
        slope: the linear part of the objective.
        terms: the other convex functions of the objective, with their weights.
        compiled: the cvxpy programs that this run has compiled so far. They only save time.
        start: a guess at the minimiser. It only saves time.
    """

    geometry: Geometry
    region: Region
    anchor: Array
    slope: Array
    terms: Terms = ()
    compiled: dict[Hashable, ConicProgram] = field(default_factory=dict)
    start: Array | None = None

    @property
    def functions(self) -> list[Function]:
        """The terms without their weights, and then the curved constraints."""
        functions = [term for _, term in self.terms]
        functions += self.region.functions
        return functions

    @property
    def maxima(self) -> list[tuple[float, Maximum]]:
        """The terms that are maxima, with their weights."""
        return [(weight, term) for weight, term in self.terms if isinstance(term, Maximum)]

    @property
    def guess(self) -> Array:
        """The point at which an iteration should begin: `start` if there is one, and else the anchor."""
        if self.start is None:
            return self.anchor
        return self.start

    def over(self, region: Region) -> Subproblem:
        """The subproblem with the same objective over another region."""
        return Subproblem(
            self.geometry, region, self.anchor, self.slope, self.terms, self.compiled, self.start
        )

    def gradient(self, y: Array) -> Array:
        """The partial derivatives of slope @ y + D(y, anchor), which is the objective without its terms."""
        if self.geometry.metric is not None:
            # g' is linear here, and subtracting first loses fewer digits.
            return self.slope + self.geometry.partials(y - self.anchor)
        return self.slope + (self.geometry.partials(y) - self.geometry.partials(self.anchor))

    def size(self, y: Array) -> float:
        """The positive scale against which rounding in y is judged."""
        return max(norm_inf(y), norm_inf(self.anchor), TINY)

    def entry_sizes(self, y: Array) -> Array:
        """The scale of each entry of a point that is larger than `EVEN_SIZE`. None is less than 1."""
        return entry_sizes(np.maximum(abs(y), abs(self.anchor)), unit=1.0)

    def mean_label(self, shares: Sequence[Array]) -> Array | None:
        """The mean of the labels of the first maximum that has any, or None if none has.

        `shares` holds, for each maximum, the weights of its pieces. A label is a vector that the caller
        attached to a piece, such as the scalarizing weights that the piece stands for.
        """
        for (_, maximum), piece_shares in zip(self.maxima, shares):
            if maximum.labels:
                return piece_shares @ np.array(maximum.labels)
        return None


class ConicEvidence(NamedTuple):
    """What a conic solver's dual solution says, in place of multipliers and shares.

    Attributes:
        gradient: what the constraints and the terms with kinks add to the Lagrangian's gradient.
        error: the relative error of the conic solution in its own optimality conditions.
        reach: the length to which that error is relative, if it is known to be less than the point's size.
    """

    gradient: Array
    error: float
    reach: float = np.inf


class Relaxation(NamedTuple):
    """A subproblem built from tangents, with no greater objective over no smaller set, and its answer."""

    subproblem: Subproblem
    answer: Answer


@dataclass(slots=True)
class Answer:
    """A point, with the evidence that it is the minimiser.

    Attributes:
        y: the point.
        multipliers: those of the region's inequalities, equalities and functions, in this order.
        shares: for each maximum, the weights of its pieces in the subgradient.
        weights: the mean of a labelled maximum's labels under its shares.
        relaxation: if present, the evidence is about this relaxation, which has the same minimiser y.
        conic: if present, the evidence comes from a conic solver.
        error: the check's bound on the distance to the minimiser, in the norm of the metric.
        entry_error: for a large point, the check's estimate of the greatest error of an entry, relative to
            that entry's own size.
    """

    y: Array
    multipliers: Array
    shares: Sequence[Array] = ()
    weights: Array | None = None
    relaxation: Relaxation | None = None
    conic: ConicEvidence | None = None
    error: float = 0.0
    entry_error: float = 0.0

    def subgradient(self, function: Function) -> Array:
        """The subgradient at y that the shares select, of the function whose terms the subproblem had."""
        total = np.zeros(self.y.size)
        remaining_shares = iter(self.shares)
        for weight, term in terms_of(function):
            if self.shares and isinstance(term, Maximum):
                pieces = list(zip(next(remaining_shares), term.parts))
            else:
                pieces = [(1, term)]
            total += weight * sum(share * piece.partials(self.y) for share, piece in pieces)
        return total


Solver: TypeAlias = Callable[[Subproblem], Answer]
"""Gives the checked answer to a simpler subproblem, to which a route has reduced its own."""
Proposals: TypeAlias = Iterator[Answer]
"""A route's answers, cheapest first. The next is asked for only if the check refuses the last."""
