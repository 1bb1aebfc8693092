"""Proved bounds of three digits, on an expression throughout a region and on its slopes in one variable."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

import sympy

from vqep.expressions.atoms import inert
from vqep.verification.proofs.checker.intervals import ends
from vqep.verification.proofs.checker.logic import Formula, Sign, Undecided, symbols_in
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.signs import Region
from vqep.verification.proofs.checker.substitution import substitute
from vqep.verification.proofs.deadline import within

Range = tuple[sympy.Expr, sympy.Expr]
# The numbers of three digits from 1e-30 to 1e30 are counted from 1, and their opposites from -1.
_PER_DECADE, _DECADES = 900, 60
_RUNGS = range(-_PER_DECADE * _DECADES, _PER_DECADE * _DECADES + 1)
_SECONDS_A_QUESTION = 0.5


def _rung(k: int) -> sympy.Rational:
    decade, digits = divmod(abs(k) - 1, _PER_DECADE)
    return sympy.sign(k) * (100 + digits) * sympy.Integer(10) ** (decade - _DECADES // 2 - 2)


def largest(holds: Callable[[sympy.Rational], bool], known: sympy.Expr = -sympy.oo) -> sympy.Expr:
    """The largest number of three digits that is found to be a lower bound, given that `known` is one."""
    first = bisect_left(_RUNGS, True, key=lambda k: bool(_rung(k) > known))
    rungs = _RUNGS[first:]
    # An interval's end is often sharp, or short of a round number by its own rounding.
    count = next((i for i, k in enumerate(rungs[:2]) if not holds(_rung(k))), None)
    if count is None:
        count = bisect_left(rungs, True, min(2, len(rungs)), key=lambda k: not holds(_rung(k)))
    return _rung(_RUNGS[first + count - 1]) if first + count else -sympy.oo


def rounded_down(number: sympy.Expr) -> sympy.Expr:
    """A rational or infinite number, to three digits."""
    return largest(lambda _: False, number)


def enclosure(e: sympy.Expr, region: Region) -> Range:
    """Bounds by intervals alone, which are quick and may be wide."""
    if e.is_Rational:
        return e, e
    low, high = -sympy.oo, sympy.oo
    with suppress(Undecided):
        value = region.intervals(e)
        with suppress(Undecided):
            low = ends(value.a)[0]
        high = ends(value.b)[1]
    return low, high


def extremes(e: sympy.Expr, region: Region) -> Range:
    """Bounds that z3 has narrowed."""

    def holds(side: int, bound: sympy.Expr) -> bool:
        with suppress(Undecided):
            return within(_SECONDS_A_QUESTION, partial(region.implies, Sign(side * e - bound, ">=")))
        return False

    low, high = enclosure(e, region)
    return (e, e) if e.is_Rational else (largest(partial(holds, 1), low), -largest(partial(holds, -1), -high))


class Hull:
    """Conditions under which each of the `variables` ranges over an interval, whatever the other symbols."""

    def __init__(self, conditions: Iterable[Formula], variables: Iterable[sympy.Symbol]) -> None:
        self.conditions, self.variables = tuple(dict.fromkeys(conditions)), set(variables)

    def about(self, symbols: set[sympy.Symbol]) -> Region:
        """The region, without the conditions on other variables, which would only slow z3 down."""
        return Region(c for c in self.conditions if symbols_in(c) & self.variables <= symbols)

    def implies(self, formula: Formula) -> bool:
        """True only if the formula holds throughout."""
        return self.about(symbols_in(formula)).implies(formula)

    def extremes(self, e: sympy.Expr) -> Range:
        """Bounds on the expression."""
        return extremes(e, self.about(e.free_symbols))

    def holds_inside(self, need: Formula) -> bool:
        """True only if the need holds, except perhaps at one end of a variable's interval."""
        if self.implies(need):
            return True
        if (u := self._line_of(need)) is None or not isinstance(need, Sign):
            return False
        closed = need.relation == "!=" or self.implies(Sign(need.expression, ">="))
        return closed and (self.implies(Sign(u, ">=")) or self.implies(Sign(u, "<=")))

    def slopes(self, e: sympy.Expr, z: sympy.Symbol) -> Range:
        """Bounds on (e(a) - e(b)) / (a - b), for values a and b of the only variable z in e."""
        if not e.free_symbols & self.variables <= {z}:
            raise Undecided("an entry depends on several variables")
        needs, rough = list[Formula](), list[Formula]()
        e = substitute(e, {}, needs)
        slope = substitute(e.diff(z), {}, rough)
        # A continuous function may lack a derivative at single points.
        if not all(map(self.holds_inside, needs)) or not all(
            self._line_of(need) is not None or self.implies(need) for need in dict.fromkeys(rough)
        ):
            raise Undecided("an entry may have a pole")
        low, high = extremes(slope, self.about({z}))
        jumps = [jump for term in sympy.Add.make_args(e) for jump in self._jumps(term, z)]
        return (
            low if all(self.implies(Sign(jump, ">=")) for jump in jumps) else -sympy.oo,
            high if all(self.implies(Sign(jump, "<=")) for jump in jumps) else sympy.oo,
        )

    def _line_of(self, need: Formula) -> sympy.Expr | None:
        """The u, affine in one variable and not constant, such that the need is about u = 0 alone."""
        if not isinstance(need, Sign) or need.relation not in (">", "!="):
            return None
        u = need.expression
        while u.is_Pow or u.is_Mul or isinstance(u, inert.Abs):
            if u.is_Mul:
                constant, rest = u.as_independent(*self.variables)
                if constant == 1 or not self.implies(Sign(constant, "!=")):
                    return None
            u = rest if u.is_Mul else u.args[0]
        return u if self._root(u) else None

    def _root(self, u: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr] | None:
        """The zero and the slope of a u that is affine in one variable and not constant."""
        held = list(u.free_symbols & self.variables)
        form = Shapes(held).quadratic(u) if len(held) == 1 else None
        if not form or (0, 0) in form or (0,) not in form or not self.implies(Sign(form[0,], "!=")):
            return None
        return -form.get((), sympy.S.Zero) / form[0,], form[0,]

    def _jumps(self, term: sympy.Expr, z: sympy.Symbol) -> list[sympy.Expr]:
        """Positive multiples of the jumps of a term as z rises."""
        steps = [step for step in term.atoms(inert.sign, inert.Inverse) if step.has(z)]
        if not steps:
            return []
        if steps[1:] or not isinstance(steps[0], inert.sign) or not (root := self._root(steps[0].args[0])):
            raise Undecided("the jumps of an entry could not be placed")
        below, at, above = (
            substitute(inert.rebuilt(term, {steps[0]: sympy.Integer(side)}), {z: root[0]})
            for side in (-1, 0, 1)
        )
        return [root[1] * (at - below), root[1] * (above - at)]
