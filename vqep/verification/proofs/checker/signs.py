"""Exact signs: of a number, and of an expression throughout a region."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

import sympy

from vqep.expressions.atoms import inert

from .intervals import Intervals
from .logic import SIGNS, AllOf, Formula, Sign, Undecided, brief, negation, symbols_in
from .smt import satisfy

SIDE_QUESTION_SECONDS = 2.0


@lru_cache(maxsize=4096)
def sign_of(number: sympy.Expr) -> int:
    """-1, 0 or 1. Intervals separate a number from zero; only algebra shows that it is zero."""
    if number.is_Rational:
        return (number.p > 0) - (number.p < 0)
    for bits in (192, 768, 6144):
        signs = Intervals(bits=bits).signs(number)
        if len(signs) == 1:
            return signs.pop()
        if bits == 192:
            with suppress(Undecided):
                if vanishes(number) or satisfy([Sign(number, "!=")], SIDE_QUESTION_SECONDS) is None:
                    return 0
    raise Undecided(f"the sign of {brief(number)} could not be decided")


def vanishes(expression: sympy.Expr) -> bool:
    """Whether multiplying out shows the expression to be zero wherever it is defined."""
    expanded = sympy.expand(expression)
    if expanded.has(inert.exp, inert.log, inert.Bracket):
        expanded = sympy.expand(separated(expanded, {}))
    return expanded == 0 or sympy.expand(sympy.together(expanded).as_numer_denom()[0]) == 0


def separated(e: sympy.Expr, names: dict[sympy.Expr, sympy.Symbol]) -> sympy.Expr:
    """A rational function with its brackets opened, exp(a + 2*b) as A*B^2 in new symbols, and log(12) as
    2*log(2) + log(3)."""
    if e.is_Add or e.is_Mul or (e.is_Pow and e.exp.is_Integer):
        return e.func(*[separated(argument, names) for argument in e.args])
    if isinstance(e, inert.Bracket):
        return e.args[0]
    if isinstance(e, inert.exp):
        terms = [term.as_coeff_Mul() for term in sympy.Add.make_args(e.args[0])]
        return sympy.Mul(*[names.setdefault(rest, sympy.Dummy(positive=True)) ** c for c, rest in terms])
    if isinstance(e, inert.log):
        powers = [(f.base, f.exp) if f.is_Pow else (f, 1) for f in sympy.Mul.make_args(e.args[0])]
        if all(isinstance(base, inert.exp) or (base.is_Rational and base > 0) for base, _ in powers):
            primes = [(sympy.factorrat(b, limit=1000) if b.is_Rational else {b: 1}, p) for b, p in powers]
            return sympy.Add(*[p * k * inert.log(b) for factors, p in primes for b, k in factors.items()])
    return e


def is_true(formula: Formula) -> bool:
    """The truth of a formula without symbols."""
    if isinstance(formula, Sign):
        return sign_of(formula.expression) in SIGNS[formula.relation]
    return (all if isinstance(formula, AllOf) else any)(map(is_true, formula.parts))


class Region:
    """The points that satisfy some conditions."""

    def __init__(self, conditions: Iterable[Formula] = ()) -> None:
        self.conditions = tuple(conditions)
        self.intervals = Intervals()
        for condition in self.conditions:
            if isinstance(condition, Sign) and len(condition.expression.free_symbols) == 1:
                self._bound(condition)

    def _bound(self, condition: Sign) -> None:
        (symbol,) = condition.expression.free_symbols
        constant, term = condition.expression.as_independent(symbol, as_Add=True)
        slope, rest = term.as_coeff_Mul()
        if rest == symbol and slope.is_Rational:
            sides = {side if slope > 0 else -side for side in SIGNS[condition.relation]}
            end = -constant / slope
            self.intervals.narrow(symbol, -sympy.oo if -1 in sides else end, sympy.oo if 1 in sides else end)

    def within(self, conditions: Iterable[Formula]) -> Region:
        """The part of the region where further conditions hold."""
        return Region((*self.conditions, *conditions))

    def implies(self, formula: Formula) -> bool:
        """True only if the formula holds at every point of the region where its terms are defined."""
        with suppress(Undecided):
            if not symbols_in(formula):
                return is_true(formula)
        with suppress(Undecided):
            if (answer := self.intervals.truth(formula)) is not None:
                return answer
        if isinstance(formula, AllOf):
            return all(map(self.implies, formula.parts))
        with suppress(Undecided):
            if isinstance(formula, Sign) and sympy.count_ops(formula.expression) < 300:
                factored = sympy.factor(formula.expression)
                if self.intervals.truth(Sign(inert.rebuilt(factored), formula.relation)):
                    return True
                if 0 in SIGNS[formula.relation] and factored.has(inert.exp) and vanishes(factored):
                    return True
        with suppress(Undecided):
            return satisfy([*self.conditions, negation(formula)], SIDE_QUESTION_SECONDS) is None
        return False

    def require(self, formula: Formula, what: str) -> None:
        """Raise unless the formula holds throughout the region."""
        if not self.implies(formula):
            raise Undecided(f"{what} needs {formula}, which could not be established")
