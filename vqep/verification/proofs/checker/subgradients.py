"""The chain rule at a point, with a stated choice of slope at each kink.

Two facts of convex analysis give the slopes that may be chosen:

- The subgradients of a maximum of convex functions are the convex combinations of subgradients of its active
  branches, which are those that attain the maximum. abs(u) is max(u, -u), and a minimum is the mirror image.
- The subgradients of a norm at 0 are the points of the unit ball of the dual norm.

The coefficients of such a choice are called shares. The result is a subgradient of the whole expression if
`Convexity` shows it to be convex, since that accepts a kink only where the chain rule is valid.
"""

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
# The partial derivatives that are not 0.
Gradient = dict[sympy.Symbol, sympy.Expr]
# From a kink and the values of its branches to its shares; None for a norm that is not at zero.
Chooser = Callable[[Kink, Vector], Vector | None]
# The value of an expression at a point, and its gradient or chosen subgradient there.
ValueAndGradient = tuple[sympy.Expr, Gradient]


def no_shares(kink: Kink, values: Vector) -> None:
    """The `Chooser` for an expression that has to be differentiable: with it, every kink is refused."""


def combined(parts: Iterable[tuple[sympy.Expr, Gradient]]) -> Gradient:
    """The sum of weight * gradient, over pairs of a weight and a gradient."""
    terms = []
    for weight, gradient in parts:
        for variable, slope in gradient.items():
            terms.append((variable, weight * slope))
    return collected(terms)


