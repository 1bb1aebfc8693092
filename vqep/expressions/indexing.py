"""Building the nodes that pick entries of a vector, or assemble a vector or a matrix from parts.

Positions count from 0. Where it can, each function reaches through its argument to the part that it needs,
so that entry 2 of [u, v, w] is the node w, and no vector is computed for one of its entries.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from spaces.numerics.arrays import Index
from spaces.numerics.errors import InputError
from vqep.expressions import graph
from vqep.expressions.graph import Node, Shape

# One entry, which is a scalar, or a run of consecutive entries, which is a vector.
Position: TypeAlias = int | range


class Indices:
    """The data of "gather" and "scatter": positions `at`, which may repeat, in a vector of this `size`.

    It is no tuple, since the data of a node must be hashable, and an array is not.
    """

    def __init__(self, at: Index, size: int) -> None:
        self.at = at
        self.size = size


class Layout(NamedTuple):
    """The data of "place": the size of the vector, and the position of each argument in it."""

    size: int
    positions: tuple[Position, ...]


def take(v: Node, position: Position) -> Node:
    """One entry of a vector or a run of its entries; of a matrix, one row or a run of rows."""
    if position == range(v.size):
        return v
    # Entries of a run, and one entry of a gather, are entries of the vector under it.
    if v.op == "take" and isinstance(v.data, range):
        return take(v.args[0], _shifted(position, v.data.start))
    if v.op == "gather" and isinstance(position, int):
        return take(v.args[0], int(v.data.at[position]))
    if v.op == "mul" and _is_spread_scalar(v):
        if isinstance(position, range):
            return graph.spread(v.args[0], len(position))
        return v.args[0]
    if v.op == "place":
        part = _take_from_one_part(v, position)
        if part is not None:
            return part
    shape = v.shape[1:]
    if isinstance(position, range):
        shape = (len(position), *shape)
    return Node("take", (v,), shape, position)


def _is_spread_scalar(product: Node) -> bool:
    """Whether a product is a scalar times a vector of ones, as `graph.spread` builds it."""
    scalar, ones = product.args
    return not scalar.shape and len(product.shape) == 1 and ones.is_literal(1)


def _take_from_one_part(placed: Node, position: Position) -> Node | None:
    """These entries of a "place" node, if one of its parts holds them all; else None."""
    positions = placed.data.positions
    if isinstance(position, range):
        run = position
    else:
        # In a plain list of scalars, the part is found without a search.
        if len(positions) == placed.size and positions[position] == position:
            return placed.args[position]
        run = range(position, position + 1)
    for part, at in zip(placed.args, positions):
        if at == position:
            return part
        if isinstance(at, range) and at.start <= run.start and run.stop <= at.stop:
            return take(part, _shifted(position, -at.start))
    return None


def _shifted(position: Position, by: int) -> Position:
    if isinstance(position, range):
        return range(position.start + by, position.stop + by)
    return position + by


def place(size: int, parts: Mapping[Position, Node]) -> Node:
    """A vector that holds the parts at their positions, which must not overlap, and 0 elsewhere."""
    if range(size) in parts:
        return parts[range(size)]
    return Node("place", tuple(parts.values()), (size,), Layout(size, tuple(parts)))


def join(parts: Iterable[Node]) -> Node:
    """The vector of these scalars and vectors, end to end."""
    placed: dict[Position, Node] = {}
    size = 0
    for part in parts:
        if part.shape:
            placed[range(size, size + part.size)] = graph.not_matrix(part)
        else:
            placed[size] = part
        size += part.size
    return place(size, placed)


def gather(v: Node, at: Index) -> Node:
    """The entries of a vector at these positions, with 0 for a position outside it. A scalar stays."""
    if not v.shape:
        return v
    if not at.ndim:
        if 0 <= at < v.size:
            return take(v, int(at))
        return graph.ZERO
    is_inside = (at >= 0) & (at < v.size)
    (inside,) = np.nonzero(is_inside)
    if not inside.size:
        return graph.number(np.zeros(at.size))
    first = int(inside[0])
    last = int(inside[-1])
    has_no_gaps = last - first + 1 == inside.size
    if has_no_gaps and (np.diff(at[first : last + 1]) == 1).all():
        # A shift, as in x[k - 1]. Slices are quicker than indices, and show that a Jacobian is banded.
        run = take(v, range(int(at[first]), int(at[last]) + 1))
        return place(at.size, {range(first, last + 1): run})
    if inside.size < at.size:
        # The positions outside read a 0 that is appended to the vector.
        at = np.where(is_inside, at, v.size)
        v = place(v.size + 1, {range(v.size): v})
    return Node("gather", (v,), at.shape, Indices(at, v.size))


def scatter(v: Node, at: Index, size: int) -> Node:
    """The vector of this size to which each entry of v is added at its position: the adjoint of `gather`."""
    if at.size == size and (at == np.arange(size)).all():
        return v
    return Node("scatter", (v,), (size,), Indices(at, size))


def cumsum(v: Node, step: int = 1) -> Node:
    """The partial sums from the first entry on, or with the step -1 from the last entry back."""
    return Node("cumsum", (v,), v.shape, step)


def reshape(v: Node, shape: Shape) -> Node:
    """A constant in another shape, row by row."""
    if v.op == "reshape":
        v = v.args[0]
    if v.shape == shape:
        return v
    return Node("reshape", (v,), shape, shape)


def rows(parts: Sequence[Node]) -> Node:
    """The constant matrix with these rows."""
    graph.require_constant(parts)
    shapes = {part.shape for part in parts}
    if len(shapes) > 1 or len(parts[0].shape) != 1:
        raise InputError("The rows of a matrix must be lists of numbers, all of one length.")
    return Node("rows", tuple(parts), (len(parts), parts[0].size))
