"""Real functions that sympy can hold, but can neither rewrite nor take the sign of.

sympy's own Max and Min drop branches of nested formulas, and it takes the sign of a constant from two digits.
These stand in for its functions, under the same names. They know a few exact identities, each true wherever
both sides have a value, and they give digits only when asked. sympy is left with sums, products and powers.

This file is copied into the script of every proof, so it needs nothing of this package. A new atom
needs no entry here: `elementary` makes its stand-in from its name.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache

import sympy

# Arguments are evaluated with so many more digits than are asked for, in case the function loses some.
GUARD_DIGITS = 30
# exp(c log b) becomes b^c only if c has no larger numerator or denominator, since sympy forms that power.
LARGEST_EXPONENT_OF_LOG = 1000


class Inert(sympy.Function):
    """A real function. Since it denies being a number, sympy treats even its constant values as symbols."""

    is_number = False
    is_real = True

    @classmethod
    def eval(cls, *args: sympy.Expr) -> sympy.Expr | None:
        """What sympy puts in place of a call; None leaves the call as it is."""
        # A Float or an infinity among the arguments shows that digits are wanted, and nothing exact.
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
        # `prec` counts bits, and a decimal digit is more than 3 of them.
        digits = prec // 3 + GUARD_DIGITS
        args = [a.evalf(digits) for a in self.args]
        if self.free_symbols:
            return self.func(*args)
        return self.ordinary(*args).evalf(digits)


class Extreme(Inert):
    """The largest of its arguments if `side` is 1, and the smallest if it is -1."""

    side = 0

    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        """Open nested calls, drop repeats and all rational numbers but the extreme one, and sort the rest."""
        branches = set()
        for argument in args:
            if argument.func is cls:
                branches.update(argument.args)
            else:
                branches.add(argument)
        rationals = sorted((b for b in branches if b.is_Rational), key=lambda b: cls.side * b)
        branches -= set(rationals[:-1])
        ordered = tuple(sorted(branches, key=sympy.default_sort_key))
        if len(ordered) == 1:
            return ordered[0]
        if ordered == args:
            return None
        return cls(*ordered, evaluate=False)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        """The slope in one argument, which sympy counts from 1. Branches that tie share it equally."""
        own = self.args[argindex - 1]
        if len(self.args) == 2:
            other = self.args[2 - argindex]
            return (1 + self.side * sign(own - other)) / 2
        return self._is_active(own) / sympy.Add(*map(self._is_active, self.args))

    def _is_active(self, branch: sympy.Expr) -> sympy.Expr:
        """An expression that is 1 where the branch gives the value, and 0 elsewhere."""
        return 1 + self.side * sign(branch - self)


class Max(Extreme):
    """The largest of its arguments."""

    side = 1


class Min(Extreme):
    """The smallest of its arguments."""

    side = -1


class Abs(Inert):
    """The absolute value."""

    is_nonnegative = True

    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        """|c u| = |c| |u| for a number c; ||u|| = |u|; and |-u| = |u|."""
        factor, rest = args[0].as_coeff_Mul()
        if rest == 1:
            return abs(factor) * rest
        if factor != 1:
            return abs(factor) * cls(rest)
        if rest.func is cls:
            return rest
        # sympy says this of just one of u and -u, so that both get the same form.
        if rest.could_extract_minus_sign():
            return cls(-rest)
        return None

    def _eval_power(self, exponent: sympy.Expr) -> sympy.Expr | None:
        if exponent.is_Integer and exponent.p % 2 == 0:
            return self.args[0] ** exponent
        return None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sign(self.args[0])


class sign(Inert):
    """-1, 0 or 1."""

    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        (u,) = args
        if u.is_Rational:
            return sympy.sign(u)
        if u.could_extract_minus_sign():
            return -cls(-u)
        return None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class Inverse(Inert):
    """1/u, and 0 at 0."""

    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        if args[0].is_Rational:
            return cls.ordinary(*args)
        return None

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
        if args[0].is_Rational:
            return args[0]
        return None

    @classmethod
    def ordinary(cls, *args: sympy.Expr, evaluate: bool = True) -> sympy.Expr:
        return args[0]


class Defined(Inert):
    """0 where every argument has a value. It keeps the domain of what has cancelled, as in x1/x1."""

    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        if all(a.is_Rational for a in args):
            return sympy.S.Zero
        return None

    @classmethod
    def ordinary(cls, *args: sympy.Expr, evaluate: bool = True) -> sympy.Expr:
        if any(a.is_Number and not a.is_finite for a in args):
            return sympy.nan
        return sympy.S.Zero

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class Elementary(Inert):
    """A smooth function of one argument: even if `parity` is 1, and odd if it is -1."""

    parity = 0

    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        (u,) = args
        if cls._undoes(u):
            return u.args[0]
        if cls.parity and u.could_extract_minus_sign():
            return cls.parity * cls(-u)
        # sympy's table of values, such as sin(pi/6), is safe for a product of rationals, their roots and pi.
        if u.is_number and not u.has(sympy.Add, sympy.CRootOf):
            return cls._tabulated(u)
        return None

    @classmethod
    def _undoes(cls, u: sympy.Expr) -> bool:
        """Whether u is a call of the inverse function, as asin(t) is for sin."""
        inner = type(u).__name__
        if inner != f"a{cls.__name__}" or not hasattr(sympy, inner):
            return False
        # The name only suggests it. sympy must know the identity for every t.
        t = sympy.Dummy()
        return cls.ordinary(getattr(sympy, inner)(t)) == t

    @classmethod
    def _tabulated(cls, u: sympy.Expr) -> sympy.Expr | None:
        """sympy's value at the number u, if that is simpler, real, finite and in functions of this file."""
        value = cls.ordinary(u)
        if not all(call.func in COUNTERPARTS for call in value.atoms(sympy.Function)):
            return None
        if value.has(sympy.I, sympy.zoo, sympy.oo, -sympy.oo, sympy.E):
            return None
        if value == cls.ordinary(u, evaluate=False):
            return None
        return rebuilt(value)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return slope_of(self.func, self.args[0])


