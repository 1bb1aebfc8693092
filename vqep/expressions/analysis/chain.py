"""The chain rule on whole matrices, forwards from the variable, at a cost that follows their non-zeros.

The Jacobian J of the variable is the identity, and that of any other node is

    J(node) = sum over its arguments of D J(argument),

where D is the node's derivative in that argument: a diagonal matrix of slopes for an entrywise operation,
the matrix of a linear map, or the row of a scalar's gradient.

Finite differences and recurrences only shift and scale entries, so their J is banded. It is then kept as
its diagonals, which spares the overhead of sparse matrices. A one-dimensional `Matrix` stands for the
diagonal matrix with those entries.

A "take" node picks an entry or a run of entries of a vector, and a "place" node assembles one from parts.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import is_dense, scale_columns, scale_rows, stack, to_dense, to_sparse
from vqep.expressions import graph, limits
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.atoms.linear_maps import matrix_of
from vqep.expressions.graph import ONE, ZERO, Node, Value
from vqep.expressions.program import Program

# A banded matrix. For each offset d, it holds the entries (i, i + d), one for each row i.
_Band: TypeAlias = dict[int, Array]
# Each diagonal costs a pass of numpy at every node, so with many of them a sparse matrix is quicker.
_MOST_DIAGONALS = 15
# The share of non-zeros above which a matrix is better stored whole. A rule of thumb.
_DENSE_SHARE = 0.1


class TooDenseError(InputError):
    """A matrix of derivatives is past the limit on its entries."""


def check_entries(count: float, name: str) -> None:
    """Refuse the matrix of this name, if so many non-zeros are past the limit."""
    if count > limits.MATRIX_ENTRIES:
        raise TooDenseError(
            f"{name} has more than {limits.MATRIX_ENTRIES:,} non-zero entries. Use fewer variables, or build "
            "the problem from Python objects."
        )


class _Link(NamedTuple):
    """Argument k of a node is number `source` in the chain, and the slope in it is output `slot`."""

    k: int
    source: int
    slot: int


class _Argument(NamedTuple):
    """Argument k of a node at one point: the node's slope in it, and its own Jacobian, banded or not."""

    k: int
    slope: Value
    jacobian: Matrix


class Chain:
    """The Jacobian of a formula as a function of (x, y).

    Args:
        varying: all nodes that hold the variable, each after its arguments. The last one is the formula.
        n: the number of entries of the variable.
        name: what error messages call the matrix.

    Attributes:
        count: the number of those nodes.
        program: gives the slope of each of them in each argument that varies.
    """

    def __init__(self, varying: Sequence[Node], n: int, name: str) -> None:
        self.n = n
        self.name = name
        self.count = len(varying)
        number_of = {node: i for i, node in enumerate(varying)}
        slopes: list[Node] = []
        steps: list[tuple[Node, list[_Link]]] = []
        self._last_use: dict[int, int] = {}
        for i, node in enumerate(varying):
            links = []
            for k, arg in enumerate(node.args):
                if arg in number_of:
                    links.append(_Link(k, source=number_of[arg], slot=len(slopes)))
                    slopes.append(_slope(node, k))
                    self._last_use[number_of[arg]] = i
            steps.append((node, links))
        self.program = Program(*slopes)
        self._steps = steps
        # Partial sums fill a triangle, so their Jacobian is held densely.
        dense_sizes = [node.size * max(node.size, n) for node in varying if node.op == "cumsum"]
        self._largest_dense = max(dense_sizes, default=0)

    @staticmethod
    def can_differentiate(varying: Sequence[Node]) -> bool:
        """Whether each of these nodes is of a kind whose derivative D is known as a matrix."""
        operations = [node for node in varying if node.args]
        return all(node.entrywise or graph.is_linear_map(node) or not node.shape for node in operations)

    def __call__(self, x: Array, y: Array) -> Matrix:
        """The Jacobian at (x, y). Raises `TooDenseError` before it builds a matrix past the limit."""
        check_entries(self._largest_dense, self.name)
        slopes = self.program(x, y)
        jacobians: dict[int, Matrix | _Band] = {}
        for i, (node, links) in enumerate(self._steps):
            watch_clock()
            args = [_Argument(link.k, slopes[link.slot], jacobians[link.source]) for link in links]
            jacobians[i] = self._jacobian(node, args)
            # Each matrix is released after its last use, since one may have millions of entries.
            for link in links:
                if self._last_use[link.source] == i:
                    jacobians.pop(link.source, None)
        return _with_rows(self._as_matrix(jacobians[self.count - 1]))

    def _jacobian(self, node: Node, args: list[_Argument]) -> Matrix | _Band:
        """The Jacobian of one node, banded if it can be."""
        if not args:  # The variable itself.
            return {0: np.ones(self.n)}
        band = _banded_jacobian(node, args)
        if band is not None:
            return band
        as_matrices = [_Argument(k, slope, self._as_matrix(J)) for k, slope, J in args]
        return self._general_jacobian(node, as_matrices)

    def _as_matrix(self, J: Matrix | _Band) -> Matrix:
        """A band as a sparse matrix, or as a vector if it is square and diagonal; a matrix as it is."""
        if not isinstance(J, dict):
            return J
        offsets = list(J)
        diagonals = np.array(list(J.values()))
        if offsets == [0] and diagonals.size == self.n:
            return diagonals[0]
        # scipy indexes the entries of a diagonal by their column, and a band by their row. So the band is
        # scipy's form of the transpose.
        row_count = diagonals.shape[1]
        transpose = sparse.dia_array((diagonals, [-d for d in offsets]), (self.n, row_count))
        return transpose.T.tocsr()

    def _general_jacobian(self, node: Node, args: list[_Argument]) -> Matrix:
        """The sum of D J over the arguments, whose Jacobians J are matrices."""
        # Adding zeros spreads a slope that is one number over all entries.
        if node.entrywise:
            terms = [self._scaled(slope + np.zeros(node.size), J) for _, slope, J in args]
            return reduce(_sum, terms)
        k, slope, J = args[0]
        if not graph.is_linear_map(node):  # A scalar, whose slope is its gradient.
            gradient = slope + np.zeros(J.shape[0])
            return self._product(gradient[None], J)
        # Picking rows and summing them up need no product with the matrix of the map.
        if node.op == "take" and node.shape:
            return _with_rows(J)[node.data.start : node.data.stop]
        if node.op == "take":
            return _with_rows(J)[[node.data]]
        if node.op == "cumsum":
            return node.kernel()(to_dense(J))
        if len(args) == 1:
            return self._product(matrix_of(node, k), J)
        return self._placed(node, args)

    def _placed(self, node: Node, args: list[_Argument]) -> Matrix:
        """The Jacobian of a "place" node: the rows of all its parts, moved to their positions at once."""
        targets = np.concatenate([np.atleast_1d(node.data.positions[arg.k]) for arg in args])
        count = targets.size
        moves = sparse.csr_array((np.ones(count), (targets, np.arange(count))), (node.size, count))
        return self._product(moves, stack([_with_rows(arg.jacobian) for arg in args]))

    def _scaled(self, slopes: Array, J: Matrix) -> Matrix:
        """diag(slopes) J."""
        if J.shape[0] < slopes.size:  # J is the one row of a scalar that counts for every entry.
            return self._product(slopes[:, None], J)
        if (slopes == 1).all():
            return J
        return scale_rows(slopes, J)

    def _product(self, A: Matrix, J: Matrix) -> Matrix:
        """A J, sparse unless it is likely to be full. Its size is checked before it is formed."""
        if not is_dense(A):
            A = A.tocsr()
        elif np.count_nonzero(A) < _DENSE_SHARE * A.size:
            A = sparse.csr_array(A)
        if J.ndim == 1:
            if (J == 1).all():
                return A
            return scale_columns(A, J)
        all_entries = A.shape[0] * self.n
        if is_dense(J):
            check_entries(all_entries, self.name)
            return A @ J
        # A row of the product has at most the non-zeros of all the rows of J that it combines.
        non_zeros_by_row = np.diff(J.indptr)
        most_non_zeros = np.minimum((A != 0) @ non_zeros_by_row, self.n).sum()
        check_entries(most_non_zeros, self.name)
        if is_dense(A) and most_non_zeros > _DENSE_SHARE * A.shape[0] * self.n:
            return A @ J
        return to_sparse(A) @ J


