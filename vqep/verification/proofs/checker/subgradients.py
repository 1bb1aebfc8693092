"""The chain rule at a point, with a stated choice of slope at each kink."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import sympy

from vqep.expressions.atoms import inert

from .logic import Sign, Undecided, brief
from .orders import Vector
from .shapes import PowerSum, Shapes, collected
from .substitution import Values, power, require_known

# A kink is "max", "min" or "norm", with its branches or entries multiplied out and sorted.
Kink = tuple[str, Vector]
Gradient = dict[sympy.Symbol, sympy.Expr]
# From a kink and the values of its branches to its shares; None for a norm that is not at zero.
Chooser = Callable[[Kink, Vector], Vector | None]


def combined(parts: Iterable[tuple[sympy.Expr, Gradient]]) -> Gradient:
    """A linear combination of gradients."""
    return collected((v, weight * slope) for weight, gradient in parts for v, slope in gradient.items())


class ChainRule:
    """Values and gradients at a point where the expression is defined.

    At a maximum or minimum the gradient is a convex combination of those of the active branches, and at the
    zero of a norm it comes from the dual unit ball: `choose` gives these shares. `conditions` collects what
    must hold for them to be allowed, and for the other derivatives to exist.
    """

    def __init__(self, shapes: Shapes, point: Values, choose: Chooser) -> None:
        self.shapes, self.point, self.choose = shapes, point, choose
        self.conditions: list[Sign] = []
        self._known: dict[sympy.Expr, tuple[sympy.Expr, Gradient]] = {}

    def __call__(self, e: sympy.Expr) -> tuple[sympy.Expr, Gradient]:
        if not self.shapes.varies(e):
            return e, {}
        if e not in self._known:
            self._known[e] = self._differentiate(e)
        return self._known[e]

    def _differentiate(self, e: sympy.Expr) -> tuple[sympy.Expr, Gradient]:
        if e.is_Symbol:
            return self.point[e], {e: sympy.S.One}
        if isinstance(e, inert.Max | inert.Min):
            return self._extreme("max" if isinstance(e, inert.Max) else "min", e.args)
        if isinstance(e, inert.Abs):
            return self._extreme("max", (e.args[0], -e.args[0]))
        if e.is_Pow:
            return self._power(e.base, e.exp)
        if not (e.is_Add or e.is_Mul or isinstance(e, inert.Elementary)):
            raise Undecided(f"{brief(e)} has no derivative that the chain rule can give")
        values, gradients = zip(*map(self, e.args))
        if e.is_Add:
            slopes = [sympy.S.One] * len(values)
        elif e.is_Mul:
            slopes = [sympy.Mul(*values[:i], *values[i + 1 :]) for i in range(len(values))]
        else:
            require_known(e.func)
            if isinstance(e, inert.asin | inert.acos):
                self._positive(1 - values[0] ** 2, e)
            slopes = [inert.slope_of(e.func, values[0])]
        return e.func(*values), combined(zip(slopes, gradients))

    def _positive(self, value: sympy.Expr, e: sympy.Expr) -> None:
        if value == 0:
            raise Undecided(f"{brief(e)} has no derivative at the point")
        self.conditions.append(Sign(value, ">"))

    def _extreme(self, kind: str, arguments: Vector) -> tuple[sympy.Expr, Gradient]:
        named = sorted(((sympy.expand(a), a) for a in arguments), key=sympy.default_sort_key)
        values, gradients = zip(*[self(argument) for _, argument in named])
        shares = self.choose((kind, tuple(name for name, _ in named)), values)
        if shares is None or len(shares) != len(values) or not any(share != 0 for share in shares):
            raise Undecided(f"no shares are given for the branches {brief(arguments)}")
        value = next(v for v, share in zip(values, shares) if share != 0)
        self.conditions.append(Sign(sympy.Add(*shares) - 1, "=="))
        for other, share in zip(values, shares):
            relation = "==" if share != 0 else "<=" if kind == "max" else ">="
            self.conditions += [Sign(share, ">="), Sign(other - value, relation)]
        return value, combined(zip(shares, gradients))

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> tuple[sympy.Expr, Gradient]:
        if exponent.is_Rational and exponent < 1 and (norm := self.shapes.power_sum(base)):
            values = (*[self(entry)[0] for entry in norm.entries], norm.constant)
            if exponent * norm.p >= 1 and (shares := self.choose(("norm", norm.entries), values)):
                self.conditions += [Sign(value, "==") for value in values]
                return sympy.S.Zero, self._norm_at_zero(norm, shares) if exponent * norm.p == 1 else {}
        (u, du), (p, dp) = self(base), self(exponent)
        if not (exponent.is_Integer or (exponent.is_Rational and exponent > 1)):
            self._positive(u, inert.raised(base, exponent))
        value = power(u, p)
        return value, combined([(p * power(u, p - 1), du), (value * inert.log(u) if dp else 0, dp)])

    def _norm_at_zero(self, norm: PowerSum, shares: Vector) -> Gradient:
        q = norm.p / (norm.p - 1)
        size = [power(w, 1 - q) * power(inert.Abs(s), q) for w, s in zip(norm.weights, shares, strict=True)]
        self.conditions += [*[Sign(w, ">") for w in norm.weights], Sign(sympy.Add(*size) - 1, "<=")]
        return combined(zip(shares, [self(entry)[1] for entry in norm.entries]))
