"""A sum over a bound index, as a few operations on whole vectors.

The summand is a template: a graph in which a node without a value, the stand-in, takes the place of the index
j (see `binding.py`). If the summand and the limits are scalars, the sum is that of the vector of its values.
But they may be vectors, as in a Volterra integral with one sum for each t:

    S_k = sum over j from low_k to high_k of a(k, j),    k = 1, ..., m.

To avoid computing every pair (k, j), the summand is split into terms

    outer(k) * inner(j) * mixed(k, j).

The outer factor moves in front of the sum. A term without a mixed factor then needs only sums of runs of the
one vector inner, which cost O(n). A constant mixed factor is a matrix that acts on inner. Any other, such
as sin(k * x[j]), is computed for each pair.

For example, take sum(exp(k - j) * x[j], j, 1, k) with n = 3, where k is the vector (1, 2, 3).

1. The addition formula of exp gives exp(k - j) = exp(k) * exp(-j). So there is one term, with
   outer = exp(k), inner = exp(-j) * x[j] and no mixed factor.
2. With all values of j, the inner factor is the vector v = (x1 / e, x2 / e^2, x3 / e^3).
3. Every sum starts at the first entry, so the sums are the partial sums (v1, v1 + v2, v1 + v2 + v3).
4. The result is S = exp(k) * cumsum(v).
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from vqep.expressions import graph, indexing, limits, rewriting
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.atoms.unary import AdditionTerm
from vqep.expressions.graph import ONE, ZERO, Node, apply
from vqep.expressions.work import Work, require_count
from vqep.notation.binding import Pairs, Pending, counted, pending, ragged, substituted, whole_numbers

# Multiplying out makes the number of terms grow exponentially, so past this many a part stays a mixed factor.
_MOST_TERMS = 64
# The exponents for which (t - s)^p is multiplied out. It then has 2^p terms, which is within that limit.
_EXPANDED_POWERS = range(2, 7)
# Up to this many pairs a kernel such as (t - s)^2 is a matrix, which keeps its sign and all its digits.
_FEW_PAIRS = 250_000
# Sums of up to this many terms each are added term by term, so that their Jacobian stays sparse. Longer ones
# are differences of partial sums, which need less memory. The size is a rule of thumb.
_WIDEST_BAND = 50
# The same choice is made for all the sums together, to keep their pairs well within `limits.PAIRS`.
_MOST_PAIRS_IN_BAND = 8 * _FEW_PAIRS
# A kernel is a dense matrix if its pairs fill this share of one. A rule of thumb: a matrix product is
# quicker for each entry than a gather and a scatter, but it also stores and multiplies the zeros.
_DENSE_SHARE = 0.25
# exp(a(t - s)) is split only while neither factor comes near overflow, even in a product of two.
_LARGEST_FACTOR = 1e120
# An integral is a sum over the nodes of a space, to which the two ends of the interval may be added.
_LONGEST_RANGE = limits.DIMENSION + 2
# A position at which `indexing.gather` reads 0.
_OUTSIDE = -1


class _Term(NamedTuple):
    """The product outer * inner * mixed. A factor that is absent is the very node ONE.

    Attributes:
        outer: a factor without the index.
        inner: a scalar factor with the index, which is the same in all the sums.
        mixed: a factor that depends both on the index and on which sum it is in.
    """

    outer: Node = ONE
    inner: Node = ONE
    mixed: Node = ONE

    def times(self, other: _Term) -> _Term:
        """The product of two terms."""
        return _Term(self.outer * other.outer, self.inner * other.inner, self.mixed * other.mixed)

    def reciprocal(self) -> _Term:
        """1 divided by the term. Absent factors stay absent."""
        factors = []
        for factor in self:
            if factor is ONE:
                factors.append(ONE)
            else:
                factors.append(ONE / factor)
        return _Term(*factors)


def summed(body: Node, index: Node, first: Node, last: Node, work: Work) -> Node:
    """The sum of the body over first <= index <= last, which is 0 where the range is empty.

    Args:
        body: the summand, a template in the index.
        index: the stand-in for the index.
        first, last: the limits. If one of them or the body is a vector, there is a sum for each entry.
        work: the count of the work that the problem's formulas take, which refuses to pass its limit.

    A sum within another is put off until the outer index has its values, and is then such a vector of sums.
    """
    build = partial(_sum_between_constants, index, work)
    return pending(Pending(build, binds=index), body, first, last)


def _sum_between_constants(index: Node, work: Work, body: Node, first: Node, last: Node) -> Node:
    """What `summed` returns once the index is the only stand-in that is left."""
    shape = graph.common_shape([body, first, last])
    low = whole_numbers(first, "A limit of a sum", work)
    high = whole_numbers(last, "A limit of a sum", work)
    if (low > high).all():
        if shape:
            return graph.spread(ZERO, shape[0])
        return ZERO
    if len(shape) == 2:
        raise graph.NotEntrywise
    if not shape:
        one_sum = _Sums(index, low.reshape(1), high.reshape(1), work)
        return graph.total(one_sum.at_every_index(body))
    sums = _Sums(index, np.broadcast_to(low, shape), np.broadcast_to(high, shape), work)
    terms = _Splitter(sums).terms_of(body)
    total = graph.add([sums.of_term(term) for term in terms])
    return graph.spread(total, shape[0])


class _Sums:
    """The ranges of m sums over one index, and the ways to add a term over them. Not all may be empty.

    Attributes:
        index: the stand-in for the index.
        work: the account of the problem.
        m: the number of sums.
        nonempty: for each sum, whether it has any term.
        start, size: the least value of the index, and the number of values from it to the greatest.
        values: all those values, as a constant vector.
        low, high: for each sum, the positions of its first and last index in `values`.
        pair_count: the number of terms in all the sums together.
    """

    def __init__(self, index: Node, low: np.ndarray, high: np.ndarray, work: Work) -> None:
        self.index = index
        self.work = work
        self.m = low.size
        self.nonempty = low <= high
        self.start = int(low[self.nonempty].min())
        self.size = int(high[self.nonempty].max()) + 1 - self.start
        if self.size > _LONGEST_RANGE:
            require_count(self.size)
        self.values = work.admit(counted(np.arange(self.size) + self.start))
        self.low = low - self.start
        self.high = high - self.start
        self.pair_count = np.maximum(high - low + 1, 0).sum(dtype=float)

    def at_every_index(self, inner: Node) -> Node:
        """The vector of the values that a scalar template takes as the index runs through `values`."""
        v = substituted(inner, {self.index: self.values}, self.work)
        return graph.spread(v, self.size)

    @cached_property
    def _pairs(self) -> Pairs:
        """For each term of each sum: which sum it is in, and the position of its index in `values`."""
        return ragged(self.low, self.high, self.work)

    def of_term(self, term: _Term) -> Node:
        """The m sums of one term; a scalar if they are all the same."""
        inner = self.at_every_index(term.inner)
        if term.mixed is ONE:
            sums = self.work.admit(self._sums_of_runs(inner))
            return self.work.admit(term.outer * sums)
        owners, positions = self._pairs
        kernel = self._at_every_pair(term.mixed)
        is_sparse = positions.size < _DENSE_SHARE * self.m * self.size
        if kernel.value is None or is_sparse:
            products = self.work.admit(kernel * indexing.gather(inner, positions))
            return term.outer * indexing.scatter(products, owners, self.m)
        # The matrix has a row for each sum, with zeros outside the range of that sum.
        entries = indexing.scatter(kernel, owners * self.size + positions, self.m * self.size)
        matrix = indexing.reshape(self.work.admit(entries), (self.m, self.size))
        return term.outer * graph.matmul(matrix, inner)

    def _at_every_pair(self, mixed: Node) -> Node:
        """The vector of the values of a mixed factor, with an entry for each of `_pairs`."""
        owners, positions = self._pairs

        def repeated(one_for_each_sum: Node) -> Node:
            return self.work.admit(indexing.gather(one_for_each_sum, owners))

        indices = self.work.admit(counted(positions + self.start))
        kernel = substituted(mixed, {self.index: indices}, self.work, lift=repeated)
        return graph.spread(kernel, positions.size)

    def _sums_of_runs(self, v: Node) -> Node:
        """For each k, the sum of the entries of v from low[k] to high[k]; a scalar if each is all of v."""
        all_from_first = not self.low[self.nonempty].any()
        all_to_last = (self.high[self.nonempty] == self.size - 1).all()
        if all_from_first and all_to_last and self.nonempty.all():
            return graph.total(v)
        if all_from_first:
            return self._read_at(indexing.cumsum(v), self.high)
        if all_to_last:
            # Adding from the last entry back avoids a difference, in which digits could cancel.
            return self._read_at(indexing.cumsum(v, step=-1), self.low)
        pairs_in_band = min(_WIDEST_BAND * self.m, _MOST_PAIRS_IN_BAND)
        if self.pair_count <= max(_FEW_PAIRS, pairs_in_band):
            owners, positions = self._pairs
            return indexing.scatter(indexing.gather(v, positions), owners, self.m)
        # A run is the partial sum up to its end, less that before its start.
        self.work.store(2 * self.m)
        partial_sums = indexing.cumsum(v)
        ends, before_starts = np.where(self.nonempty, [self.high, self.low - 1], _OUTSIDE)
        return indexing.gather(partial_sums, ends) - indexing.gather(partial_sums, before_starts)

    def _read_at(self, partial_sums: Node, positions: np.ndarray) -> Node:
        """For each sum, the partial sum at its position; 0 for an empty one."""
        self.work.store(self.m)
        return indexing.gather(partial_sums, np.where(self.nonempty, positions, _OUTSIDE))


class _Splitter:
    """Splits a summand into terms outer * inner * mixed, with as little as it can in the mixed factors.

    Each `_split...` method returns an empty list where its rule does not apply or does not pay. A constant
    kernel is a factor that holds neither x nor y, so that its `degree.joint` is 0.

    Attributes:
        sums: the sums in which the summand stands.
        work: the account of the problem.
    """

    def __init__(self, sums: _Sums) -> None:
        self.sums = sums
        self.work = sums.work

    def terms_of(self, node: Node) -> list[_Term]:
        """Terms that add up to the node. At worst there is one, with the whole node as its mixed factor."""
        if not node.free:  # It does not hold the index.
            return [_Term(outer=node)]
        if not node.shape:  # A scalar is the same in all the sums.
            return [_Term(inner=node)]
        self.work.spend(1)
        terms = self._split(node)
        if not terms or len(terms) > _MOST_TERMS or self._is_better_whole(node, terms):
            return [_Term(mixed=node)]
        return terms

    def _is_better_whole(self, node: Node, terms: list[_Term]) -> bool:
        """Whether the node is a constant kernel that serves better as one matrix than as these terms."""
        if node.degree.joint or len(terms) == 1:
            return False
        # In t^2 - 2ts + s^2 digits cancel, so the split is worth it only if it saves a large matrix.
        is_small = self.sums.pair_count <= _FEW_PAIRS
        return is_small or any(term.mixed is not ONE for term in terms)

    def _split(self, node: Node) -> list[_Term]:
        """The terms of a node by a rule of arithmetic, or by the addition formula that its atom states."""
        if not node.entrywise:
            return []
        match node.op:
            case "add":
                terms = []
                for arg in node.args:
                    terms += self.terms_of(arg)
                return terms
            case "neg":
                return [term._replace(outer=-term.outer) for term in self.terms_of(node.args[0])]
            case "mul":
                left, right = node.args
                return self._multiplied_out(self.terms_of(left), self.terms_of(right))
            case "div":
                return self._split_quotient(*node.args)
            case "pow":
                return self._split_power(*node.args)
        return self._split_function(node)

    def _split_quotient(self, numerator: Node, denominator: Node) -> list[_Term]:
        """The terms of a quotient. A denominator of several terms, such as t + s, is a mixed factor."""
        below = self.terms_of(denominator)
        if len(below) > 1:
            below = [_Term(mixed=denominator)]
        reciprocal = below[0].reciprocal()
        return self._multiplied_out(self.terms_of(numerator), [reciprocal])

    def _split_power(self, base: Node, exponent: Node) -> list[_Term]:
        """The terms of a small whole power of a kernel, as (t - s)^2, or of an exponential, as 2^(t - s)."""
        if not base.degree.joint and not exponent.shape and exponent.value in _EXPANDED_POWERS:
            self.work.fix(exponent)
            factor = self.terms_of(base)
            terms = factor
            for _ in range(int(exponent.value) - 1):
                terms = self._multiplied_out(terms, factor)
            return terms
        if base.shape or base.value is None:
            return []
        parts = _outer_plus_inner(exponent)
        if parts is None:
            return []
        # c^(a + b) = c^a * c^b.
        a, b = parts
        return self._unless_overflowing([_Term(outer=base**a, inner=base**b)])

    def _split_function(self, node: Node) -> list[_Term]:
        """The terms of f(a + b) = sum of +-g(a) * h(b), where a is without the index and b is in it alone."""
        # Only the atoms of one argument have this attribute.
        formula: tuple[AdditionTerm, ...] = getattr(ATOMS[node.op], "addition_formula", ())
        if not formula:
            return []
        parts = _outer_plus_inner(node.args[0])
        if parts is None:
            return []
        a, b = parts
        terms = []
        for sign, g, h in formula:
            terms.append(_Term(outer=graph.number(sign) * apply(g, a), inner=apply(h, b)))
        return self._unless_overflowing(terms)

    def _unless_overflowing(self, terms: list[_Term]) -> list[_Term]:
        """The terms g(a) * h(b) of a constant kernel, or none if a factor is too large or is NaN."""
        for term in terms:
            # The index is in the last argument, both in h(b) and in c^b. Only b goes through
            # `at_every_index`, which would refuse an h(b) that overflows as a fault of the user's.
            *other_args, b = term.inner.args
            inner = rewriting.reapply(term.inner, [*other_args, self.sums.at_every_index(b)])
            for factor in (term.outer, inner):
                if not (abs(factor.value) < _LARGEST_FACTOR).all():
                    return []
        return terms

    def _multiplied_out(self, left: list[_Term], right: list[_Term]) -> list[_Term]:
        """The terms of the product of two sums of terms, or none if there would be too many."""
        if len(left) * len(right) > _MOST_TERMS:
            return []
        terms = []
        for a in left:
            for b in right:
                term = a.times(b)
                # The other factors are templates, which are charged for when they get their values.
                self.work.admit(term.outer)
                terms.append(term)
        return terms


def _outer_plus_inner(node: Node) -> tuple[Node, Node] | None:
    """(a, b) with node = a + b, where a is without the index and b is in the index alone.

    Returns None if the node holds x or y, or has an addend of neither kind, such as t * s.
    """
    if node.degree.joint:
        return None
    outer = []
    inner = []
    for addend in rewriting.addends(node):
        if not addend.free:
            outer.append(addend)
        elif not addend.shape:
            inner.append(addend)
        else:
            return None
    return graph.add(outer), graph.add(inner)
