"""Polyhedra in exact arithmetic, as cones of integer vectors (t, t x).

A vector with t > 0 stands for the point x, and one with t = 0 for a direction. A cone is given either by its
generators or by its constraints. Motzkin's double description method finds the generators from the
constraints. It starts from the whole space, and takes in one row at a time:

- If the row is not zero on some line of the cone, that line is cut. All other generators are moved along it
  into the row's hyperplane.
- Otherwise the rays on the wrong side go, and each edge that crosses the hyperplane gives a new ray.

By duality the same method finds the constraints from the generators.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import gcd, lcm
from operator import mul
from typing import NamedTuple, TypeAlias

from spaces.numerics.clock import watch_clock

Vector: TypeAlias = tuple[int, ...]

_Rays: TypeAlias = dict[Vector, int]
"""Extreme rays, each with the set of rows that are zero on it. Bit i of the integer stands for row i."""

MOST_VERTICES = 300  # Taking in one row can cost the cube of the number of rays.


class NotEnumerable(Exception):
    """The exact route does not apply. The message completes "There may be other solutions: ..."."""


def dot(a: Vector, b: Vector) -> int:
    """The plain inner product."""
    return sum(map(mul, a, b))


def primitive(entries: Iterable[Fraction | int]) -> Vector:
    """The shortest integer vector in this direction."""
    values = list(entries)
    denominator = lcm(*(value.denominator for value in values))
    integers = [value.numerator * (denominator // value.denominator) for value in values]
    divisor = gcd(*integers)
    if divisor == 0:
        return tuple(integers)
    return tuple(entry // divisor for entry in integers)


def _negated(vector: Vector) -> Vector:
    return tuple(-entry for entry in vector)


class Generators(NamedTuple):
    """A cone, as the span of `lines` plus the non-negative combinations of `rays`."""

    lines: list[Vector]
    rays: list[Vector]

    def as_rays(self) -> list[Vector]:
        """Vectors whose non-negative combinations are the cone: each line both ways, and then the rays."""
        vectors = []
        for line in self.lines:
            vectors += [line, _negated(line)]
        return vectors + self.rays


def generators(size: int, equalities: Sequence[Vector], inequalities: Sequence[Vector]) -> Generators:
    """The lines and extreme rays of {v : equalities v = 0, inequalities v >= 0}, where v has this size."""
    lines = [tuple(int(i == j) for j in range(size)) for i in range(size)]
    rays: _Rays = {}
    # The equalities come first. Until they are all taken in, the cone is a subspace and has no rays.
    for index, row in enumerate([*equalities, *inequalities]):
        watch_clock()
        row_bit = 1 << index
        cut_line = _first_cut_line(lines, row)
        if cut_line is None:
            rays = _cut_rays(rays, row, row_bit, size - len(lines))
            continue
        pivot = cut_line
        if dot(row, cut_line) < 0:
            pivot = _negated(cut_line)
        lines = [_into_hyperplane(row, line, pivot) for line in lines if line is not cut_line]
        rays = {_into_hyperplane(row, ray, pivot): zero_rows | row_bit for ray, zero_rows in rays.items()}
        if index >= len(equalities):
            # An inequality leaves half of the line. All earlier rows are zero on it, as on every line.
            rays[pivot] = row_bit - 1
    return Generators(lines, list(rays))


def _first_cut_line(lines: list[Vector], row: Vector) -> Vector | None:
    """The first line on which the row is not zero, or None."""
    for line in lines:
        if dot(row, line) != 0:
            return line
    return None


def _into_hyperplane(row: Vector, vector: Vector, pivot: Vector) -> Vector:
    """The vector, moved along the pivot to where the row is zero on it. The row is positive on the pivot."""
    on_pivot = dot(row, pivot)
    on_vector = dot(row, vector)
    if on_vector == 0:
        return vector
    return primitive(on_pivot * entry - on_vector * pivot_entry for entry, pivot_entry in zip(vector, pivot))


def _cut_rays(rays: _Rays, row: Vector, row_bit: int, dimension: int) -> _Rays:
    """The extreme rays that a cone has after the constraint row @ v >= 0.

    Args:
        row_bit: the bit that stands for this row.
        dimension: that of the space, less the number of the cone's lines.
    """
    kept = {}
    inside = []
    outside = []
    for ray, zero_rows in rays.items():
        value = dot(row, ray)
        if value > 0:
            inside.append(ray)
            kept[ray] = zero_rows
        elif value == 0:
            kept[ray] = zero_rows | row_bit
        else:
            outside.append(ray)
    for inner, outer in product(inside, outside):
        shared = rays[inner] & rays[outer]
        # An edge is a face of dimension two, so at least dimension - 2 rows are zero on it.
        if shared.bit_count() < dimension - 2:
            continue
        # The two span an edge just if no third ray lies in the face that their shared rows define.
        rays_in_face = [zero_rows for zero_rows in rays.values() if zero_rows & shared == shared]
        if len(rays_in_face) == 2:
            kept[_into_hyperplane(row, outer, inner)] = shared | row_bit
        if len(kept) > MOST_VERTICES:
            raise NotEnumerable(f"a piece needs more than {MOST_VERTICES} vertices or facets")
    return kept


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
        distinct = list(dict.fromkeys(vectors))
        # The lines of the dual cone are the equalities of this one, and its rays are the facets.
        equalities, facets = generators(size, [], distinct)
        return Hull(generators(size, equalities, facets).as_rays(), equalities, facets)

    def contains(self, vectors: Sequence[Vector]) -> bool:
        """Whether all these vectors lie in the cone."""
        for vector in vectors:
            if any(dot(row, vector) != 0 for row in self.equalities):
                return False
            if any(dot(row, vector) < 0 for row in self.facets):
                return False
        return True

    def union(self, other: Hull) -> Hull | None:
        """The union of the two if it is convex, and otherwise None."""
        if self.contains(other.spanning):
            return self
        if other.contains(self.spanning):
            return other
        if not self._has_same_span(other):
            return None
        whole = Hull.of([*self.spanning, *other.spanning])
        # The union is convex just if what their hull holds beyond each facet of the one lies in the other.
        for facet in self.facets:
            if any(dot(facet, vector) < 0 for vector in other.spanning):
                beyond = generators(len(facet), whole.equalities, [*whole.facets, _negated(facet)])
                if not other.contains(beyond.as_rays()):
                    return None
        return whole

    def _has_same_span(self, other: Hull) -> bool:
        """Whether the two cones span the same subspace."""
        if len(self.equalities) != len(other.equalities):
            return False
        return all(dot(row, vector) == 0 for row, vector in product(self.equalities, other.spanning))


def merged(hulls: Iterable[Hull]) -> list[Hull]:
    """The same union, in parts of which no two have a convex union."""
    parts: list[Hull] = []
    for hull in hulls:
        position = 0
        while position < len(parts):
            watch_clock()
            union = hull.union(parts[position])
            if union is None:
                position += 1
            else:
                del parts[position]
                # The larger hull may merge with a part that the smaller one did not.
                hull = union
                position = 0
        parts.append(hull)
    return parts
