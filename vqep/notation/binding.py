"""Bound variables: a formula is read once with a stand-in for the variable, and then given all its values.

Such a template only acts entry by entry. What needs the value, as an index does, is a "pending" node. Any
other operation on a stand-in raises `NotEntrywise`, and the reader then takes the values one at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import graph, indexing, rewriting
from vqep.expressions.degrees import Degree
from vqep.expressions.graph import Node, NotEntrywise, ShapeError
from vqep.expressions.work import Work, require_count


class Pending(NamedTuple):
    """How to build a node from its arguments, the vector that it reads, and the variable that it binds."""

    build: Callable[..., Node]
    reads: Node | None = None
    binds: Node | None = None


def bound_variable() -> Node:
    """A stand-in for a number."""
    node = Node("bound")
    node.free = frozenset([node])
    return node


def pending(how: Pending, *args: Node) -> Node:
    """The node, or one that is built as soon as the bound variables in the arguments have values."""
    if how.reads and how.reads.free:
        raise NotEntrywise
    free = frozenset[Node]().union(*[arg.free for arg in args]) - {how.binds}
    if not free:
        return how.build(*args)
    node = Node("pending", args, graph.common_shape(args), how)
    node.free = free
    if how.reads:
        node.degree = Degree(*map(max, node.degree, how.reads.degree))
    return node


def substituted(
    template: Node, values: Mapping[Node, Node], work: Work, lift: Callable[[Node], Node] | None = None
) -> Node:
    """The template with values for bound variables. `lift` replaces each vector that holds none."""
    new = dict(values)

    def value(node: Node) -> Node:
        if node not in new:
            new[node] = lift(node) if lift and node.shape and not node.free else node
        return new[node]

    for node in graph.ordered([template], lambda node: node.free if lift else node.free & values.keys()):
        if node.args:
            args = [*map(value, node.args)]
            built = pending(node.data, *args) if node.op == "pending" else rewriting.reapply(node, args)
            new[node] = work.admit(built)
    return value(template)


def whole_numbers(node: Node, what: str, work: Work) -> np.ndarray:
    """The value of an index or a limit."""
    if node.free:
        raise NotEntrywise
    if node.value is None:
        raise InputError(f"{what} must not depend on x or y.")
    work.fix(node)
    value = np.asarray(node.value)
    if (wrong := (value != np.rint(value)) | (abs(value) > 1e15)).any() or value.ndim > 1:
        raise InputError(
            f"{what} must be a whole number of at most 15 digits, not {value[wrong][:1].sum():g}."
        )
    return value.astype(int)


def counted(values: np.ndarray) -> Node:
    """Whole numbers as a constant."""
    return graph.number(values.astype(float) if values.ndim else int(values))


def ragged(first: np.ndarray, last: np.ndarray, work: Work) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (i, j) with first[i] <= j <= last[i]."""
    counts = np.maximum(last - first + 1, 0)
    work.store(2 * require_count(counts.sum(dtype=float), pairs=True))
    owners = np.repeat(np.arange(counts.size), counts)
    return owners, np.arange(owners.size) + (first - (np.cumsum(counts) - counts))[owners]


def entry(
    v: Node, indices: Sequence[Node], work: Work, name: str = "the vector", padded: bool = False
) -> Node:
    """v[i] or A[i, j], counted from 1. A `padded` vector has zeros outside."""
    if len(indices) > len(v.shape):
        raise InputError(f"There are too many indices for {graph.describe(v.shape)}.")
    if len(indices) < len(v.shape) and indices[0].free:
        raise NotEntrywise
    return pending(Pending(partial(_entry, v, work, name, padded), v), *indices)


def _entry(v: Node, work: Work, name: str, padded: bool, *indices: Node) -> Node:
    graph.common_shape(indices)
    at = [whole_numbers(i, "An index", work) - 1 for i in indices]
    for i, size in zip(at, v.shape):
        if not padded and (i.min() < 0 or i.max() >= size):
            wrong = int(i.min() if i.min() < 0 else i.max()) + 1
            raise ShapeError(
                f"There is no entry {wrong} of {name}: counting starts at 1 and ends at {size}."
                + " Shorten the range; only in x[k - 1] and the like are entries outside 0." * i.ndim,
                (wrong,) * (wrong > 0),
            )
    if not any(i.ndim for i in at):
        for i in at:
            v = indexing.take(v, int(i))
        return v
    if len(v.shape) == 1:
        return indexing.gather(v, at[0])
    if len(at) == 1:
        raise InputError(f"A row of {name} needs one index, not all k. Write {name}[k, j] or {name}@x.")
    return indexing.gather(indexing.reshape(v, (v.shape[0] * v.shape[1],)), at[0] * v.shape[1] + at[1])
