"""An integral over a bound variable s, as a weighted sum over the points of an axis.

Between limits a <= b that need not be nodes, the trapezoid rule is used. If p_l, ..., p_h are the points
that lie within the limits, it runs over

    a, p_l, ..., p_h, b.

The limits may be vectors, as in the integral from 0 to t. So that `sums.py` can take all these integrals at
once, their weights must not depend on the limits. The sum from l to h therefore uses the weights of the
whole interval, and each end is corrected afterwards. At the lower end, p_l loses the half cell before it,
and the piece from a to p_l adds (p_l - a) / 2 to the weights of both a and p_l. The upper end is alike.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from vqep.expressions import graph
from vqep.expressions.graph import HALF, ONE, ZERO, Node
from vqep.expressions.indexing import gather
from vqep.expressions.work import Work
from vqep.notation.axes import Axis, Quadrature
from vqep.notation.binding import Pending, bound_variable, counted, pending, substituted
from vqep.notation.interpolation import AT_NODE, locate
from vqep.notation.sums import summed

# Rough counts of the arrays that one term of a correction keeps in memory, for a limit that is a point of
# the axis and for one that lies between two.
_ARRAYS_AT_POINT = 2
_ARRAYS_BETWEEN_POINTS = 6


class Limit(NamedTuple):
    """The lower or the upper limit of one or many integrals, and its place on the axis.

    Attributes:
        position: the limit, a constant number or vector.
        inwards: the direction from it into the range of integration: 1 for a lower limit, -1 for an upper.
        nearest: for each entry, the index in `Axis.nodes_and_ends` of the first point in that direction.
        at_points: whether each entry is itself that point.
    """

    position: Node
    inwards: int
    nearest: np.ndarray
    at_points: bool


def limit_on(axis: Axis, position: Node, inwards: int) -> Limit:
    """A lower limit (inwards = 1) or an upper limit (inwards = -1), with its place on the axis."""
    points = axis.nodes_and_ends
    if position is points:
        return Limit(position, inwards, np.arange(points.size), at_points=True)
    location = locate(points, position.value)
    # A point that the limit misses only by rounding counts as within the range.
    if inwards > 0:
        takes_right_end = location.share > AT_NODE
    else:
        takes_right_end = location.share >= 1 - AT_NODE
    nearest = np.where(takes_right_end, location.cell + 1, location.cell)
    return Limit(position, inwards, nearest, location.all_at_points())


def spans_axis(axis: Axis, lower: Limit, upper: Limit) -> bool:
    """Whether each of the integrals between these limits runs over the whole interval."""
    if not lower.at_points or not upper.at_points:
        return False
    last = axis.nodes_and_ends.size - 1
    return not lower.nearest.any() and bool((upper.nearest == last).all())


class Integrand:
    """A formula that is to be integrated over a bound variable.

    Attributes:
        body: the formula, a template in the variable.
        variable: the stand-in for the variable of integration.
        work: the account of the problem.
    """

    def __init__(self, body: Node, variable: Node, work: Work) -> None:
        self.body = body
        self.variable = variable
        self.work = work

    def over_whole_interval(self, rule: Quadrature) -> Node:
        """The integral by a rule for the whole interval."""
        return self._weighted_sum(rule, ZERO, graph.number(rule.points.size - 1))

    def between(self, axis: Axis, lower: Limit, upper: Limit) -> Node:
        """The integral by the trapezoid rule, between limits of which the lower is nowhere the greater."""
        terms = [self._weighted_sum(axis.trapezoid, counted(lower.nearest), counted(upper.nearest))]
        # This factor is 0 for an integral whose limits lie within one cell, and 1 for the others.
        has_points = ONE
        if (lower.nearest > upper.nearest).any():
            has_points = counted(lower.nearest <= upper.nearest)
        for limit in (lower, upper):
            terms += self._correction(axis, limit, has_points, upper.position)
        return graph.add(terms)

    def _at(self, point: Node) -> Node:
        """The body with this value for the variable."""
        return substituted(self.body, {self.variable: point}, self.work)

    def _weighted_sum(self, rule: Quadrature, first: Node, last: Node) -> Node:
        """The sum of weights[j] * body(points[j]) for j from first to last, counted from 0."""
        j = bound_variable()
        point = pending(Pending(partial(_entries_at, rule.points)), j)
        weight = pending(Pending(partial(_entries_at, rule.weights)), j)
        return summed(weight * self._at(point), j, first, last, self.work)

    def _correction(self, axis: Axis, limit: Limit, has_points: Node, b: Node) -> list[Node]:
        """The terms that correct the sum at one of its limits. b is the upper limit."""
        if limit.inwards > 0:
            half_cells_outside = axis.half_cells_before()
        else:
            half_cells_outside = axis.half_cells_after()
        removed = -(has_points * gather(half_cells_outside, limit.nearest))
        if limit.at_points:
            return self._weighted_value(removed, limit.position, _ARRAYS_AT_POINT)
        # With no point between the limits, b takes the place of the nearest one. The piece at the lower
        # limit is then the whole of [a, b], and that at the upper limit is empty.
        point = has_points * gather(axis.nodes_and_ends, limit.nearest) + (ONE - has_points) * b
        half_piece = HALF * (point - limit.position) * graph.number(limit.inwards)
        at_point = self._weighted_value(half_piece + removed, point, _ARRAYS_BETWEEN_POINTS)
        at_limit = self._weighted_value(half_piece, limit.position, _ARRAYS_BETWEEN_POINTS)
        return at_point + at_limit

    def _weighted_value(self, weight: Node, point: Node, arrays: int) -> list[Node]:
        """The term weight * body(point), charged as so many arrays; or no term if the weight is 0."""
        if not np.any(weight.value):
            return []
        self.work.store(arrays * weight.size)
        return [weight * self._at(point)]


def _entries_at(v: Node, index: Node) -> Node:
    """The entries of v at a constant index, counted from 0."""
    return gather(v, np.asarray(index.value).astype(int))
