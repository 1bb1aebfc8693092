"""Which constraints of an empty set conflict, in the words in which the user stated them.

This is the deletion filter of Chinneck, "Feasibility and Infeasibility in Optimization". A block of
constraints is left out for good if the rest are still proved to have no common point. Otherwise its halves
are tried. So what is left is proved empty at every stage, and at the end no single entry can be left out.
"""

from abc import abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from textwrap import shorten
from time import perf_counter
from typing import NamedTuple

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Index
from spaces.numerics.callables import show
from spaces.numerics.clock import OutOfTime, until
from spaces.numerics.matrices import to_dense
from spaces.prox.routes.table import is_proved_empty
from spaces.sets.embedding import embed
from spaces.sets.region import ConvexSet, Intersection, Region
from spaces.sets.standard import Box, Halfspace, Polyhedron, Product

# Only a message depends on the search. When either budget is spent, it names some constraints too many.
_MOST_TESTS = 200
_MOST_SECONDS = 3.0
# A message lists so many constraints, and so many numbers of entries for each. It counts the others.
_MOST_LISTED = 8
_LONGEST_NAME = 80  # In characters: the description of a set may hold long vectors.


class Named(NamedTuple):
    """A constraint as the user stated it. It may have several entries, such as the rows of a matrix.

    Attributes:
        name: what a message calls it.
        numbers: those of its entries, from 0.
        select: takes some of these numbers to the region of the points that meet those entries.
        entry: what a message calls an entry; empty if the name says all.
    """

    name: str
    numbers: Index
    select: Callable[[Index], Region]
    entry: str = ""


class SetOfNamed(ConvexSet):
    """A set that has names of its own for its constraints."""

    @abstractmethod
    def _named(self) -> list[Named]:
        """The constraints whose intersection is the set."""


def named_whole(name: str, region: Region) -> Named:
    """A region as one constraint, which is not taken apart."""
    return Named(name, np.arange(1), lambda _: region)


def named_rows(name: str, region: Region, entry: str) -> Named:
    """A region that has only inequalities, or only equalities, with an entry for each."""

    def select(at: Index) -> Region:
        if region.d.size:
            return replace(region, E=region.E[at], d=region.d[at])
        return replace(region, A=region.A[at], b=region.b[at])

    return Named(name, np.arange(region.row_count), select, entry)


def named_bounds(region: Region, owner: str = "") -> list[Named]:
    """The lower and the upper bounds of a region, with an entry for each that is finite."""
    n = region.size
    lower = np.broadcast_to(region.lower, n)
    upper = np.broadcast_to(region.upper, n)

    def select_lower(at: Index) -> Region:
        chosen = np.full(n, -np.inf)
        chosen[at] = lower[at]
        return Region.box(n, chosen, np.array(np.inf))

    def select_upper(at: Index) -> Region:
        chosen = np.full(n, np.inf)
        chosen[at] = upper[at]
        return Region.box(n, np.array(-np.inf), chosen)

    return [
        Named(f"the lower bound{owner}", np.flatnonzero(lower > -np.inf), select_lower, "coordinate"),
        Named(f"the upper bound{owner}", np.flatnonzero(upper < np.inf), select_upper, "coordinate"),
    ]


def named_constraints(convex_set: ConvexSet, space: BanachSpace) -> list[Named]:
    """The constraints of a set, each under the name of the object that states it."""
    if isinstance(convex_set, SetOfNamed):
        return convex_set._named()
    if isinstance(convex_set, Intersection):
        return _of_intersection(convex_set, space)
    if isinstance(convex_set, Product):
        return _of_product(convex_set, space)
    name = shorten(repr(convex_set), _LONGEST_NAME, placeholder=" ...")
    if isinstance(convex_set, Box):
        return named_bounds(convex_set.region(space), f" of {name}")
    if isinstance(convex_set, Halfspace):
        name = f"Halfspace({show(to_dense(convex_set.A)[0])}, {convex_set.b[0]:g})"
    elif isinstance(convex_set, Polyhedron):
        return [
            named_rows(name, Region.rows(convex_set.A, convex_set.b), "row"),
            named_rows(name, Region.rows(convex_set.A_eq, convex_set.b_eq, equal=True), "equality row"),
        ]
    return [named_whole(name, convex_set.region(space))]


