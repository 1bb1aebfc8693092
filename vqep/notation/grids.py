"""The calculus of a function space: values between the nodes, derivatives and integrals.

A function is the vector of its values at the nodes, in C order on a rectangle or a box, and is linear between
them (`interpolation.py`). Its derivative is the slope on each cell,

    (x(t_(i+1)) - x(t_i)) / (t_(i+1) - t_i),

placed at the cell's middle (`axes.py`). A formula needs a vector at the nodes, so `Grid.derivative` returns
the slopes interpolated to the nodes. But those means of two slopes vanish on values that alternate in sign.
So the grid remembers the slopes behind each derivative, and goes back to them for a value between the nodes,
a further derivative, or an integral, which then runs over the cells.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import graph, indexing, rewriting
from vqep.expressions.graph import ZERO, Node, apply
from vqep.expressions.indexing import gather
from vqep.expressions.work import Work
from vqep.notation.axes import INNER, Axis, FunctionSpace, axis_of_space
from vqep.notation.binding import Pending, pending
from vqep.notation.integrals import Integrand, limit_on, spans_axis
from vqep.notation.interpolation import Samples, interpolate, mesh, product_of

# A rough count of the arrays, each as long as the grid, that one derivative keeps in memory.
_ARRAYS_OF_DERIVATIVE = 12


class _Derivative(NamedTuple):
    """What lies behind the values of a derivative at the nodes.

    Attributes:
        slopes: the difference quotients, at the points where they are known.
        orders: the order of the derivative along each axis.
    """

    slopes: Samples
    orders: np.ndarray


class WeightedValues(NamedTuple):
    """The values of a function at the points of a quadrature rule, and the weights of those points."""

    values: Node
    weights: Node


class Grid:
    """The nodes of a function space, and the operations on the functions that they carry.

    Attributes:
        axes: one for each coordinate.
        names: those of the coordinates: t, or t1, t2, ...
        coordinates: for each axis, the vector of that coordinate at all nodes.
        weights: the weight of each node in an integral.
        size: the number of nodes.
        work: the account of the problem.
    """

    def __init__(self, axes: Sequence[Axis], coordinates: dict[str, Node], weights: Node, work: Work) -> None:
        self.axes = axes
        self.names = list(coordinates)
        self.coordinates = list(coordinates.values())
        self.weights = weights
        self.size = prod(axis.nodes.size for axis in axes)
        self.work = work
        # The keys are the nodes of the graph that `derivative` has returned.
        self._derivatives: dict[Node, _Derivative] = {}

    @staticmethod
    def of(space: FunctionSpace, coordinates: dict[str, Node], weights: Node, work: Work) -> Grid:
        """The grid of a space, whose coordinates and weights are given as constant nodes of the graph."""
        axes = [axis_of_space(space, i, t, weights) for i, t in enumerate(coordinates.values())]
        return Grid(axes, coordinates, weights, work)

    @property
    def is_sobolev(self) -> bool:
        """Whether the space is a Sobolev space, whose functions are 0 at the ends, which are no nodes."""
        return self.axes[0].rule == INNER

    def axis_of(self, variable: str) -> int:
        """The axis along which a variable runs: on a rectangle, its name ends in the axis's number."""
        if len(self.axes) == 1:
            return 0
        coordinate = "t" + variable[-1]
        if coordinate not in self.names:
            raise InputError(
                f"On a rectangle, {variable} must end in the number of its axis, as s1 does for t1."
            )
        return self.names.index(coordinate)

    def value(self, v: Node, positions: Sequence[Node]) -> Node:
        """v(t) at these positions, or K(t, s) for a matrix of values at the nodes.

        There is a position for each argument: a constant number or vector, or a template.
        """
        arguments = self.names
        if len(v.shape) == 2:
            arguments = self.names + self.names
        if len(positions) != len(arguments):
            wanted = ", ".join(arguments)
            raise InputError(f"This function takes the arguments ({wanted}), but has {len(positions)}.")
        return pending(Pending(partial(self._value_at_constants, v), reads=v), *positions)

    def _value_at_constants(self, v: Node, *positions: Node) -> Node:
        """What `value` returns once the positions hold no stand-in.

        A formula is evaluated at the positions, and only its leaves are interpolated. So the value of
        exp(t) * x at s is exp(s) * x(s), with no error in exp(s).
        """
        if any(position.value is None for position in positions):
            raise InputError("The argument of a function must not depend on x or y. Write * for a product.")
        at_the_nodes = all(position is t for position, t in zip(positions, self.coordinates))
        if at_the_nodes and len(v.shape) < 2:
            return v
        evaluated = dict(zip(self.coordinates, positions))

        def evaluate(part: Node) -> Node:
            if part in evaluated:
                return evaluated[part]
            if not part.shape:
                return part
            if part.entrywise and part not in self._derivatives and len(part.shape) == 1:
                args = [evaluate(arg) for arg in part.args]
                result = self.work.admit(rewriting.reapply(part, args))
            elif part.op == "number" and np.ptp(part.value) == 0:
                # A constant function needs no interpolation.
                result = graph.number(float(part.value.flat[0]))
            else:
                result = self._interpolated(self._samples(part), positions)
            evaluated[part] = result
            return result

        shape = graph.common_shape(positions)
        if shape:
            return graph.spread(evaluate(v), shape[0])
        return evaluate(v)

    def _samples(self, v: Node) -> Samples:
        """The values between which a vector or a matrix is interpolated, and the points of those values."""
        if v in self._derivatives:
            return self._derivatives[v].slopes
        nodes = [axis.nodes for axis in self.axes]
        if len(v.shape) == 2:
            # A kernel K(t, s) is a function on the product of the domain with itself.
            return Samples(indexing.reshape(v, (self.size**2,)), nodes + nodes)
        if v.op in ("x", "y") and self.is_sobolev:
            # Only the variables are known to be 0 at the ends. Other vectors are extrapolated to them.
            with_zero_ends = indexing.place(v.size + 2, {range(1, v.size + 1): v})
            return Samples(with_zero_ends, [self.axes[0].nodes_and_ends])
        return Samples(v, nodes)

    def _interpolated(self, samples: Samples, positions: Sequence[Node]) -> Node:
        """The values of a function at constant positions, which must lie in the domain."""
        remedy = "Write * for a product, and x[i] for an entry."
        # The arguments of a kernel run through the axes twice.
        for axis, position in zip([*self.axes, *self.axes], positions):
            axis.require_inside(position.value, "A function is evaluated at", remedy)
            self.work.fix(position)
        return interpolate(samples, positions, self.work)

    def _orders(self, v: Node) -> np.ndarray:
        """Along each axis, the highest order of a derivative on which v depends entry by entry.

        A derivative under a sum or a norm does not count, since that is one number at all points.
        """
        orders = np.zeros(len(self.axes), int)
        if not self._derivatives:
            return orders
        seen = set()
        stack = [v]
        while stack:
            node = stack.pop()
            if node in seen:
                continue
            seen.add(node)
            if node in self._derivatives:
                orders = np.maximum(orders, self._derivatives[node].orders)
            elif node.entrywise:
                stack += node.args
            elif node.op == "pending":
                stack += node.args
                # In diff(x)(s), the derivative is the vector that is read.
                if node.data.reads:
                    stack.append(node.data.reads)
        return orders

    def derivative(self, v: Node, along: int) -> Node:
        """The derivative of a function along the axis of this number, as a vector at the nodes."""
        if not v.shape:
            return graph.spread(ZERO, self.size)
        self.work.store(_ARRAYS_OF_DERIVATIVE * self.size)

        # Take v at the points where the derivatives that it holds are known.
        orders = self._orders(v)
        points = [axis.points_of_derivative(order) for axis, order in zip(self.axes, orders)]
        coordinates = mesh(points)
        t = coordinates[along]
        values = graph.spread(self._value_at_constants(v, *coordinates), t.size)

        # Each cell along the axis has a left and a right end, which are entries of those vectors.
        entries = np.arange(t.size).reshape([along_axis.size for along_axis in points])
        left = np.delete(entries, -1, along).ravel()
        right = np.delete(entries, 0, along).ravel()
        orders[along] += 1
        points[along] = self.axes[along].points_of_derivative(orders[along])
        rise = gather(values, right) - gather(values, left)
        run = gather(t, right) - gather(t, left)
        slopes = Samples(rise / run, points)

        at_nodes = self._interpolated(slopes, self.coordinates)
        self._derivatives[at_nodes] = _Derivative(slopes, orders)
        return at_nodes

    def has_slopes(self, v: Node) -> bool:
        """Whether v is a function that holds a derivative which is known at the cells' middles."""
        if v.shape != (self.size,):
            return False
        return any(axis.integrates_on_cells(order) for axis, order in zip(self.axes, self._orders(v)))

    def on_cells(self, v: Node) -> WeightedValues | None:
        """If v `has_slopes`, its values where these are known, with the weights of those points."""
        if not self.has_slopes(v):
            return None
        return self._at_quadrature_points(v)

    def _at_quadrature_points(self, v: Node) -> WeightedValues:
        """A function at the points of the rule that suits the derivatives in it, along each axis."""
        rules = [axis.quadrature(order) for axis, order in zip(self.axes, self._orders(v))]
        coordinates = mesh([rule.points for rule in rules])
        values = self._value_at_constants(v, *coordinates)
        weights = product_of(mesh([rule.weights for rule in rules]))
        return WeightedValues(values, weights)

    def addends(self, v: Node) -> list[Node]:
        """The terms of v if it holds a derivative, since each may then need its own rule; else v alone."""
        if self._orders(v).any():
            return rewriting.addends(v, whole=self._derivatives)
        return [v]

    def integral(self, v: Node) -> Node:
        """The integral of a function or a number over the whole domain."""
        if v.shape not in ((), (self.size,)):
            raise graph.ShapeError(f"Cannot integrate {graph.describe(v.shape)} over {self.size} nodes.")
        if v.free:
            raise graph.NotEntrywise
        # The weights of a Sobolev space leave out the ends, where an integrand such as 1 + x is not 0.
        if not self.is_sobolev and not self._orders(v).any():
            return graph.total(self.weights * v)
        integrals = []
        for term in self.addends(v):
            values, weights = self._at_quadrature_points(term)
            integrals.append(graph.total(weights * values))
        return graph.add(integrals)

    def between(self, body: Node, variable: Node, along: int, first: Node, last: Node) -> Node:
        """The integral over a bound variable, between limits that may differ from node to node.

        Args:
            body: the integrand, a template in the variable.
            variable: the stand-in for the variable of integration.
            along: the number of the axis along which it runs.
            first, last: the limits. Each is a constant number or vector, or a template.
        """
        build = partial(self._between_constants, variable, along)
        return pending(Pending(build, binds=variable), body, first, last)

    def _between_constants(self, variable: Node, along: int, body: Node, first: Node, last: Node) -> Node:
        """What `between` returns once the variable is the only stand-in that is left."""
        axis = self.axes[along]
        for limit in (first, last):
            if limit.value is None:
                raise InputError("A limit of an integral must not depend on x or y.")
            axis.require_inside(limit.value, "A limit of an integral is", "Shorten it with max and min.")
            self.work.fix(limit)
        graph.common_shape([body, first, last])  # It refuses vectors of different lengths.
        if np.any(first.value > last.value):
            return self._with_limits_exchanged(variable, along, body, first, last)

        lower = limit_on(axis, first, inwards=1)
        upper = limit_on(axis, last, inwards=-1)
        if not spans_axis(axis, lower, upper):
            return Integrand(body, variable, self.work).between(axis, lower, upper)
        whole = self._over_whole_axis(variable, along, body)
        if first.shape or last.shape:
            return graph.spread(whole, max(first.size, last.size))
        return whole

    def _with_limits_exchanged(self, variable: Node, along: int, body: Node, first: Node, last: Node) -> Node:
        """The integral where `first` may be the greater limit. To exchange the limits changes its sign."""
        if np.all(first.value >= last.value):
            return -self._between_constants(variable, along, body, last, first)
        # The order differs from node to node, as it does from 1/2 to t.
        sign = apply("sign", last - first)
        lower = apply("min", first, last)
        upper = apply("max", first, last)
        return sign * self._between_constants(variable, along, body, lower, upper)

    def _over_whole_axis(self, variable: Node, along: int, body: Node) -> Node:
        """The integral over the whole interval of one axis, each term by the rule that suits it."""
        terms = self.addends(body)
        rules = [self.axes[along].quadrature(self._orders(term)[along]) for term in terms]
        integrals = []
        for term, rule in zip(terms, rules):
            integrals.append(Integrand(term, variable, self.work).over_whole_interval(rule))
        return graph.add(integrals)
