"""Outward-rounded evaluation of an expression over a box.

Each operation takes intervals that hold its arguments to an interval that holds all of its values there. By
induction on the expression, the result holds every value that the expression takes on the box. It may hold
more, since two occurrences of a symbol vary independently: u - u on [0, 1] gives [-1, 1].

The arithmetic is mpmath's. An interval v has the lower end `v.a` and the upper end `v.b`, which are intervals
of one point themselves, and may be infinite.

The *inert* functions are stand-ins for sympy's exp, Max and so on, which sympy can hold but not rewrite.
"""

from __future__ import annotations

import operator
from collections.abc import Mapping
from functools import cache, reduce
from itertools import count
from typing import TypeAlias

import sympy
from mpmath.ctx_iv import MPIntervalContext, ivmpf
from mpmath.libmp import mpi_atan, to_rational

from vqep.expressions.atoms import inert

from .logic import SIGNS, AllOf, Formula, Sign, Undecided, brief

Interval: TypeAlias = ivmpf
# The lower and the upper bound of each symbol.
Bounds = Mapping[sympy.Symbol, tuple[sympy.Expr, sympy.Expr]]

# The precision unless another is asked for, about 57 digits. More would cost time, and settle closer signs.
DEFAULT_BITS = 192
# mpmath rounds its elementary functions from a few guard bits, so their last bit is not guaranteed. Their
# results are widened by a generous margin of so many bits.
WIDENING_BITS = 12
# An end becomes a fraction only within the sizes 2^-MOST_BITS to 2^MOST_BITS. Beyond them, as for
# exp(-5000^2), its digits would take longer than a proof.
MOST_BITS = 10_000
# The work of exp and sin grows with the length of their argument, so one beyond this size is refused.
LARGEST_ARGUMENT = 2**64


@cache
def interval_context(bits: int) -> MPIntervalContext:
    """A context whose precision never changes, so that threads can share it."""
    context = MPIntervalContext()
    context.prec = bits
    return context


def ends(interval: Interval) -> tuple[sympy.Rational, sympy.Rational]:
    """Fractions below and above a bounded interval: its ends, unless they would take very many digits.

    Raises `Undecided` if the interval is unbounded, or nearly so.
    """
    largest = interval.ctx.mpf(2) ** MOST_BITS
    if not abs(interval).b < largest:
        raise Undecided("a value could not be bounded")
    # An end of tiny size moves outwards, to the next of -smallest, 0 and smallest.
    smallest = 1 / largest
    zero = interval.ctx.zero
    low = interval.a
    if -smallest < low < 0:
        low = -smallest
    elif 0 < low < smallest:
        low = zero
    high = interval.b
    if 0 < high < smallest:
        high = smallest
    elif -smallest < high < 0:
        high = zero
    return exact_end(low), exact_end(high)


def exact_end(end: Interval) -> sympy.Rational:
    """The fraction that equals an interval of one point."""
    binary_number = end._mpi_[0]
    numerator, denominator = to_rational(binary_number)
    return sympy.Rational(int(numerator), int(denominator))


