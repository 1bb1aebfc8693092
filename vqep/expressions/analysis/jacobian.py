"""The matrix of partial derivatives of a vector formula."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.clock import watch_clock
from spaces.numerics.matrices import is_dense, stack, to_sparse
from vqep.expressions import graph, rewriting
from vqep.expressions.analysis.chain import Chain, check_entries
from vqep.expressions.analysis.derivatives import gradient
from vqep.expressions.graph import Node
from vqep.expressions.program import Program, all_finite, finite_at

# Up to this many operations, a Jacobian written entry by entry beats one computed with arrays.
_UNROLLED = 6000
_ALWAYS_DENSE = 200**2
_BLOCK_ENTRIES = 2**17
_CHAINED = 10**5  # About how many numbers a dense block computes in the time of one sparse operation.
_NUDGE = 1e-12


class Jacobian:
    """The derivatives in "x" or "y", one row for each entry; sparse when large and mostly zero.

    Where a slope is infinite, as that of sqrt(t) at 0, the matrix is taken a relative 1e-12 away.
    """

    def __init__(self, output: Node, variable: str, n: int, name: str = "A derivative") -> None:
        self._output = Program(output)
        self.variable, self.size, self.n, self.name = variable, output.size, n, name
        self._kept: Matrix | None = None

    @cached_property
    def _plan(self) -> tuple[str, Program]:
        (output,), variable, n = self._output.outputs, self.variable, self.n
        varying = graph.ordered([output], lambda node: node.degree["xy".index(variable)])
        if not varying:
            return "zero", Program()
        if all(node.shape == (n,) and (node.entrywise or not node.args) for node in varying):
            return "diagonal", Program(gradient(graph.total(output), variable, n))
        if output.op == "place" and output.size * len(varying) <= _UNROLLED:
            return "rows", Program(*[gradient(row, variable, n) for row in rewriting.entries(output)])
        chainable = all(
            node.entrywise or graph.is_linear_map(node) or not node.shape for node in varying if node.args
        )
        if chainable and output.size * sum(node.size for node in varying) > _CHAINED * len(varying):
            self._chain = Chain(varying, n, self.name)
            return "chain", self._chain.program
        slopes = gradient(output, variable, n, Node("seed", shape=output.shape))
        return ("blocks", Program(slopes)) if slopes.batched else ("zero", Program())

    @cached_property
    def constant(self) -> bool:
        """Whether the matrix depends on neither x nor y. All calls then share one matrix."""
        return not any(node.degree.joint for node in self._plan[1].outputs)

    @property
    def work(self) -> int:
        """About how many numbers one evaluation writes."""
        if self._plan[0] == "chain":
            return max(self.n, self.size) * self._chain.count
        return self.n * (self.size if self._plan[0] in ("rows", "blocks") else 1)

    def __call__(self, x: Array, y: Array) -> Matrix:
        if self._kept is not None:
            return self._kept
        matrix = self._matrix(x, y)
        if not all_finite(_stored(matrix)):
            near = (self._matrix(x + s * (1 + abs(x)), y + s * (1 + abs(y))) for s in (_NUDGE, -_NUDGE))
            matrix = next((other for other in near if all_finite(_stored(other))), matrix)
            finite_at(_stored(matrix), self.name, x, y)
        if self.constant:
            self._kept = matrix
        return matrix

    def _matrix(self, x: Array, y: Array) -> Matrix:
        (kind, program), small = self._plan, self.size * self.n <= _ALWAYS_DENSE
        if kind == "zero":
            return (np.zeros if small else sparse.csr_array)((self.size, self.n))
        if kind == "diagonal":
            (diagonal,) = program(x, y)
            return np.diag(diagonal) if small else to_sparse(diagonal.copy())
        if kind == "chain":
            with np.errstate(all="ignore"):
                return self._chain(x, y)
        if kind == "rows":
            return np.array(program(x, y))
        if small and self.size**2 <= _ALWAYS_DENSE:
            return program(x, y, np.eye(self.size))[0]
        blocks, stored = [], 0
        for block in self._blocks(x, y):
            stored += (filled := int(np.count_nonzero(block)))
            check_entries(stored, self.name)
            blocks.append(block if small or filled > block.size / 3 else sparse.csr_array(block))
        return stack(blocks)

    def _blocks(self, x: Array, y: Array) -> Iterator[Array]:
        height = max(_BLOCK_ENTRIES // max(self.size, self.n), 1)
        for first in range(0, self.size, height):
            watch_clock()
            yield self._plan[1](x, y, np.eye(min(height, self.size - first), self.size, first))[0]


def _stored(matrix: Matrix) -> Array:
    return matrix if is_dense(matrix) else matrix.data
