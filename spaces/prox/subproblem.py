"""The subproblem that every route takes, and the answers that a route proposes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.matrices import norm_inf
from spaces.prox.geometry import Geometry
from spaces.sets.functions import Function, Maximum, terms_of
from spaces.sets.region import Region

Terms: TypeAlias = Sequence[tuple[float, Function]]


@dataclass(slots=True)
class Subproblem:
    """Minimise the weighted `terms` + slope @ y + D(y, anchor) over the region.

    `compiled` keeps the cvxpy programs of one run, and `start` is a guess. Neither changes the minimiser.
    """

    geometry: Geometry
    region: Region
    anchor: Array
    slope: Array
    terms: Terms = ()
    compiled: dict[Any, Any] = field(default_factory=dict)
    start: Array | None = None

    @property
    def functions(self) -> list[Function]:
        """The terms and the curved constraints."""
        return [*(term for _, term in self.terms), *self.region.functions]

    @property
    def maxima(self) -> list[tuple[float, Maximum]]:
        """The terms that are maxima."""
        return [(w, term) for w, term in self.terms if isinstance(term, Maximum)]

    def over(self, region: Region) -> Subproblem:
        """The same objective over another region."""
        return Subproblem(
            self.geometry, region, self.anchor, self.slope, self.terms, self.compiled, self.start
        )

    def gradient(self, y: Array) -> Array:
        """The partial derivatives of the objective without its terms."""
        if self.geometry.metric is not None:
            return self.slope + self.geometry.partials(y - self.anchor)
        return self.slope + (self.geometry.partials(y) - self.geometry.partials(self.anchor))

    def size(self, y: Array) -> float:
        """The scale against which rounding in y is judged."""
        return max(norm_inf(y), norm_inf(self.anchor), 1e-300)

    def mean_label(self, shares: Sequence[Array]) -> Array | None:
        """That of the first maximum with labels, under these shares."""
        pairs = zip(self.maxima, shares)
        return next((share @ np.array(term.labels) for (_, term), share in pairs if term.labels), None)


class ConicEvidence(NamedTuple):
    """What the constraints and kinks add to the gradient, and the relative error of the conic solution."""

    gradient: Array
    error: float


@dataclass(slots=True)
class Answer:
    """A point, with the evidence that it is the minimiser.

    Attributes:
        multipliers: those of the region's inequalities, equalities and functions, in this order.
        shares: for each maximum, the weights of its pieces in the subgradient.
        weights: the mean of a labelled maximum's labels under its shares.
        relaxation: a subproblem built from tangents, with no greater objective over no smaller set. The
            evidence is then about that one.
        error: the check's bound on the distance to the minimiser, in the norm of the metric.
    """

    y: Array
    multipliers: Array
    shares: Sequence[Array] = ()
    weights: Array | None = None
    relaxation: tuple[Subproblem, Answer] | None = None
    conic: ConicEvidence | None = None
    error: float = 0.0

    def subgradient(self, function: Function) -> Array:
        """That of the subproblem's function at y which the shares give."""
        total, shares = np.zeros(self.y.size), iter(self.shares)
        for w, term in terms_of(function):
            pieces = (
                zip(next(shares), term.parts) if self.shares and isinstance(term, Maximum) else [(1, term)]
            )
            total += w * sum(share * piece.partials(self.y) for share, piece in pieces)
        return total


Solver: TypeAlias = Callable[[Subproblem], Answer]
Proposals: TypeAlias = Iterator[Answer]
"""A route's answers, cheapest first. The next is asked for only if the check refuses the last."""