class exp(Elementary):
    """The exponential function."""

    is_positive = True

    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        """exp(c log b + v) = b^c exp(v), and exp(0) = 1."""
        (u,) = args
        for term in sympy.Add.make_args(u):
            c, rest = term.as_coeff_Mul()
            if rest.func is log and c.is_Rational and max(abs(c.p), c.q) <= LARGEST_EXPONENT_OF_LOG:
                return raised(rest.args[0], c) * cls(u - term)
        if u == 0:
            return sympy.S.One
        return None

    def _eval_power(self, exponent: sympy.Expr) -> sympy.Expr:
        return exp(self.args[0] * exponent)


class log(Elementary):
    """The natural logarithm."""

    @classmethod
    def simpler(cls, *args: sympy.Expr) -> sympy.Expr | None:
        (u,) = args
        if u.func is exp:
            return u.args[0]
        return super().simpler(u)


# From each of sympy's functions to the one that stands in for it. `elementary` adds those that it makes.
COUNTERPARTS = {getattr(sympy, own.__name__): own for own in (Max, Min, Abs, sign, exp, log)}
KINKS = (Max, Min, Abs, sign, Inverse)


def elementary(name: str) -> sympy.FunctionClass | None:
    """The stand-in for sympy's smooth function of this name; None if it has no such one of one argument.

    All that the stand-in knows, its parity and its derivative included, comes from sympy and none from the
    atoms. It says nothing of a domain or of bounds, so the checker refuses it unless it has its own rules.
    """
    original = getattr(sympy, name, None)
    if not isinstance(original, sympy.FunctionClass):
        return None
    if original not in COUNTERPARTS:
        if 1 not in original.nargs:
            return None
        members = {"parity": parity_of(original), "__module__": __name__}
        # If two threads get here, both must end up with the same class.
        COUNTERPARTS.setdefault(original, sympy.FunctionClass(name, (Elementary,), members))
    return COUNTERPARTS[original]


