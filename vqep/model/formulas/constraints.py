"""Sorting constraints into bounds, rows, balls and convex functions, and building their region at each x."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import product
from math import prod

import numpy as np
from scipy import sparse

from spaces.arrays import Array
from spaces.callables import finite
from spaces.errors import InputError
from spaces.gauges import ball_region
from spaces.matrices import compact
from spaces.normed import SequenceLp, Space
from spaces.region import ConvexSet, Region
from spaces.sets import Box, EmptyInputError
from vqep.model.formulas import graph, kinks
from vqep.model.formulas.convexity import Convexity
from vqep.model.formulas.formulation import Constraint, Formulation
from vqep.model.formulas.graph import ONE, TWO, Node
from vqep.model.formulas.jacobian import Jacobian
from vqep.model.formulas.program import Program
from vqep.model.formulas.reading import located, shown
from vqep.model.formulas.sampling import bend
from vqep.model.formulas.section import Section

Part = Callable[[Array], Region]
# A sum of several maxima becomes one constraint for each choice of pieces, up to this many.
_MOST_CHOICES = 16


class Rows:
    """Constraints that are affine in y. A constant row in one variable is a bound."""

    def __init__(self, nodes: Sequence[Node], equality: bool, n: int) -> None:
        node = graph.join(nodes)
        self.n, self.equality, self.origin = n, equality, np.zeros(n)
        self.offsets, self.slopes = Program(-node), Jacobian(node, "y", n, "A constraint")
        if not self.slopes.constant:
            return
        A = self.slopes(self.origin, self.origin)
        single = (A != 0).sum(axis=1) == 1
        self.wide = np.flatnonzero(~single)
        # With every offset 1, the region holds the factors that scale the rows.
        self.scaled = Region.rows(A[self.wide], np.ones(self.wide.size))
        row, column, factor = sparse.find(A)
        self.sides = [
            (row[chosen], column[chosen], factor[chosen])
            for chosen in (single[row] & (equality | (sign * factor > 0)) for sign in (-1, 1))
        ]

    def __call__(self, x: Array) -> Region:
        b = finite(self.offsets(x, self.origin)[0], "A constraint", x)
        if not self.slopes.constant:
            return Region.rows(self.slopes(x, self.origin), b, self.equality)
        region = Region.whole(self.n)
        for side, tighten, free, (row, column, factor) in zip(
            ("lower", "upper"), (np.maximum, np.minimum), (-np.inf, np.inf), self.sides
        ):
            if row.size:
                bound = np.full(self.n, free)
                tighten.at(bound, column, b[row] / factor)
                setattr(region, side, bound)
        if self.wide.size and self.equality:
            region.E, region.d = self.scaled.A, self.scaled.b * b[self.wide]
        elif self.wide.size:
            region.A, region.b = self.scaled.A, self.scaled.b * b[self.wide]
        return region


class MovingBall:
    """norm(y - center) <= radius, where both may depend on x."""

    def __init__(self, space: Space, center: Node, radius: Node, name: str) -> None:
        self.space, self.name, self.data = space, name, Program(center, radius)

    def __call__(self, x: Array) -> Region:
        center, radius = (finite(part, f"The formula of {self.name}", x) for part in self.data(x))
        if radius < 0:
            raise EmptyInputError(f"No point meets {self.name}: the radius of its ball is {radius:g}.")
        return ball_region(self.space, center.copy(), float(radius))


class Curved:
    """section(y) <= 0. It stays a function even at an x where it happens to be affine."""

    def __init__(self, section: Section) -> None:
        self.section = section

    def __call__(self, x: Array) -> Region:
        region = Region.whole(x.size)
        region.functions = (self.section.at(x, x),)
        return region


class Constrained(ConvexSet):
    """A region, shown by the words that stated it."""

    def __init__(self, region: Region, words: Sequence[str]) -> None:
        self.n, self._region, self._words = region.size, region, words

    def describe(self, space: Space) -> Region:
        return self._region

    def __repr__(self) -> str:
        return " & ".join([*self._words[:5], *["..."] * (len(self._words) > 5)])


class Meet:
    """The map from x to the region in which all parts hold."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = parts

    def __call__(self, x: Array) -> Region:
        point = np.asarray(x, dtype=float)
        with np.errstate(all="ignore"):
            return reduce(Region.meet, [part(point) for part in self.parts])


def linear_parts(constraints: Sequence[Constraint], n: int) -> list[Part]:
    """The constraints that are affine in y, in as few groups as their kinds allow."""
    groups: dict[tuple[bool, bool], list[Node]] = {}
    for constraint in constraints:
        node = constraint.node
        if node.degree[1] <= 1:
            constant = node.degree[2] <= 1 or Jacobian(graph.join([node]), "y", n).constant
            groups.setdefault((constraint.equality, constant), []).append(node)
    return [Rows(nodes, equality, n) for (equality, _), nodes in groups.items()]