class ChainRule:
    """Values and gradients at a point where the expression is defined.

    Nothing is decided here. A result is valid if the `conditions` hold, which the caller has to show.

    Attributes:
        shapes: says which symbols are the variables.
        point: the value of each variable.
        choose: gives the shares at each kink.
        conditions: what must hold for the shares so far to be allowed, and for the derivatives to exist.
    """

    def __init__(self, shapes: Shapes, point: Values, choose: Chooser) -> None:
        self.shapes = shapes
        self.point = point
        self.choose = choose
        self.conditions: list[Sign] = []
        self._known: dict[sympy.Expr, ValueAndGradient] = {}

    def __call__(self, expression: sympy.Expr) -> ValueAndGradient:
        """The value and the gradient of the expression. Raises `Undecided` where there is no rule."""
        if not self.shapes.varies(expression):
            return expression, {}
        if expression not in self._known:
            self._known[expression] = self._differentiate(expression)
        return self._known[expression]

    def _differentiate(self, expression: sympy.Expr) -> ValueAndGradient:
        """Apply the rule for the outermost operation of an expression that holds a variable."""
        if expression.is_Symbol:
            return self.point[expression], {expression: sympy.S.One}
        if isinstance(expression, inert.Max):
            return self._extreme("max", expression.args)
        if isinstance(expression, inert.Min):
            return self._extreme("min", expression.args)
        if isinstance(expression, inert.Abs):
            u = expression.args[0]
            return self._extreme("max", (u, -u))
        if expression.is_Pow:
            return self._power(expression.base, expression.exp)
        if not (expression.is_Add or expression.is_Mul or isinstance(expression, inert.Elementary)):
            raise Undecided(f"{brief(expression)} has no derivative that the chain rule can give")
        values, gradients = zip(*map(self, expression.args))
        slopes = self._outer_slopes(expression, values)
        return expression.func(*values), combined(zip(slopes, gradients))

    def _outer_slopes(self, expression: sympy.Expr, values: Vector) -> list[sympy.Expr]:
        """The derivatives of a sum, product or elementary function by its arguments, at their `values`."""
        if expression.is_Add:
            return [sympy.S.One] * len(values)
        if expression.is_Mul:
            # The derivative by one factor is the product of the others.
            return [sympy.Mul(*values[:i], *values[i + 1 :]) for i in range(len(values))]
        require_known(expression.func)
        u = values[0]
        # Of the known functions, only these two have a value at a point where they have no derivative.
        if isinstance(expression, inert.asin | inert.acos):
            self._need_positive(1 - u**2, expression)
        return [inert.slope_of(expression.func, u)]

    def _need_positive(self, value: sympy.Expr, expression: sympy.Expr) -> None:
        """Record that the expression has a derivative only if value > 0."""
        # A plain 0 is refused at once, since the derivative's formula would divide by it.
        if value == 0:
            raise Undecided(f"{brief(expression)} has no derivative at the point")
        self.conditions.append(Sign(value, ">"))

    def _extreme(self, kind: str, arguments: Vector) -> ValueAndGradient:
        """The maximum or minimum of the arguments, as `kind` says, with the chosen mix of their gradients.

        The search for a ray of descent overrides this, to take one-sided derivatives instead.
        """
        # Evidence names a kink by its branches, multiplied out and sorted, and gives shares in that order.
        pairs = [(sympy.expand(branch), branch) for branch in arguments]
        names, ordered = zip(*sorted(pairs, key=sympy.default_sort_key))
        values, gradients = zip(*[self(branch) for branch in ordered])
        shares = self.choose((kind, names), values)
        if shares is None or len(shares) != len(values) or all(share == 0 for share in shares):
            raise Undecided(f"no shares are given for the branches {brief(arguments)}")

        # The shares are a convex combination. The branches that have one must all attain the extreme.
        active_values = [value for value, share in zip(values, shares) if share != 0]
        extreme = active_values[0]
        self.conditions.append(Sign(sympy.Add(*shares) - 1, "=="))
        for value, share in zip(values, shares):
            if share != 0:
                relation = "=="
            elif kind == "max":
                relation = "<="
            else:
                relation = ">="
            self.conditions += [Sign(share, ">="), Sign(value - extreme, relation)]
        return extreme, combined(zip(shares, gradients))

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> ValueAndGradient:
        """The power u^p, whose gradient is p u^(p - 1) grad u + u^p log(u) grad p."""
        if exponent.is_Rational and exponent < 1:
            at_zero = self._power_of_norm_at_zero(base, exponent)
            if at_zero is not None:
                return at_zero
        u, base_gradient = self(base)
        p, exponent_gradient = self(exponent)
        # Only a whole exponent or a fraction above 1 leaves a derivative wherever the power has a value.
        is_smooth_on_domain = exponent.is_Integer or (exponent.is_Rational and exponent > 1)
        if not is_smooth_on_domain:
            self._need_positive(u, inert.raised(base, exponent))
        value = power(u, p)
        parts = [(p * power(u, p - 1), base_gradient)]
        if exponent_gradient:
            parts.append((value * inert.log(u), exponent_gradient))
        return value, combined(parts)

    def _power_of_norm_at_zero(self, base: sympy.Expr, exponent: sympy.Rational) -> ValueAndGradient | None:
        """base^exponent, if it is a norm to a power of at least 1 that the shares say is 0; else None."""
        norm = self.shapes.power_sum(base)
        if norm is None:
            return None
        entry_values, entry_gradients = zip(*[self(entry) for entry in norm.entries])
        values = (*entry_values, norm.constant)
        # The base is the p-th power of the norm.
        power_of_norm = exponent * norm.p
        if power_of_norm < 1:
            return None
        shares = self.choose(("norm", norm.entries), values)
        if not shares:
            return None
        self.conditions += [Sign(value, "==") for value in values]
        if power_of_norm == 1:
            self._need_dual_unit_ball(norm, shares)
            return sympy.S.Zero, combined(zip(shares, entry_gradients))
        # A higher power of a norm is differentiable at 0, with the gradient 0.
        return sympy.S.Zero, {}

    def _need_dual_unit_ball(self, norm: PowerSum, shares: Vector) -> None:
        """Record the conditions for the shares s to be a subgradient of (sum of w_i |u_i|^p)^(1/p) at u = 0.

        By Hoelder's inequality they are one if w > 0 and the sum of w_i^(1 - q) |s_i|^q is at most 1, where
        1/p + 1/q = 1. That sum is the q-th power of the dual norm of s.
        """
        q = norm.p / (norm.p - 1)
        dual_terms = []
        for weight, share in zip(norm.weights, shares, strict=True):
            dual_terms.append(power(weight, 1 - q) * power(inert.Abs(share), q))
        self.conditions += [Sign(weight, ">") for weight in norm.weights]
        self.conditions.append(Sign(sympy.Add(*dual_terms) - 1, "<="))