class Intervals:
    """Encloses the values that an expression takes at those points of a box where it is defined.

    Whether it is defined is a separate question, which `substitute` puts. A symbol that the box does not
    name ranges over the whole line.

    Attributes:
        iv: mpmath's context, which makes the intervals.
        bits: its precision.
    """

    def __init__(self, box: Bounds | None = None, bits: int = DEFAULT_BITS) -> None:
        self.iv = interval_context(bits)
        self.bits = bits
        # A narrow interval around 1, by which mpmath's elementary functions are multiplied.
        self._widening = 1 + self.iv.mpf([-1, 1]) / 2 ** (bits - WIDENING_BITS)
        self._known: dict[sympy.Expr, Interval] = {}
        if box is not None:
            for symbol, (low, high) in box.items():
                self.narrow(symbol, low, high)

    def narrow(self, symbol: sympy.Symbol, low: sympy.Expr, high: sympy.Expr) -> None:
        """Cut a symbol's range down to [low, high], unless that leaves nothing.

        Enclosures that were computed before stay valid, since the box only shrinks.
        """
        current = self(symbol)
        start = current.a
        if low != -sympy.oo:
            start = max(start, self(low).a)
        stop = current.b
        if high != sympy.oo:
            stop = min(stop, self(high).b)
        if start <= stop:
            self._known[symbol] = self.iv.mpf([start, stop])

    def __call__(self, expression: sympy.Expr) -> Interval:
        """An interval that holds the values of the expression. Raises `Undecided` if no rule gives one."""
        if expression not in self._known:
            self._known[expression] = self._enclose(expression)
        return self._known[expression]

    def signs(self, expression: sympy.Expr) -> set[int]:
        """The signs, among -1, 0 and 1, that the expression may take."""
        value = self(expression)
        possible = set()
        if value.a < 0:
            possible.add(-1)
        if value.a <= 0 <= value.b:
            possible.add(0)
        if value.b > 0:
            possible.add(1)
        return possible

    def truth(self, formula: Formula) -> bool | None:
        """True if the formula holds throughout the box, False if it fails throughout, None if unsettled."""
        if isinstance(formula, Sign):
            possible = self.signs(formula.expression)
            allowed = SIGNS[formula.relation]
            if possible.issubset(allowed):
                return True
            if possible.isdisjoint(allowed):
                return False
            return None
        answers = {self.truth(part) for part in formula.parts}
        # One false part settles a conjunction, and one true part a disjunction.
        if isinstance(formula, AllOf):
            decisive = False
        else:
            decisive = True
        if decisive in answers:
            return decisive
        if None in answers:
            return None
        return not decisive

    def _enclose(self, expression: sympy.Expr) -> Interval:
        """Enclose an expression by the rule for its outermost operation."""
        iv = self.iv
        if expression.is_Rational:
            return iv.mpf(expression.p) / expression.q
        if expression.is_Symbol:
            return iv.mpf(["-inf", "inf"])
        if expression is sympy.pi:
            return iv.pi * self._widening
        if isinstance(expression, sympy.CRootOf) and expression.is_real:
            # sympy gives a fraction that is within this error of the root.
            error = sympy.Rational(1, 2**self.bits)
            return self(expression.eval_rational(error)) + iv.mpf([-1, 1]) * self(error)
        if expression.is_Add:
            return reduce(operator.add, map(self, expression.args))
        if expression.is_Mul:
            return reduce(operator.mul, map(self, expression.args))
        if expression.is_Pow:
            return self._power(self(expression.base), expression.exp)
        return self._enclose_call(expression)

    def _enclose_call(self, call: sympy.Expr) -> Interval:
        """Enclose a call of one of the inert functions."""
        iv = self.iv
        # max and min increase in every argument, so they take ends to ends.
        if isinstance(call, inert.Max):
            branches = [self(argument) for argument in call.args]
            return iv.mpf([max(branch.a for branch in branches), max(branch.b for branch in branches)])
        if isinstance(call, inert.Min):
            branches = [self(argument) for argument in call.args]
            return iv.mpf([min(branch.a for branch in branches), min(branch.b for branch in branches)])
        if isinstance(call, inert.Bracket):
            return self(call.args[0])
        if isinstance(call, inert.Inverse):
            return self._inverse(self(call.args[0]))
        if isinstance(call, inert.sign):
            signs = self.signs(call.args[0])
            return iv.mpf([min(signs), max(signs)])
        if isinstance(call, inert.Abs):
            return abs(self(call.args[0]))
        if isinstance(call, inert.Elementary):
            return self._elementary(type(call).__name__, self(call.args[0]))
        raise Undecided(f"{brief(call)} is not a real expression that can be enclosed")

    def _inverse(self, u: Interval) -> Interval:
        """Enclose the function that is 1/u, and 0 at u = 0."""
        if u.a > 0 or u.b < 0:
            return 1 / u
        # The values are unbounded on each side from which u comes up to 0.
        low = high = "0"
        if u.a < 0:
            low = "-inf"
        if u.b > 0:
            high = "inf"
        return self.iv.mpf([low, high])

    def _power(self, base: Interval, exponent: sympy.Expr) -> Interval:
        """Enclose base^exponent. Unless the exponent is whole, that is exp(exponent log(base))."""
        if exponent.is_Integer:
            return base ** int(exponent)
        if base.b == 0 and self(exponent).a > 0:
            # The power is defined only at the base 0, which has no logarithm.
            return self.iv.mpf(0)
        # Under a fraction a negative base has no value, and so needs no enclosure. Another exponent might be
        # a whole number, and then it would have one.
        if base.a < 0 and not exponent.is_Rational:
            raise Undecided("a power may have a negative base")
        return self._exp(self._log(base) * self(exponent))

    def _elementary(self, name: str, u: Interval) -> Interval:
        """Enclose the elementary function of this name. Raises `Undecided` if it has no rule here."""
        # log is cheap for an argument of any size, and `_exp` tests the size itself.
        if name == "log":
            return self._log(u)
        if name == "exp":
            return self._exp(u)
        self._require_moderate(name, u)
        rules = {
            "sin": self._sin,
            "cos": self._cos,
            "tan": self._tan,
            "asin": self._asin,
            "acos": self._acos,
            "atan": self._atan,
            "sinh": self._sinh,
            "cosh": self._cosh,
            "tanh": self._tanh,
            "sech": self._sech,
            "erf": self._erf,
        }
        if name not in rules:
            raise Undecided(f"the function {name} cannot be enclosed")
        return rules[name](u)

    def _require_moderate(self, name: str, u: Interval) -> None:
        """Refuse an argument of the function `name` that has a huge finite end. An infinite one is cheap."""
        for end in (u.a, u.b):
            if LARGEST_ARGUMENT < abs(end) < self.iv.inf:
                raise Undecided(f"the argument of {name} is too large")

    def _log(self, u: Interval) -> Interval:
        """Enclose log on the positive part of u, which is where it is defined."""
        iv = self.iv
        if u.b <= 0:
            raise Undecided("a logarithm or a root has no positive argument")
        positive_part = iv.mpf([max(u.a, iv.mpf(0)), u.b])
        return iv.ln(positive_part) * self._widening

    def _exp(self, u: Interval) -> Interval:
        """Enclose exp(u)."""
        iv = self.iv
        if -iv.inf < u.a < -LARGEST_ARGUMENT:
            # exp is positive and increases, so a huge negative end need not be evaluated.
            upper_argument = max(u.b, iv.mpf(-LARGEST_ARGUMENT))
            return iv.mpf([0, self._exp(upper_argument).b])
        self._require_moderate("exp", u)
        return iv.exp(u) * self._widening

    def _at_most_one_in_size(self, low: Interval, high: Interval) -> Interval:
        """The part of [low, high] in [-1, 1], for a function that is known to stay within that range."""
        iv = self.iv
        return iv.mpf([max(low, -iv.one), min(high, iv.one)])

    def _sin(self, u: Interval) -> Interval:
        value = self.iv.sin(u) * self._widening
        return self._at_most_one_in_size(value.a, value.b)

    def _cos(self, u: Interval) -> Interval:
        value = self.iv.cos(u) * self._widening
        return self._at_most_one_in_size(value.a, value.b)

    def _tan(self, u: Interval) -> Interval:
        return self.iv.tan(u) * self._widening

    def _asin(self, u: Interval) -> Interval:
        """Enclose asin(u) = 2 atan(u / (1 + sqrt(1 - u^2))), a form that has no pole at u = 1 or -1."""
        cosine = self._power(1 - u**2, sympy.S.Half)
        return 2 * self._elementary("atan", u / (1 + cosine))

    def _acos(self, u: Interval) -> Interval:
        return self(sympy.pi) / 2 - self._asin(u)

    def _atan(self, u: Interval) -> Interval:
        # mpmath has this function only for the raw pair of an interval's ends.
        return self.iv.make_mpf(mpi_atan(u._mpi_, self.bits)) * self._widening

    def _sinh(self, u: Interval) -> Interval:
        return (self._exp(u) - self._exp(-u)) / 2

    def _cosh(self, u: Interval) -> Interval:
        return (self._exp(u) + self._exp(-u)) / 2

    def _tanh(self, u: Interval) -> Interval:
        # In this form u occurs once, so the enclosure is tight.
        return 1 - 2 / (self._exp(2 * u) + 1)

    def _sech(self, u: Interval) -> Interval:
        """Enclose sech(u), which is even, and falls from 1 as |u| grows."""
        size = abs(u)
        low = self._sech_at(size.b).a
        high = self._sech_at(size.a).b
        return self.iv.mpf([low, min(high, self.iv.one)])

    def _sech_at(self, t: Interval) -> Interval:
        """Enclose sech(t) = 2 e^-t / (1 + e^-2t) at one number t >= 0, which may be infinite."""
        decay = self._exp(-t)
        return 2 * decay / (1 + decay**2)

    def _erf(self, u: Interval) -> Interval:
        """Enclose erf(u), which increases from -1 to 1."""
        return self._at_most_one_in_size(self._erf_at(u.a).a, self._erf_at(u.b).b)

    def _erf_at(self, t: Interval) -> Interval:
        """Enclose erf(t) at one number t, which may be infinite.

        For t >= 0, erf(t) = 2/sqrt(pi) e^(-t^2) (a_0 + a_1 + ...), with a_0 = t and a_(k+1) = r_k a_k for
        r_k = 2 t^2 / (2k + 3). The ratios fall, so once r_k <= 1/2 the terms after a_k add up to at most a_k.
        """
        iv = self.iv
        if t < 0:
            return -self._erf_at(-t)
        square = t**2
        gaussian = self._exp(-square)
        if square.b > self.bits:
            # The series would be long, and 0 <= 1 - erf(t) <= e^(-t^2) is finer than the precision.
            return 1 - iv.mpf([0, gaussian.b])
        term = t
        total = t
        for k in count():
            ratio = 2 * square / (2 * k + 3)
            # The first test makes the last term a bound on the rest, and the second makes it negligible.
            if ratio.b <= 0.5 and (term * 2**self.bits).a <= total.b:
                break
            term *= ratio
            total += term
        remainder = iv.mpf([0, term.b])
        return 2 / iv.sqrt(self(sympy.pi)) * gaussian * (total + remainder)
