"""Reading an expression as a quadratic, a weighted sum of terms, or a norm."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy

from vqep.expressions.atoms import inert

# The coefficient of each monomial, which is the sorted tuple of its variables' positions.
Quadratic = dict[tuple[int, ...], sympy.Expr]


def collected(pairs: Iterable[tuple[object, sympy.Expr]]) -> dict:
    """The sum of the values under each key, without the zeros."""
    lists = defaultdict(list)
    for key, value in pairs:
        lists[key].append(value)
    return {key: total for key, values in lists.items() if (total := sympy.Add(*values)) != 0}


@dataclass(frozen=True)
class PowerSum:
    """constant + sum of weight * abs(entry)^p with affine entries: a p-norm to the power p."""

    p: sympy.Rational
    weights: tuple[sympy.Expr, ...]
    entries: tuple[sympy.Expr, ...]
    constant: sympy.Expr


class Shapes:
    """How expressions depend on some variables; every other symbol is a constant."""

    def __init__(self, variables: Sequence[sympy.Symbol]) -> None:
        self.variables = tuple(variables)
        self.position = {variable: i for i, variable in enumerate(variables)}
        self._varies: dict[sympy.Basic, bool] = dict.fromkeys(variables, True)

    def varies(self, e: sympy.Basic) -> bool:
        """Whether the expression holds a variable."""
        if e not in self._varies:
            self._varies[e] = any(map(self.varies, e.args))
        return self._varies[e]

    def quadratic(self, e: sympy.Expr) -> Quadratic | None:
        """The coefficients, if the expression is written as a polynomial of degree at most two."""
        if not self.varies(e):
            return {(): e}
        if e.is_Symbol:
            return {(self.position[e],): sympy.S.One}
        if not (e.is_Add or e.is_Mul or (e.is_Pow and e.exp == 2)):
            return None
        parts = []
        for argument in (e.base, e.base) if e.is_Pow else e.args:
            if (part := self.quadratic(argument)) is None:
                return None
            parts.append(part)
        if e.is_Add:
            return collected(pair for part in parts for pair in part.items())
        if sum(max(map(len, part), default=0) for part in parts) > 2:
            return None
        product = parts[0]
        for part in parts[1:]:
            product = collected(
                (tuple(sorted(m + k)), a * b) for m, a in product.items() for k, b in part.items()
            )
        return product

    def affine(self, e: sympy.Expr) -> bool:
        """Whether the expression is affine in the variables."""
        form = self.quadratic(e)
        return form is not None and all(len(monomial) < 2 for monomial in form)

    def terms(self, e: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
        """The varying terms of a sum with their constant factors, which are multiplied into inner sums."""
        if not self.varies(e):
            return {}
        if e.is_Add:
            return collected(pair for argument in e.args for pair in self.terms(argument).items())
        factors = sympy.Mul.make_args(e)
        constant = sympy.Mul(*[f for f in factors if not self.varies(f)])
        rest = sympy.Mul(*[f for f in factors if self.varies(f)])
        inner = self.terms(rest) if rest.is_Add else {rest: sympy.S.One}
        return {term: constant * weight for term, weight in inner.items()}

    def absolute_power(self, term: sympy.Expr) -> tuple[sympy.Expr, sympy.Rational] | None:
        """(u, p) if the term is abs(u)^p with u affine. It may be a product, such as u^2*abs(u)."""
        entry, p = None, sympy.S.Zero
        for factor in sympy.Mul.make_args(term):
            base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
            if not (exponent.is_Rational and exponent > 0):
                return None
            if isinstance(base, inert.Abs):
                base = base.args[0]
            elif not exponent.is_even:
                return None
            if entry is not None and base not in (entry, -entry):
                return None
            entry, p = base, p + exponent
        return (entry, p) if self.affine(entry) else None

    def power_sum(self, e: sympy.Expr) -> PowerSum | None:
        """The expression as a `PowerSum` with p > 1, if it is written as one."""
        found = []
        for term, weight in self.terms(e).items():
            if (match := self.absolute_power(term)) is None:
                return None
            found.append((sympy.expand(match[0]), weight, match[1]))
        if len({p for _, _, p in found}) != 1 or found[0][2] <= 1:
            return None
        entries, weights, powers = zip(*sorted(found, key=sympy.default_sort_key))
        return PowerSum(powers[0], weights, entries, self.constant(e))

    def constant(self, e: sympy.Expr) -> sympy.Expr:
        """What `terms` leaves out of a sum."""
        if not self.varies(e):
            return e
        if e.is_Add:
            return sympy.Add(*map(self.constant, e.args))
        if e.is_Mul and sum(map(self.varies, e.args)) == 1:
            return sympy.Mul(*map(self.constant, e.args))
        return sympy.S.Zero
