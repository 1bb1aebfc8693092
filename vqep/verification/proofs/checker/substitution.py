"""Substitution that keeps track of where a formula is defined."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, reduce

import sympy

from vqep.expressions.atoms import inert

from .logic import AllOf, AnyOf, Formula, Sign, Undecided, Undefined, brief, mapped, symbols_in
from .signs import is_true, sign_of

Values = Mapping[sympy.Symbol, sympy.Expr]
# The functions that are analytic on the whole line, and those for which `domain_of` gives a condition.
TOTAL = (
    inert.exp,
    inert.sin,
    inert.cos,
    inert.atan,
    inert.sinh,
    inert.cosh,
    inert.tanh,
    inert.sech,
    inert.erf,
)
PARTIAL = (inert.log, inert.tan, inert.asin, inert.acos)
# The inverse hyperbolic functions, as logarithms.
LOGARITHMS = {
    inert.asinh: lambda u: inert.log(u + inert.sqrt(u**2 + 1), evaluate=False),
    inert.acosh: lambda u: inert.log(u + inert.sqrt(u + 1) * inert.sqrt(u - 1), evaluate=False),
    inert.atanh: lambda u: (inert.log(1 + u, evaluate=False) - inert.log(1 - u, evaluate=False)) / 2,
}


def require_known(function: type) -> None:
    """Refuse an elementary function of which the checker does not know where it is smooth."""
    if function not in TOTAL + PARTIAL:
        raise Undecided(f"the function {function.__name__} is not supported in proofs")


def domain_of(function: type, args: Sequence[sympy.Expr]) -> list[Formula]:
    """When one operation has a real value. A power of a negative number needs a whole exponent."""
    if function is sympy.Pow:
        base, exponent = args
        if exponent.is_Integer:
            return [Sign(base, "!=")] if exponent < 0 else []
        if exponent.is_Rational:
            return [Sign(base, ">" if exponent < 0 else ">=")]
        return [AnyOf((Sign(base, ">"), AllOf((Sign(base, ">="), Sign(exponent, ">")))))]
    if function is inert.log:
        return [Sign(args[0], ">")]
    if function is inert.tan:
        return [Sign(inert.cos(args[0]), "!=")]
    if function in (inert.asin, inert.acos):
        return [Sign(1 - args[0] ** 2, ">=")]
    if function in (sympy.Add, sympy.Mul, inert.Bracket, inert.Defined, *TOTAL, *inert.KINKS):
        return []
    raise Undecided(f"the function {function.__name__} is not supported in proofs")


def substitute(expression: sympy.Expr, values: Values, needs: list[Formula] | None = None) -> sympy.Expr:
    """The expression with values put in, all at once.

    Raises `Undefined` where an operation on numbers has no real value. The conditions under which the
    remaining operations have one are added to `needs`, before sympy can cancel a/a or 0*log(a).
    """

    @cache
    def walk(e: sympy.Expr) -> sympy.Expr:
        if e.is_Symbol:
            return values.get(e, e)
        if e.is_Rational or e is sympy.pi or (isinstance(e, sympy.CRootOf) and e.is_real):
            return e
        if e is sympy.E:
            return inert.exp(1)
        if not e.args:
            raise Undefined(f"{e} is not an exact real number")
        function = inert.COUNTERPARTS.get(e.func, e.func)
        if function in LOGARITHMS:
            return walk(LOGARITHMS[function](walk(e.args[0])))
        args = tuple(map(walk, e.args))
        for need in domain_of(function, args):
            if not symbols_in(need):
                if not is_true(need):
                    raise Undefined(f"{brief(e)} is undefined")
            elif needs is not None:
                needs.append(need)
        if function in (inert.Bracket, inert.Defined):
            return function.ordinary(*args)
        if function in inert.KINKS and not any(a.free_symbols for a in args):
            return kink_value(function, args)
        if e.is_Pow:
            return e if args == e.args and e.exp.is_Integer else power(*args)
        return e if args == e.args and not e.is_Function and function is e.func else function(*args)

    return walk(expression)


def substituted(formula: Formula, values: Values) -> Formula:
    """A formula with values put in."""
    return mapped(formula, lambda e: substitute(e, values))


def kink_value(function: type, args: Sequence[sympy.Expr]) -> sympy.Expr:
    """A kink's value at numbers, by exact comparison."""
    if function in (inert.Max, inert.Min):
        better = 1 if function is inert.Max else -1
        return reduce(lambda a, b: b if sign_of(b - a) == better else a, args)
    if function is inert.Inverse:
        return 1 / args[0] if sign_of(args[0]) else sympy.S.Zero
    return sign_of(args[0]) * (args[0] if function is inert.Abs else sympy.S.One)


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """base^exponent, refused where its digits would take longer than any proof."""
    factor = base.as_coeff_Mul()[0]
    if exponent.is_Rational and abs(factor) not in (0, 1):
        bits = max(factor.p.bit_length(), factor.q.bit_length())
        if bits * max(abs(exponent.p), exponent.q) > 400_000:
            raise Undecided(f"a power with the exponent {brief(exponent)} is too large to form exactly")
    if not exponent.is_Integer and not base.free_symbols and sign_of(base) == 0:
        return sympy.S.Zero
    return inert.raised(base, exponent)
