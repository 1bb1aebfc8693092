"""A sum over a bound index as operations on whole vectors.

The summand or its limits may be vectors, as in a Volterra integral with one sum for each t. The summand is
then split into products of a factor without the index, a factor in the index alone, and a mixed factor.
Without a mixed factor a term costs O(n); with a constant one it is a matrix; else each pair is computed.
"""

from __future__ import annotations

from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from vqep.expressions import graph, indexing, limits, rewriting
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.atoms.unary import AdditionTerm
from vqep.expressions.graph import ONE, ZERO, Node, apply
from vqep.expressions.work import Work, require_count
from vqep.notation.binding import Pending, counted, pending, ragged, substituted, whole_numbers

_MOST_TERMS = 64
# Up to this many pairs a kernel such as (t - s)^2 is a matrix, which keeps its sign and all its digits.
_FEW_PAIRS = 250_000
_BAND = 50  # Sums of up to this many terms each stay sparse; longer ones are differences of partial sums.
_LARGEST_FACTOR = 1e120  # exp(a(t - s)) is split only while neither factor comes near overflow.


class _Term(NamedTuple):
    outer: Node = ONE
    inner: Node = ONE
    mixed: Node = ONE

    def times(self, other: _Term) -> _Term:
        return _Term(*[a * b for a, b in zip(self, other)])


def summed(body: Node, index: Node, first: Node, last: Node, work: Work) -> Node:
    """The sum of the body over first <= index <= last; 0 where the range is empty."""
    return pending(Pending(partial(_summed, index, work), binds=index), body, first, last)


def _addition_formula(op: str) -> tuple[AdditionTerm, ...]:
    """The terms of h(a + b), if the operation is a function h of one argument that states them."""
    return getattr(ATOMS[op], "addition_formula", ())


def _summed(index: Node, work: Work, body: Node, first: Node, last: Node) -> Node:
    shape = graph.common_shape([body, first, last])
    low, high = (whole_numbers(end, "A limit of a sum", work) for end in (first, last))
    if (low > high).all():
        return graph.spread(ZERO, shape[0]) if shape else ZERO
    if len(shape) == 2:
        raise graph.NotEntrywise
    sums = _Sums(index, np.broadcast_to(low, shape or 1), np.broadcast_to(high, shape or 1), work)
    if not shape:
        return graph.total(sums.along(body))
    return graph.spread(graph.add([sums.of(term) for term in sums.separated(body)]), shape[0])


