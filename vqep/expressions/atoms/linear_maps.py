"""The linear maps that mix or move the entries of vectors, and the operations on constant matrices.

Their kernels act along the first axis, so that they also take a column for each of many points or boxes.
They work on arrays of exact numbers as they do on floats. `indexing.py` and `graph.py` build their nodes.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from spaces.numerics.arrays import Index, Matrix
from vqep.expressions import degrees, graph, indexing
from vqep.expressions.atoms import enclosures
from vqep.expressions.atoms.base import ATOMS, REAL_LINE, Algebra, Atom, Exact, Monotonicity, Rules
from vqep.expressions.atoms.enclosures import Interval
from vqep.expressions.degrees import Degree
from vqep.expressions.graph import Kernel, Node, Shape, Value
from vqep.expressions.indexing import Indices, Layout, Position


class LinearMap(Atom):
    """An operation that is linear in the arguments that may vary. Its `pull_back` is its transpose."""

    is_linear_map = True
    analytic = True
    domain = REAL_LINE

    def matrix(self, node: Node, k: int) -> Matrix:
        """The dense or sparse matrix by which the node acts on its argument k."""
        raise NotImplementedError

    def is_log_convex(self, node: Node, rules: Rules) -> bool:
        # Each entry is a sum of log-convex functions. A matrix among the arguments passes if it is >= 0.
        return all(map(rules.log_convex, node.args))


def matrix_of(node: Node, k: int) -> Matrix:
    """The matrix by which the node of a linear map acts on its argument k."""
    atom = ATOMS[node.op]
    assert isinstance(atom, LinearMap)
    return atom.matrix(node, k)


class ZeroOneMap(LinearMap):
    """A linear map whose matrix holds only zeros and ones, so that it picks entries and adds them."""

    def degree(self, args: Sequence[Node]) -> Degree:
        return degrees.of_sum([arg.degree for arg in args])

    def is_convex(self, node: Node, sign: int, rules: Rules) -> bool:
        return all(rules.holds(arg, sign) for arg in node.args)


class Sum(ZeroOneMap):
    """The sum of the entries of a vector."""

    name = "sum"
    value = np.add.reduce
    monotonicity = Monotonicity.INCREASING

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        return graph.spread(adjoint, node.args[0].size)

    def matrix(self, node: Node, k: int) -> Matrix:
        return np.ones((1, node.args[0].size))

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        return algebra.add(*args[0])


class Take(ZeroOneMap):
    """One entry or a run of entries. The data is their `Position`."""

    name = "take"
    monotonicity = Monotonicity.INCREASING

    def kernel(self, data: Position) -> Kernel:
        return operator.itemgetter(_as_index(data))

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        return indexing.place(node.args[0].size, {node.data: adjoint})

    def matrix(self, node: Node, k: int) -> Matrix:
        return _selection_matrix(node.data, node.args[0].size)

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        return _exactly_moved(algebra, node, args)


class Place(ZeroOneMap):
    """A vector that holds the arguments at their positions, and 0 elsewhere. The data is the `Layout`."""

    name = "place"
    arity = None
    monotonicity = Monotonicity.INCREASING

    def kernel(self, data: Layout) -> Kernel:
        size, positions = data
        if len(positions) == size and positions == tuple(range(size)):
            return _list_scalars
        return partial(_place_parts, size, tuple(map(_as_index, positions)))

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        return indexing.take(adjoint, node.data.positions[k])

    def matrix(self, node: Node, k: int) -> Matrix:
        return _selection_matrix(node.data.positions[k], node.size).T

    def bounds(self, node: Node, args: Sequence[Interval]) -> Interval:
        # With many boxes, the bounds of a part that varies have one more axis than the part itself.
        extra_axes = [np.shape(low)[len(part.shape) :] for (low, _), part in zip(args, node.args)]
        low, high = np.zeros((2, node.size, *max(extra_axes)))
        for position, (part_low, part_high) in zip(node.data.positions, args):
            at = _as_index(position)
            low[at] = part_low
            high[at] = part_high
        return low, high

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        return _exactly_moved(algebra, node, args)


def _list_scalars(*scalars: Value) -> Value:
    """The vector of these scalars. In a batch, each of them comes as a matrix with one row."""
    if np.ndim(scalars[0]) < 2:
        return np.array(scalars)
    return np.concatenate(scalars)


def _place_parts(size: int, positions: tuple[int | slice, ...], *parts: Value) -> Value:
    """A vector of zeros with the parts written into it. The first part shows the columns and the type."""
    first = np.asarray(parts[0])
    columns = first.shape[-1:]
    if isinstance(positions[0], slice):
        columns = first.shape[1:]
    number_type: type = float
    if first.dtype == object:  # sympy's or mpmath's numbers.
        number_type = object
    placed: np.ndarray = np.zeros((size, *columns), number_type)
    for position, part in zip(positions, parts):
        placed[position] = part
    return placed


class Gather(ZeroOneMap):
    """The entries at any positions. The data is their `Indices`."""

    name = "gather"
    monotonicity = Monotonicity.INCREASING

    def kernel(self, data: Indices) -> Kernel:
        return operator.itemgetter(data.at)

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        return Node("scatter", (adjoint,), (node.data.size,), node.data)

    def matrix(self, node: Node, k: int) -> Matrix:
        return _selection_matrix(node.data.at, node.data.size)

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        return _exactly_moved(algebra, node, args)


class Scatter(ZeroOneMap):
    """The vector to which each entry of the argument is added at its position. The data is the `Indices`."""

    name = "scatter"
    monotonicity = Monotonicity.INCREASING

    def kernel(self, data: Indices) -> Kernel:
        return partial(_add_at, data)

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        return Node("gather", (adjoint,), node.data.at.shape, node.data)

    def matrix(self, node: Node, k: int) -> Matrix:
        return _selection_matrix(node.data.at, node.data.size).T

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        return _exactly_added(algebra, node, args[0])


def _add_at(indices: Indices, v: Value) -> Value:
    # bincount is the quicker of the two, but takes only one vector of floats.
    if v.ndim == 1 and v.dtype == float:
        return np.bincount(indices.at, v, indices.size)
    sums = np.zeros((indices.size, *v.shape[1:]), v.dtype)
    np.add.at(sums, indices.at, v)
    return sums


class PartialSums(ZeroOneMap):
    """The partial sums of a vector. The data is the step: 1 from the first entry on, -1 from the last."""

    name = "cumsum"
    monotonicity = Monotonicity.INCREASING

    def kernel(self, data: int) -> Kernel:
        return partial(_partial_sums, data)

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        return indexing.cumsum(adjoint, -node.data)

    def matrix(self, node: Node, k: int) -> Matrix:
        step = node.data
        return np.tri(node.size)[::step, ::step]

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        return _exactly_added(algebra, node, args[0])


def _partial_sums(step: int, v: Value) -> Value:
    return np.cumsum(v[::step], axis=0)[::step]


class MatrixProduct(LinearMap):
    """A @ v, for a constant matrix A, and a vector or a constant matrix v."""

    name = "matmul"
    arity = 2
    value = staticmethod(operator.matmul)
    monotonicity = Monotonicity.NONE

    def batched_kernel(self, data: None) -> Kernel:
        return lambda A, rows: rows @ A.T

    def degree(self, args: Sequence[Node]) -> Degree:
        return degrees.of_product(args[0].degree, args[1].degree)

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        return graph.matmul(graph.transpose(node.args[0]), adjoint)

    def matrix(self, node: Node, k: int) -> Matrix:
        return node.args[0].value

    def bounds(self, node: Node, args: Sequence[Interval]) -> Interval:
        (A, _), (low, high) = args
        return enclosures.linear_bounds(A, low, high)

    def is_convex(self, node: Node, sign: int, rules: Rules) -> bool:
        A, v = node.args
        return rules.scaled(A, v, sign)

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        return algebra.matmul(*args)


class Rearrangement(Atom):
    """An operation that only moves the entries of constants. It is a node so that they stay exact."""

    analytic = True
    domain = REAL_LINE

    def pull_back(self, node: Node, k: int, adjoint: Node) -> None:
        return None  # No argument holds a variable.

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        return _exactly_moved(algebra, node, args)


class Transpose(Rearrangement):
    """The transpose of a constant matrix."""

    name = "transpose"
    value = staticmethod(np.transpose)
    monotonicity = Monotonicity.INCREASING


class Rows(Rearrangement):
    """The constant matrix whose rows are the arguments."""

    name = "rows"
    arity = None
    monotonicity = Monotonicity.INCREASING

    def value(self, *rows: Value) -> Value:
        return np.array(rows)


class Reshape(Rearrangement):
    """A constant in another shape, row by row. The data is that shape."""

    name = "reshape"
    monotonicity = Monotonicity.INCREASING

    def kernel(self, data: Shape) -> Kernel:
        return operator.methodcaller("reshape", data)


def _as_index(position: Position) -> int | slice:
    """The position as numpy's index. A slice gives a view, where a range would give a copy."""
    if isinstance(position, range):
        return slice(position.start, position.stop)
    return position


def _selection_matrix(at: Position | Index, size: int) -> Matrix:
    """The sparse matrix that picks these entries from a vector of this size."""
    if isinstance(at, range):
        at = np.arange(at.start, at.stop)
    columns = np.atleast_1d(at)
    count = columns.size
    row_starts = np.arange(count + 1)
    return sparse.csr_array((np.ones(count), columns, row_starts), (count, size))


def _exactly_moved(algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
    """The exact form of an operation that only moves entries, which its own kernel can do."""
    moved = node.kernel()(*args)
    # The zeros that "place" fills in are Python's, and must become sympy's.
    return algebra.array(map(algebra.number, np.ravel(moved)), node.shape)


def _exactly_added(algebra: Algebra, node: Node, v: Exact) -> Exact:
    """The exact form of a `ZeroOneMap`: for each row of its matrix, the sum of the entries that it picks."""
    matrix = sparse.csr_array(matrix_of(node, 0))
    columns_of_each_row = np.split(matrix.indices, matrix.indptr[1:-1])
    sums = [algebra.add(*v[columns]) for columns in columns_of_each_row]
    return algebra.array(sums, node.shape)
