"""A formula in whole vectors as one expression for a typical entry, whose size does not grow with n.

The vector x becomes a symbol for its entry at any one index, and so does each constant vector, and each
product of a matrix and a vector. A sum over all indices becomes a symbol too. What is true of the expression
for all values of its symbols that meet the `facts` is true of the formula at every index.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy
from scipy import sparse

from spaces.numerics.arrays import Array, Matrix
from spaces.sets.exact_conditions import NoExactForm
from vqep.expressions import graph
from vqep.expressions.atoms import inert
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.atoms.linear_maps import matrix_of
from vqep.expressions.graph import Node
from vqep.model.exact.expressions import ALGEBRA, to_sympy
from vqep.model.exact.problems import decimal
from vqep.verification.audits.bounds import Hull, Range, enclosure
from vqep.verification.audits.spectra import ExactMatrix
from vqep.verification.proofs.checker.logic import Formula, Sign, Undecided
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.substitution import power, substitute

_LONGEST_PARTIAL_SUM = 2000


@dataclass(frozen=True)
class Total:
    """A symbol whose power p is the sum of `size` values of the summand. If p > 1 it is a norm, and the
    summand is a non-negative weight times abs(`inner`)^p."""

    summand: sympy.Expr
    size: int
    p: sympy.Rational
    inner: sympy.Expr


class Entries:
    """Reads formulas, and keeps the meaning of the symbols.

    Attributes:
        indexed: the symbols that stand for an entry of a vector; the others are numbers.
        sources: for each symbol that is not constant, which of `x` and `y` it depends on.
        vectors, products, totals: what the symbols of each kind stand for.
    """

    def __init__(self, lower: Node, upper: Node) -> None:
        self.x, self.y = sympy.symbols("x y", real=True)
        self.indexed, self.sources = {self.x, self.y}, {self.x: {self.x}, self.y: {self.y}}
        self.vectors: dict[sympy.Symbol, Array] = {}
        self.products: dict[sympy.Symbol, tuple[ExactMatrix, sympy.Expr]] = {}
        self.totals: dict[sympy.Symbol, Total] = {}
        self.facts: list[Formula] = []
        self._symbols: dict[Hashable, sympy.Symbol] = {}
        self._matrices: dict[Node, ExactMatrix] = {}
        for side, bound in ((1, lower), (-1, upper)):
            if np.isfinite(bound.value).all():
                end = self.read(bound, [])
                outer = self._range(end)[side < 0]
                self.facts += [Sign(side * (self.x - e), ">=") for e in (end, outer) if not e.is_infinite]

    def hull(self, conditions: Iterable[Formula] = ()) -> Hull:
        """The values of the symbols while x is within its bounds and meets the conditions."""
        return Hull([*self.facts, *conditions], self.sources)

    def moving(self, e: sympy.Expr) -> set[sympy.Symbol]:
        """The symbols in the expression that depend on x or y."""
        return e.free_symbols & set(self.sources)

    def read(
        self, node: Node, needs: list[Formula], x: sympy.Expr | None = None, y: sympy.Expr | None = None
    ) -> sympy.Expr:
        """A typical entry of the node, given those of x and y. `needs` gets its domain."""
        known: dict[Node, sympy.Expr] = {}

        def walk(node: Node) -> sympy.Expr:
            if node not in known:
                known[node] = convert(node)
            return known[node]

        def times(matrix: Node, v: sympy.Expr, transposed: bool = False) -> sympy.Expr:
            a, b = (matrix.args[0], matrix.args[-1]) if matrix.args else (matrix, matrix)
            match matrix.op:
                case "transpose":
                    return times(a, v, not transposed)
                case "matmul":
                    return times(b, times(a, v, True), True) if transposed else times(a, times(b, v))
                case "neg":
                    return -times(a, v, transposed)
                case "add" if all(part.shape for part in matrix.args):
                    return sympy.Add(*[times(part, v, transposed) for part in matrix.args])
                case "mul" if not a.shape:
                    return walk(a) * times(b, v, transposed)
                case "mul" | "div" if not b.shape:
                    return times(a, v, transposed) * walk(b if matrix.op == "mul" else graph.ONE / b)
            return self.times(self.matrix(matrix).T if transposed else self.matrix(matrix), v)

        def convert(node: Node) -> sympy.Expr:
            if node.op in ("x", "y"):
                given = x if node.op == "x" else y
                return getattr(self, node.op) if given is None else given
            if node.shape and _is_literal(node):
                return self._vector(node.value)
            if node.op in ("number", "constant"):
                return substitute(to_sympy(node)[0], {})
            if node.op == "matmul":
                return times(node.args[0], walk(node.args[1]))
            if graph.is_linear_map(node) and node.shape and node.value is None:
                return sympy.Add(*[self.times(ExactMatrix(M), walk(v)) for M, v in _linear_parts(node)])
            if node.op == "norm" and len(node.args[2].shape) == 2:
                v = walk(node.args[0])
                square = self.total(v * times(node.args[2], v), node.args[0].size)
                self.facts.append(Sign(square, ">="))
                return inert.sqrt(square)
            return self._operation(node, [*map(walk, node.args)], needs)

        return walk(node)

    def _operation(self, node: Node, args: list[sympy.Expr], needs: list[Formula]) -> sympy.Expr:
        first = args[0]
        match node.op:
            case "parameter":
                return first
            case "sum":
                return self.total(first, node.args[0].size)
            case "norm" if args[1].is_Rational:
                return power(
                    self.total(args[2] * power(inert.Abs(first), args[1]), node.args[0].size), 1 / args[1]
                )
            case "take" if not node.shape:
                if not first.free_symbols & self.indexed:
                    return first
                return self._symbol((first, node.data, node.args[0].size), [first], self._range(first))
            case "take" | "gather" if node.value is not None and len(node.args[0].shape) == 1:
                return self._symbol(node, [], self._range(first), indexed=True)
            case "place" if node.value is not None and sum(part.size for part in node.args) == node.size:
                lows, highs = zip(*map(self._range, args))
                return self._symbol((node.data, *args), [], (min(lows), max(highs)), indexed=True)
            case "inverse" if node.args[0].op == "norm":
                # It multiplies the vector of that norm, so its value at 0 does not matter.
                return 1 / first if first != 0 else first
            case "signed_power":
                factor, entry = first.as_independent(*self.indexed, as_Add=False)
                factor, entry = (factor, entry) if factor.is_positive else (sympy.S.One, first)
                return power(factor, args[1]) * inert.sign(entry) * power(inert.Abs(entry), args[1])
        if not node.entrywise:
            raise Undecided(f"the operation {node.op} treats the entries of a vector differently")
        slots = sympy.symbols(f"slot:{len(args)}", real=True)
        try:
            form = ATOMS[node.op].exact(ALGEBRA, node, slots)
        except NoExactForm:
            raise Undecided(f"the operation {node.op} has no exact form") from None
        return substitute(form, dict(zip(slots, args)), needs)

    def matrix(self, node: Node) -> ExactMatrix:
        """A matrix that is given by its entries."""
        if node not in self._matrices:
            if not _is_literal(node):
                raise Undecided("the entries of a matrix are computed")
            self._matrices[node] = ExactMatrix(node.value)
        return self._matrices[node]

    def times(self, matrix: ExactMatrix, v: sympy.Expr) -> sympy.Expr:
        """A typical entry of the product, which is taken term by term."""
        shapes, parts = Shapes(list(self.indexed)), []
        for term, factor in {**shapes.terms(v), sympy.S.One: shapes.constant(v)}.items():
            if factor != 0:
                symbol = self._symbol((matrix.key, term), [term], indexed=True)
                self.products[symbol] = matrix, term
                parts.append(factor * symbol)
        return sympy.Add(*parts)

    def total(self, e: sympy.Expr, size: int) -> sympy.Expr:
        """The sum of all entries."""
        factor, summand = e.as_independent(*self.indexed, as_Add=False)
        if not summand.free_symbols & self.indexed:
            return size * e
        weight, rest = summand.as_independent(*self.sources, as_Add=False)
        inner, p = Shapes(list(self.sources)).absolute_power(rest) or (summand, sympy.S.One)
        if p <= 1 or not self.hull().implies(Sign(weight, ">=")):
            inner, p = summand, sympy.S.One
        if (key := (summand, size)) not in self._symbols:
            low, high = (size * end for end in self._range(summand))
            if p > 1:
                ends = (max(low, sympy.S.Zero), high)
                low, high = (
                    end if end in (0, sympy.oo) else self._range(power(end, 1 / p))[i]
                    for i, end in enumerate(ends)
                )
            symbol = self._symbol(key, [summand], (low, high), norm=p > 1)
            self.totals[symbol] = Total(summand, size, p, inner)
            if p == 1 and low == 0 and self.hull().implies(Sign(summand, ">")):
                self.facts.append(Sign(symbol, ">"))
        return factor * self._symbols[key] ** p

    def _vector(self, values: Array) -> sympy.Expr:
        if not np.isfinite(values).all():
            raise Undecided("a vector has an infinite entry")
        low, high = decimal(values.min()), decimal(values.max())
        if low == high:
            return low
        symbol = self._symbol(values.tobytes(), [], (low, high), indexed=True)
        self.vectors[symbol] = values
        return symbol

    def _range(self, e: sympy.Expr) -> Range:
        return enclosure(e, self.hull().about(e.free_symbols))

    def _symbol(
        self,
        key: Hashable,
        parts: list[sympy.Expr],
        ends: Range = (-sympy.oo, sympy.oo),
        indexed: bool = False,
        norm: bool = False,
    ) -> sympy.Symbol:
        """The symbol for something that is computed from the parts. sympy may split the powers of a norm."""
        if key not in self._symbols:
            kind = {"positive" if norm else "real": True}
            symbol = self._symbols[key] = sympy.Symbol(f"s{len(self._symbols)}", **kind)
            if sources := set().union(*(self.sources[s] for part in parts for s in self.moving(part))):
                self.sources[symbol] = sources
            if indexed:
                self.indexed.add(symbol)
            self.facts += [Sign(symbol - end, sign) for end, sign in zip(ends, (">=", "<=")) if end.is_finite]
        return self._symbols[key]


def _linear_parts(node: Node) -> Iterator[tuple[Matrix, Node]]:
    """Pairs of a matrix of whole numbers and a vector, whose products add up to the linear map's value."""
    if node.op == "cumsum" and node.size > _LONGEST_PARTIAL_SUM:
        raise Undecided("the matrix of a partial sum is too large")
    for k, arg in enumerate(node.args):
        M = sparse.csr_array(matrix_of(node, k))
        if graph.is_linear_map(arg) and arg.op not in ("matmul", "sum") and arg.value is None and arg.shape:
            yield from ((M @ inner, v) for inner, v in _linear_parts(arg))
        elif arg.shape:
            yield M, arg
        elif not arg.is_literal(0):
            raise Undecided("a vector is given entry by entry")


def _is_literal(node: Node) -> bool:
    """Whether the node's floats print as its exact entries."""
    if node.op == "number":
        return (
            bool(node.shape) or isinstance(node.data, float) or Fraction(repr(float(node.data))) == node.data
        )
    return node.op in ("place", "rows", "neg", "take", "transpose", "gather", "reshape") and all(
        map(_is_literal, node.args)
    )
