"""Reading an expression as a quadratic, a weighted sum of terms, or a norm.

Each reading is an identity that follows from the way the expression is written. One that has such a shape
only after terms cancel may not be recognised, which can cost a proof but cannot make a false one.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import sympy

from vqep.expressions.atoms import inert

# The coefficient of each monomial, which is the sorted tuple of its variables' positions. In the variables
# (u, v), the polynomial 5 + 3 v + u^2 - u v is {(): 5, (1,): 3, (0, 0): 1, (0, 1): -1}.
Quadratic = dict[tuple[int, ...], sympy.Expr]
Key = TypeVar("Key")


def collected(pairs: Iterable[tuple[Key, sympy.Expr]]) -> dict[Key, sympy.Expr]:
    """The sum of the values under each key, without the sums that are 0."""
    summands = defaultdict(list)
    for key, value in pairs:
        summands[key].append(value)
    sums = {}
    for key, values in summands.items():
        total = sympy.Add(*values)
        if total != 0:
            sums[key] = total
    return sums


def degree_of(form: Quadratic) -> int:
    """The degree of a polynomial, which is 0 for any constant."""
    return max(map(len, form), default=0)


def product_of(forms: Sequence[Quadratic]) -> Quadratic | None:
    """The product of polynomials, or None if its degree would be above two."""
    if sum(degree_of(form) for form in forms) > 2:
        return None
    product = forms[0]
    for form in forms[1:]:
        terms = []
        for left_monomial, left_coefficient in product.items():
            for right_monomial, right_coefficient in form.items():
                monomial = tuple(sorted(left_monomial + right_monomial))
                terms.append((monomial, left_coefficient * right_coefficient))
        product = collected(terms)
    return product


class AbsolutePower(NamedTuple):
    """abs(entry)^p, with an affine `entry` and p > 0."""

    entry: sympy.Expr
    p: sympy.Rational


@dataclass(frozen=True)
class PowerSum:
    """constant + sum of weights[i] * abs(entries[i])^p, with affine entries and p > 1.

    If the weights are positive and the constant is 0, this is a weighted p-norm to the power p.
    """

    p: sympy.Rational
    weights: tuple[sympy.Expr, ...]
    entries: tuple[sympy.Expr, ...]
    constant: sympy.Expr


class Shapes:
    """How expressions depend on some variables; every other symbol is a constant.

    Attributes:
        variables: the variables, in order.
        position: the index of each in that order.
    """

    def __init__(self, variables: Sequence[sympy.Symbol]) -> None:
        self.variables = tuple(variables)
        self.position = {variable: i for i, variable in enumerate(variables)}
        self._varies: dict[sympy.Basic, bool] = dict.fromkeys(variables, True)

    def varies(self, expression: sympy.Basic) -> bool:
        """Whether the expression holds a variable."""
        if expression not in self._varies:
            self._varies[expression] = any(map(self.varies, expression.args))
        return self._varies[expression]

    def quadratic(self, expression: sympy.Expr) -> Quadratic | None:
        """The coefficients, if the expression is written as a polynomial of degree at most two; else None."""
        if not self.varies(expression):
            return {(): expression}
        if expression.is_Symbol:
            return {(self.position[expression],): sympy.S.One}
        if expression.is_Add or expression.is_Mul:
            operands = expression.args
        elif expression.is_Pow and expression.exp == 2:
            operands = (expression.base, expression.base)
        else:
            return None
        forms = []
        for operand in operands:
            form = self.quadratic(operand)
            if form is None:
                return None
            forms.append(form)
        if expression.is_Add:
            return collected(term for form in forms for term in form.items())
        return product_of(forms)

    def affine(self, expression: sympy.Expr) -> bool:
        """True only if the expression is affine in the variables."""
        form = self.quadratic(expression)
        return form is not None and degree_of(form) < 2

    def terms(self, expression: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
        """The varying terms of a sum, each with its constant factor.

        Factors are multiplied into inner sums: in the variables u and v, a*(u + 2*exp(v) + 1) gives
        {u: a, exp(v): 2*a}.
        """
        if not self.varies(expression):
            return {}
        if expression.is_Add:
            pairs: list[tuple[sympy.Expr, sympy.Expr]] = []
            for summand in expression.args:
                pairs += self.terms(summand).items()
            return collected(pairs)
        factors = sympy.Mul.make_args(expression)
        constant = sympy.Mul(*[factor for factor in factors if not self.varies(factor)])
        varying = sympy.Mul(*[factor for factor in factors if self.varies(factor)])
        if not varying.is_Add:
            return {varying: constant}
        return {term: constant * weight for term, weight in self.terms(varying).items()}

    def constant(self, expression: sympy.Expr) -> sympy.Expr:
        """The constant summand that `terms` leaves out. For a*(u + 2*exp(v) + 1) it is a."""
        if not self.varies(expression):
            return expression
        if expression.is_Add:
            return sympy.Add(*[self.constant(summand) for summand in expression.args])
        if expression.is_Mul:
            # `terms` opens a product only if just one of its factors varies.
            varying = [factor for factor in expression.args if self.varies(factor)]
            if len(varying) == 1:
                return sympy.Mul(*[self.constant(factor) for factor in expression.args])
        return sympy.S.Zero

    def absolute_power(self, term: sympy.Expr) -> AbsolutePower | None:
        """The term as abs(u)^p with u affine, or None. It may be a product, such as u^2*abs(u)."""
        entry = None
        p = sympy.S.Zero
        for factor in sympy.Mul.make_args(term):
            if factor.is_Pow:
                base, exponent = factor.args
            else:
                base = factor
                exponent = sympy.S.One
            if not (exponent.is_Rational and exponent > 0):
                return None
            # Without the absolute value, u^k is abs(u)^k only for an even k.
            if isinstance(base, inert.Abs):
                base = base.args[0]
            elif not exponent.is_even:
                return None
            # All factors must be powers of one absolute value, and abs(-u) = abs(u).
            if entry is not None and base not in (entry, -entry):
                return None
            entry = base
            p += exponent
        if not self.affine(entry):
            return None
        return AbsolutePower(entry, p)

    def power_sum(self, expression: sympy.Expr) -> PowerSum | None:
        """The expression as a `PowerSum`, or None if it is not written as one."""
        summands = []
        exponents = set()
        for term, weight in self.terms(expression).items():
            summand = self.absolute_power(term)
            if summand is None:
                return None
            summands.append((sympy.expand(summand.entry), weight))
            exponents.add(summand.p)
        if len(exponents) != 1:
            return None
        p = exponents.pop()
        if p <= 1:
            return None
        # The entries are multiplied out and sorted, because evidence names a norm by them.
        entries, weights = zip(*sorted(summands, key=sympy.default_sort_key))
        return PowerSum(p, weights, entries, self.constant(expression))