def parity_of(function: sympy.FunctionClass) -> int:
    """1 if sympy knows one of its functions to be even, -1 if odd, and else 0."""
    t = sympy.Dummy()
    if function(-t) == function(t):
        return 1
    if function(-t) == -function(t):
        return -1
    return 0


def __getattr__(name: str) -> sympy.FunctionClass:
    """`sin` and the like as members of this module, which is also where pickle looks for them."""
    function = elementary(name)
    if function is None:
        raise AttributeError(name)
    return function


# sympy's own derivatives and identities lead from one of these to another, so they are made at once.
for stem in ("sin", "cos", "tan", "sinh", "cosh", "tanh"):
    elementary(stem)
    elementary("a" + stem)


def slope_of(function: type, u: sympy.Expr) -> sympy.Expr:
    """The derivative of an elementary function at u, by sympy's formula for it."""
    t = sympy.Dummy()
    derivative = getattr(sympy, function.__name__)(t).fdiff()
    return rebuilt(derivative, {t: u})


def partials(e: sympy.Expr) -> dict[sympy.Symbol, sympy.Expr]:
    """The partial derivatives by symbol. sympy alone would go through every term once for each symbol."""
    if not (e.is_Add or e.is_Mul):
        return {x: rebuilt(e.diff(x)) for x in e.free_symbols}
    terms: dict[sympy.Symbol, list[sympy.Expr]] = {}
    for i, argument in enumerate(e.args):
        other_factors = ()
        if e.is_Mul:
            other_factors = e.args[:i] + e.args[i + 1 :]
        for x, slope in partials(argument).items():
            terms.setdefault(x, []).append(sympy.Mul(slope, *other_factors))
    return {x: sympy.Add(*parts) for x, parts in terms.items()}


def raised(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """base^exponent. Unless the exponent is whole, sympy would simplify it by the signs of its parts."""
    if exponent.is_Integer:
        return base**exponent
    value = with_brackets(base) ** with_brackets(exponent)
    # sympy turns sqrt(u^2) into its own absolute value.
    if value.has(sympy.Abs):
        return value.replace(sympy.Abs, Abs)
    return value


def with_brackets(e: sympy.Expr) -> sympy.Expr:
    """The expression with each sum of numbers in a `Bracket`, where sympy cannot guess its sign."""
    if isinstance(e, Inert | sympy.CRootOf) or not e.args or not e.has(sympy.Add):
        return e
    if e.is_Add and e.is_number:
        return Bracket(e)
    args = tuple(map(with_brackets, e.args))
    if args == e.args:
        return e
    return e.func(*args)


def sqrt(u: sympy.Expr) -> sympy.Expr:
    """The square root."""
    return raised(sympy.S(u), sympy.S.Half)


def rebuilt(expression: sympy.Expr, values: Mapping[sympy.Expr, sympy.Expr] | None = None) -> sympy.Expr:
    """The expression in the functions of this file, with the `values` of some parts put in all at once."""

    @cache
    def walk(e: sympy.Expr) -> sympy.Expr:
        if values and e in values:
            return values[e]
        if e is sympy.E:
            return exp(1)
        if not e.args or isinstance(e, sympy.CRootOf):
            return e
        # `raised` puts back those brackets that are still needed.
        if e.func is Bracket:
            return walk(e.args[0])
        args = map(walk, e.args)
        if e.is_Pow:
            return raised(*args)
        return COUNTERPARTS.get(e.func, e.func)(*args)

    return walk(expression)


def ordinary(e: sympy.Expr) -> sympy.Expr:
    """The expression in sympy's own functions, left as it stands."""
    if not e.has(Inert):
        return e
    if e == exp(1):
        return sympy.E
    args = map(ordinary, e.args)
    if isinstance(e, Inert):
        return e.ordinary(*args, evaluate=False)
    return e.func(*args, evaluate=False)
