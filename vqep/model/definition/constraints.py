"""Sorting constraints into bounds, rows, balls and convex functions, fixed or moving."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.banach.normed import SequenceLp
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import compact, stack
from spaces.sets.norm_sums import GroupNorm
from spaces.sets.region import ConvexSet, Region, Stated
from spaces.sets.standard import Box
from vqep.expressions import graph, indexing, limits, rewriting
from vqep.expressions.analysis import kinks
from vqep.expressions.analysis import norm_terms as norms
from vqep.expressions.analysis.convexity import Convexity
from vqep.expressions.analysis.jacobian import Jacobian
from vqep.expressions.analysis.sampling import bend
from vqep.expressions.graph import ONE, TWO, Node
from vqep.expressions.program import Program
from vqep.model.bifunctions.section import Section
from vqep.model.definition.formulation import Constraint, Formulation
from vqep.model.definition.regions import (
    ConstantRows,
    Constrained,
    Curved,
    Meet,
    MovingBall,
    MovingRows,
    NormBound,
    Part,
)
from vqep.notation.reading import located, shown
from vqep.notation.scope import Scope

# A sum of several maxima becomes one constraint for each choice of pieces, up to this many.
_MOST_CHOICES = 16
_MOST_BOUNDS = 50  # A maximum norm of more entries is not read one entry at a time.


def _length(size: int) -> int:
    """The length that a vector counts for. Past that of a list, its entries are never taken one at a time."""
    return min(size, limits.LIST + size // 10)


def _linear_parts(constraints: Sequence[Constraint], scope: Scope, n: int) -> Iterator[Part]:
    """The constraints that are affine in y, in as few groups as their kinds allow."""
    groups: dict[tuple[bool, bool], list[tuple[Node, Jacobian]]] = defaultdict(list)
    for constraint in constraints:
        if constraint.node.degree.y <= 1:
            slopes = Jacobian(indexing.join([constraint.node]), "y", n, "A constraint")
            scope.spend(_length(slopes.size) // 20 + slopes.work // (250 if slopes.work > 20 * n else 2500))
            groups[constraint.equality, slopes.constant].append((constraint.node, slopes))
    origin = np.zeros(n)
    for (equality, constant), group in groups.items():
        node = indexing.join([node for node, _ in group])
        if constant:
            yield ConstantRows(node, stack([slopes(origin, origin) for _, slopes in group]), equality)
        else:
            yield MovingRows(node, equality, n)


def _bounded_norm(node: Node) -> tuple[GroupNorm, Node] | None:
    """The sum of norms that the constraint bounds, and the bound; None if it is one ball, or a few rows."""
    found, rest = ([], node) if node.shape else norms.split(node)
    if len(found) != 1 or rest.has_y:
        return None
    (norm,), size = found, found[0].at.size
    if norm.counts.size == 1:
        return (norm, -rest) if norm.p == np.inf and size > _MOST_BOUNDS else None
    return None if norm.single and 2**size <= _MOST_CHOICES else (norm, -rest)


def _opened(constraint: Constraint, convexity: Convexity) -> Iterator[Node]:
    """Formulas without an outer maximum that are all at most 0 exactly where the constraint holds."""
    node = constraint.node
    found, rest = ([], node) if constraint.equality or _bounded_norm(node) else kinks.split(node, convexity.n)
    fixed = all(k.weight.value is not None and all(map(convexity.holds, k.pieces)) for k in found)
    if not found or not fixed or (len(found) > 1 and prod(len(k.pieces) for k in found) > _MOST_CHOICES):
        yield node
        return
    for choice in product(*[[kink.weight * piece for piece in kink.pieces] for kink in found]):
        piece = graph.add([*choice, rest])
        if piece.value is None or np.any(piece.value > 0):
            yield piece


def _curved_parts(
    constraint: Constraint, space: BanachSpace, scope: Scope, convexity: Convexity
) -> list[Part]:
    """A constraint that is not affine in y, if it is convex."""
    node, n, name = constraint.node, space.n, f"the constraint {shown(constraint.text)}"
    with located(constraint.place, constraint.text):
        if constraint.equality:
            raise InputError(
                "An equality must be linear in the chosen point, or its set is not convex. Use <= for the "
                "convex side, or eliminate a variable."
            )
        cost = 40 + 2 * len(graph.ordered([node])) + _length(n) // 20
        scope.spend(node.size * cost + min(n, 2000) ** 2 // 200 * (node.degree.y == 2))
        if not convexity.holds(node):
            scope.spend(10 * cost)
            where = (
                "in the chosen point"
                if convexity.of_quadratic(node) is False
                else bend(node, *convexity.bounds.box)
            )
            if where:
                raise InputError(
                    f"The constraint is not convex {where}. Write it as convex <= concave (y2 >= 1/y1 for "
                    "y1*y2 >= 1), with lower and upper that keep it convex and finite."
                )
            return [Curved(Section(entry, n, name)) for entry in rewriting.entries(node)]
    return [_simplest(entry, space, scope, name) for entry in rewriting.entries(node)]


def _simplest(node: Node, space: BanachSpace, scope: Scope, name: str) -> Part:
    """A ball or a quadratic where the constraint bounds a norm, and otherwise the function as it stands."""
    if bounded := _bounded_norm(node):
        return NormBound(*bounded, name)
    n, terms = space.n, list(kinks.summands(node, space.n))
    varying = [(factor, term) for factor, term in terms if term.has_y]
    factor, length = varying[0] if len(varying) == 1 else (graph.ZERO, node)
    own = scope.normed.get(length)
    if factor.value is None or not factor.value > 0 or not (own or length.op in ("norm", "pow")):
        return Curved(Section(node, n, name))
    radius = -graph.add([factor * term for factor, term in terms if not term.has_y]) / factor
    inner = own or length.args[0]
    if (own or (length.op == "norm" and length.args[2] is ONE)) and (stretch := _stretch(inner, n)):
        center = rewriting.substitute(inner, "y", graph.number(np.zeros(n))) / graph.number(-stretch)
        within = space if own else SequenceLp(n, length.args[1].value)
        return MovingBall(within, center, radius / graph.number(abs(stretch)), name)
    if length.op in ("norm", "pow"):
        inner, p, *metric = length.args
        square = length**TWO if metric else inner
        if np.all(p.value == (2 if metric else 0.5)) and square.degree.y == 2:
            node = square - radius * graph.apply("abs", radius)
    return Curved(Section(node, n, name))


def _stretch(vector: Node, n: int) -> float:
    """The s for which the vector is s*y plus a part without y, or 0."""
    slopes = Jacobian(vector, "y", n)
    if vector.shape != (n,) or vector.degree.y != 1 or not slopes.constant:
        return 0.0
    diagonal = compact(slopes(np.zeros(n), np.zeros(n)))
    return float(diagonal[0]) if diagonal.ndim == 1 and np.ptp(diagonal) == 0 else 0.0


def stated_at(stated: Formulation, x: np.ndarray) -> tuple[Region, list[Stated]]:
    """The keys `lower` and `upper` as a box, and the constraints at y = x; a maximum gives its pieces."""
    lower, upper, found = stated.lower.value, stated.upper.value, []
    for constraint in stated.constraints:
        for node in _opened(constraint, Convexity(lower, upper)):
            vector = indexing.join([node])
            values, gradients = Program(vector)(x, x)[0], Jacobian(vector, "y", x.size)(x, x)
            found.append(Stated(constraint.text, values, gradients, constraint.equality))
    return Region.box(x.size, lower, upper), found


def feasible_sets(stated: Formulation) -> tuple[ConvexSet | None, Meet | None, Convexity]:
    """K, the map from x to the constraints that move, and the rules of convexity within K's bounds."""
    n, scope, lower, upper = stated.space.n, stated.scope, stated.lower.value, stated.upper.value
    convexity = Convexity(lower, upper)
    plain = []
    for constraint in stated.constraints:
        for node in _opened(constraint, convexity):
            scope.spend(10)
            plain.append(replace(constraint, node=node))
    fixed, moving = ([c for c in plain if c.node.has_x == moves] for moves in (False, True))
    region = Meet([lambda _: Region.box(n, lower, upper), *_linear_parts(fixed, scope, n)])(np.zeros(n))
    box = np.broadcast_to(region.lower, n), np.broadcast_to(region.upper, n)
    convexity = Convexity(np.minimum(*box), box[1])

    def curved(group: list[Constraint]) -> list[Part]:
        return [
            part
            for c in group
            if c.node.degree.y > 1
            for part in _curved_parts(c, stated.space, scope, convexity)
        ]

    region = Meet([lambda _: region, *curved(fixed)])(region.clip(np.zeros(n)))
    words = list(dict.fromkeys(c.text for c in fixed))
    bounds = None
    if np.isfinite([lower, upper]).any():
        bounds = Box(*(side[0] if (side == side[0]).all() else side for side in (lower, upper)))
        words.insert(0, repr(bounds))
    domain = Constrained(region, words) if fixed else bounds
    return domain, Meet([*_linear_parts(moving, scope, n), *curved(moving)]) if moving else None, convexity
