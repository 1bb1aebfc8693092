"""The symbols in which a formula in whole vectors becomes one expression, whose size does not grow with n.

That expression is the formula's typical entry. The vector x becomes a symbol for its entry at any one index,
and so does each constant vector, and each product of a matrix and a vector. A sum over all indices becomes a
symbol too. So norm(x) * x + A @ x becomes s0 * x + s1, where s0^2 is the sum of x^2 and s1 is A @ x.

What is true of the expression for all values of its symbols that meet the `facts` is true of the formula at
every index. `reader.py` walks a formula, and asks `Entries` for its symbols.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from spaces.numerics.arrays import Array
from vqep.expressions.graph import Node
from vqep.model.exact.problems import decimal
from vqep.verification.audits.bounds import UNBOUNDED, Hull, Range, enclosure
from vqep.verification.audits.spectra import ExactMatrix
from vqep.verification.proofs.checker.logic import Formula, Sign, Undecided
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.substitution import power


class Total(NamedTuple):
    """The meaning of a symbol s with s^p = the sum of the summand over all indices.

    Attributes:
        summand: the typical entry that is summed.
        size: the number of indices.
        p: 1 for a plain sum. If p > 1, then s is a weighted p-norm of `inner`.
        inner: if p > 1, the affine u such that the summand is a non-negative weight times abs(u)^p.
    """

    summand: sympy.Expr
    size: int
    p: sympy.Rational
    inner: sympy.Expr


class Product(NamedTuple):
    """The meaning of a symbol for an entry of a matrix times a vector, which has this typical entry."""

    matrix: ExactMatrix
    vector: sympy.Expr


class Entries:
    """The symbols of typical entries, with their meanings. The same thing always gets the same symbol.

    Attributes:
        x, y: the symbols for an entry of x and of y.
        indexed: the symbols that stand for an entry of a vector; the others are numbers.
        sources: for each symbol that is not constant, which of `x` and `y` it depends on.
        vectors, products, totals: what the symbols of each kind stand for.
        facts: what is known of the symbols while x is within its bounds.
    """

    def __init__(self) -> None:
        self.x = sympy.Symbol("x", real=True)
        self.y = sympy.Symbol("y", real=True)
        self.indexed = {self.x, self.y}
        self.sources = {self.x: {self.x}, self.y: {self.y}}
        self.vectors: dict[sympy.Symbol, Array] = {}
        self.products: dict[sympy.Symbol, Product] = {}
        self.totals: dict[sympy.Symbol, Total] = {}
        self.facts: list[Formula] = []
        self._symbols: dict[Hashable, sympy.Symbol] = {}
        self._matrices: dict[Node, ExactMatrix] = {}

    def bound_x(self, side: int, bound: sympy.Expr) -> None:
        """Record a lower bound on x if the side is 1, and an upper bound if it is -1."""
        # Interval arithmetic cannot use a bound that varies with the index, so its outermost value is added.
        if side > 0:
            outermost = self.range_of(bound).low
        else:
            outermost = self.range_of(bound).high
        for end in (bound, outermost):
            if not end.is_infinite:
                self.facts.append(Sign(side * (self.x - end), ">="))

    def hull(self, conditions: Iterable[Formula] = ()) -> Hull:
        """The values of the symbols while x is within its bounds and meets the conditions."""
        return Hull([*self.facts, *conditions], self.sources)

    def range_of(self, expression: sympy.Expr) -> Range:
        """Quick bounds on the expression while x is within its bounds."""
        return enclosure(expression, self.hull().about(expression.free_symbols))

    def variables_in(self, expression: sympy.Expr) -> set[sympy.Symbol]:
        """The symbols in the expression that depend on x or y."""
        return expression.free_symbols & set(self.sources)

    def sources_of(self, expression: sympy.Expr) -> set[sympy.Symbol]:
        """Which of `x` and `y` the expression depends on, also through sums and products."""
        found: set[sympy.Symbol] = set()
        for symbol in self.variables_in(expression):
            found |= self.sources[symbol]
        return found

    def is_linear(self, z: sympy.Symbol) -> bool:
        """Whether the symbol is x, or a matrix times x."""
        return z == self.x or (z in self.products and self.products[z].vector == self.x)

    def matrix(self, node: Node) -> ExactMatrix:
        """The value of a constant matrix, as one object, so that the bounds on it are computed once."""
        if node not in self._matrices:
            self._matrices[node] = ExactMatrix(node.value)
        return self._matrices[node]

    def vector(self, values: Array) -> sympy.Expr:
        """The typical entry of a constant vector: a symbol, or a number if all entries are equal."""
        if not np.isfinite(values).all():
            raise Undecided("a vector has an infinite entry")
        ends = Range(decimal(values.min()), decimal(values.max()))
        if ends.low == ends.high:
            return ends.low
        symbol = self.symbol(values.tobytes(), ends=ends, indexed=True)
        self.vectors[symbol] = values
        return symbol

    def times(self, matrix: ExactMatrix, v: sympy.Expr) -> sympy.Expr:
        """The typical entry of the matrix times the vector whose typical entry is v.

        The product is taken term by term, with the numbers moved out: A (2 x + q) is 2 (A x) + A q.
        """
        shapes = Shapes(list(self.indexed))
        factors = shapes.terms(v)
        # A term that is the same at all indices is a multiple of the vector of ones.
        factors[sympy.S.One] = shapes.constant(v)
        parts = []
        for term, factor in factors.items():
            if factor != 0:
                symbol = self.symbol((matrix.key, term), [term], indexed=True)
                self.products[symbol] = Product(matrix, term)
                parts.append(factor * symbol)
        return sympy.Add(*parts)

    def total(self, entry: sympy.Expr, size: int) -> sympy.Expr:
        """The sum of a vector of this size with this typical entry."""
        factor, summand = entry.as_independent(*self.indexed, as_Add=False)
        if not summand.free_symbols & self.indexed:
            return size * entry
        total = self._as_norm_or_sum(summand, size)
        key = (summand, size)
        if key not in self._symbols:
            ends = self._range_of_total(total)
            symbol = self.symbol(key, [summand], ends, is_norm=bool(total.p > 1))
            self.totals[symbol] = total
            # A sum of positive terms is positive even if they come near 0, so one may divide by it.
            if total.p == 1 and ends.low == 0 and self.hull().implies(Sign(summand, ">")):
                self.facts.append(Sign(symbol, ">"))
        return factor * self._symbols[key] ** total.p

    def square_of_norm(self, v: sympy.Expr, gram_times_v: sympy.Expr, size: int) -> sympy.Expr:
        """v'Gv for a Gram matrix G, given the typical entries of v and G v. It is never negative."""
        square = self.total(v * gram_times_v, size)
        self.facts.append(Sign(square, ">="))
        return square

    def _as_norm_or_sum(self, summand: sympy.Expr, size: int) -> Total:
        """The sum as the power of a norm, if the summand is w abs(u)^p with w >= 0, u affine and p > 1."""
        weight, rest = summand.as_independent(*self.sources, as_Add=False)
        absolute_power = Shapes(list(self.sources)).absolute_power(rest)
        if absolute_power is not None:
            inner, p = absolute_power
            if p > 1 and self.hull().implies(Sign(weight, ">=")):
                return Total(summand, size, p, inner)
        return Total(summand, size, sympy.S.One, summand)

    def _range_of_total(self, total: Total) -> Range:
        """Bounds on the symbol of a sum or a norm."""
        summand = self.range_of(total.summand)
        low = total.size * summand.low
        high = total.size * summand.high
        if total.p > 1:
            # The norm is the p-th root of the sum. Roots are irrational, so they are enclosed in turn.
            low = max(low, sympy.S.Zero)
            if low not in (0, sympy.oo):
                low = self.range_of(power(low, 1 / total.p)).low
            if high not in (0, sympy.oo):
                high = self.range_of(power(high, 1 / total.p)).high
        return Range(low, high)

    def symbol(
        self,
        key: Hashable,
        parts: Sequence[sympy.Expr] = (),
        ends: Range = UNBOUNDED,
        indexed: bool = False,
        is_norm: bool = False,
    ) -> sympy.Symbol:
        """The symbol for a quantity, which is made on the first call with its key.

        Args:
            key: equal for equal quantities.
            parts: what the quantity is computed from. It depends on x and y as they do.
            ends: bounds on it, which join the facts.
            indexed: whether it is an entry of a vector, and not one number.
            is_norm: whether it is a norm. sympy is told that it is positive, so that it splits its powers.
        """
        if key in self._symbols:
            return self._symbols[key]
        name = f"s{len(self._symbols)}"
        if is_norm:
            symbol = sympy.Symbol(name, positive=True)
        else:
            symbol = sympy.Symbol(name, real=True)
        self._symbols[key] = symbol
        sources: set[sympy.Symbol] = set()
        for part in parts:
            sources |= self.sources_of(part)
        if sources:
            self.sources[symbol] = sources
        if indexed:
            self.indexed.add(symbol)
        if ends.low.is_finite:
            self.facts.append(Sign(symbol - ends.low, ">="))
        if ends.high.is_finite:
            self.facts.append(Sign(symbol - ends.high, "<="))
        return symbol
