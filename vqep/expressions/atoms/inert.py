"""Real functions that sympy can hold, but can neither rewrite nor take the sign of.

sympy's own Max and Min drop branches of nested formulas, and it takes the sign of a constant from two digits.
These stand in for its functions, under the same names. They know a few exact identities, each true wherever
both sides have a value, and they give digits only when asked. sympy is left with sums, products and powers.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import sympy


class Inert(sympy.Function):
    """A real function. Since it denies being a number, sympy treats even its constant values as symbols."""

    is_number = False
    is_real = True

    @classmethod
    def eval(cls, *args: sympy.Expr) -> sympy.Expr | None:
        if all(a.is_Number for a in args) and not all(a.is_Rational for a in args):
            return cls.ordinary(*args)
        return cls.simpler(*args)

    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        """The value in a simpler form, if an identity gives one."""
        return None

    @classmethod
    def ordinary(cls, *args: sympy.Expr, evaluate: bool = True) -> sympy.Expr:
        """The value in sympy's own functions."""
        return getattr(sympy, cls.__name__)(*args, evaluate=evaluate)

    def _eval_evalf(self, prec: int) -> sympy.Expr:
        digits = prec // 3 + 30
        return self.func(*[a.evalf(digits) for a in self.args]) if self.free_symbols else self._digits(digits)

    def _digits(self, digits: int) -> sympy.Expr:
        return self.ordinary(*[a.evalf(digits) for a in self.args]).evalf(digits)


class Extreme(Inert):
    """The largest or the smallest of its arguments."""

    side = 0

    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        parts = {part for a in args for part in (a.args if a.func is cls else [a])}
        parts -= set(sorted((p for p in parts if p.is_Rational), key=lambda p: cls.side * p)[:-1])
        ordered = tuple(sorted(parts, key=sympy.default_sort_key))
        return ordered[0] if len(ordered) == 1 else None if ordered == args else cls(*ordered, evaluate=False)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        """Branches that tie share the slope equally."""
        own = self.args[argindex - 1]
        if len(self.args) == 2:
            return (1 + self.side * sign(own - self.args[2 - argindex])) / 2
        return self._leads(own) / sympy.Add(*map(self._leads, self.args))

    def _leads(self, branch: sympy.Expr) -> sympy.Expr:
        return 1 + self.side * sign(branch - self)


class Max(Extreme):
    side = 1


class Min(Extreme):
    side = -1


class Abs(Inert):
    is_nonnegative = True

    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        factor, rest = args[0].as_coeff_Mul()
        if factor != 1 or rest == 1:
            return abs(factor) * (rest if rest == 1 else cls(rest))
        return rest if rest.func is cls else cls(-rest) if rest.could_extract_minus_sign() else None

    def _eval_power(self, exponent: sympy.Expr) -> sympy.Expr | None:
        return self.args[0] ** exponent if exponent.is_Integer and exponent.p % 2 == 0 else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sign(self.args[0])


class sign(Inert):
    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        (u,) = args
        return sympy.sign(u) if u.is_Rational else -cls(-u) if u.could_extract_minus_sign() else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class Inverse(Inert):
    """1/u, and 0 at 0."""

    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        return cls.ordinary(*args) if args[0].is_Rational else None

    @classmethod
    def ordinary(cls, *args: sympy.Expr, evaluate: bool = True) -> sympy.Expr:
        (u,) = args
        return sympy.Piecewise((0, sympy.Eq(u, 0, evaluate=evaluate)), (1 / u, True), evaluate=evaluate)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return -(self**2)


class Bracket(Inert):
    """A sum of irrational numbers, as it is kept in a power so that sympy does not guess its sign."""

    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        return args[0] if args[0].is_Rational else None

    @classmethod
    def ordinary(cls, *args: sympy.Expr, evaluate: bool = True) -> sympy.Expr:
        return args[0]


class Defined(Inert):
    """0 where every argument has a value. It keeps the domain of what has cancelled, as in x1/x1."""

    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        return sympy.S.Zero if all(a.is_Rational for a in args) else None

    @classmethod
    def ordinary(cls, *args: sympy.Expr, evaluate: bool = True) -> sympy.Expr:
        return sympy.nan if any(a.is_Number and not a.is_finite for a in args) else sympy.S.Zero

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class Elementary(Inert):
    """A smooth function of one argument: even if `parity` is 1, odd if it is -1."""

    parity = 0

    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        (u,) = args
        if type(u).__name__ == f"a{cls.__name__}":
            return u.args[0]
        if cls.parity and u.could_extract_minus_sign():
            return cls.parity * cls(-u)
        # sympy's table of values, such as sin(pi/6), is safe for a product of rationals, their roots and pi.
        if not u.is_number or u.has(sympy.Add, sympy.CRootOf):
            return None
        value = cls.ordinary(u)
        known = all(call.func in COUNTERPARTS for call in value.atoms(sympy.Function))
        if not known or value.has(sympy.I, sympy.zoo, sympy.oo, -sympy.oo, sympy.E):
            return None
        return None if value == cls.ordinary(u, evaluate=False) else rebuilt(value)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return slope_of(self.func, self.args[0])


