"""The chain rule on whole matrices, forwards from the variable, at a cost that follows their non-zeros."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import is_dense, scale_columns, scale_rows, stack, to_dense, to_sparse
from vqep.expressions import graph, limits
from vqep.expressions.analysis.derivatives import pull_back
from vqep.expressions.atoms.linear_maps import matrix_of
from vqep.expressions.graph import ONE, ZERO, Node
from vqep.expressions.program import Program

_Band = dict[int, Array]  # For each d, the entries (i, i + d) of a matrix, one for each row i.
_MOST_DIAGONALS = 15
_DENSE = 0.1  # The share of non-zeros above which a matrix is better stored whole.


class TooDenseError(InputError):
    """A matrix of derivatives is past the limit on its entries."""


def check_entries(count: float, name: str) -> None:
    """Refuse a matrix with so many non-zeros, if that is past the limit."""
    if count > limits.MATRIX_ENTRIES:
        raise TooDenseError(
            f"{name} has more than {limits.MATRIX_ENTRIES:,} non-zero entries. Use fewer variables, or build "
            "the problem from Python objects."
        )


class Chain:
    """The Jacobian of the last of these nodes, which are all that vary, each after its arguments.

    `program` gives the slope of each node in each of its arguments.
    """

    def __init__(self, varying: Sequence[Node], n: int, name: str) -> None:
        self.n, self.name, self.count = n, name, len(varying)
        position = {node: i for i, node in enumerate(varying)}
        links = [(node, k, arg) for node in varying for k, arg in enumerate(node.args) if arg in position]
        self.program = Program(*[_slope(node, k) for node, k, _ in links])
        self.steps: list[tuple[Node, list[tuple[int, int, int]]]] = [(node, []) for node in varying]
        self.triangle = max(v.size * max(v.size, n) * (v.op == "cumsum") for v in varying)
        self.last_use = {position[arg]: position[node] for node, _, arg in links}
        for slot, (node, k, arg) in enumerate(links):
            self.steps[position[node]][1].append((slot, k, position[arg]))

    def __call__(self, x: Array, y: Array) -> Matrix:
        check_entries(self.triangle, self.name)
        slopes, known = self.program(x, y), dict[int, Matrix | _Band]()
        for i, (node, links) in enumerate(self.steps):
            watch_clock()
            parts = [(slopes[slot], k, known[arg]) for slot, k, arg in links]
            known[i] = _banded(node, parts, self.n) or self._combined(
                node, [(slope, k, self._matrix(J)) for slope, k, J in parts]
            )
            for _, _, arg in links:
                if self.last_use[arg] == i:
                    known.pop(arg, None)
        return _rows(self._matrix(known[self.count - 1]))

    def _matrix(self, J: Matrix | _Band) -> Matrix:
        if not isinstance(J, dict):
            return J
        diagonals = np.array([*J.values()])
        if [*J] == [0] and diagonals.size == self.n:
            return diagonals[0]
        return sparse.dia_array((diagonals, [-d for d in J]), (self.n, diagonals.shape[1])).T.tocsr()

    def _combined(self, node: Node, parts: list[tuple[Any, int, Matrix]]) -> Matrix:
        slope, _, J = parts[0]
        if node.entrywise:
            return reduce(_sum, [self._scaled(slope + np.zeros(node.size), J) for slope, _, J in parts])
        if not graph.is_linear_map(node):  # A scalar, whose slope is its gradient.
            return self._product((slope + np.zeros(J.shape[0]))[None], J)
        if node.op == "take":
            return _rows(J)[slice(node.data.start, node.data.stop) if node.shape else [node.data]]
        if node.op == "cumsum":
            return node.kernel()(to_dense(J))
        if len(parts) == 1:
            return self._product(matrix_of(node, parts[0][1]), J)
        rows = np.concatenate([np.atleast_1d(node.data[1][k]) for _, k, _ in parts])
        spread = sparse.csr_array((np.ones(rows.size), (rows, np.arange(rows.size))), (node.size, rows.size))
        return self._product(spread, stack([_rows(J) for _, _, J in parts]))

    def _scaled(self, factors: Array, J: Matrix) -> Matrix:
        if J.shape[0] < factors.size:  # A scalar that counts for every entry.
            return self._product(factors[:, None], J)
        return J if (factors == 1).all() else scale_rows(factors, J)

    def _product(self, A: Matrix, J: Matrix) -> Matrix:
        if is_dense(A) and np.count_nonzero(A) < _DENSE * A.size:
            A = sparse.csr_array(A)
        A = A if is_dense(A) else A.tocsr()
        if J.ndim == 1:
            return A if (J == 1).all() else scale_columns(A, J)
        if is_dense(J):
            check_entries(A.shape[0] * self.n, self.name)
            return A @ J
        filled = np.diff(J.indptr)
        check_entries(entries := np.minimum((A != 0) @ filled, self.n).sum(), self.name)
        if is_dense(A) and entries > _DENSE * A.shape[0] * self.n:
            return A @ J
        return to_sparse(A) @ J


def _banded(node: Node, parts: list[tuple[Any, int, Any]], n: int) -> _Band | None:
    """The Jacobian by its diagonals, where the node only shifts or scales those of its arguments."""
    if not parts:
        return {0: np.ones(n)}
    if not node.shape or not all(isinstance(J, dict) for _, _, J in parts):
        return None
    band: _Band = {}
    for slope, k, J in parts:
        if node.op == "take":
            J = {d + node.data.start: v[node.data.start : node.data.stop] for d, v in J.items()}
        elif node.op == "place":
            at = node.data[1][k]
            J = {d - at.start: np.pad(v, (at.start, node.size - at.stop)) for d, v in J.items()}
        elif not node.entrywise:
            return None
        elif not np.isfinite(slope).all():  # An entry that is absent stays so.
            J = {d: np.where(v == 0, 0.0, slope * v) for d, v in J.items()}
        elif np.ndim(slope) or slope != 1:
            J = {d: slope * v for d, v in J.items()}
        band |= {d: band[d] + v if d in band else v for d, v in J.items()}
        if len(band) > _MOST_DIAGONALS:
            return None
    return band


def _slope(node: Node, k: int) -> Node:
    return ONE if graph.is_linear_map(node) else pull_back(node, k, ONE) or ZERO


def _rows(J: Matrix) -> Matrix:
    return to_sparse(J) if J.ndim == 1 else J


def _sum(J: Matrix, other: Matrix) -> Matrix:
    if J.ndim == other.ndim == 1:
        return J + other
    J, other = _rows(J), _rows(other)
    return to_dense(J) + to_dense(other) if is_dense(J) or is_dense(other) else J + other
