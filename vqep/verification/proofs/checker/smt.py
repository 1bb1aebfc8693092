"""Questions to z3, put so that "no such point" is always true of the real formulas.

z3 decides systems of polynomial inequalities over the reals. Any other term becomes a new variable, together
with facts that its true value satisfies. A real point at which the formulas are defined and hold thus gives a
solution of z3's system. So if that system has no solution, there is no such point. The converse fails where
the facts only bound a term.
"""

from __future__ import annotations

import operator
import time
from collections.abc import Iterable
from contextlib import suppress
from contextvars import ContextVar
from decimal import Decimal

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
# u^(p/q) is written as polynomial equations only up to these sizes of p and q, since z3's time grows steeply
# with the degree. Beyond them z3 learns little more than its sign.
LARGEST_POWER = 64
LARGEST_ROOT = 12
# The precision of the fractions between which a constant such as log(2) is put. Longer ones slow z3 down.
CONSTANT_BITS = 96
# z3 takes its time limit in milliseconds, as an integer of 32 bits. This many seconds still fit.
LONGEST_SECONDS = 1e6
OUT_OF_TIME = "the time limit was reached"

# When the work in hand must end, on `time.monotonic`.
DEADLINE: ContextVar[float] = ContextVar("deadline", default=float("inf"))


def satisfy(formulas: Iterable[Formula], seconds: float) -> dict[sympy.Symbol, sympy.Expr] | None:
    """None if no real point satisfies all the formulas, and otherwise z3's point.

    Terms that are not algebraic are only bounded, so a point has to be checked before it is believed.
    Raises `Undecided` if there is no answer within `seconds`, or by the `DEADLINE`.
    """
    translation = Translation()
    solver = z3.Solver(ctx=translation.context)
    # The facts are complete only when all the formulas have been translated.
    assertions = [translation.formula(formula) for formula in formulas]
    solver.add(*assertions, *translation.facts)

    seconds = min(seconds, DEADLINE.get() - time.monotonic(), LONGEST_SECONDS)
    if seconds <= 0:
        raise Undecided(OUT_OF_TIME)
    milliseconds = int(1000 * seconds) + 1
    # Ctrl-C is left to Python.
    solver.set(timeout=milliseconds, ctrl_c=False)
    answer = solver.check()
    if answer == z3.unsat:
        return None
    if answer != z3.sat:
        raise Undecided("z3 found no answer within the time limit")

    model = solver.model()
    point = {}
    for expression, term in translation.terms.items():
        if expression.is_Symbol:
            # Completion gives a value even to a variable that z3 did not need to fix.
            point[expression] = number_of(model.eval(term, model_completion=True))
    return point


def number_of(value: z3.ArithRef) -> sympy.Expr:
    """A real algebraic number of z3 as one of sympy."""
    if z3.is_rational_value(value):
        # Unlike int, Decimal converts to and from text at any length.
        parts = [int(Decimal(part)) for part in value.as_string().split("/")]
        return sympy.Rational(*parts)
    # z3 lists the coefficients from the constant one and counts the roots from 1; sympy does neither.
    coefficients = [number_of(coefficient) for coefficient in reversed(value.poly())]
    polynomial = sympy.Poly(coefficients, sympy.Symbol("t"))
    return sympy.rootof(polynomial, value.index() - 1)


def without_root(expression: sympy.Expr) -> sympy.Expr:
    """An expression of the same sign, without the root if it is a multiple of u^(1/q) - r with r > 0.

    That has the sign of u - r^q, since t^q increases for t >= 0. A bound on a norm thus costs z3 no variable.
    """
    if not (expression.is_Add and expression.free_symbols):
        return expression
    constant, term = expression.as_independent(*expression.free_symbols, as_Add=True)
    factor, root = term.as_coeff_Mul()
    is_root = root.is_Pow and root.exp.is_Rational and root.exp.p == 1
    if not is_root or root.exp.q > LARGEST_ROOT:
        return expression
    with suppress(Undecided):
        radius = -constant / factor
        if Intervals().signs(radius) == {1}:
            difference = root.base - radius**root.exp.q
            if factor > 0:
                return difference
            return -difference
    return expression


