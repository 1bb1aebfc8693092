"""Exact signs: of a number, and of an expression throughout a region.

Three means are used, the cheapest first. An interval that holds the value can show that it is positive or
negative. An identity can show that it is 0. And z3 can show that no point has the opposite sign.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache

import sympy

from vqep.expressions.atoms import inert

from .intervals import DEFAULT_BITS, Intervals
from .logic import SIGNS, AllOf, Formula, Sign, Undecided, brief, negation, symbols_in
from .smt import satisfy

# The time that z3 gets for one sign. A proof asks for many, and one that is hard must not use up its limit.
SIDE_QUESTION_SECONDS = 2.0
# The precisions at which a number is enclosed in turn. The last separates about 10^-1800 from 0.
SIGN_BITS = (DEFAULT_BITS, 768, 6144)
# The same numbers come up in the search and in the check. The limit only keeps the memory bounded.
REMEMBERED_SIGNS = 4096
# Factoring has no time limit of its own, so it is tried only on expressions of fewer operations than this.
FACTORING_OPERATIONS = 300
# Under a logarithm, prime factors are sought up to this size. To miss one can only cost a proof.
LARGEST_TRIAL_DIVISOR = 1000


def rational_sign(number: int | Fraction) -> int:
    """The sign of an integer or a fraction: -1, 0 or 1."""
    if number > 0:
        return 1
    if number < 0:
        return -1
    return 0


@lru_cache(maxsize=REMEMBERED_SIGNS)
def sign_of(number: sympy.Expr) -> int:
    """The sign of an expression without symbols: -1, 0 or 1. Raises `Undecided` if it cannot be told."""
    if number.is_Rational:
        return rational_sign(number.p)
    for bits in SIGN_BITS:
        signs = Intervals(bits=bits).signs(number)
        if len(signs) == 1:
            return signs.pop()
        # A number that the first precision cannot separate from 0 is likely to be 0, which more bits would
        # not show. So algebra comes before them.
        if bits == SIGN_BITS[0] and is_provably_zero(number):
            return 0
    raise Undecided(f"the sign of {brief(number)} could not be decided")


def is_provably_zero(number: sympy.Expr) -> bool:
    """True only if the number is 0: by multiplying out, or because z3 finds that it cannot be otherwise."""
    with suppress(Undecided):
        return vanishes(number) or satisfy([Sign(number, "!=")], SIDE_QUESTION_SECONDS) is None
    return False


def vanishes(expression: sympy.Expr) -> bool:
    """Whether multiplying out shows the expression to be zero wherever it is defined."""
    expanded = sympy.expand(expression)
    if expanded.has(inert.exp, inert.log, inert.Bracket):
        expanded = sympy.expand(separated(expanded, {}))
    if expanded == 0:
        return True
    # A quotient is 0 where its numerator is.
    numerator, _ = sympy.together(expanded).as_numer_denom()
    return sympy.expand(numerator) == 0


def separated(expression: sympy.Expr, symbol_for: dict[sympy.Expr, sympy.Symbol]) -> sympy.Expr:
    """The expression with its brackets opened and the laws of exp and log applied, so that terms can cancel.

    exp(a + 2*b) becomes A*B^2, where the new positive symbols A and B stand for exp(a) and exp(b). They are
    kept in `symbol_for`, under a and b. What is 0 for all positive A and B is 0 for those values too.
    """
    is_whole_power = expression.is_Pow and expression.exp.is_Integer
    if expression.is_Add or expression.is_Mul or is_whole_power:
        return expression.func(*[separated(argument, symbol_for) for argument in expression.args])
    if isinstance(expression, inert.Bracket):
        return expression.args[0]
    if isinstance(expression, inert.exp):
        factors = []
        for term in sympy.Add.make_args(expression.args[0]):
            coefficient, rest = term.as_coeff_Mul()
            symbol = symbol_for.setdefault(rest, sympy.Dummy(positive=True))
            factors.append(symbol**coefficient)
        return sympy.Mul(*factors)
    if isinstance(expression, inert.log):
        return separated_logarithm(expression)
    return expression


def separated_logarithm(logarithm: sympy.Expr) -> sympy.Expr:
    """The logarithm of a product as a sum, such as 2*log(2) + log(3) for log(12).

    log(a^p b) = p log(a) + log(b) needs a and b to be positive. So the logarithm stays as it is unless every
    factor is a power of a positive fraction or of an exponential.
    """
    powers = []
    for factor in sympy.Mul.make_args(logarithm.args[0]):
        if factor.is_Pow:
            base, exponent = factor.args
        else:
            base = factor
            exponent = sympy.S.One
        is_positive = isinstance(base, inert.exp) or (base.is_Rational and base > 0)
        if not is_positive:
            return logarithm
        powers.append((base, exponent))

    terms = []
    for base, exponent in powers:
        if base.is_Rational:
            multiplicities = sympy.factorrat(base, limit=LARGEST_TRIAL_DIVISOR)
        else:
            multiplicities = {base: 1}
        for divisor, multiplicity in multiplicities.items():
            terms.append(exponent * multiplicity * inert.log(divisor))
    return sympy.Add(*terms)


def is_true(formula: Formula) -> bool:
    """The truth of a formula without symbols. Raises `Undecided` if a sign cannot be told."""
    if isinstance(formula, Sign):
        return sign_of(formula.expression) in SIGNS[formula.relation]
    if isinstance(formula, AllOf):
        return all(is_true(part) for part in formula.parts)
    return any(is_true(part) for part in formula.parts)


class Region:
    """The points that satisfy some conditions.

    Attributes:
        conditions: the formulas that hold in the region.
        intervals: evaluates over a box that holds the region, made from the conditions that bound one symbol.
    """

    def __init__(self, conditions: Iterable[Formula] = ()) -> None:
        self.conditions = tuple(conditions)
        self.intervals = Intervals()
        for condition in self.conditions:
            if isinstance(condition, Sign) and len(condition.expression.free_symbols) == 1:
                self._narrow_box(condition)

    def _narrow_box(self, condition: Sign) -> None:
        """Narrow the box by a condition on one symbol, if its expression is slope * symbol + constant."""
        (symbol,) = condition.expression.free_symbols
        constant, term = condition.expression.as_independent(symbol, as_Add=True)
        slope, rest = term.as_coeff_Mul()
        if rest != symbol or not slope.is_Rational:
            return
        # The expression is slope * (symbol - root). These are the signs that symbol - root may have.
        root = -constant / slope
        sides = SIGNS[condition.relation]
        if not slope > 0:
            sides = {-side for side in sides}
        low = root
        if -1 in sides:
            low = -sympy.oo
        high = root
        if 1 in sides:
            high = sympy.oo
        self.intervals.narrow(symbol, low, high)

    def within(self, conditions: Iterable[Formula]) -> Region:
        """The part of the region where further conditions hold."""
        return Region((*self.conditions, *conditions))

    def implies(self, formula: Formula) -> bool:
        """True only if the formula holds at every point of the region where its terms are defined.

        The means are tried from the cheapest, and one that raises `Undecided` passes the question on.
        """
        with suppress(Undecided):
            if not symbols_in(formula):
                return is_true(formula)
        with suppress(Undecided):
            # What holds throughout the box holds in the region, which is a part of it.
            answer = self.intervals.truth(formula)
            if answer is not None:
                return answer
        if isinstance(formula, AllOf):
            return all(self.implies(part) for part in formula.parts)
        with suppress(Undecided):
            if isinstance(formula, Sign) and self._holds_when_factored(formula):
                return True
        with suppress(Undecided):
            # The formula holds throughout the region if no point of it satisfies the negation.
            return satisfy([*self.conditions, negation(formula)], SIDE_QUESTION_SECONDS) is None
        return False

    def _holds_when_factored(self, statement: Sign) -> bool:
        """True only if the statement holds in the region, as seen from the factors of its expression.

        Intervals cannot tell the sign of u^2 - 2 u v + v^2, but they can that of (u - v)^2.
        """
        if sympy.count_ops(statement.expression) >= FACTORING_OPERATIONS:
            return False
        factored = sympy.factor(statement.expression)
        if self.intervals.truth(Sign(inert.rebuilt(factored), statement.relation)):
            return True
        # z3 does not know that exp(a + b) = exp(a) exp(b), so it would miss a zero that rests on that.
        allows_zero = 0 in SIGNS[statement.relation]
        return allows_zero and factored.has(inert.exp) and vanishes(factored)

    def require(self, formula: Formula, what: str) -> None:
        """Raise `Undecided` unless the formula holds throughout the region. `what` names who needs it."""
        if not self.implies(formula):
            raise Undecided(f"{what} needs {formula}, which could not be established")