def _of_intersection(intersection: Intersection, space: BanachSpace) -> list[Named]:
    """The constraints of all parts. Where parts share a name, their places tell them apart."""
    by_part = [named_constraints(part, space) for part in intersection.parts]
    counts = Counter(name for of_part in by_part for name in {named.name for named in of_part})
    constraints = []
    for place, of_part in enumerate(by_part, 1):
        for named in of_part:
            name = named.name
            if counts[name] > 1:
                name += f" (set {place})"
            constraints.append(named._replace(name=name))
    return constraints


def _of_product(product: Product, space: BanachSpace) -> list[Named]:
    """The constraints of all factors. The numbers of their entries count within the factor."""

    def embedded(named: Named, place: int, coordinates: slice) -> Named:
        return named._replace(
            name=f"{named.name} (factor {place})",
            select=lambda at: embed(named.select(at), coordinates, space.n),
        )

    constraints = []
    for place, (factor, at) in enumerate(zip(product.factors, product._coordinates), 1):
        constraints += [
            embedded(named, place, at) for named in named_constraints(factor, space.restricted(at))
        ]
    return constraints


def conflict(constraints: Sequence[Named], x: Array) -> str | None:
    """A clause that names constraints without a common point; None if none are proved to have none.

    The searches for a point begin at x.
    """
    deletion = _DeletionFilter([named for named in constraints if named.numbers.size], x)
    with suppress(OutOfTime), until(perf_counter() + _MOST_SECONDS):
        deletion.run()
    if not deletion.is_proved:
        return None
    # The pieces of one typed relation share its name.
    names = list(dict.fromkeys(_in_words(named, at) for named, at in deletion.chosen(deletion.kept)))
    if len(names) == 1:
        return f"no point meets {names[0]}"
    return f"these constraints conflict: {_listed(names, '; ')}"


class _DeletionFilter:
    """The search for few entries that conflict. The entries of all constraints are counted in one sequence.

    Attributes:
        constraints, x: as for `conflict`.
        starts: the place of each constraint's first entry in the sequence, and then its length.
        kept: marks the entries that have not been left out.
        is_proved: whether these are proved to have no common point.
        may_project: whether the tests try a projection too, because the whole set needed one.
    """

    def __init__(self, constraints: Sequence[Named], x: Array) -> None:
        self.constraints = constraints
        self.x = x
        self.starts = np.cumsum([0] + [named.numbers.size for named in constraints])
        self.kept = np.ones(self.starts[-1], bool)
        self.is_proved = False
        self.may_project = False

    def run(self) -> None:
        """Leave out what can be left out, the largest blocks first."""
        self.is_proved = self._is_empty(self.kept)
        if not self.is_proved:
            self.may_project = True
            self.is_proved = self._is_empty(self.kept)
        blocks = deque(self._halves(0, self.kept.size))
        for _ in range(_MOST_TESTS):
            if not (self.is_proved and blocks):
                return
            start, stop = blocks.popleft()
            rest = self.kept.copy()
            rest[start:stop] = False
            if self._is_empty(rest):
                self.kept = rest
            else:
                blocks.extend(self._halves(start, stop))

    def _halves(self, start: int, stop: int) -> list[tuple[int, int]]:
        """The two parts of a block, split between constraints if it has several; none for a single entry."""
        if stop - start <= 1:
            return []
        middle = (start + stop) // 2
        between = self.starts[(start < self.starts) & (self.starts < stop)]
        if between.size:
            middle = int(between[between.size // 2])
        return [(start, middle), (middle, stop)]

    def chosen(self, marks: Index) -> list[tuple[Named, Index]]:
        """The constraints that have marked entries, with the numbers of those."""
        chosen = []
        for named, own_marks in zip(self.constraints, np.split(marks, self.starts[1:-1])):
            if own_marks.any():
                chosen.append((named, named.numbers[own_marks]))
        return chosen

    def _is_empty(self, marks: Index) -> bool:
        """Whether the marked entries are proved to have no common point."""
        regions = [named.select(at) for named, at in self.chosen(marks)]
        region = reduce(Region.meet, regions, Region.whole(self.x.size))
        return is_proved_empty(region, self.x, self.may_project)


def _in_words(named: Named, at: Index) -> str:
    """Some entries of a constraint, such as "the lower bound in coordinates 1, 3"."""
    if not named.entry:
        return named.name
    entry = named.entry
    if at.size > 1:
        entry += "s"
    return f"{named.name} in {entry} {_listed([str(number + 1) for number in at], ', ')}"


def _listed(words: Sequence[str], separator: str) -> str:
    """The first few words, and the number of the others."""
    text = separator.join(words[:_MOST_LISTED])
    if len(words) > _MOST_LISTED:
        text += f" and {len(words) - _MOST_LISTED} more"
    return text
