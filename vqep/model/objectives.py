"""The objectives G of a multiobjective problem, whose bifunction is f(x, y) = G(y) - G(x).

A bifunction has this form exactly if f(x, y) + f(y, z) + f(z, x) = 0 for all x, y and z. G is then f(o, .)
for any fixed origin o, up to a constant.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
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
from vqep.expressions.graph import Kernel, Node
from vqep.expressions.program import Program, finite_at
from vqep.model.bifunctions.formulas import FormulaBifunction
from vqep.model.problem import Problem

# The identity above is tested on this many triples of points, at three values of f each.
_TESTED_TRIPLES = 6
# It must hold to this share of the largest value of each component, which leaves room for rounding in f.
_CYCLE_TOLERANCE = 1e-9
# A curved cone has infinitely many extreme weights. More of them order values more exactly, but each is one
# more criterion in every comparison.
_CRITERIA_PER_COMPONENT = 24
# A kernel is the function that computes a node from the values of its arguments. Most also take a column for
# each of many points. Those that assemble a vector from parts or take a norm cannot be relied on to do so.
_NOT_BY_COLUMNS = ("place", "norm")


class Objectives:
    """G as it was stated. If only f was, G is taken to be zero at `origin`. Calling it gives G(x).

    Attributes:
        problem: the multiobjective problem.
        origin: a point at which f has a value.
        formulas: those of G in the variable y, or None for callables.
    """

    def __init__(self, problem: Problem, origin: Array) -> None:
        self.problem = problem
        self.origin = origin
        self.formulas: list[Node] | None = None
        f = problem.bifunction
        if problem.objectives is not None:
            y = graph.variable("y", problem.n)
            self.formulas = [rewriting.substitute(G, "x", y) for G in problem.objectives]
        elif isinstance(f, FormulaBifunction):
            self.formulas = [rewriting.substitute(part, "x", graph.number(origin)) for part in f.formulas]
        self._program: Program | None = None
        if self.formulas is not None:
            self._program = Program(*self.formulas)

    @staticmethod
    def of(problem: Problem, points: Sequence[Array]) -> Objectives | None:
        """The objectives, if they are stated or f has their form among these points; else None."""
        if problem.objectives is not None or _cycles_vanish(problem, points):
            return Objectives(problem, points[0])
        return None

    def __call__(self, x: Array) -> Array:
        if self._program is None:
            return self.problem.bifunction.value(self.origin, x, self.problem.space)
        return finite_at(np.array(self._program(x, x)), "An objective", x)

    def each(self, points: Array) -> Array:
        """G at many points, one a row. Where G is undefined, a row is not finite or not to be trusted."""
        if self.formulas is None:
            # Adding the zeros turns a single NaN into a whole row.
            zeros = np.zeros(self.problem.m)
            rows = [value_or_nan(self, x) + zeros for x in points]
            return np.reshape(rows, (-1, zeros.size))

        # All points go through the graph at once, each as one column.
        columns = np.ascontiguousarray(points.T)
        # A point is an interval of no width. Intervals take columns through every operation, but more slowly.
        intervals = Intervals(columns, columns)
        computed: dict[Node, Array] = {}

        def value_of(node: Node) -> Array:
            if node.value is not None:
                if len(node.shape) == 1:
                    # A constant vector is the same column for every point.
                    return node.value[:, None]
                return node.value
            if node in computed:
                return computed[node]
            if node.op == "y":
                return columns
            _, upper = intervals[node]
            return upper

        for node, kernel in self._column_kernels:
            computed[node] = kernel(*map(value_of, node.args))
        # Adding the zeros repeats a constant objective for each point.
        zeros = np.zeros(len(points))
        values = np.array([value_of(G) + zeros for G in self.formulas]).T
        if np.isnan(values).any():
            # The kernels make NaN of 0 * inf, as in t log t at 0. The intervals take it as 0.
            return np.array([intervals[G][1] + zeros for G in self.formulas]).T
        return values

    @cached_property
    def _column_kernels(self) -> list[tuple[Node, Kernel]]:
        """The nodes that `each` computes by their kernels, each after its arguments, with those kernels.

        An operation in `_NOT_BY_COLUMNS`, with all that lies under it, is left to the intervals.
        """
        assert self.formulas is not None

        def is_direct(node: Node) -> bool:
            return node.has_y and node.op != "y" and node.op not in _NOT_BY_COLUMNS

        return [(node, node.kernel()) for node in graph.ordered(self.formulas, is_direct)]

    def slopes(self, x: Array) -> Array:
        """The partial derivatives of G, one row an objective."""
        return self.problem.bifunction.field(x, self.problem.space)

    @cached_property
    def sections(self) -> Sequence[Function]:
        """G less its value at the origin, as functions whose classes, such as `Maximum`, show its form."""
        return self.problem.bifunction.sections(self.origin, self.problem.space)

    @cached_property
    def criteria(self) -> Array:
        """Weights in the dual cone, one a row: the vertices of its base, or many extreme points if curved."""
        cone = self.problem.cone
        return cone.extreme_weights(_CRITERIA_PER_COMPONENT * cone.m)

    @cached_property
    def breakpoints(self) -> tuple[Index, Array]:
        """The planes y[i] = t on which a formula may have a kink or a cusp, as arrays of the i and the t."""
        planes: set[tuple[int, float]] = set()
        if self.formulas is not None:
            for switch in _switches(self.formulas):
                # Only an affine switch is zero on a plane.
                if switch.degree.y == 1:
                    planes.update(_zeros_in_one_variable(switch, self.problem.n))
        axes, places = np.reshape(sorted(planes), (-1, 2)).T
        # Adding 0.0 turns -0.0 into 0.0.
        return axes.astype(int), places + 0.0


def _cycles_vanish(problem: Problem, points: Sequence[Array]) -> bool:
    """Whether f(x, y) + f(y, z) + f(z, x) = 0 on the first consecutive triples; False if there are none."""
    cycles = []
    try:
        for x, y, z in zip(points[:_TESTED_TRIPLES], points[1:], points[2:]):
            cycles.append([problem.value(x, y), problem.value(y, z), problem.value(z, x)])
    except EvaluationError:
        return False
    if not cycles:
        return False
    values = np.array(cycles)  # Its axes are the triple, the side of the triangle, and the component.
    sums = values.sum(axis=1)
    largest = abs(values).max(axis=(0, 1))
    return bool((abs(sums) <= _CYCLE_TOLERANCE * largest).all())


def _switches(formulas: Sequence[Node]) -> Iterator[Node]:
    """Nodes at whose zeros the formulas may not be smooth, such as the u of abs(u)."""
    for node in graph.ordered(formulas, lambda node: node.has_y and node.args):
        switch = ATOMS[node.op].switch(node)
        if switch is not None:
            yield switch
        elif _is_root_of_quadratic(node):
            # sqrt(u^2 + v^2) has its kink where the bases u and v of the squares are 0.
            radicand = node.args[0]
            for part in graph.ordered([radicand], lambda part: part.has_y):
                if part.op == "pow":
                    yield part.args[0]


def _is_root_of_quadratic(node: Node) -> bool:
    """Whether this is a power of a quadratic in y that is no polynomial itself."""
    return node.op == "pow" and node.degree.y == np.inf and node.args[0].degree.y == 2


def _zeros_in_one_variable(switch: Node, n: int) -> Iterator[tuple[int, float]]:
    """For each entry of an affine formula that has the form a y[i] + b, the pair of i and its zero -b / a."""
    origin = np.zeros(n)
    vector = indexing.join([switch])
    slopes = to_sparse(Jacobian(vector, "y", n)(origin, origin))
    (offsets,) = Program(vector)(origin, origin)
    # In the compressed rows of a sparse matrix, `indptr` tells where the entries of each row begin.
    (single_rows,) = np.nonzero(np.diff(slopes.indptr) == 1)
    entries = slopes.indptr[single_rows]
    return zip(slopes.indices[entries], -offsets[single_rows] / slopes.data[entries])