def elementary_facts(function: type, u: z3.ArithRef, value: z3.ArithRef) -> list[z3.BoolRef]:
    """Polynomial inequalities that value = function(u) satisfies wherever it is defined.

    A function that is not listed gets none, which can only cost a proof.
    """
    has_sign_of_u = [(value > 0) == (u > 0), (value < 0) == (u < 0)]
    if function is inert.sech:
        # From 1 + u^2/2 <= cosh(u) <= exp(u^2/2), and exp(-t) >= 1 - t.
        return [value > 0, value * (2 + u * u) <= 2, 2 * value >= 2 - u * u]
    if function is inert.erf:
        # Its slope is at most 2/sqrt(pi), whose square is below 4/3.
        return [*has_sign_of_u, value > -1, value < 1, 3 * value * value <= 4 * u * u]
    facts = {
        # exp lies above its tangent at 0. The last fact is exp(-u) >= 1 - u, multiplied by exp(u).
        inert.exp: [value > 0, value >= 1 + u, value * (1 - u) <= 1],
        # log lies below its tangent at 1. The last fact is log(1/u) <= 1/u - 1, multiplied by -u.
        inert.log: [z3.Implies(u > 0, z3.And(value <= u - 1, value * u >= u - 1))],
        # |sin(u)| <= |u|.
        inert.sin: [value >= -1, value <= 1, value * value <= u * u],
        # cos(u) = 1 - 2 sin(u/2)^2 >= 1 - u^2/2.
        inert.cos: [value >= -1, value <= 1, 2 * value >= 2 - u * u],
        # The series of cosh starts with 1 + u^2/2, and has no negative term.
        inert.cosh: [2 * value >= 2 + u * u],
        inert.sinh: has_sign_of_u,
        inert.atan: has_sign_of_u,
        inert.tanh: [*has_sign_of_u, value > -1, value < 1],
    }
    return facts.get(function, [])


