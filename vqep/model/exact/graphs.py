"""A problem as graphs in whole vectors, whether it was typed as formulas or built from objects.

Each bifunction states its own graph, and each set its own conditions. f must be read in full, but T(x)
need not be: what holds on a larger set, such as monotonicity, holds on T(x) too.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spaces.sets.exact_conditions import Bounds, Condition, NormAtMost, Opaque, PositiveSemidefinite, Rows
from vqep.expressions import graph, indexing
from vqep.expressions.graph import Node
from vqep.model.bifunctions.base import component_graphs
from vqep.model.definition.formulation import formulate
from vqep.model.definition.relations import Constraint
from vqep.model.exact.builder import GraphBuilder
from vqep.model.problem import Problem
from vqep.notation.scope import Scope


@dataclass(frozen=True)
class Graphs:
    """f and T(x) as graphs.

    Attributes:
        bifunction: one scalar for each component of f.
        lower, upper: the vectors of bounds on y, whose entries may be infinite.
        constraints: other constraints of T(x), on y.
        complete: whether the bounds and these constraints are all of T(x).
        scope: the variables x and y, and the pairing and norm of the space.
    """

    bifunction: Sequence[Node]
    lower: Node
    upper: Node
    constraints: Sequence[Constraint]
    complete: bool
    scope: Scope


class BallParts(NamedTuple):
    """The two sides of the constraint distance <= radius."""

    distance: Node
    radius: Node


@dataclass(frozen=True)
class ObjectGraphs(Graphs):
    """The graphs of a problem that was built from objects, with what else its exact statement needs.

    Attributes:
        parameters: the nodes of the scalar parameters of f, each after those from which it is defined.
        brackets: from each term <F, y - x> of f to its F.
        balls: from the node of each constraint that is a ball to its parts.
        semidefinite: the coordinates of each matrix that K requires to be positive semidefinite.
        opaque: the names of the parts of K that can only be evaluated in floating point.
    """

    parameters: Sequence[Node] = ()
    brackets: Mapping[Node, Node] = field(default_factory=dict)
    balls: Mapping[Node, BallParts] = field(default_factory=dict)
    semidefinite: Sequence[range] = ()
    opaque: Sequence[str] = ()


def graphs_of(problem: Problem) -> Graphs:
    """The graphs of any problem. Raises `NoExactForm` if a part of f has none, as a callable has not."""
    if not problem.formulas:
        return graphs_of_objects(problem)
    stated = formulate(problem.formulas)
    # A spectraplex is the only part of a typed set that has no formula, and it is written in cvxpy.
    complete = not problem.region.cvxpy
    return Graphs(stated.bifunction, stated.lower, stated.upper, stated.constraints, complete, stated.scope)


def graphs_of_objects(problem: Problem) -> ObjectGraphs:
    """The graphs that the problem's bifunction and domain state. A moving set is a callable, and has none."""
    builder = GraphBuilder(problem.space)
    bifunction = component_graphs(problem.bifunction, builder)
    domain = _DomainGraphs(builder)
    if problem.domain is not None:
        for condition in problem.domain.exact_form(problem.space):
            domain.add(condition)
    return ObjectGraphs(
        bifunction=bifunction,
        lower=graph.number(domain.lower),
        upper=graph.number(domain.upper),
        constraints=domain.constraints,
        complete=problem.moving is None and not domain.semidefinite and not domain.opaque,
        scope=builder.scope,
        parameters=builder.parameters,
        brackets=builder.brackets,
        balls=domain.balls,
        semidefinite=domain.semidefinite,
        opaque=domain.opaque,
    )


class _DomainGraphs:
    """Collects the conditions of K. The attributes are those of `ObjectGraphs`, with the bounds as arrays."""

    def __init__(self, builder: GraphBuilder) -> None:
        self.builder = builder
        self.lower = np.full(builder.space.n, -np.inf)
        self.upper = np.full(builder.space.n, np.inf)
        self.constraints: list[Constraint] = []
        self.balls: dict[Node, BallParts] = {}
        self.semidefinite: list[range] = []
        self.opaque: list[str] = []

    def add(self, condition: Condition) -> None:
        """Intersect the set with one more condition, which constrains only the coordinates y[at]."""
        match condition:
            case Bounds(at, lower, upper):
                # The larger of two floats also prints as the larger decimal, so no exactness is lost.
                self.lower[at] = np.maximum(self.lower[at], lower)
                self.upper[at] = np.minimum(self.upper[at], upper)
            case Rows(at, A, b, equal):
                # A y[at] <= b, or A y[at] == b if `equal`.
                products = self.builder.times(A, indexing.take(self.builder.y, at))
                self._require(products - graph.number(b), equality=equal)
            case NormAtMost():
                self._add_ball(condition)
            case PositiveSemidefinite(at):
                self.semidefinite.append(at)
            case Opaque(name=name):
                self.opaque.append(name)

    def _add_ball(self, ball: NormAtMost) -> None:
        offset = indexing.take(self.builder.y, ball.at) - graph.number(ball.center)
        radius = graph.number(ball.radius)
        if ball.norm == np.inf:
            # This is a box. Its corners stay formulas, since center + radius would round in floating point.
            self._require(offset - radius)
            self._require(-offset - radius)
            return
        distance = self.builder.norm(offset, ball.norm)
        excess = distance - radius
        self._require(excess)
        self.balls[excess] = BallParts(distance, radius)

    def _require(self, node: Node, equality: bool = False) -> None:
        """Add node <= 0, or node == 0. Nobody typed it, so it has neither a text nor a place."""
        self.constraints.append(Constraint(node, equality, "", ""))
