"""One coordinate of a function space: its nodes, where derivatives are known, and the weights of integrals.

A cell is the interval between two neighbouring points. The slope of a function on a cell is placed at the
cell's middle, and each higher derivative at the middles between the points of the one before:

    order 0:    t0      t1      t2      t3
    order 1:        *       *       *
    order 2:            *       *

So the second derivative is the usual difference of three values. Points and weights are constant nodes of
the graph, not arrays, so that they stay exact in a proof.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple, Protocol

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import graph, indexing
from vqep.expressions.graph import HALF, Node
from vqep.expressions.indexing import gather, take
from vqep.notation.interpolation import AT_NODE

# The rules by which a space places its nodes.
TRAPEZOID = "trapezoid"  # Evenly, with a node at each end.
INNER = "inner"  # Evenly, without the ends, where the functions of a Sobolev space are 0.
GAUSS = "gauss"  # Unevenly, without the ends.
# A point that is computed to lie at an end may pass it by this many units in the last place. On a short
# interval far from 0, that is more than the share `AT_NODE` of a cell.
_ROUNDING_UNITS = 4


class FunctionSpace(Protocol):
    """What is needed of a space of functions on an interval, a rectangle or a box.

    Attributes:
        interval: the two ends, or a pair of them for each axis.
        shape: the number of nodes along each axis.
        rule: the name of the rule that places the nodes.
        weights: the weight of each node in an integral, in C order.
    """

    interval: Sequence[float] | Sequence[Sequence[float]]
    shape: tuple[int, ...]
    rule: str
    weights: np.ndarray


class Quadrature(NamedTuple):
    """The rule that takes the sum of weights[i] * f(points[i]) for the integral of f."""

    points: Node
    weights: Node


class Axis:
    """The nodes of one coordinate.

    Attributes:
        nodes: the points at which the variables are the values of a function.
        ends: the left and the right end of the interval.
        rule: TRAPEZOID, INNER or GAUSS.
        nodes_and_ends: the nodes, with the ends added unless they are nodes already.
    """

    def __init__(self, nodes: Node, ends: Sequence[Node], rule: str, weights: Node | None) -> None:
        """`weights` are those of the nodes in an integral. Without them, the trapezoid rule is used."""
        self.nodes = nodes
        self.ends = ends
        self.rule = rule
        self._weights = weights
        if rule == TRAPEZOID:
            self.nodes_and_ends = nodes
        else:
            self.nodes_and_ends = indexing.join([ends[0], nodes, ends[1]])
        # Entry k holds the points of the derivative of order k. Under INNER the ends have known values too.
        if rule == INNER:
            self._points_by_order = [self.nodes_and_ends]
        else:
            self._points_by_order = [nodes]

    @cached_property
    def _spacing(self) -> Node:
        """The width of each cell, if the nodes are evenly spaced."""
        return (self.ends[1] - self.ends[0]) / graph.number(self.nodes_and_ends.size - 1)

    def _cell_shares(self, before: float, after: float) -> Node:
        """For each of `nodes_and_ends`: before * (the cell before it) + after * (the cell after it)."""
        size = self.nodes_and_ends.size
        if self.rule != GAUSS:
            # The left end has no cell before it, and the right end none after it.
            shares = np.r_[after, np.full(size - 2, before + after), before]
            return self._spacing * graph.number(shares)
        left, right = _ends_of_cells(self.nodes_and_ends)
        of_cell_before = indexing.place(size, {range(1, size): graph.number(before) * (right - left)})
        of_cell_after = indexing.place(size, {range(size - 1): graph.number(after) * (right - left)})
        return of_cell_before + of_cell_after

    @cached_property
    def trapezoid(self) -> Quadrature:
        """The trapezoid rule on the nodes and the ends: each point has half of the cell on either side."""
        return Quadrature(self.nodes_and_ends, self._cell_shares(before=0.5, after=0.5))

    def half_cells_before(self) -> Node:
        """Half the width of the cell before each of `nodes_and_ends`."""
        return self._cell_shares(before=0.5, after=0.0)

    def half_cells_after(self) -> Node:
        """Half the width of the cell after each of `nodes_and_ends`."""
        return self._cell_shares(before=0.0, after=0.5)

    def points_of_derivative(self, order: int) -> Node:
        """The points at which a derivative of this order is known; for the order 0, the function itself."""
        while len(self._points_by_order) <= order:
            points = self._points_by_order[-1]
            if points.size < 2:
                raise InputError(f"A derivative of order {order} needs more nodes. Raise n.")
            left, right = _ends_of_cells(points)
            self._points_by_order.append(HALF * (left + right))
        return self._points_by_order[order]

    def integrates_on_cells(self, order: int) -> bool:
        """Whether a derivative of this order is known at the cells' middles, and is integrated there."""
        return order % 2 == 1 and self.rule != GAUSS

    def quadrature(self, order: int) -> Quadrature:
        """The rule over the whole interval for a term whose highest derivative has this order."""
        if self.integrates_on_cells(order):
            # The midpoint rule, which is exact for any function of the slopes alone.
            middles = self.points_of_derivative(1)
            return Quadrature(middles, graph.spread(self._spacing, self.nodes_and_ends.size - 1))
        if self._weights:
            return Quadrature(self.nodes, self._weights)
        return self.trapezoid

    def require_inside(self, at: np.ndarray, what: str, remedy: str) -> None:
        """Refuse points that lie outside the interval by more than rounding. `what` opens the message."""
        left = self.ends[0].value
        right = self.ends[1].value
        rounding = _ROUNDING_UNITS * np.spacing(max(abs(left), abs(right)))
        slack = AT_NODE * (right - left) / self.nodes_and_ends.size + rounding
        is_outside = (at < left - slack) | (at > right + slack)
        if is_outside.any():
            example = np.asarray(at)[is_outside][0]
            raise InputError(f"{what} {example:g}, outside the interval [{left:g}, {right:g}]. {remedy}")