def opened(constraint: Constraint, convexity: Convexity) -> Iterator[Node]:
    """Formulas without an outer maximum that are all at most 0 exactly where the constraint holds."""
    node = constraint.node
    found, rest = ([], node) if constraint.equality else kinks.split(node, convexity.n)
    fixed = all(k.weight.value is not None and all(map(convexity.holds, k.pieces)) for k in found)
    if not found or not fixed or (len(found) > 1 and prod(len(k.pieces) for k in found) > _MOST_CHOICES):
        yield node
        return
    for choice in product(*[[kink.weight * piece for piece in kink.pieces] for kink in found]):
        piece = graph.add([*choice, rest])
        if piece.value is None or np.any(piece.value > 0):
            yield piece


def curved_parts(constraint: Constraint, space: Space, convexity: Convexity) -> list[Part]:
    """A constraint that is not affine in y, if it is convex."""
    node, n, name = constraint.node, space.n, f"the constraint {shown(constraint.text)}"
    with located(constraint.place, constraint.text):
        if constraint.equality:
            raise InputError(
                "An equality must be linear in the chosen point, or its set is not convex. Use <= for the "
                "convex side, or eliminate a variable."
            )
        if not convexity.holds(node):
            where = "anywhere" if convexity.of_quadratic(node) is False else bend(node, *convexity.bounds.box)
            if where:
                raise InputError(
                    f"The constraint is not convex {where}. Write it as convex <= concave (y2 >= 1/y1 for "
                    "y1*y2 >= 1), with lower and upper that keep it so."
                )
            return [Curved(Section(entry, n, name)) for entry in graph.entries(node)]
    return [_simplest(entry, space, name) for entry in graph.entries(node)]


def _simplest(node: Node, space: Space, name: str) -> Part:
    """A ball or a quadratic where the constraint bounds a norm, and otherwise the function as it stands."""
    n, terms = space.n, list(kinks.summands(node, space.n))
    varying = [(factor, term) for factor, term in terms if term.has_y]
    factor, length = varying[0] if len(varying) == 1 else (graph.ZERO, node)
    if factor.value is not None and factor.value > 0 and length.op in ("norm", "pow"):
        radius = -graph.add([factor * term for factor, term in terms if not term.has_y]) / factor
        inner, p, *metric = length.args
        if metric and (stretch := _stretch(inner, n)):
            center = graph.substitute(inner, "y", graph.number(np.zeros(n))) / graph.number(-stretch)
            own = p.value == space.p and (space.unweighted or metric[0] is not ONE)
            return MovingBall(
                space if own else SequenceLp(n, p.value), center, radius / graph.number(abs(stretch)), name
            )
        square = length**TWO if metric else inner
        if np.all(p.value == (2 if metric else 0.5)) and square.degree[1] == 2:
            node = square - radius * graph.apply("abs", radius)
    return Curved(Section(node, n, name))


def _stretch(vector: Node, n: int) -> float:
    """The s for which the vector is s*y plus a part without y, or 0."""
    slopes = Jacobian(vector, "y", n)
    if vector.shape != (n,) or vector.degree[1] != 1 or not slopes.constant:
        return 0.0
    diagonal = compact(slopes(np.zeros(n), np.zeros(n)))
    return float(diagonal[0]) if diagonal.ndim == 1 and np.ptp(diagonal) == 0 else 0.0


def feasible_sets(stated: Formulation) -> tuple[ConvexSet | None, Meet | None, Convexity]:
    """K, the map from x to the constraints that move, and the rules of convexity within K's bounds."""
    n, lower, upper = stated.space.n, stated.lower.value, stated.upper.value
    convexity = Convexity(lower, upper)
    plain = [replace(c, node=node) for c in stated.constraints for node in opened(c, convexity)]
    fixed, moving = ([c for c in plain if c.node.has_x == moves] for moves in (False, True))
    region = Meet([lambda _: Region.box(n, lower, upper), *linear_parts(fixed, n)])(np.zeros(n))
    box = np.broadcast_to(region.lower, n), np.broadcast_to(region.upper, n)
    convexity = Convexity(np.minimum(*box), box[1])

    def curved(group: list[Constraint]) -> list[Part]:
        return [
            part for c in group if c.node.degree[1] > 1 for part in curved_parts(c, stated.space, convexity)
        ]

    region = Meet([lambda _: region, *curved(fixed)])(region.clip(np.zeros(n)))
    words = [c.text for c in stated.constraints if not c.node.has_x]
    bounds = None
    if np.isfinite([lower, upper]).any():
        bounds = Box(*(side[0] if (side == side[0]).all() else side for side in (lower, upper)))
        words.insert(0, repr(bounds))
    domain = Constrained(region, words) if fixed else bounds
    return domain, Meet([*linear_parts(moving, n), *curved(moving)]) if moving else None, convexity
