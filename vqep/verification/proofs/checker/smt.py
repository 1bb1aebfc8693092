"""Questions to z3, put so that "no such point" is always true of the real formulas."""

from __future__ import annotations

import operator
import time
from collections.abc import Iterable
from contextlib import suppress
from contextvars import ContextVar
from decimal import Decimal
from functools import reduce
from typing import Any

import sympy
import z3

from vqep.expressions.atoms import inert

from .intervals import Intervals, ends
from .logic import AllOf, Formula, Sign, Undecided, brief

COMPARE = {
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
LARGEST_POWER, LARGEST_ROOT = 64, 12
OUT_OF_TIME = "the time limit was reached"


# When the work in hand must end, on `time.monotonic`.
DEADLINE: ContextVar[float] = ContextVar("deadline", default=float("inf"))


def satisfy(formulas: Iterable[Formula], seconds: float) -> dict[sympy.Symbol, sympy.Expr] | None:
    """None if no real point satisfies all the formulas, and otherwise z3's point.

    Terms that are not algebraic are only bounded, so a point has to be checked before it is believed.
    """
    translation = Translation()
    solver = z3.Solver(ctx=translation.context)
    solver.add(*[translation.formula(formula) for formula in formulas], *translation.facts)
    seconds = min(seconds, DEADLINE.get() - time.monotonic(), 1e6)
    if seconds <= 0:
        raise Undecided(OUT_OF_TIME)
    solver.set(timeout=int(1000 * seconds) + 1, ctrl_c=False)
    answer = solver.check()
    if answer == z3.unsat:
        return None
    if answer != z3.sat:
        raise Undecided("z3 found no answer within the time limit")
    model = solver.model()
    return {s: number_of(model.eval(term, True)) for s, term in translation.terms.items() if s.is_Symbol}


def number_of(value: Any) -> sympy.Expr:
    """A real algebraic number of z3 as one of sympy."""
    if z3.is_rational_value(value):
        return sympy.Rational(*[int(Decimal(part)) for part in value.as_string().split("/")])
    polynomial = sympy.Poly([number_of(c) for c in reversed(value.poly())], sympy.Symbol("t"))
    return sympy.rootof(polynomial, value.index() - 1)


def without_root(e: sympy.Expr) -> sympy.Expr:
    """An expression of the same sign: u - r^q for u^(1/q) - r with r > 0, as when a norm is bounded."""
    if not (e.is_Add and e.free_symbols):
        return e
    constant, term = e.as_independent(*e.free_symbols, as_Add=True)
    factor, root = term.as_coeff_Mul()
    if root.is_Pow and root.exp.is_Rational and root.exp.p == 1 and root.exp.q <= LARGEST_ROOT:
        with suppress(Undecided):
            if Intervals().signs(radius := -constant / factor) == {1}:
                return (1 if factor > 0 else -1) * (root.base - radius**root.exp.q)
    return e


class Translation:
    """sympy terms as z3 terms, in a context of their own because threads must not share one.

    z3's division and powers are never used, since they take arbitrary values outside their domains. A
    quotient, root or transcendental term is a new variable, with `facts` that hold wherever it is defined.
    """

    def __init__(self) -> None:
        self.context = z3.Context()
        self.terms: dict[sympy.Expr, Any] = {}
        self.facts: list[Any] = []

    def formula(self, formula: Formula) -> Any:
        """The z3 form of a formula."""
        if isinstance(formula, Sign):
            return COMPARE[formula.relation](self.term(without_root(formula.expression)), 0)
        join = z3.And if isinstance(formula, AllOf) else z3.Or
        return join(*map(self.formula, formula.parts), self.context)

    def term(self, e: sympy.Expr) -> Any:
        """The z3 form of an expression."""
        if e not in self.terms:
            if time.monotonic() > DEADLINE.get():
                raise Undecided(OUT_OF_TIME)
            self.terms[e] = self._translate(e)
        return self.terms[e]

    def _translate(self, e: sympy.Expr) -> Any:
        if e.is_Rational:
            # Unlike int, Decimal converts to and from text at any length.
            return z3.RealVal(f"{Decimal(e.p)}/{Decimal(e.q)}", self.context)
        if e.is_Add or e.is_Mul:
            return (z3.Sum if e.is_Add else z3.Product)([self.term(a) for a in e.args])
        if e.is_Pow and e.exp.is_Integer and 0 < e.exp <= LARGEST_POWER:
            return z3.Product([self.term(e.base)] * int(e.exp))
        if isinstance(e, inert.Max | inert.Min):
            beats = operator.ge if isinstance(e, inert.Max) else operator.le
            return reduce(lambda a, b: z3.If(beats(a, b), a, b), map(self.term, e.args))
        if isinstance(e, inert.Abs | inert.sign):
            u = self.term(e.args[0])
            size = u if isinstance(e, inert.Abs) else self.term(sympy.S.One)
            return z3.If(u > 0, size, z3.If(u < 0, -size, self.term(sympy.S.Zero)))
        if isinstance(e, inert.Bracket):
            return self.term(e.args[0])
        value = z3.FreshReal("t", self.context)
        if isinstance(e, inert.Inverse):
            u = self.term(e.args[0])
            self.facts.append(z3.If(u == 0, value == 0, value * u == 1))
        elif not e.is_Symbol:
            facts = self._algebraic(e, value) or self._bounding(e, value)
            self.facts += facts
        return value

    def _algebraic(self, e: sympy.Expr, value: Any) -> list[Any]:
        if isinstance(e, sympy.CRootOf):
            polynomial = reduce(lambda total, c: total * value + self.term(c), e.poly.all_coeffs(), 0)
            return [polynomial == 0, *self._bounding(e, value)]
        if not (e.is_Pow and e.exp.is_Rational and abs(e.exp.p) <= LARGEST_POWER and e.exp.q <= LARGEST_ROOT):
            return []
        base = self.term(e.base)
        if e.exp == sympy.Rational(1, e.exp.q):
            return [z3.Implies(base >= 0, z3.And(value >= 0, z3.Product([value] * e.exp.q) == base))]
        root = base if e.exp.q == 1 else self.term(sympy.Pow(e.base, sympy.S.One / e.exp.q, evaluate=False))
        power = z3.Product([root] * abs(e.exp.p))
        return [value == power if e.exp > 0 else z3.Implies(root != 0, value * power == 1)]

    def _bounding(self, e: sympy.Expr, value: Any) -> list[Any]:
        if e.is_Float or e in (sympy.I, sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            raise Undecided(f"{brief(e)} is not an exact real number")
        with suppress(Undecided):
            low, high = ends(Intervals(bits=96)(e))
            if not e.free_symbols:
                return [value >= self.term(low), value <= self.term(high)]
        if not e.args:
            return []
        u = self.term(e.args[0])
        if e.is_Pow:
            return [z3.Implies(u > 0, value > 0), z3.Implies(u == 0, value >= 0)]
        odd = [(value > 0) == (u > 0), (value < 0) == (u < 0)]
        if e.func is inert.sech:
            # From 1 + u^2/2 <= cosh(u) <= exp(u^2/2).
            return [value > 0, value * (2 + u * u) <= 2, 2 * value >= 2 - u * u]
        if e.func is inert.erf:
            # Its slope is at most 2/sqrt(pi), whose square is below 4/3.
            return [*odd, value > -1, value < 1, 3 * value * value <= 4 * u * u]
        # Any other function is a variable about which nothing is known, which can only cost a proof.
        return {
            inert.exp: [value > 0, value >= 1 + u, value * (1 - u) <= 1],
            inert.log: [z3.Implies(u > 0, z3.And(value <= u - 1, value * u >= u - 1))],
            inert.sin: [value >= -1, value <= 1, value * value <= u * u],
            inert.cos: [value >= -1, value <= 1, 2 * value >= 2 - u * u],
            inert.cosh: [2 * value >= 2 + u * u],
            inert.sinh: odd,
            inert.atan: odd,
            inert.tanh: [*odd, value > -1, value < 1],
        }.get(e.func, [])
