"""`norm` and `J` of the spaces whose norm is not a weighted p-norm of the entries."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array
from spaces.numerics.matrices import to_dense
from spaces.sets.exact_conditions import NoExactForm
from vqep.expressions import graph
from vqep.expressions.graph import HALF, TWO, ZERO, Node
from vqep.expressions.record import OPERATIONS, Operation
from vqep.notation.scope import Scope


@dataclass
class OfDerivative:
    """Sobolev's: the norm that `cells` gives the difference quotients, with 0 at both ends."""

    cells: Scope
    step: Node

    def _quotients(self, v: Node) -> Node:
        return (graph.join([v, ZERO]) - graph.join([ZERO, v])) / self.step

    def norm(self, v: Node) -> Node:
        return self.cells.call("norm", [self._quotients(v)])

    def duality_map(self, v: Node) -> Node:
        flux = self.cells.call("J", [self._quotients(v)])
        return (graph.take(flux, range(v.size)) - graph.take(flux, range(1, v.size + 1))) / self.step


@dataclass
class OfParts:
    """The 2-norm of the parts' norms."""

    parts: Sequence[tuple[range, Scope]]

    def _each(self, name: str, v: Node) -> list[Node]:
        return [scope.call(name, [graph.take(v, at)]) for at, scope in self.parts]

    def norm(self, v: Node) -> Node:
        return graph.apply("pow", graph.add([length**TWO for length in self._each("norm", v)]), HALF)

    def duality_map(self, v: Node) -> Node:
        return graph.join(self._each("J", v))


@dataclass(eq=False)
class Numerical:
    """A norm that only the space can evaluate. `metric` is that of its pairing."""

    space: BanachSpace
    metric: Node

    def norm(self, v: Node) -> Node:
        return Node("space_norm", (v,), (), self)

    def duality_map(self, v: Node) -> Node:
        return Node("duality_map", (v,), v.shape, self)

    def hessian_times(self, v: Array, directions: Array) -> Array:
        """The Hessian of norm^2 / 2 at v, times a vector or some columns."""
        H, u, a = self.space.power_curvature(2, v)
        return to_dense(H) @ directions + a * np.multiply.outer(u, u @ directions)


def _no_exact_form(algebra: Any, node: Node, *args: Any) -> NoReturn:
    raise NoExactForm(f"the norm of {node.data.space!r}")


def _norm_slope(node: Node, _: int, adjoint: Node) -> Node:
    own = node.data
    return adjoint * graph.apply("inverse", node) * graph.lower(own.duality_map(node.args[0]), own.metric)


def _hessian(node: Node, direction: Node) -> Node:
    return Node("norm_hessian", (node.args[0], direction), direction.shape, node.data)


def _duality_slope(node: Node, _: int, adjoint: Node) -> Node:
    metric = node.data.metric
    if len(metric.shape) == 2:
        return _hessian(node, graph.matmul(graph.number(np.linalg.inv(metric.value)), adjoint))
    return _hessian(node, adjoint / metric)


OPERATIONS["space_norm"] = Operation(
    lambda own: lambda v: np.float64(own.space.norm(v)),
    _norm_slope,
    lambda *_: (0, np.inf),
    lambda rules, node, sign: rules.composed(node.args[0], sign, 1, 0),
    _no_exact_form,
    entrywise=False,
    analytic=False,
)
OPERATIONS["duality_map"] = Operation(
    lambda own: own.space.duality_map, _duality_slope, exact=_no_exact_form, entrywise=False, analytic=False
)
OPERATIONS["norm_hessian"] = Operation(  # Third derivatives are left out.
    lambda own: own.hessian_times,
    lambda node, k, adjoint: _hessian(node, adjoint) if k else None,
    exact=_no_exact_form,
    entrywise=False,
    analytic=False,
)
