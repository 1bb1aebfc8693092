"""Substitution that keeps track of where a formula is defined.

A formula has a value where each of its operations has a real one. sympy forgets that: it turns a/a into 1 and
0*log(a) into 0, and gives sqrt(-1) a complex value. So a formula is rebuilt here from the inside out, and the
domain of each operation is looked at before the operation is applied. The conditions of those domains are
called the formula's needs.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache

import sympy

from vqep.expressions.atoms import inert

from .logic import AllOf, AnyOf, Formula, Sign, Undecided, Undefined, brief, mapped, symbols_in
from .signs import is_true, sign_of

# The expression that takes the place of each symbol.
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
# The inverse hyperbolic functions, as logarithms that have the same domains. So they need no other rules.
LOGARITHMS = {
    inert.asinh: lambda u: inert.log(u + inert.sqrt(u**2 + 1), evaluate=False),
    inert.acosh: lambda u: inert.log(u + inert.sqrt(u + 1) * inert.sqrt(u - 1), evaluate=False),
    inert.atanh: lambda u: (inert.log(1 + u, evaluate=False) - inert.log(1 - u, evaluate=False)) / 2,
}
# A power of a fraction is refused if it would take more bits than this, which is about 120,000 digits. sympy
# forms such a power in one step, however long that takes.
MOST_POWER_BITS = 400_000


def require_known(function: type) -> None:
    """Refuse an elementary function of which the checker does not know where it is smooth."""
    if function not in TOTAL + PARTIAL:
        raise Undecided(f"the function {function.__name__} is not supported in proofs")


def domain_of(function: type, args: Sequence[sympy.Expr]) -> list[Formula]:
    """The conditions for one operation to have a real value. Raises `Undecided` for an unknown function."""
    if function is sympy.Pow:
        base, exponent = args
        return domain_of_power(base, exponent)
    if function is inert.log:
        return [Sign(args[0], ">")]
    if function is inert.tan:
        return [Sign(inert.cos(args[0]), "!=")]
    if function in (inert.asin, inert.acos):
        return [Sign(1 - args[0] ** 2, ">=")]
    if function in (sympy.Add, sympy.Mul, inert.Bracket, inert.Defined, *TOTAL, *inert.KINKS):
        return []
    raise Undecided(f"the function {function.__name__} is not supported in proofs")


def domain_of_power(base: sympy.Expr, exponent: sympy.Expr) -> list[Formula]:
    """The conditions for base^exponent to have a real value. A negative base needs a whole exponent."""
    if exponent.is_Integer:
        if exponent < 0:
            return [Sign(base, "!=")]
        return []
    if exponent.is_Rational:
        if exponent < 0:
            return [Sign(base, ">")]
        return [Sign(base, ">=")]
    # The sign of any other exponent may not be known, and the base 0 needs a positive one.
    zero_is_allowed = AllOf((Sign(base, ">="), Sign(exponent, ">")))
    return [AnyOf((Sign(base, ">"), zero_is_allowed))]


def substitute(expression: sympy.Expr, values: Values, needs: list[Formula] | None = None) -> sympy.Expr:
    """The expression with values put in, all at once, and in the inert functions.

    Args:
        expression: must be exact and real. With no values, the call checks just that.
        values: what replaces each symbol. Nothing is replaced within these.
        needs: a list to which the conditions for the result to be defined are added, inner operations first.

    Raises:
        Undefined: where an operation on numbers has no real value.
    """

    @cache
    def walk(part: sympy.Expr) -> sympy.Expr:
        if part.is_Symbol:
            return values.get(part, part)
        is_real_root = isinstance(part, sympy.CRootOf) and part.is_real
        if part.is_Rational or part is sympy.pi or is_real_root:
            return part
        if part is sympy.E:
            return inert.exp(1)
        if not part.args:
            # A float, an infinity or the imaginary unit.
            raise Undefined(f"{part} is not an exact real number")
        function = inert.COUNTERPARTS.get(part.func, part.func)
        if function in LOGARITHMS:
            argument = walk(part.args[0])
            return walk(LOGARITHMS[function](argument))
        args = tuple(map(walk, part.args))
        record_domain(part, domain_of(function, args), needs)
        return applied(function, args, part)

    return walk(expression)


def record_domain(operation: sympy.Expr, domain: Sequence[Formula], needs: list[Formula] | None) -> None:
    """Decide the conditions of an operation's domain that hold no symbol, and add the others to `needs`."""
    for condition in domain:
        if not symbols_in(condition):
            if not is_true(condition):
                raise Undefined(f"{brief(operation)} is undefined")
        elif needs is not None:
            needs.append(condition)


def applied(function: type, args: tuple[sympy.Expr, ...], original: sympy.Expr) -> sympy.Expr:
    """function(*args), which must be defined. The `original` operation is reused if it is the same."""
    # These two only guard their arguments from sympy, and the domains of those have been recorded.
    if function is inert.Bracket:
        return inert.Bracket.ordinary(*args)
    if function is inert.Defined:
        return inert.Defined.ordinary(*args)
    if function in inert.KINKS and not any(argument.free_symbols for argument in args):
        return kink_value(function, args)
    is_unchanged = args == original.args
    if original.is_Pow:
        if is_unchanged and original.exp.is_Integer:
            return original
        return power(*args)
    # A call is always made anew, since it may have been left unevaluated.
    if is_unchanged and not original.is_Function and function is original.func:
        return original
    return function(*args)


def substituted(formula: Formula, values: Values) -> Formula:
    """A formula with values put in."""
    return mapped(formula, lambda expression: substitute(expression, values))


def kink_value(function: type, args: Sequence[sympy.Expr]) -> sympy.Expr:
    """The value of a kink at numbers, by exact comparison."""
    if function is inert.Max:
        return extreme_number(args, 1)
    if function is inert.Min:
        return extreme_number(args, -1)
    u = args[0]
    sign_of_u = sympy.Integer(sign_of(u))
    if function is inert.Inverse:
        if sign_of_u == 0:
            return sympy.S.Zero
        return 1 / u
    if function is inert.Abs:
        return sign_of_u * u
    # The kink that is left is the sign function.
    return sign_of_u


def extreme_number(numbers: Sequence[sympy.Expr], side: int) -> sympy.Expr:
    """The largest of the numbers if `side` is 1, and the smallest if it is -1. The first wins a tie."""
    extreme = numbers[0]
    for number in numbers[1:]:
        if sign_of(number - extreme) == side:
            extreme = number
    return extreme


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """base^exponent, which must be defined. Raises `Undecided` if it would take too many digits."""
    # sympy raises the rational factor of the base at once, and a root may need a power as high as its order.
    factor, _ = base.as_coeff_Mul()
    if exponent.is_Rational and abs(factor) not in (0, 1):
        bits = max(factor.p.bit_length(), factor.q.bit_length())
        if bits * max(abs(exponent.p), exponent.q) > MOST_POWER_BITS:
            raise Undecided(f"a power with the exponent {brief(exponent)} is too large to form exactly")
    # A base may be 0 without being written so. The exponent is then positive, since the power is defined.
    if not exponent.is_Integer and not base.free_symbols and sign_of(base) == 0:
        return sympy.S.Zero
    return inert.raised(base, exponent)
