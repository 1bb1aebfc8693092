"""The matrix of partial derivatives of a vector formula.

The cheapest way to compute it depends on the formula, and is chosen once:

    zero      The formula does not hold the variable, or only through steps such as sign.
    diagonal  Entry i depends on variable i alone, so one gradient gives the whole diagonal.
    rows      A short list of formulas. Each gets its own gradient.
    chain     A large formula. Sparse matrices are multiplied from the variable upwards; see `chain.py`.
    blocks    Any other. One gradient is run on many seeds at once, which are rows of the identity.

A seed w selects the gradient of <w, formula>, so row i of the identity gives row i of the matrix.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple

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
# About how many numbers a dense block computes in the time of one sparse operation.
_CHAINED = 10**5
# Up to this many entries a matrix is kept dense, since the overhead of a sparse one would outweigh its gain.
_ALWAYS_DENSE = 200**2
# The entries of one block of rows: a megabyte of floats for each node of the gradient.
_BLOCK_ENTRIES = 2**17
# A block is stored as a sparse matrix if at most one in so many of its entries is not 0. A rule of thumb.
_SPARSE_ONE_IN = 3
# The relative step away from a point of infinite slope: thousands of times the spacing of floats, so that
# it is not rounded away, and yet far below the usual tolerances.
_NUDGE = 1e-12


class _Plan(NamedTuple):
    """One of the ways above, the program of the slopes that it needs, and the `Chain` if it is that way."""

    kind: Literal["zero", "diagonal", "rows", "chain", "blocks"]
    program: Program
    chain: Chain | None = None


class Jacobian:
    """The derivatives of a formula as a function of (x, y), with one row for each entry of the formula.

    The matrix is sparse when it is large and mostly zero. Where a slope is infinite, as that of sqrt(t) is
    at 0, the matrix is taken a relative 1e-12 away.

    Attributes:
        variable: "x" or "y", in which the derivatives are taken.
        size, n: the numbers of rows and of columns.
        name: what error messages call the matrix.
    """

    def __init__(self, output: Node, variable: str, n: int, name: str = "A derivative") -> None:
        self._output = Program(output)  # Unlike a bare node, a program can be pickled however deep it is.
        self.variable = variable
        self.size = output.size
        self.n = n
        self.name = name
        self._constant_matrix: Matrix | None = None

    @cached_property
    def _plan(self) -> _Plan:
        """The first of the ways at the top of this file that suits the formula."""
        (output,) = self._output.outputs
        variable = self.variable
        n = self.n
        which = "xy".index(variable)
        # The nodes that hold the variable are those whose degree in it is not 0.
        varying = graph.ordered([output], lambda node: node.degree[which])
        if not varying:
            return _Plan("zero", Program())
        if all(node.shape == (n,) and (node.entrywise or not node.args) for node in varying):
            return _Plan("diagonal", Program(gradient(graph.total(output), variable, n)))
        # A "place" node is a vector that is assembled from parts, as a list of formulas is.
        if output.op == "place" and output.size * len(varying) <= _UNROLLED:
            rows = [gradient(entry, variable, n) for entry in rewriting.entries(output)]
            return _Plan("rows", Program(*rows))
        # Blocks compute every entry of every node once for each row; a chain takes one operation a node.
        work_of_blocks = output.size * sum(node.size for node in varying)
        if work_of_blocks > _CHAINED * len(varying) and Chain.can_differentiate(varying):
            chain = Chain(varying, n, self.name)
            return _Plan("chain", chain.program, chain)
        rows_for_seed = gradient(output, variable, n, Node("seed", shape=output.shape))
        if not rows_for_seed.batched:  # The seed does not occur in it, so every slope is 0.
            return _Plan("zero", Program())
        return _Plan("blocks", Program(rows_for_seed))

    @cached_property
    def constant(self) -> bool:
        """Whether the matrix depends on neither x nor y. All calls then share one matrix."""
        return not any(slope.degree.joint for slope in self._plan.program.outputs)

    @property
    def work(self) -> int:
        """About how many numbers one evaluation writes."""
        plan = self._plan
        if plan.chain is not None:
            return max(self.n, self.size) * plan.chain.count
        if plan.kind in ("rows", "blocks"):
            return self.n * self.size
        return self.n

    def __call__(self, x: Array, y: Array) -> Matrix:
        """The matrix at (x, y). Raises `EvaluationError` if it is finite neither there nor just beside."""
        if self._constant_matrix is not None:
            return self._constant_matrix
        matrix = self._matrix(x, y)
        if not all_finite(_stored_entries(matrix)):
            matrix = self._finite_matrix_beside(x, y, matrix)
        if self.constant:
            self._constant_matrix = matrix
        return matrix

    def _finite_matrix_beside(self, x: Array, y: Array, at_point: Matrix) -> Matrix:
        """The matrix just above or just below a point at which it is not finite."""
        # The point may be at either end of the domain.
        for nudge in (_NUDGE, -_NUDGE):
            matrix = self._matrix(x + nudge * (1 + abs(x)), y + nudge * (1 + abs(y)))
            if all_finite(_stored_entries(matrix)):
                return matrix
        finite_at(_stored_entries(at_point), self.name, x, y)  # This raises the error.
        return at_point

    def _matrix(self, x: Array, y: Array) -> Matrix:
        """The matrix by the plan, finite or not."""
        kind, program, chain = self._plan
        small = self.size * self.n <= _ALWAYS_DENSE
        if chain is not None:
            with np.errstate(all="ignore"):
                return chain(x, y)
        if kind == "rows":
            return np.array(program(x, y))
        if kind == "diagonal":
            (diagonal,) = program(x, y)
            if small:
                return np.diag(diagonal)
            return to_sparse(diagonal.copy())  # The program's value may be x or y itself.
        if kind == "zero":
            if small:
                return np.zeros((self.size, self.n))
            return sparse.csr_array((self.size, self.n))
        if small and self.size**2 <= _ALWAYS_DENSE:  # The whole identity is one small block.
            return program(x, y, np.eye(self.size))[0]
        return self._stacked_blocks(x, y, keep_dense=small)

    def _stacked_blocks(self, x: Array, y: Array, keep_dense: bool) -> Matrix:
        """The matrix from its blocks, each made sparse at once, so that no large dense one is ever held."""
        blocks = []
        non_zeros = 0
        for block in self._blocks(x, y):
            in_block = int(np.count_nonzero(block))
            non_zeros += in_block
            check_entries(non_zeros, self.name)
            if keep_dense or in_block > block.size / _SPARSE_ONE_IN:
                blocks.append(block)
            else:
                blocks.append(sparse.csr_array(block))
        return stack(blocks)

    def _blocks(self, x: Array, y: Array) -> Iterator[Array]:
        """The rows of the matrix, a few at a time."""
        height = max(_BLOCK_ENTRIES // max(self.size, self.n), 1)
        for first_row in range(0, self.size, height):
            watch_clock()
            seeds = np.eye(min(height, self.size - first_row), self.size, first_row)
            yield self._plan.program(x, y, seeds)[0]


def _stored_entries(matrix: Matrix) -> Array:
    if is_dense(matrix):
        return matrix
    return matrix.data
