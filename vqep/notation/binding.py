"""Bound variables: a formula is read once with a stand-in for the variable, and then given all its values.

A bound variable is the index of a sum or a family, or a variable of integration. To read the formula once
for each value would take a million readings at n = 1,000,000, and give a graph as large. Take instead

    x[i + 1]^2 / i    for i = 1, 2, 3.

1. `bound_variable` makes a stand-in for i: a scalar node without a value. Each node that is built from it
   lists it in `free`.
2. The formula is read once. Arithmetic on the stand-in needs no value, but x[i + 1] does, since it must know
   which entry to take. So `entry` returns a "pending" node, which keeps the argument i + 1 and the way to
   build the real node. The result, pending(i + 1)^2 / i, is called a template.
3. `substituted` puts the constant vector (1, 2, 3) in the place of the stand-in, and rebuilds the nodes
   above it. Then i + 1 is (2, 3, 4), the pending node becomes (x2, x3, x4), and the whole is

    (x2, x3, x4)^2 / (1, 2, 3),

   whose graph has the same few nodes however many values i has.

Step 3 is right only if all that is done to the stand-in acts entry by entry. In norm([i, 1]) it does not:
the values of i would be mixed in one norm. Such an operation raises `NotEntrywise`, and the parser then reads
the formula once for each value after all.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import degrees, graph, indexing, rewriting
from vqep.expressions.graph import Node, NotEntrywise, ShapeError
from vqep.expressions.work import Work, require_count

# Indices are computed in floating point, which holds every whole number up to 2^53, about 9e15, exactly.
_LARGEST_WHOLE_NUMBER = 1e15


class Pending(NamedTuple):
    """An operation that has to wait for the values of bound variables. It is the data of a "pending" node.

    Attributes:
        build: makes the real node from the arguments, once these hold no stand-in.
        reads: the vector from which the operation takes entries, as x in x[i]. It is not an argument, since
            it keeps its own length whatever the number of values of i is.
        binds: the stand-in to which the operation itself gives values, as a sum does to its index.
    """

    build: Callable[..., Node]
    reads: Node | None = None
    binds: Node | None = None


class Pairs(NamedTuple):
    """The members of several ranges, listed range after range.

    Attributes:
        owners: for each member, the position of the range to which it belongs.
        values: the member itself.
    """

    owners: np.ndarray
    values: np.ndarray


def bound_variable() -> Node:
    """A new stand-in for a number whose values are given later."""
    node = Node("bound")
    node.free = frozenset([node])
    return node


def pending(how: Pending, *args: Node) -> Node:
    """The result of an operation, or a "pending" node for it while the arguments still hold a stand-in."""
    if how.reads and how.reads.free:
        # Each value of the bound variable would give another vector to read from.
        raise NotEntrywise
    free: frozenset[Node] = frozenset()
    for arg in args:
        free |= arg.free
    free -= {how.binds}
    if not free:
        return how.build(*args)
    node = Node("pending", args, graph.common_shape(args), how)
    node.free = free
    if how.reads:
        # x[i] depends on x, though its only argument, i, does not.
        node.degree = degrees.of_sum([node.degree, how.reads.degree])
    return node


def substituted(
    template: Node, values: Mapping[Node, Node], work: Work, lift: Callable[[Node], Node] | None = None
) -> Node:
    """The template with values in the places of bound variables. Parts without them are shared.

    Args:
        template: a formula that may hold stand-ins.
        values: for some of the stand-ins, a number, a vector of all its values, or another template.
        work: the account to which the new nodes are charged.
        lift: if given, it replaces each largest part of the template that is a vector without a stand-in.
            A sum over s for each t uses it to repeat the entries of t, so that they match those of s.
    """
    replacements = dict(values)

    def may_change(node: Node) -> bool:
        if lift:
            return bool(node.free)
        return not node.free.isdisjoint(values)

    def replaced(node: Node) -> Node:
        if node not in replacements:
            if lift and node.shape and not node.free:
                replacements[node] = lift(node)
            else:
                replacements[node] = node
        return replacements[node]

    # Each node comes after its arguments, so their replacements are ready when it needs them.
    for node in graph.ordered([template], may_change):
        if not node.args:
            continue
        args = [replaced(arg) for arg in node.args]
        if node.op == "pending":
            rebuilt = pending(node.data, *args)
        else:
            rebuilt = rewriting.reapply(node, args)
        replacements[node] = work.admit(rebuilt)
    return replaced(template)


def whole_numbers(node: Node, what: str, work: Work) -> np.ndarray:
    """The value of an index or a limit, as an array of integers. `what` names it in a message."""
    if node.free:
        raise NotEntrywise
    if node.value is None:
        raise InputError(f"{what} must not depend on x or y.")
    work.fix(node)
    value = np.asarray(node.value)
    is_wrong = (value != np.rint(value)) | (abs(value) > _LARGEST_WHOLE_NUMBER)
    if is_wrong.any() or value.ndim > 1:
        # The sum is the first wrong entry, or 0 for a matrix of whole numbers, which has none.
        example = value[is_wrong][:1].sum()
        raise InputError(f"{what} must be a whole number of at most 15 digits, not {example:g}.")
    return value.astype(int)


def counted(values: np.ndarray) -> Node:
    """The constant node of a whole number, or of a vector of them."""
    if values.ndim:
        return graph.number(values.astype(float))
    return graph.number(int(values))


def ragged(first: np.ndarray, last: np.ndarray, work: Work) -> Pairs:
    """All pairs (i, j) with first[i] <= j <= last[i].

    For first = (1, 5) and last = (3, 6), the owners i are (0, 0, 0, 1, 1) and the values j (1, 2, 3, 5, 6).
    """
    counts = np.maximum(last - first + 1, 0)
    # The total is taken in floating point, where that of absurdly long ranges cannot wrap round.
    total = require_count(counts.sum(dtype=float), pairs=True)
    work.store(2 * total)
    owners = np.repeat(np.arange(counts.size), counts)
    # Range i begins at place starts[i] of the list, so place k holds first[i] + (k - starts[i]).
    starts = np.cumsum(counts) - counts
    values = np.arange(owners.size) + (first - starts)[owners]
    return Pairs(owners, values)


def entry(
    v: Node, indices: Sequence[Node], work: Work, name: str = "the vector", padded: bool = False
) -> Node:
    """The entry v[i] or A[i, j], or the row A[i], counted from 1.

    Args:
        v: a vector or a matrix.
        indices: each is a number, a template, or a constant vector, which gives a vector of entries.
        work: the account of the problem.
        name: what a message calls v.
        padded: whether entries outside v are 0, as in x[k - 1]. Otherwise they are refused.
    """
    if len(indices) > len(v.shape):
        raise InputError(f"There are too many indices for {graph.describe(v.shape)}.")
    if len(indices) < len(v.shape) and indices[0].free:
        # The row A[i] is a whole vector for each value of i.
        raise NotEntrywise
    build = partial(_entry_at_constants, v, work, name, padded)
    return pending(Pending(build, reads=v), *indices)


def _entry_at_constants(v: Node, work: Work, name: str, padded: bool, *indices: Node) -> Node:
    """What `entry` returns once the indices hold no stand-in."""
    shape = graph.common_shape(indices)
    # Positions count from 0.
    positions = [whole_numbers(index, "An index", work) - 1 for index in indices]
    if not padded:
        for position, size in zip(positions, v.shape):
            _require_in_range(position, size, name)
    if not shape:
        for position in positions:
            v = indexing.take(v, int(position))
        return v
    if len(v.shape) == 1:
        return indexing.gather(v, positions[0])
    if len(positions) == 1:
        raise InputError(f"A row of {name} needs one index, not all k. Write {name}[k, j] or {name}@x.")
    rows, columns = positions
    height, width = v.shape
    flattened = indexing.reshape(v, (height * width,))
    return indexing.gather(flattened, rows * width + columns)


def _require_in_range(positions: np.ndarray, size: int, name: str) -> None:
    """Refuse positions, counted from 0, that lie outside a vector of this size."""
    if positions.min() < 0:
        wrong = int(positions.min()) + 1
    elif positions.max() >= size:
        wrong = int(positions.max()) + 1
    else:
        return
    error = missing_entry(wrong, size, name)
    if positions.ndim:
        hint = "Shorten the range; only in x[k - 1] and the like are entries outside 0."
        raise ShapeError(f"{error} {hint}", error.sizes)
    raise error


def missing_entry(index: int, size: int, name: str) -> ShapeError:
    """The error for an index, counted from 1, that lies outside a vector of this size."""
    message = f"There is no entry {index} of {name}: counting starts at 1 and ends at {size}."
    if index > 0:
        # Where n is being inferred, the formulas are then read again with n as large as this index.
        return ShapeError(message, (index,))
    return ShapeError(message)
