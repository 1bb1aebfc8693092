"""`norm` and `J` of the spaces whose norm is not a weighted p-norm of the entries."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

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
    """Sobolev's: the norm that `cells` gives the difference quotients, with 0 at both ends."""

    cells: Scope
    step: Node

    def _quotients(self, v: Node) -> Node:
        return (indexing.join([v, ZERO]) - indexing.join([ZERO, v])) / self.step

    def norm(self, v: Node) -> Node:
        return self.cells.call("norm", [self._quotients(v)])

    def duality_map(self, v: Node) -> Node:
        flux = self.cells.call("J", [self._quotients(v)])
        return (indexing.take(flux, range(v.size)) - indexing.take(flux, range(1, v.size + 1))) / self.step


@dataclass
class OfParts:
    """The 2-norm of the parts' norms."""

    parts: Sequence[tuple[range, Scope]]

    def _each(self, name: str, v: Node) -> list[Node]:
        return [scope.call(name, [indexing.take(v, at)]) for at, scope in self.parts]

    def norm(self, v: Node) -> Node:
        return graph.apply("pow", graph.add([length**TWO for length in self._each("norm", v)]), HALF)

    def duality_map(self, v: Node) -> Node:
        return indexing.join(self._each("J", v))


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
