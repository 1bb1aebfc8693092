"""Outward-rounded evaluation of an expression over a box."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, reduce
from itertools import count
from typing import Any

import sympy
from mpmath.ctx_iv import MPIntervalContext
from mpmath.libmp import mpi_atan, to_rational

from vqep.expressions.atoms import inert

from .logic import SIGNS, AllOf, Formula, Sign, Undecided, brief

Interval = Any
Bounds = Mapping[sympy.Symbol, tuple[sympy.Expr, sympy.Expr]]
MOST_BITS = 10_000


@cache
def interval_context(bits: int) -> MPIntervalContext:
    """A context whose precision never changes, so that threads can share it."""
    context = MPIntervalContext()
    context.prec = bits
    return context


def ends(interval: Interval) -> tuple[sympy.Rational, sympy.Rational]:
    """Exact numbers that enclose a bounded interval: its ends, unless they would take very many digits."""
    largest = interval.ctx.mpf(2) ** MOST_BITS
    if not abs(interval).b < largest:
        raise Undecided("a value could not be bounded")
    low, high = interval.a, interval.b
    if 0 < abs(low) < 1 / largest:
        low = -1 / largest if low < 0 else 0 * low
    if 0 < abs(high) < 1 / largest:
        high = 1 / largest if high > 0 else 0 * high
    low, high = (sympy.Rational(*map(int, to_rational(end._mpi_[0]))) for end in (low, high))
    return low, high


class Intervals:
    """Encloses the values that an expression takes at those points of a box where it is defined.

    Whether it is defined is a separate question, which `substitute` puts. A symbol that the box does not
    name ranges over the whole line.
    """

    def __init__(self, box: Bounds | None = None, bits: int = 192) -> None:
        self.iv = iv = interval_context(bits)
        self.bits = bits
        # mpmath rounds its elementary functions from a few guard bits, so their results are widened.
        self._slack = 1 + iv.mpf([-1, 1]) / 2 ** (bits - 12)
        self._known: dict[sympy.Expr, Interval] = {}
        for symbol, (low, high) in (box or {}).items():
            self.narrow(symbol, low, high)

    def narrow(self, symbol: sympy.Symbol, low: sympy.Expr, high: sympy.Expr) -> None:
        """Cut a symbol's range down to [low, high], unless that leaves nothing."""
        old = self(symbol)
        start = old.a if low == -sympy.oo else max(old.a, self(low).a)
        stop = old.b if high == sympy.oo else min(old.b, self(high).b)
        if start <= stop:
            self._known[symbol] = self.iv.mpf([start, stop])

    def __call__(self, expression: sympy.Expr) -> Interval:
        if expression not in self._known:
            self._known[expression] = self._evaluate(expression)
        return self._known[expression]

    def signs(self, expression: sympy.Expr) -> set[int]:
        """The signs that the expression may take."""
        value = self(expression)
        return {s for s, may in ((-1, value.a < 0), (0, value.a <= 0 <= value.b), (1, value.b > 0)) if may}

    def truth(self, formula: Formula) -> bool | None:
        """Whether the formula holds throughout the box, fails throughout it, or (None) is not settled."""
        if isinstance(formula, Sign):
            signs, allowed = self.signs(formula.expression), SIGNS[formula.relation]
            return True if signs <= allowed else None if signs & allowed else False
        answers = {self.truth(part) for part in formula.parts}
        decisive = not isinstance(formula, AllOf)
        return decisive if decisive in answers else None if None in answers else not decisive

    def _evaluate(self, e: sympy.Expr) -> Interval:
        iv = self.iv
        if e.is_Rational:
            return iv.mpf(e.p) / e.q
        if e.is_Symbol:
            return iv.mpf(["-inf", "inf"])
        if e is sympy.pi:
            return iv.pi * self._slack
        if isinstance(e, sympy.CRootOf) and e.is_real:
            error = sympy.Rational(1, 2**self.bits)
            return self(e.eval_rational(error)) + iv.mpf([-1, 1]) * self(error)
        if e.is_Add or e.is_Mul:
            return reduce((lambda a, b: a + b) if e.is_Add else (lambda a, b: a * b), map(self, e.args))
        if e.is_Pow:
            return self._power(self(e.base), e.exp)
        if isinstance(e, inert.Max | inert.Min):
            pick, values = max if isinstance(e, inert.Max) else min, [self(a) for a in e.args]
            return iv.mpf([pick(v.a for v in values), pick(v.b for v in values)])
        if isinstance(e, inert.Bracket):
            return self(e.args[0])
        if isinstance(e, inert.Inverse):
            u = self(e.args[0])
            if u.a > 0 or u.b < 0:
                return 1 / u
            return iv.mpf(["-inf" if u.a < 0 else 0, "inf" if u.b > 0 else 0])
        if isinstance(e, inert.sign):
            signs = self.signs(e.args[0])
            return iv.mpf([min(signs), max(signs)])
        if isinstance(e, inert.Abs):
            return abs(self(e.args[0]))
        if isinstance(e, inert.Elementary):
            return self._elementary(type(e).__name__, self(e.args[0]))
        raise Undecided(f"{brief(e)} is not a real expression that can be enclosed")

    def _power(self, base: Interval, exponent: sympy.Expr) -> Interval:
        if exponent.is_Integer:
            return base ** int(exponent)
        if base.b == 0 and self(exponent).a > 0:
            return self.iv.mpf(0)
        if base.a < 0 and not exponent.is_Rational:
            raise Undecided("a power may have a negative base")
        return self._elementary("exp", self._elementary("log", base) * self(exponent))

    def _elementary(self, name: str, u: Interval) -> Interval:
        iv = self.iv
        if name == "log":
            if u.b <= 0:
                raise Undecided("a logarithm or a root has no positive argument")
            return iv.ln(iv.mpf([max(u.a, iv.mpf(0)), u.b])) * self._slack
        if name == "exp" and -iv.inf < u.a < -(2**64):
            return iv.mpf([0, self._elementary("exp", max(u.b, iv.mpf(-(2**64)))).b])
        if any(2**64 < abs(end) < iv.inf for end in (u.a, u.b)):
            raise Undecided(f"the argument of {name} is too large")
        if name in ("exp", "sin", "cos", "tan"):
            value = getattr(iv, name)(u) * self._slack
            return iv.mpf([max(value.a, -iv.one), min(value.b, iv.one)]) if name in ("sin", "cos") else value
        if name == "atan":
            return iv.make_mpf(mpi_atan(u._mpi_, self.bits)) * self._slack
        if name in ("sinh", "cosh"):
            rising, falling = self._elementary("exp", u), self._elementary("exp", -u)
            return (rising - falling if name == "sinh" else rising + falling) / 2
        if name == "tanh":
            return 1 - 2 / (self._elementary("exp", 2 * u) + 1)
        if name == "sech":
            # It is even, and falls from 1 as |u| grows.
            size = abs(u)
            return iv.mpf([self._sech_at(size.b).a, min(self._sech_at(size.a).b, iv.one)])
        if name == "erf":
            # It increases from -1 to 1.
            return iv.mpf([max(self._erf_at(u.a).a, -iv.one), min(self._erf_at(u.b).b, iv.one)])
        if name in ("asin", "acos"):
            angle = 2 * self._elementary("atan", u / (1 + self._power(1 - u**2, sympy.S.Half)))
            return angle if name == "asin" else self(sympy.pi) / 2 - angle
        raise Undecided(f"the function {name} cannot be enclosed")

    def _sech_at(self, t: Interval) -> Interval:
        """Encloses sech(t) = 2 e^-t / (1 + e^-2t) at one number t >= 0, which may be infinite."""
        decay = self._elementary("exp", -t)
        return 2 * decay / (1 + decay**2)

    def _erf_at(self, t: Interval) -> Interval:
        """Encloses erf(t) at one number t, which may be infinite.

        For t >= 0, erf(t) = 2/sqrt(pi) e^(-t^2) (a_0 + a_1 + ...), with a_0 = t and a_(k+1) = r_k a_k for
        r_k = 2 t^2 / (2k + 3). The ratios fall, so once r_k <= 1/2 the terms after a_k add up to at most a_k.
        """
        iv = self.iv
        if t < 0:
            return -self._erf_at(-t)
        square = t**2
        gaussian = self._elementary("exp", -square)
        if square.b > self.bits:
            # The series would be long, and 0 <= 1 - erf(t) <= e^(-t^2) is finer than the precision.
            return 1 - iv.mpf([0, gaussian.b])
        term = total = t
        for k in count():
            ratio = 2 * square / (2 * k + 3)
            if ratio.b <= 0.5 and (term * 2**self.bits).a <= total.b:
                break
            term *= ratio
            total += term
        remainder = iv.mpf([0, term.b])
        return 2 / iv.sqrt(self(sympy.pi)) * gaussian * (total + remainder)
