"""The calculus of a function space: values between the nodes, derivatives and integrals.

A function is linear between its nodes. Its derivative is the slope on each cell, placed at the cell's middle,
so the second derivative is the usual difference of three values, and an integral of slopes runs over cells.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial, reduce
from itertools import product
from math import prod
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import graph, indexing, rewriting
from vqep.expressions.graph import HALF, ONE, ZERO, Node, apply
from vqep.expressions.indexing import gather, take
from vqep.expressions.work import Work
from vqep.notation.binding import Pending, bound_variable, counted, pending, substituted
from vqep.notation.sums import summed

_AT_NODE = 1e-9  # In cell widths: a point this near a node is that node, whatever rounding made of it.


def _neighbours(points: Node) -> tuple[Node, Node]:
    return take(points, range(points.size - 1)), take(points, range(1, points.size))


class Axis:
    """The nodes of one coordinate. `rule` is "trapezoid", "gauss", or "inner" for functions that end at 0."""

    def __init__(self, nodes: Node, ends: Sequence[Node], rule: str, weights: Node | None) -> None:
        self.nodes, self.ends, self.rule, self._weights = nodes, ends, rule, weights
        self.closed = nodes if rule == "trapezoid" else indexing.join([ends[0], nodes, ends[1]])
        self._levels = [self.closed if rule == "inner" else nodes]

    def _combined(self, before: float, after: float) -> Node:
        """For each node or end, these multiples of the widths of the cells before and after it."""
        size = self.closed.size
        if self.rule != "gauss":
            shares = np.r_[after, np.full(size - 2, before + after), before]
            return self._step * graph.number(shares)
        left, right = _neighbours(self.closed)
        sides = ((before, range(1, size)), (after, range(size - 1)))
        return graph.add(
            indexing.place(size, {at: graph.number(share) * (right - left)}) for share, at in sides
        )

    @cached_property
    def _step(self) -> Node:
        return (self.ends[1] - self.ends[0]) / graph.number(self.closed.size - 1)

    @cached_property
    def trapezoid(self) -> Node:
        """The weights of that rule on the nodes and the ends."""
        return self._combined(0.5, 0.5)

    def half(self, side: int) -> Node:
        """Half the cell before (1) or after (-1) each node or end."""
        return self._combined(0.5 * (side > 0), 0.5 * (side < 0))

    def level(self, order: int) -> Node:
        """The points at which a derivative of this order is known."""
        while len(self._levels) <= order:
            if self._levels[-1].size < 2:
                raise InputError(f"A derivative of order {order} needs more nodes. Raise n.")
            self._levels.append(HALF * graph.add(_neighbours(self._levels[-1])))
        return self._levels[order]

    def on_cells(self, order: int) -> bool:
        """Whether a derivative of this order is integrated cell by cell."""
        return order % 2 == 1 and self.rule != "gauss"

    def quadrature(self, order: int) -> tuple[Node, Node]:
        """The points and weights for a term that holds a derivative of this order."""
        if self.on_cells(order):
            return self.level(1), graph.spread(self._step, self.closed.size - 1)
        return (self.nodes, self._weights) if self._weights else (self.closed, self.trapezoid)

    def require_inside(self, at: np.ndarray, what: str, remedy: str) -> None:
        """Refuse points outside the interval."""
        left, right = (end.value for end in self.ends)
        slack = _AT_NODE * (right - left) / self.closed.size + 4 * np.spacing(max(abs(left), abs(right)))
        if (outside := (at < left - slack) | (at > right + slack)).any():
            raise InputError(
                f"{what} {np.asarray(at)[outside][0]:g}, outside the interval [{left:g}, {right:g}]. {remedy}"
            )


class _Samples(NamedTuple):
    """A function by its values, in C order, at all combinations of these points."""

    values: Node
    points: Sequence[Node]


def _located(points: Node, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each position, and the share of the cell that lies before it."""
    grid = points.value
    cell = np.clip(np.searchsorted(grid, at, "right") - 1, 0, grid.size - 2)
    return cell, (at - grid[cell]) / (grid[cell + 1] - grid[cell])