class Translation:
    """Turns sympy terms into z3 terms.

    z3's division and powers are never used, since they take arbitrary values outside their domains. A
    quotient, root or transcendental term is a new variable instead.

    Attributes:
        context: a z3 context of its own, because threads must not share one.
        terms: the z3 term of each expression so far, so that equal expressions get the same variable.
        facts: what is known of the new variables. Each fact holds wherever its term is defined.
    """

    def __init__(self) -> None:
        self.context = z3.Context()
        self.terms: dict[sympy.Expr, z3.ArithRef] = {}
        self.facts: list[z3.BoolRef] = []

    def formula(self, formula: Formula) -> z3.BoolRef:
        """The z3 form of a formula."""
        if isinstance(formula, Sign):
            compare = COMPARE[formula.relation]
            return compare(self.term(without_root(formula.expression)), 0)
        parts = [self.formula(part) for part in formula.parts]
        # The context is named because there may be no part to take it from.
        if isinstance(formula, AllOf):
            return z3.And(*parts, self.context)
        return z3.Or(*parts, self.context)

    def term(self, expression: sympy.Expr) -> z3.ArithRef:
        """The z3 form of an expression."""
        if expression not in self.terms:
            if time.monotonic() > DEADLINE.get():
                raise Undecided(OUT_OF_TIME)
            self.terms[expression] = self._translate(expression)
        return self.terms[expression]

    def _translate(self, expression: sympy.Expr) -> z3.ArithRef:
        """A z3 term that equals the expression if it is piecewise polynomial, and else a new variable."""
        if expression.is_Rational:
            # Unlike int, Decimal converts to and from text at any length.
            return z3.RealVal(f"{Decimal(expression.p)}/{Decimal(expression.q)}", self.context)
        if expression.is_Add:
            return z3.Sum([self.term(summand) for summand in expression.args])
        if expression.is_Mul:
            return z3.Product([self.term(factor) for factor in expression.args])
        if expression.is_Pow and expression.exp.is_Integer and 0 < expression.exp <= LARGEST_POWER:
            return z3.Product([self.term(expression.base)] * int(expression.exp))
        if isinstance(expression, inert.Max | inert.Min):
            return self._extreme(expression)
        if isinstance(expression, inert.Abs | inert.sign):
            return self._by_sign(expression)
        if isinstance(expression, inert.Bracket):
            return self.term(expression.args[0])
        return self._new_variable(expression)

    def _extreme(self, call: sympy.Expr) -> z3.ArithRef:
        """A maximum or a minimum, as a chain of comparisons."""
        extreme = self.term(call.args[0])
        for argument in call.args[1:]:
            branch = self.term(argument)
            if isinstance(call, inert.Max):
                extreme = z3.If(extreme >= branch, extreme, branch)
            else:
                extreme = z3.If(extreme <= branch, extreme, branch)
        return extreme

    def _by_sign(self, call: sympy.Expr) -> z3.ArithRef:
        """abs(u) or sign(u), by the three cases of the sign of u. They are u and 1 times that sign."""
        u = self.term(call.args[0])
        if isinstance(call, inert.Abs):
            factor = u
        else:
            factor = self.term(sympy.S.One)
        return z3.If(u > 0, factor, z3.If(u < 0, -factor, self.term(sympy.S.Zero)))

    def _new_variable(self, expression: sympy.Expr) -> z3.ArithRef:
        """A variable that stands for the expression. What is known of its value is added to the facts."""
        value = z3.FreshReal("t", self.context)
        if isinstance(expression, inert.Inverse):
            u = self.term(expression.args[0])
            self.facts.append(z3.If(u == 0, value == 0, value * u == 1))
        elif not expression.is_Symbol:
            facts = self._algebraic_facts(expression, value)
            if not facts:
                facts = self._bounding_facts(expression, value)
            self.facts += facts
        return value

    def _algebraic_facts(self, expression: sympy.Expr, value: z3.ArithRef) -> list[z3.BoolRef]:
        """Equations for the value of a polynomial's root or of a power u^(p/q). Empty for anything else."""
        if isinstance(expression, sympy.CRootOf):
            # Horner's scheme. The bounds then tell this root from the others.
            polynomial = 0
            for coefficient in expression.poly.all_coeffs():
                polynomial = polynomial * value + self.term(coefficient)
            return [polynomial == 0, *self._bounding_facts(expression, value)]
        if not (expression.is_Pow and expression.exp.is_Rational):
            return []
        p = expression.exp.p
        q = expression.exp.q
        if abs(p) > LARGEST_POWER or q > LARGEST_ROOT:
            return []
        u = self.term(expression.base)
        if p == 1:
            # Nothing is said for u < 0, where the root has no value, so that the fact excludes no u.
            return [z3.Implies(u >= 0, z3.And(value >= 0, z3.Product([value] * q) == u))]
        # u^(p/q) = (u^(1/q))^p, and all such powers of u share the variable for that root.
        if q == 1:
            root = u
        else:
            root = self.term(sympy.Pow(expression.base, sympy.S.One / q, evaluate=False))
        root_power = z3.Product([root] * abs(p))
        if p > 0:
            return [value == root_power]
        return [z3.Implies(root != 0, value * root_power == 1)]

    def _bounding_facts(self, expression: sympy.Expr, value: z3.ArithRef) -> list[z3.BoolRef]:
        """Inequalities for the value of an expression that has no polynomial equation. There may be none."""
        if expression.is_Float or expression in (sympy.I, sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            raise Undecided(f"{brief(expression)} is not an exact real number")
        with suppress(Undecided):
            low, high = ends(Intervals(bits=CONSTANT_BITS)(expression))
            if not expression.free_symbols:
                return [value >= self.term(low), value <= self.term(high)]
        if not expression.args:
            return []
        u = self.term(expression.args[0])
        if expression.is_Pow:
            # Whatever the exponent, a power of u > 0 is positive, and one of 0 is 0 or 1 if it has a value.
            return [z3.Implies(u > 0, value > 0), z3.Implies(u == 0, value >= 0)]
        return elementary_facts(expression.func, u, value)
