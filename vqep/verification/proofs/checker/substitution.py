"""Substitution that keeps track of where a formula is defined."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, reduce

import sympy

from .logic import (
    AllOf,
    AnyOf,
    Formula,
    Sign,
    Undecided,
    Undefined,
    brief,
    formula_of,
    mapped,
    negation,
    symbols_in,
)
from .signs import is_true, sign_of

Values = Mapping[sympy.Symbol, sympy.Expr]
TOTAL = (sympy.exp, sympy.sin, sympy.cos, sympy.atan, sympy.sinh, sympy.cosh, sympy.tanh)
SMOOTH = (*TOTAL, sympy.log, sympy.tan, sympy.asin, sympy.acos)
KINKS = (sympy.Max, sympy.Min, sympy.Abs, sympy.sign, sympy.Piecewise)


def domain_of(function: type, args: Sequence[sympy.Expr]) -> list[Formula]:
    """When one operation has a real value. A power of a negative number needs a whole exponent."""
    if function is sympy.Pow:
        base, exponent = args
        if exponent.is_Integer:
            return [Sign(base, "!=")] if exponent < 0 else []
        if exponent.is_Rational:
            return [Sign(base, ">" if exponent < 0 else ">=")]
        return [AnyOf((Sign(base, ">"), AllOf((Sign(base, ">="), Sign(exponent, ">")))))]
    if function is sympy.log:
        return [Sign(args[0], ">")]
    if function is sympy.tan:
        return [Sign(sympy.cos(args[0]), "!=")]
    if function in (sympy.asin, sympy.acos):
        return [Sign(1 - args[0] ** 2, ">=")]
    if function in (sympy.Add, sympy.Mul, *TOTAL, *KINKS):
        return []
    raise Undecided(f"the function {function.__name__} is not supported in proofs")


def substitute(expression: sympy.Expr, values: Values, needs: list[Formula] | None = None) -> sympy.Expr:
    """The expression with values put in, all at once.

    Raises `Undefined` where an operation on numbers has no real value. The conditions under which the
    remaining operations have one are added to `needs`, before sympy can cancel a/a or 0*log(a).
    """

    def demand(need: Formula, guard: tuple[Formula, ...], e: sympy.Expr) -> None:
        if not symbols_in(need):
            if not is_true(need):
                raise Undefined(f"{brief(e)} is undefined")
        elif needs is not None:
            needs.append(AnyOf((*map(negation, guard), need)) if guard else need)

    def test(condition: sympy.Basic, guard: tuple[Formula, ...]) -> sympy.Basic:
        if not condition.is_Relational:
            return condition.func(*[test(a, guard) for a in condition.args])
        gap = walk(condition.lhs, guard) - walk(condition.rhs, guard)
        return condition.func(gap if gap.free_symbols else sign_of(gap), 0)

    def pieces(e: sympy.Piecewise, guard: tuple[Formula, ...]) -> sympy.Expr:
        kept = []
        for piece, condition in e.args:
            condition = test(condition, guard)
            if condition == sympy.false:
                continue
            reached = guard if condition == sympy.true else (*guard, formula_of(condition))
            try:
                kept.append((walk(piece, reached), condition))
            except Undefined:
                if not reached or needs is None:
                    raise
                needs.append(negation(AllOf(reached)))
            if condition == sympy.true:
                return sympy.Piecewise(*kept) if kept else sympy.S.Zero
            guard = (*guard, negation(formula_of(condition)))
        raise Undecided(f"the cases of {brief(e)} may not cover every point")

    @cache
    def walk(e: sympy.Expr, guard: tuple[Formula, ...]) -> sympy.Expr:
        if e.is_Symbol:
            return values.get(e, e)
        if e.is_Rational or e in (sympy.pi, sympy.E) or (isinstance(e, sympy.CRootOf) and e.is_real):
            return e
        if not e.args:
            raise Undefined(f"{e} is not an exact real number")
        if isinstance(e, sympy.Piecewise):
            return pieces(e, guard)
        if isinstance(e, sympy.asinh | sympy.acosh | sympy.atanh):
            t = sympy.Dummy()
            return walk(e.func(t).rewrite(sympy.log).xreplace({t: e.args[0]}), guard)
        args = tuple(walk(a, guard) for a in e.args)
        for need in domain_of(e.func, args):
            demand(need, guard, e)
        if e.func in KINKS and not any(a.free_symbols for a in args):
            return kink_value(e.func, args)
        if args == e.args:
            return e
        return power(*args) if e.is_Pow else e.func(*args, evaluate=e.func not in KINKS)

    return walk(expression, ())


def substituted(formula: Formula, values: Values) -> Formula:
    """A formula with values put in."""
    return mapped(formula, lambda e: substitute(e, values))


def kink_value(function: type, args: Sequence[sympy.Expr]) -> sympy.Expr:
    """max, min, abs or sign of numbers, by exact comparison."""
    if function in (sympy.Max, sympy.Min):
        better = 1 if function is sympy.Max else -1
        return reduce(lambda a, b: b if sign_of(b - a) == better else a, args)
    return sign_of(args[0]) * (args[0] if function is sympy.Abs else sympy.S.One)


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """base^exponent, refused where sympy would work on a huge integer that nothing can interrupt."""
    factor = base.as_coeff_Mul()[0]
    if exponent.is_Rational and abs(factor) not in (0, 1):
        bits = max(factor.p.bit_length(), factor.q.bit_length())
        if bits * max(abs(exponent.p), exponent.q) > 2_000_000:
            raise Undecided(f"a power with the exponent {brief(exponent)} is too large to form exactly")
    if not exponent.is_Integer and not base.free_symbols and sign_of(base) == 0:
        return sympy.S.Zero
    return base**exponent