def _corners(points: Node, position: Node) -> list[tuple[np.ndarray, Node]]:
    """The entries and weights of linear interpolation, which goes on straight beyond the outer points."""
    if points is position or points.size == 1:
        return [(np.arange(points.size) if points is position else np.zeros(position.shape, int), ONE)]
    cell, share = _located(points, position.value)
    if (np.minimum(abs(share), abs(share - 1)) <= _AT_NODE).all():
        return [(cell + (share > 0.5), ONE)]
    left = gather(points, cell)
    weight = (position - left) / (gather(points, cell + 1) - left)
    return [(cell, ONE - weight), (cell + 1, weight)]


def _mesh(points: Sequence[Node]) -> list[Node]:
    """All combinations of the points, in C order, as one vector for each axis."""
    indices = np.indices([p.size for p in points]).reshape(len(points), -1)
    return [gather(p, at) for p, at in zip(points, indices)]


class Grid:
    """`coordinates` are t, or t1, t2, ..., at every node, and `weights` those of the space."""

    def __init__(self, axes: Sequence[Axis], coordinates: dict[str, Node], weights: Node, work: Work) -> None:
        self.axes, self.names, self.coordinates = axes, list(coordinates), list(coordinates.values())
        self.weights, self.work = weights, work
        self.size = prod(axis.nodes.size for axis in axes)
        self._derivatives: dict[Node, tuple[_Samples, np.ndarray]] = {}

    @staticmethod
    def of(space: Any, coordinates: dict[str, Node], weights: Node, work: Work) -> Grid:
        """For a space with an `interval` or several, a `shape` and a `rule`."""
        shape, axes = space.shape, []
        rule = space.rule if space.rule in ("trapezoid", "inner") else "gauss"
        for i, (t, side) in enumerate(
            zip(coordinates.values(), np.reshape(space.interval, (-1, 2)).tolist())
        ):
            nodes, own = gather(t, np.arange(shape[i]) * prod(shape[i + 1 :])), None if shape[1:] else weights
            ends = [take(nodes, 0), take(nodes, nodes.size - 1)]
            if rule == "gauss":
                shares = space.weights.reshape(shape).sum(tuple(j for j in range(len(shape)) if j != i))
                ends, own = (
                    [*map(graph.number, side)],
                    own or graph.number(shares * (np.ptp(side) / shares.sum())),
                )
            elif rule == "inner":
                ends, own = [ends[0] - take(weights, 0), ends[1] + take(weights, 0)], None
                for end, value in zip(ends, side):  # Exact in form, and without the rounding of that sum.
                    end.value = np.float64(value)
            axes.append(Axis(nodes, ends, rule, own))
        return Grid(axes, coordinates, weights, work)

    def axis_of(self, variable: str) -> int:
        """The axis along which a variable runs: on a rectangle, its name ends in the axis's number."""
        if len(self.axes) == 1:
            return 0
        if (name := "t" + variable[-1]) not in self.names:
            raise InputError(
                f"On a rectangle, {variable} must end in the number of its axis, as s1 does for t1."
            )
        return self.names.index(name)

    def value(self, v: Node, positions: Sequence[Node]) -> Node:
        """v(t) at these positions, or K(t, s) for a matrix of values at the nodes."""
        if len(positions) != len(self.axes) * max(len(v.shape), 1):
            wanted = ", ".join(self.names * max(len(v.shape), 1))
            raise InputError(f"This function takes the arguments ({wanted}), but has {len(positions)}.")
        return pending(Pending(partial(self._value, v), v), *positions)

    def _value(self, v: Node, *positions: Node) -> Node:
        if any(position.value is None for position in positions):
            raise InputError("The argument of a function must not depend on x or y. Write * for a product.")
        if all(a is b for a, b in zip(positions, self.coordinates)) and len(v.shape) < 2:
            return v
        known = dict(zip(self.coordinates, positions))

        def at(node: Node) -> Node:
            if node.shape and node not in known:
                if node.entrywise and node not in self._derivatives and len(node.shape) == 1:
                    known[node] = self.work.admit(rewriting.reapply(node, [*map(at, node.args)]))
                elif node.op == "number" and np.ptp(node.value) == 0:
                    known[node] = graph.number(float(node.value.flat[0]))
                else:
                    known[node] = self._interpolated(self._samples(node), positions)
            return known.get(node, node)

        shape = graph.common_shape(positions)
        return graph.spread(at(v), shape[0]) if shape else at(v)

    def _samples(self, v: Node) -> _Samples:
        if v in self._derivatives:
            return self._derivatives[v][0]
        nodes = [axis.nodes for axis in self.axes]
        if len(v.shape) == 2:
            return _Samples(indexing.reshape(v, (self.size**2,)), nodes * 2)
        if v.op in ("x", "y") and self.axes[0].rule == "inner":
            return _Samples(indexing.place(v.size + 2, {range(1, v.size + 1): v}), [self.axes[0].closed])
        return _Samples(v, nodes)

    def _interpolated(self, samples: _Samples, positions: Sequence[Node]) -> Node:
        for axis, position in zip([*self.axes] * 2, positions):
            remedy = "Write * for a product, and x[i] for an entry."
            axis.require_inside(position.value, "A function is evaluated at", remedy)
            self.work.fix(position)
        terms, sizes = [], [points.size for points in samples.points]
        for corner in product(*map(_corners, samples.points, positions)):
            indices, weights = zip(*corner)
            at = np.asarray(np.ravel_multi_index(np.broadcast_arrays(*indices), sizes))
            self.work.store(at.size * (1 + 4 * any(weight is not ONE for weight in weights)))
            terms.append(reduce(mul, weights) * gather(samples.values, at))
        return graph.add(terms)

    def _orders(self, v: Node) -> np.ndarray:
        """The highest order of a derivative that v holds entry by entry, along each axis."""
        orders, seen, stack = np.zeros(len(self.axes), int), set(), [v]
        while stack and self._derivatives:
            if (node := stack.pop()) in self._derivatives:
                orders = np.maximum(orders, self._derivatives[node][1])
            elif node not in seen and (node.entrywise or node.op == "pending"):
                seen.add(node)
                stack += [*node.args, *filter(None, [node.data.reads] if node.op == "pending" else [])]
        return orders

    def derivative(self, v: Node, along: int) -> Node:
        """The derivative along an axis, at the nodes."""
        if not v.shape:
            return graph.spread(ZERO, self.size)
        self.work.store(12 * self.size)
        orders = self._orders(v)
        points = [axis.level(order) for axis, order in zip(self.axes, orders)]
        mesh = _mesh(points)
        values, position = graph.spread(self._value(v, *mesh), mesh[0].size), mesh[along]
        orders[along] += 1
        at = np.arange(position.size).reshape([p.size for p in points])
        points[along] = self.axes[along].level(orders[along])
        before, after = (np.delete(at, end, along).ravel() for end in (-1, 0))
        slopes = (gather(values, after) - gather(values, before)) / (
            gather(position, after) - gather(position, before)
        )
        samples = _Samples(slopes, points)
        node = self._interpolated(samples, self.coordinates)
        self._derivatives[node] = samples, orders
        return node

    def on_cells(self, v: Node) -> tuple[Node, Node] | None:
        """If v holds first derivatives: its values where these are known, and the weights of those points."""
        return self._weighted(v, self._orders(v)) if self.has_slopes(v) else None

    def has_slopes(self, v: Node) -> bool:
        """Whether v is a function that holds derivatives of odd order."""
        return v.shape == (self.size,) and any(map(Axis.on_cells, self.axes, self._orders(v)))

    def _weighted(self, v: Node, orders: np.ndarray) -> tuple[Node, Node]:
        points, weights = zip(*map(Axis.quadrature, self.axes, orders))
        return self._value(v, *_mesh(points)), reduce(mul, _mesh(weights))

    def integral(self, v: Node) -> Node:
        """Over the whole domain."""
        if v.shape not in ((), (self.size,)):
            raise graph.ShapeError(f"Cannot integrate {graph.describe(v.shape)} over {self.size} nodes.")
        if v.free:
            raise graph.NotEntrywise
        if self.axes[0].rule != "inner" and not self._orders(v).any():
            return graph.total(self.weights * v)
        parts = (self._weighted(term, self._orders(term)) for term in self.addends(v))
        return graph.add([graph.total(weights * values) for values, weights in parts])

    def addends(self, v: Node) -> list[Node]:
        """The terms of v, where some may need other points than others."""
        return rewriting.addends(v, self._derivatives) if self._orders(v).any() else [v]

    def between(self, body: Node, variable: Node, along: int, first: Node, last: Node) -> Node:
        """The integral over a bound variable, between limits that may differ from node to node."""
        return pending(Pending(partial(self._between, variable, along), binds=variable), body, first, last)

    def _between(self, variable: Node, along: int, body: Node, first: Node, last: Node) -> Node:
        axis = self.axes[along]
        for limit in (first, last):
            if limit.value is None:
                raise InputError("A limit of an integral must not depend on x or y.")
            axis.require_inside(limit.value, "A limit of an integral is", "Shorten it with max and min.")
            self.work.fix(limit)
        graph.common_shape([body, first, last])
        if np.any(first.value > last.value):
            if np.all(first.value >= last.value):
                return -self._between(variable, along, body, last, first)
            ends = (apply(side, first, last) for side in ("min", "max"))
            return apply("sign", last - first) * self._between(variable, along, body, *ends)
        (low, starts), (high, stops) = _bracketed(axis.closed, first, 1), _bracketed(axis.closed, last, -1)
        if starts and stops and not low.any() and (high == axis.closed.size - 1).all():
            rules = [(term, axis.quadrature(self._orders(term)[along])) for term in self.addends(body)]
            whole = graph.add([self._sum(term, variable, *rule) for term, rule in rules])
            return graph.spread(whole, max(first.size, last.size)) if first.shape or last.shape else whole
        # The trapezoid rule on the nodes within the limits, and on the limits themselves.
        terms = [self._sum(body, variable, axis.closed, axis.trapezoid, low, high)]
        some = counted(low <= high) if (low > high).any() else ONE
        for limit, at, on_node, side in ((first, low, starts, 1), (last, high, stops, -1)):
            shares = [(-(some * gather(axis.half(side), at)), limit)]
            if not on_node:
                node = some * gather(axis.closed, at) + (ONE - some) * last
                gap = HALF * (node - limit) * graph.number(side)
                shares = [(gap + shares[0][0], node), (gap, limit)]
            for weight, point in shares:
                if np.any(weight.value):
                    self.work.store(weight.size * (2 if on_node else 6))
                    terms.append(weight * substituted(body, {variable: point}, self.work))
        return graph.add(terms)

    def _sum(self, body: Node, variable: Node, points: Node, weights: Node, *limits: np.ndarray) -> Node:
        index = bound_variable()
        point, weight = (pending(Pending(partial(_picked, v)), index) for v in (points, weights))
        first, last = map(counted, limits) if limits else (ZERO, graph.number(points.size - 1))
        return summed(weight * substituted(body, {variable: point}, self.work), index, first, last, self.work)


def _picked(v: Node, index: Node) -> Node:
    return gather(v, np.asarray(index.value).astype(int))


def _bracketed(points: Node, limit: Node, side: int) -> tuple[np.ndarray, bool]:
    """The nearest point after (1) or before (-1) each limit, and whether all limits are points themselves."""
    if limit is points:
        return np.arange(points.size), True
    cell, share = _located(points, limit.value)
    at = cell + (share > _AT_NODE if side > 0 else share >= 1 - _AT_NODE)
    return np.asarray(at), bool((np.minimum(abs(share), abs(share - 1)) <= _AT_NODE).all())