class _Sums:
    """Sum i runs from low[i] to high[i], counted from the least index `start`."""

    def __init__(self, index: Node, low: np.ndarray, high: np.ndarray, work: Work) -> None:
        self.index, self.work, self.filled = index, work, low <= high
        self.start = int(low[self.filled].min())
        self.size = int(high[self.filled].max()) + 1 - self.start
        if self.size > limits.DIMENSION + 2:  # The nodes of a space may have two ends added.
            require_count(self.size)
        self.low, self.high = low - self.start, high - self.start
        self.count = np.maximum(high - low + 1, 0).sum(dtype=float)
        self.values = work.admit(counted(np.arange(self.size) + self.start))

    def along(self, inner: Node) -> Node:
        """A factor at every value of the index."""
        return graph.spread(substituted(inner, {self.index: self.values}, self.work), self.size)

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return ragged(self.low, self.high, self.work)

    def of(self, term: _Term) -> Node:
        """The sums of one term."""
        v, m = self.along(term.inner), self.low.size
        if term.mixed is ONE:
            return self.work.admit(term.outer * self.work.admit(self._partial_sums(v)))
        owners, at = self._pairs
        values = {self.index: self.work.admit(counted(at + self.start))}
        mixed = substituted(
            term.mixed, values, self.work, lambda u: self.work.admit(indexing.gather(u, owners))
        )
        mixed = graph.spread(mixed, at.size)
        if mixed.value is None or 4 * at.size < m * self.size:
            return term.outer * indexing.scatter(self.work.admit(mixed * indexing.gather(v, at)), owners, m)
        matrix = self.work.admit(indexing.scatter(mixed, owners * self.size + at, m * self.size))
        return term.outer * graph.matmul(indexing.reshape(matrix, (m, self.size)), v)

    def _partial_sums(self, v: Node) -> Node:
        from_first = not self.low[self.filled].any()
        to_last = (self.high[self.filled] == self.size - 1).all()
        if from_first and to_last and self.filled.all():
            return graph.total(v)
        if from_first or to_last:
            self.work.store(self.low.size)
            ends = np.where(self.filled, self.high if from_first else self.low, -1)
            return indexing.gather(indexing.cumsum(v, 1 if from_first else -1), ends)
        if self.count <= max(_FEW_PAIRS, min(_BAND * self.low.size, 8 * _FEW_PAIRS)):
            owners, at = self._pairs
            return indexing.scatter(indexing.gather(v, at), owners, self.low.size)
        self.work.store(2 * self.low.size)
        running, ends = indexing.cumsum(v), np.where(self.filled, [self.high, self.low - 1], -1)
        return indexing.gather(running, ends[0]) - indexing.gather(running, ends[1])

    def separated(self, node: Node) -> list[_Term]:
        """Terms that add up to the node."""
        if not node.free:
            return [_Term(outer=node)]
        if not node.shape:
            return [_Term(inner=node)]
        self.work.spend(1)
        terms = self._split(node) if node.entrywise else []
        if not node.degree.joint and len(terms) > 1:
            whole = self.count <= _FEW_PAIRS or any(term.mixed is not ONE for term in terms)
            terms = [] if whole else terms
        return terms if 0 < len(terms) <= _MOST_TERMS else [_Term(mixed=node)]

    def _split(self, node: Node) -> list[_Term]:
        a, b = node.args[0], node.args[-1]
        match node.op:
            case "add":
                return [term for arg in node.args for term in self.separated(arg)]
            case "neg":
                return [term._replace(outer=-term.outer) for term in self.separated(a)]
            case "mul":
                return self._product(self.separated(a), self.separated(b))
            case "div":
                below = self.separated(b)
                inverse = [
                    u if u is ONE else ONE / u for u in (below[0] if len(below) == 1 else (ONE, ONE, b))
                ]
                return self._product(self.separated(a), [_Term(*inverse)])
            case "pow" if not a.degree.joint and not b.shape and b.value in range(2, 7):
                self.work.fix(b)
                return reduce(self._product, [self.separated(a)] * int(b.value))
            case "pow" if not a.shape and a.value is not None and (parts := self._addends(b)):
                return self._moderate([_Term(*[a**part for part in parts])])
            case name if (formula := _addition_formula(name)) and (parts := self._addends(a)):
                outer, inner = parts
                return self._moderate(
                    [_Term(graph.number(s) * apply(g, outer), apply(h, inner)) for s, g, h in formula]
                )
        return []

    def _addends(self, node: Node) -> tuple[Node, Node] | None:
        """A constant as a part without the index plus a part in the index alone."""
        terms = [] if node.degree.joint else rewriting.addends(node)
        if not terms or any(term.free and term.shape for term in terms):
            return None
        outer, inner = (graph.add([t for t in terms if bool(t.free) == free]) for free in (False, True))
        return outer, inner

    def _moderate(self, terms: list[_Term]) -> list[_Term]:
        for term in terms:
            *parts, last = term.inner.args
            inner = rewriting.reapply(term.inner, [*parts, self.along(last)])
            if not all((abs(factor.value) < _LARGEST_FACTOR).all() for factor in (term.outer, inner)):
                return []
        return terms

    def _product(self, left: list[_Term], right: list[_Term]) -> list[_Term]:
        if len(left) * len(right) > _MOST_TERMS:
            return []
        terms = (a.times(b) for a in left for b in right)
        return [term._replace(outer=self.work.admit(term.outer)) for term in terms]