def _banded_jacobian(node: Node, args: list[_Argument]) -> _Band | None:
    """The Jacobian as a band, if the node only shifts or scales banded ones and stays narrow; else None."""
    shifts_or_scales = node.entrywise or node.op in ("take", "place")
    if not node.shape or not shifts_or_scales or not all(isinstance(arg.jacobian, dict) for arg in args):
        return None
    band: _Band = {}
    for arg in args:
        for offset, diagonal in _banded_term(node, arg).items():
            if offset in band:
                diagonal = band[offset] + diagonal
            band[offset] = diagonal
        if len(band) > _MOST_DIAGONALS:
            return None
    return band


def _banded_term(node: Node, arg: _Argument) -> _Band:
    """D J for one argument, whose Jacobian J is a band."""
    k, slope, J = arg
    if node.op == "take":
        # Row i of the node is row i + start of the argument, so each offset grows by start.
        run = node.data
        return {d + run.start: diagonal[run.start : run.stop] for d, diagonal in J.items()}
    if node.op == "place":
        run = node.data.positions[k]
        rows_around = (run.start, node.size - run.stop)
        return {d - run.start: np.pad(diagonal, rows_around) for d, diagonal in J.items()}
    if not np.isfinite(slope).all():
        # A sparse matrix would not store the zeros of the band, so they must not become 0 * inf = NaN.
        return {d: np.where(diagonal == 0, 0.0, slope * diagonal) for d, diagonal in J.items()}
    if np.ndim(slope) == 0 and slope == 1:
        return J
    return {d: slope * diagonal for d, diagonal in J.items()}


def _slope(node: Node, k: int) -> Node:
    """The formula of the slopes, or of the gradient, that make up D. A linear map needs none."""
    if graph.is_linear_map(node):
        return ONE
    slope = ATOMS[node.op].pull_back(node, k, ONE)
    if slope is None:
        return ZERO
    return slope


def _with_rows(J: Matrix) -> Matrix:
    """The matrix with two axes, also if it was given as its diagonal."""
    if J.ndim == 1:
        return to_sparse(J)
    return J


def _sum(A: Matrix, B: Matrix) -> Matrix:
    """A + B, which is diagonal or sparse if both are."""
    if A.ndim == B.ndim == 1:
        return A + B
    A = _with_rows(A)
    B = _with_rows(B)
    if is_dense(A) or is_dense(B):
        return to_dense(A) + to_dense(B)
    return A + B
