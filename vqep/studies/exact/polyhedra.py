"""Polyhedra in exact arithmetic, as cones of integer vectors (t, t x)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import gcd, lcm
from operator import mul
from typing import TypeAlias

from spaces.numerics.clock import watch_clock

Vector: TypeAlias = tuple[int, ...]
MOST_VERTICES = 300


class NotEnumerable(Exception):
    """The exact route does not apply; the message completes "a sample, since ..."."""


def dot(a: Vector, b: Vector) -> int:
    """The plain inner product."""
    return sum(map(mul, a, b))


def primitive(entries: Iterable[Fraction | int]) -> Vector:
    """The shortest integer vector in this direction."""
    values = list(entries)
    common = lcm(*(value.denominator for value in values))
    whole = [value.numerator * (common // value.denominator) for value in values]
    divisor = gcd(*whole) or 1
    return tuple(entry // divisor for entry in whole)


def both_ways(vectors: Iterable[Vector]) -> list[Vector]:
    """Each vector and its opposite."""
    return [signed for v in vectors for signed in (v, tuple(-entry for entry in v))]


def _cancelled(row: Vector, v: Vector, pivot: Vector) -> Vector:
    """v moved along the pivot, whose product with the row is positive, to where its own is zero."""
    a, b = dot(row, pivot), dot(row, v)
    return primitive(a * s - b * t for s, t in zip(v, pivot)) if b else v


def generators(
    size: int, equalities: Sequence[Vector], inequalities: Sequence[Vector]
) -> tuple[list[Vector], list[Vector]]:
    """The lines and extreme rays of {v : E v = 0, A v >= 0}, by Motzkin's double description method."""
    lines = [tuple(int(i == j) for j in range(size)) for i in range(size)]
    rays: dict[Vector, int] = {}  # Each with the rows that it makes zero, as bits.
    for index, row in enumerate([*equalities, *inequalities]):
        watch_clock()
        bit = 1 << index
        if (line := next((v for v in lines if dot(row, v)), None)) is not None:
            pivot = both_ways([line])[dot(row, line) < 0]
            lines = [_cancelled(row, v, pivot) for v in lines if v is not line]
            rays = {_cancelled(row, v, pivot): tight | bit for v, tight in rays.items()}
            rays |= {pivot: bit - 1} if index >= len(equalities) else {}
            continue
        values = {v: dot(row, v) for v in rays}
        kept = {v: tight | bit * (values[v] == 0) for v, tight in rays.items() if values[v] >= 0}
        for above, below in product((v for v in rays if values[v] > 0), (v for v in rays if values[v] < 0)):
            shared = rays[above] & rays[below]
            if shared.bit_count() < size - len(lines) - 2:
                continue
            if sum(tight & shared == shared for tight in rays.values()) == 2:  # They span an edge.
                kept[_cancelled(row, below, above)] = shared | bit
            if len(kept) > MOST_VERTICES:
                raise NotEnumerable(f"a piece needs more than {MOST_VERTICES} vertices or facets")
        rays = kept
    return lines, list(rays)


@dataclass(frozen=True)
class Hull:
    """The cone that `spanning` generates, which is also {v : equalities v = 0, facets v >= 0}."""

    spanning: list[Vector]
    equalities: list[Vector]
    facets: list[Vector]

    @staticmethod
    def of(vectors: Sequence[Vector]) -> Hull:
        """The conic hull, with redundant vectors left out."""
        size = len(vectors[0])
        equalities, facets = generators(size, [], list(dict.fromkeys(vectors)))
        lines, rays = generators(size, equalities, facets)
        return Hull([*both_ways(lines), *rays], equalities, facets)

    def holds(self, vectors: Iterable[Vector]) -> bool:
        """Whether all these vectors lie in the cone."""
        return all(
            not any(dot(row, v) for row in self.equalities) and all(dot(row, v) >= 0 for row in self.facets)
            for v in vectors
        )

    def union(self, other: Hull) -> Hull | None:
        """The union of the two, if it is convex."""
        for outer, inner in ((self, other), (other, self)):
            if outer.holds(inner.spanning):
                return outer
        if len(self.equalities) != len(other.equalities) or any(
            dot(row, v) for row in self.equalities for v in other.spanning
        ):
            return None
        whole = Hull.of([*self.spanning, *other.spanning])
        for row in self.facets:  # What the hull holds beyond each facet of the one must lie in the other.
            if any(dot(row, v) < 0 for v in other.spanning):
                lines, rays = generators(len(row), whole.equalities, [*whole.facets, both_ways([row])[1]])
                if not other.holds([*both_ways(lines), *rays]):
                    return None
        return whole


def merged(hulls: Iterable[Hull]) -> list[Hull]:
    """The same union, in which no two parts have a convex union."""
    parts: list[Hull] = []
    for hull in hulls:
        at = 0
        while at < len(parts):
            watch_clock()
            if (union := hull.union(parts[at])) is None:
                at += 1
            else:
                del parts[at]
                hull, at = union, 0
        parts.append(hull)
    return parts
