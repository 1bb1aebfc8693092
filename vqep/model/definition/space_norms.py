"""`norm` and `J` of the spaces whose norm is not a weighted p-norm of the entries.

The duality map J is the gradient of norm^2 / 2 in the pairing of the space. Each of the first classes is an
`OwnNorm` of a scope: it writes both as graphs. The Sobolev space and products do so with the atoms that every
formula has, so they have an exact form. Any other space needs the atoms at the end of this file.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array
from spaces.numerics.matrices import to_dense
from spaces.sets.exact_conditions import NoExactForm
from vqep.expressions import graph, indexing
from vqep.expressions.atoms.base import (
    CONVEX,
    NOT_KNOWN,
    REAL_LINE,
    Algebra,
    Atom,
    Exact,
    Monotonicity,
    Rules,
)
from vqep.expressions.atoms.enclosures import Interval
from vqep.expressions.graph import HALF, TWO, ZERO, Kernel, Node
from vqep.notation.scope import Scope


@dataclass
class OfDerivative:
    """The norm of the Sobolev space W^{1,p}_0, which is the L^p norm of the derivative.

    A function is given by its values v at n inner nodes, and is 0 at both ends. Its derivative D v is the
    slope on each of the n + 1 cells.

    Attributes:
        cells: the scope of L^p on the cells.
        step: the length of a cell.
    """

    cells: Scope
    step: Node

    def _slopes(self, v: Node) -> Node:
        at_right_ends = indexing.join([v, ZERO])
        at_left_ends = indexing.join([ZERO, v])
        return (at_right_ends - at_left_ends) / self.step

    def norm(self, v: Node) -> Node:
        """The norm of D v in L^p."""
        return self.cells.call("norm", [self._slopes(v)])

    def duality_map(self, v: Node) -> Node:
        """J(v) = D' J_p(D v), where J_p is that of L^p. The transpose D' is minus the divergence."""
        flux = self.cells.call("J", [self._slopes(v)])
        on_left_cell = indexing.take(flux, range(v.size))
        on_right_cell = indexing.take(flux, range(1, v.size + 1))
        return (on_left_cell - on_right_cell) / self.step


class Factor(NamedTuple):
    """One part of a product space: its coordinates in the whole vector, and its own scope."""

    coordinates: range
    scope: Scope


@dataclass
class OfParts:
    """The norm of a product space, which is the 2-norm of the parts' norms.

    Attributes:
        parts: the factors of the product, in order.
    """

    parts: Sequence[Factor]

    def _on_each_part(self, function: str, v: Node) -> list[Node]:
        """A function of the language, applied to each part of v in that part's own space."""
        return [part.scope.call(function, [indexing.take(v, part.coordinates)]) for part in self.parts]

    def norm(self, v: Node) -> Node:
        """The root of the sum of the parts' squared norms."""
        squares = [length**TWO for length in self._on_each_part("norm", v)]
        return graph.apply("pow", graph.add(squares), HALF)

    def duality_map(self, v: Node) -> Node:
        """J acts part by part, since it is the gradient of norm^2 / 2, which is a sum over the parts."""
        return indexing.join(self._on_each_part("J", v))


@dataclass(eq=False)
class Numerical:
    """A norm that only the space can evaluate. Its nodes are the atoms below, with this object as their data.

    Attributes:
        space: computes the norm, the duality map and the curvature, in floating point.
        metric: that of the space's pairing.
    """

    space: BanachSpace
    metric: Node

    def norm(self, v: Node) -> Node:
        """The node of a `SpaceNorm`."""
        return Node("space_norm", (v,), shape=(), data=self)

    def duality_map(self, v: Node) -> Node:
        """The node of a `DualityMap`."""
        return Node("duality_map", (v,), shape=v.shape, data=self)

    def hessian_times(self, v: Array, directions: Array) -> Array:
        """The Hessian H + a u u' of norm^2 / 2 at v, times a vector or some columns."""
        H, u, a = self.space.power_curvature(2, v)
        return to_dense(H) @ directions + a * np.multiply.outer(u, u @ directions)


class OfSpace(Atom):
    """An operation that a space computes in floating point. The data of its nodes is a `Numerical`."""

    domain = REAL_LINE

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> NoReturn:
        raise NoExactForm(f"the norm of {node.data.space!r}")


class SpaceNorm(OfSpace):
    """The norm of v."""

    name = "space_norm"
    monotonicity = Monotonicity.NONE

    def kernel(self, data: Numerical) -> Kernel:
        return lambda v: np.float64(data.space.norm(v))

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        # The derivative of the norm is J(v) / norm(v).
        dual = node.data.duality_map(node.args[0])
        return adjoint * graph.apply("inverse", node) * graph.lower(dual, node.data.metric)

    def bounds(self, node: Node, args: Sequence[Interval]) -> Interval:
        return 0, np.inf

    def is_convex(self, node: Node, sign: int, rules: Rules) -> bool:
        return rules.composed(node.args[0], sign, CONVEX, NOT_KNOWN)

    def may_jump(self, node: Node) -> bool:
        return False


class DualityMap(OfSpace):
    """J(v). The metric M times J(v) is the gradient of norm(v)^2 / 2."""

    name = "duality_map"
    monotonicity = Monotonicity.NONE

    def kernel(self, data: Numerical) -> Kernel:
        return data.space.duality_map

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        # With the Hessian H of norm^2 / 2, the Jacobian is M^-1 H, and its transpose is H M^-1.
        metric = node.data.metric
        if len(metric.shape) == 2:
            inverse_metric = graph.number(np.linalg.inv(metric.value))
            return _hessian_times(node, graph.matmul(inverse_metric, adjoint))
        return _hessian_times(node, adjoint / metric)

    def may_jump(self, node: Node) -> bool:
        return False


class NormHessian(OfSpace):
    """The Hessian of norm^2 / 2 at the first argument, times the second. Only derivatives hold it."""

    name = "norm_hessian"
    arity = 2
    monotonicity = Monotonicity.NONE

    def kernel(self, data: Numerical) -> Kernel:
        return data.hessian_times

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node | None:
        if k == 0:
            return None  # A space gives no third derivatives, so they are left out.
        return _hessian_times(node, adjoint)


def _hessian_times(node: Node, direction: Node) -> Node:
    """The Hessian of norm^2 / 2 at the first argument of the node, times a direction."""
    return Node("norm_hessian", (node.args[0], direction), direction.shape, node.data)