class exp(Elementary):
    is_positive = True

    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        for term in sympy.Add.make_args(args[0]):
            factor, rest = term.as_coeff_Mul()
            if rest.func is log and factor.is_Rational and max(abs(factor.p), factor.q) <= 1000:
                return raised(rest.args[0], factor) * cls(args[0] - term)
        return sympy.S.One if args[0] == 0 else None

    def _eval_power(self, exponent: sympy.Expr) -> sympy.Expr:
        return exp(self.args[0] * exponent)


class log(Elementary):
    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        return args[0].args[0] if args[0].func is exp else super().simpler(*args)


def _elementary(name: str, parity: int) -> Any:
    return sympy.FunctionClass(name, (Elementary,), {"parity": parity, "__module__": __name__})


sin, tan, sinh, tanh = (_elementary(name, -1) for name in ("sin", "tan", "sinh", "tanh"))
asin, atan, asinh, atanh = (_elementary(name, -1) for name in ("asin", "atan", "asinh", "atanh"))
cos, cosh = (_elementary(name, 1) for name in ("cos", "cosh"))
acos, acosh = (_elementary(name, 0) for name in ("acos", "acosh"))
# The function that stands in for each of sympy's.
COUNTERPARTS = {getattr(sympy, f.__name__): f for f in (Max, Min, Abs, sign, *Elementary.__subclasses__())}
KINKS = (Max, Min, Abs, sign, Inverse)


def slope_of(function: type, u: sympy.Expr) -> sympy.Expr:
    """The derivative of an elementary function at u."""
    t = sympy.Dummy()
    return rebuilt(getattr(sympy, function.__name__)(t).fdiff(), {t: u})


def partials(e: sympy.Expr) -> dict[sympy.Symbol, sympy.Expr]:
    """The partial derivatives by symbol. sympy alone would go through every term once for each symbol."""
    if not (e.is_Add or e.is_Mul):
        return {x: rebuilt(e.diff(x)) for x in e.free_symbols}
    terms: dict[sympy.Symbol, list[sympy.Expr]] = {}
    for i, argument in enumerate(e.args):
        others = () if e.is_Add else e.args[:i] + e.args[i + 1 :]
        for x, slope in partials(argument).items():
            terms.setdefault(x, []).append(sympy.Mul(slope, *others))
    return {x: sympy.Add(*parts) for x, parts in terms.items()}


def raised(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """base^exponent. Unless the exponent is whole, sympy would simplify it by the signs of its parts."""

    def hidden(e: sympy.Expr) -> sympy.Expr:
        if isinstance(e, Inert) or not (e.args and e.has(sympy.Add)) or isinstance(e, sympy.CRootOf):
            return e
        if e.is_Add and e.is_number:
            return Bracket(e)
        args = tuple(map(hidden, e.args))
        return e if args == e.args else e.func(*args)

    if exponent.is_Integer:
        return base**exponent
    value = hidden(base) ** hidden(exponent)
    return value.replace(sympy.Abs, Abs) if value.has(sympy.Abs) else value


def sqrt(u: sympy.Expr) -> sympy.Expr:
    """The square root."""
    return raised(sympy.S(u), sympy.S.Half)


def rebuilt(expression: sympy.Expr, values: Mapping[sympy.Expr, sympy.Expr] | None = None) -> sympy.Expr:
    """The expression in these functions, with values put in all at once."""

    @cache
    def walk(e: sympy.Expr) -> sympy.Expr:
        if values and e in values:
            return values[e]
        if not e.args or isinstance(e, sympy.CRootOf):
            return exp(1) if e is sympy.E else e
        if e.func is Bracket:
            return walk(e.args[0])
        args = map(walk, e.args)
        return raised(*args) if e.is_Pow else COUNTERPARTS.get(e.func, e.func)(*args)

    return walk(expression)


def ordinary(e: sympy.Expr) -> sympy.Expr:
    """The expression in sympy's own functions, left as it stands."""
    if not e.has(Inert):
        return e
    if e == exp(1):
        return sympy.E
    return (e.ordinary if isinstance(e, Inert) else e.func)(*map(ordinary, e.args), evaluate=False)
