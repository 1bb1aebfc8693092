"""Proved bounds on an expression throughout a region, and on its slopes in one variable.

Interval arithmetic gives a first bound, which may be wide. z3 can only answer yes or no, so that bound is
narrowed by bisection over the numbers of three significant digits, with one question for each.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import sympy

from vqep.expressions.atoms import inert
from vqep.expressions.atoms.base import atom_in_sympy
from vqep.verification.proofs.checker.intervals import ends
from vqep.verification.proofs.checker.logic import Formula, Sign, Undecided, symbols_in
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.signs import Region
from vqep.verification.proofs.checker.substitution import substitute
from vqep.verification.proofs.deadline import within

# The numbers of three digits from 1e-30 to 1e30 have the ranks 1, 2, ..., their opposites have the ranks
# -1, -2, ..., and 0 has the rank 0. A decade holds the digits 100 to 999.
_PER_DECADE = 900
_DECADES = 60
_RANKS = range(-_PER_DECADE * _DECADES, _PER_DECADE * _DECADES + 1)
# An interval's end is often sharp, or short of a round number by its own rounding. So this many numbers
# above a known bound are tried in turn, which usually saves the bisection.
_TRIED_IN_TURN = 2
# One search asks z3 nearly twenty questions, so each gets little time. An unanswered one widens the bound.
_SECONDS_A_QUESTION = 0.5


class Range(NamedTuple):
    """A proved lower and upper bound. Either may be infinite."""

    low: sympy.Expr
    high: sympy.Expr


UNBOUNDED = Range(-sympy.oo, sympy.oo)


def _number_of_rank(rank: int) -> sympy.Rational:
    """The number of three digits that has this rank. It increases with the rank."""
    decade, offset = divmod(abs(rank) - 1, _PER_DECADE)
    digits = 100 + offset
    exponent = decade - _DECADES // 2
    return sympy.sign(rank) * digits * sympy.Integer(10) ** (exponent - 2)


def largest(holds: Callable[[sympy.Rational], bool], known: sympy.Expr = -sympy.oo) -> sympy.Expr:
    """The largest number of three digits that is found to be a lower bound, or -oo if there is none.

    Args:
        holds: tries to prove that a number is a lower bound.
        known: a lower bound that is proved already. No number up to it is tried.
    """

    def exceeds_known(rank: int) -> bool:
        return bool(_number_of_rank(rank) > known)

    def fails(rank: int) -> bool:
        return not holds(_number_of_rank(rank))

    # Both searches give the position in `_RANKS` of the first number that passes their test.
    first_unknown = bisect_left(_RANKS, True, key=exceeds_known)
    first_untried = min(first_unknown + _TRIED_IN_TURN, len(_RANKS))
    for position in range(first_unknown, first_untried):
        if fails(_RANKS[position]):
            first_failure = position
            break
    else:
        first_failure = bisect_left(_RANKS, True, first_untried, key=fails)
    if first_failure == 0:
        return -sympy.oo
    return _number_of_rank(_RANKS[first_failure - 1])


def rounded_down(number: sympy.Expr) -> sympy.Expr:
    """A rational or infinite number, rounded down to three digits."""
    return largest(lambda _: False, known=number)


def enclosure(expression: sympy.Expr, region: Region) -> Range:
    """Bounds on the expression in the region by interval arithmetic alone, which is quick and may be wide."""
    if expression.is_Rational:
        return Range(expression, expression)
    low, high = UNBOUNDED
    with suppress(Undecided):
        interval = region.intervals(expression)
        # An infinite end has no exact value, and must not cost us the other end.
        with suppress(Undecided):
            low = ends(interval.a)[0]
        high = ends(interval.b)[1]
    return Range(low, high)


def extremes(expression: sympy.Expr, region: Region) -> Range:
    """Bounds on the expression in the region: those of `enclosure`, narrowed by z3."""
    if expression.is_Rational:
        return Range(expression, expression)

    def is_lower_bound(side: int, bound: sympy.Expr) -> bool:
        with suppress(Undecided):
            claim = Sign(side * expression - bound, ">=")
            return within(_SECONDS_A_QUESTION, partial(region.implies, claim))
        return False

    wide = enclosure(expression, region)
    low = largest(partial(is_lower_bound, 1), known=wide.low)
    # An upper bound is the opposite of a lower bound on the opposite.
    high = -largest(partial(is_lower_bound, -1), known=-wide.high)
    return Range(low, high)


def discontinuities(expression: sympy.Basic) -> list[sympy.Expr]:
    """The calls in the expression, such as sign(u), of functions that may jump within their domain."""
    calls = []
    for call in expression.atoms(inert.Inert):
        atom = atom_in_sympy(type(call).__name__)
        # Analytic functions are continuous, and so are maxima and minima. A call with no atom is a bracket.
        if atom is not None and not atom.analytic and not atom.is_extremum:
            calls.append(call)
    return calls


class _Line(NamedTuple):
    """The function slope * (z - root) of one variable z, with a slope that is not 0."""

    root: sympy.Expr
    slope: sympy.Expr


class Hull:
    """Conditions under which each variable ranges over an interval, whatever the other symbols are.

    Attributes:
        conditions: what is known of the variables and of the other symbols.
        variables: the symbols that depend on the point. The others stand for constants.
    """

    def __init__(self, conditions: Iterable[Formula], variables: Iterable[sympy.Symbol]) -> None:
        self.conditions = tuple(dict.fromkeys(conditions))
        self.variables = set(variables)

    def about(self, symbols: set[sympy.Symbol]) -> Region:
        """The region, without the conditions on other variables, which would only slow z3 down."""
        relevant = []
        for condition in self.conditions:
            its_variables = symbols_in(condition) & self.variables
            if its_variables <= symbols:
                relevant.append(condition)
        return Region(relevant)

    def implies(self, formula: Formula) -> bool:
        """True only if the formula holds throughout."""
        return self.about(symbols_in(formula)).implies(formula)

    def implies_all(self, formulas: Iterable[Formula]) -> bool:
        """True only if each of the formulas holds throughout. A repeated one is examined once."""
        return all(self.implies(formula) for formula in dict.fromkeys(formulas))

    def extremes(self, expression: sympy.Expr) -> Range:
        """Bounds on the values of the expression."""
        return extremes(expression, self.about(expression.free_symbols))

    def holds_inside(self, need: Formula) -> bool:
        """True only if the condition holds, except perhaps at one end of a variable's interval.

        That admits log(z) on [0, 1], and refuses 1/z on [-1, 1].
        """
        if self.implies(need):
            return True
        affine = self._affine_with_same_zero(need)
        if affine is None or not isinstance(need, Sign):
            return False
        # A need e > 0 fails at that zero alone only if e is never negative.
        if need.relation == ">" and not self.implies(Sign(need.expression, ">=")):
            return False
        # An affine function that keeps its sign on an interval can vanish only at an end.
        return self.implies(Sign(affine, ">=")) or self.implies(Sign(affine, "<="))

    def slopes(self, expression: sympy.Expr, z: sympy.Symbol) -> Range:
        """Bounds on (e(a) - e(b)) / (a - b), for values a and b of the only variable z in the expression e.

        By the mean value theorem, bounds on e' are such bounds if e is continuous on the interval and
        differentiable at all but finitely many points. A jump upwards keeps the lower bound and makes the
        upper one infinite, and a jump downwards does the reverse. Raises `Undecided` if e may have a pole.
        """
        if not expression.free_symbols & self.variables <= {z}:
            raise Undecided("an entry depends on several variables")
        value_needs: list[Formula] = []
        derivative_needs: list[Formula] = []
        expression = substitute(expression, {}, value_needs)
        derivative = substitute(expression.diff(z), {}, derivative_needs)
        has_value = all(self.holds_inside(need) for need in value_needs)
        if not has_value or not self._hold_but_at_single_points(derivative_needs):
            raise Undecided("an entry may have a pole")

        low, high = extremes(derivative, self.about({z}))
        jumps = []
        for term in sympy.Add.make_args(expression):
            jumps += self._jumps(term, z)
        if not all(self.implies(Sign(jump, ">=")) for jump in jumps):
            low = -sympy.oo
        if not all(self.implies(Sign(jump, "<=")) for jump in jumps):
            high = sympy.oo
        return Range(low, high)

    def _hold_but_at_single_points(self, needs: Iterable[Formula]) -> bool:
        """True only if each of a derivative's needs holds throughout, or is about a single point."""
        for need in dict.fromkeys(needs):
            if self._affine_with_same_zero(need) is None and not self.implies(need):
                return False
        return True

    def _affine_with_same_zero(self, need: Formula) -> sympy.Expr | None:
        """For a need e > 0 or e != 0, a function u with the same single zero as e; else None.

        u is affine in one variable, and is not constant.
        """
        if not isinstance(need, Sign) or need.relation not in (">", "!="):
            return None
        # Powers, absolute values and constant factors other than 0 do not move a zero, so peel them off.
        u = need.expression
        while u.is_Pow or u.is_Mul or isinstance(u, inert.Abs):
            if u.is_Mul:
                constant, u = u.as_independent(*self.variables)
                if constant == 1 or not self.implies(Sign(constant, "!=")):
                    return None
            else:
                u = u.args[0]
        if self._as_line(u) is None:
            return None
        return u

    def _as_line(self, u: sympy.Expr) -> _Line | None:
        """The root and the slope of u, if it is affine in one variable and is not constant."""
        its_variables = list(u.free_symbols & self.variables)
        if len(its_variables) != 1:
            return None
        # The keys of the coefficients of 1, z and z^2 are (), (0,) and (0, 0).
        coefficients = Shapes(its_variables).quadratic(u)
        if not coefficients or (0, 0) in coefficients or (0,) not in coefficients:
            return None
        slope = coefficients[(0,)]
        if not self.implies(Sign(slope, "!=")):
            return None
        intercept = coefficients.get((), sympy.S.Zero)
        return _Line(-intercept / slope, slope)

    def _jumps(self, term: sympy.Expr, z: sympy.Symbol) -> list[sympy.Expr]:
        """Positive multiples of the jumps of a term as z rises.

        Raises `Undecided` unless the term is continuous but for one sign(u), with u affine in z.
        """
        steps = [call for call in discontinuities(term) if call.has(z)]
        if not steps:
            return []
        step = steps[0]
        line = None
        if len(steps) == 1 and isinstance(step, inert.sign):
            line = self._as_line(step.args[0])
        if line is None:
            raise Undecided("the jumps of an entry could not be placed")

        def at_root(value_of_sign: int) -> sympy.Expr:
            branch = inert.rebuilt(term, {step: sympy.Integer(value_of_sign)})
            return substitute(branch, {z: line.root})

        below = at_root(-1)
        at = at_root(0)
        above = at_root(1)
        # Under a negative slope the sign runs from 1 to -1 as z rises, which reverses both jumps.
        return [line.slope * (at - below), line.slope * (above - at)]
