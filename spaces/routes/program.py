"""The subproblem that every route takes, and the answer that it gives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from spaces.arrays import Array
from spaces.functions import CvxpyFunction, Function, Maximum, Sum, terms_of
from spaces.geometry import Geometry
from spaces.matrices import largest
from spaces.region import Region

Terms: TypeAlias = list[tuple[float, Function]]


@dataclass(slots=True)
class Program:
    """Minimise function(y) + slope @ y + D(y, anchor) over the region.

    `memory` belongs to one run; routes keep compiled models and warm starts in it. `start` is a guess.
    """

    geometry: Geometry
    region: Region
    anchor: Array
    slope: Array
    function: Function | None = None
    memory: dict[Any, Any] = field(default_factory=dict)
    start: Array | None = None

    @property
    def terms(self) -> Terms:
        """The weighted terms of the function."""
        return [] if self.function is None else list(terms_of(self.function))

    @property
    def leaves(self) -> list[Function]:
        """All that the function and the constraints are built from."""
        parts = (*(term for _, term in self.terms), *self.region.functions)
        return [leaf for part in parts for leaf in part.leaves()]

    @property
    def plain(self) -> bool:
        """Whether there is nothing but the distance, the slope, bounds and rows."""
        return self.function is None and self.region.polyhedral

    def over(self, region: Region) -> Program:
        """The same objective over another region."""
        return Program(self.geometry, region, self.anchor, self.slope, self.function, self.memory, self.start)

    def size(self, y: Array) -> float:
        """The scale against which rounding in y is judged."""
        return max(largest(y), largest(self.anchor), 1e-300)


@dataclass(slots=True)
class Solution:
    """The minimiser, the multipliers of the region's inequality rows, and those of each maximum's pieces.

    `weights` is the mean of a labelled maximum's labels under its multipliers.
    """

    y: Array
    multipliers: Array
    shares: Sequence[Array] = ()
    weights: Array | None = None


Solver: TypeAlias = Callable[[Program], Solution]


def total(terms: Terms) -> Function | None:
    """The weighted terms as one function."""
    return Sum([term for _, term in terms], [w for w, _ in terms]) if terms else None


def has_kinks(function: Function) -> bool:
    """Whether a maximum or a cvxpy term is part of the function."""
    return any(isinstance(leaf, Maximum | CvxpyFunction) for leaf in function.leaves())


def labelled(terms: Terms, shares: Sequence[Array]) -> Array | None:
    """The mean label of the first maximum that has labels."""
    for term, share in zip((term for _, term in terms if isinstance(term, Maximum)), shares):
        if term.labels is not None:
            return share @ np.array(term.labels)
    return None
