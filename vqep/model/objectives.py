"""The objectives G of a multiobjective problem, whose bifunction is f(x, y) = G(y) - G(x)."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from spaces.numerics.arrays import Array, Index
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EvaluationError
from spaces.numerics.matrices import to_sparse
from spaces.sets.functions import Function
from vqep.expressions import graph, indexing, rewriting
from vqep.expressions.analysis.intervals import Intervals
from vqep.expressions.analysis.jacobian import Jacobian
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.graph import Node
from vqep.expressions.program import Program, finite_at
from vqep.model.bifunctions.formulas import FormulaBifunction
from vqep.model.problem import Problem


class Objectives:
    """G as it was stated. If only f was, G is taken to be zero at `origin`.

    Attributes:
        formulas: those of G in the variable y, or None for callables.
    """

    def __init__(self, problem: Problem, origin: Array) -> None:
        self.problem, self.origin, f = problem, origin, problem.bifunction
        self.formulas: list[Node] | None = None
        if problem.objectives is not None:
            y = graph.variable("y", problem.n)
            self.formulas = [rewriting.substitute(G, "x", y) for G in problem.objectives]
        elif isinstance(f, FormulaBifunction):
            self.formulas = [rewriting.substitute(part, "x", graph.number(origin)) for part in f.formulas]
        self._program = None if self.formulas is None else Program(*self.formulas)

    @staticmethod
    def of(problem: Problem, points: Sequence[Array]) -> Objectives | None:
        """The objectives, if they are stated or f(x, z) = f(x, y) + f(y, z) among these points."""
        if problem.objectives is not None:
            return Objectives(problem, points[0])
        with suppress(EvaluationError):
            triples = zip(points[:6], points[1:], points[2:])
            sides = np.array([[*map(problem.value, (x, y, z), (y, z, x))] for x, y, z in triples])
            if len(sides) and (abs(sides.sum(1)) <= 1e-9 * abs(sides).max((0, 1))).all():
                return Objectives(problem, points[0])
        return None

    def __call__(self, x: Array) -> Array:
        if self._program is None:
            return self.problem.bifunction.value(self.origin, x, self.problem.space)
        return finite_at(np.array(self._program(x, x)), "An objective", x)

    def each(self, points: Array) -> Array:
        """G at many points, one a row. Where G is undefined, a row is not finite or not to be trusted."""
        if self.formulas is None:
            zeros = np.zeros(self.problem.m)
            return np.reshape([value_or_nan(self, x) + zeros for x in points], (-1, zeros.size))
        columns, known = np.ascontiguousarray(points.T), dict[Node, Array]()
        bounds = Intervals(columns, columns)  # They take columns through every operation, but more slowly.

        def of(node: Node) -> Array:
            if node.value is not None:
                return node.value[:, None] if len(node.shape) == 1 else node.value
            return known[node] if node in known else columns if node.op == "y" else bounds[node][1]

        for node, function in self._steps:
            known[node] = function(*map(of, node.args))
        values = np.array([of(G) + np.zeros(len(points)) for G in self.formulas]).T
        if np.isnan(values).any():  # As for t log t at 0.
            return np.array([bounds[G][1] + np.zeros(len(points)) for G in self.formulas]).T
        return values

    @cached_property
    def _steps(self) -> list[tuple[Node, Callable[..., Array]]]:
        """The operations whose kernels work on a column for each point as they stand."""
        nodes = graph.ordered(
            self.formulas or [], lambda node: node.has_y and node.op not in ("y", "place", "norm")
        )
        return [(node, node.kernel()) for node in nodes]

    def slopes(self, x: Array) -> Array:
        """The partial derivatives of G, one row an objective."""
        return self.problem.bifunction.field(x, self.problem.space)

    @cached_property
    def sections(self) -> Sequence[Function]:
        """G less its value at the origin, as functions that show how they are built."""
        return self.problem.bifunction.sections(self.origin, self.problem.space)

    @cached_property
    def criteria(self) -> Array:
        """Weights in C+, one a row: the vertices of its base, or for a curved cone many extreme points."""
        cone = self.problem.cone
        return cone.extreme_weights(24 * cone.m)

    @cached_property
    def breakpoints(self) -> tuple[Index, Array]:
        """Variables, and their values, at which a formula has a kink or cusp whatever the others are."""
        found, origin = set(), np.zeros(self.problem.n)
        for switch in _switches(self.formulas or []):
            if switch.degree.y == 1:
                vector = indexing.join([switch])
                rows = to_sparse(Jacobian(vector, "y", origin.size)(origin, origin))
                (single,) = np.nonzero(np.diff(rows.indptr) == 1)
                at = rows.indptr[single]
                found |= set(
                    zip(rows.indices[at], -Program(vector)(origin, origin)[0][single] / rows.data[at])
                )
        axes, places = np.reshape(sorted(found), (-1, 2)).T
        return axes.astype(int), places + 0.0


def _switches(formulas: Sequence[Node]) -> Iterator[Node]:
    """Nodes at whose zeros the formulas may not be smooth."""
    for node in graph.ordered(formulas, lambda node: node.has_y and node.args):
        switch = ATOMS[node.op].switch(node)
        if switch is not None:
            yield switch
        elif (
            node.op == "pow" and node.degree.y == np.inf and node.args[0].degree.y == 2
        ):  # A root of squares.
            squares = graph.ordered(node.args[:1], lambda part: part.has_y)
            yield from (square.args[0] for square in squares if square.op == "pow")