def _ends_of_cells(points: Node) -> tuple[Node, Node]:
    """The left ends and the right ends of the cells between these points."""
    return take(points, range(points.size - 1)), take(points, range(1, points.size))


def axis_of_space(space: FunctionSpace, i: int, coordinate: Node, weights: Node) -> Axis:
    """Axis i of a space, given that coordinate and the space's weights at all nodes, in C order."""
    # In C order, a step along axis i skips all combinations of the later axes.
    stride = prod(space.shape[i + 1 :])
    nodes = gather(coordinate, np.arange(space.shape[i]) * stride)
    interval = np.reshape(space.interval, (-1, 2))[i].tolist()
    is_only_axis = len(space.shape) == 1
    if space.rule == INNER:
        return Axis(nodes, _ends_beyond(nodes, weights, interval), INNER, weights=None)
    if space.rule == TRAPEZOID:
        ends = [take(nodes, 0), take(nodes, nodes.size - 1)]
        if is_only_axis:
            return Axis(nodes, ends, TRAPEZOID, weights)
        return Axis(nodes, ends, TRAPEZOID, weights=None)
    ends = [graph.number(end) for end in interval]
    if is_only_axis:
        return Axis(nodes, ends, GAUSS, weights)
    # A weight of the space is a product with a factor for each axis. Summing over the other axes leaves
    # this axis's factors up to a scale, and they must add up to the length of its interval.
    other_axes = tuple(j for j in range(len(space.shape)) if j != i)
    shares = space.weights.reshape(space.shape).sum(other_axes)
    return Axis(nodes, ends, GAUSS, graph.number(shares * (np.ptp(interval) / shares.sum())))


def _ends_beyond(nodes: Node, weights: Node, interval: Sequence[float]) -> list[Node]:
    """The ends under the rule INNER. They lie one spacing beyond the outer nodes, and each weight is that."""
    left = take(nodes, 0) - take(weights, 0)
    right = take(nodes, nodes.size - 1) + take(weights, 0)
    # The formulas give the exact ends in a proof. In floating point they would be off by a rounding error.
    left.value = np.float64(interval[0])
    right.value = np.float64(interval[1])
    return [left, right]
