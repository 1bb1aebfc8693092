"""Sums, products, quotients and powers, entry by entry; and the parameters of a problem.

`Atom` in `base.py` explains each method. In short, `pull_back` multiplies the adjoint, which is the
derivative of some output in the node, by the slope in argument k. `is_convex` tells whether sign * node is
shown convex in y, so a sign of -1 asks for concavity. For that it may ask the `rules` about its arguments:

    sign(u)                              1 if u >= 0 is shown, -1 if u <= 0 is, and else 0
    holds(u, sign)                       whether sign * u is convex
    scaled(c, u, sign)                   whether sign * c * u is, for a factor c without y
    composed(u, sign, curvature, slope)  whether sign * h(u) is, given the signs of h'' and h'
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from math import inf

import numpy as np

from vqep.expressions import degrees, graph
from vqep.expressions.atoms import enclosures
from vqep.expressions.atoms.base import (
    CONVEX,
    NOT_KNOWN,
    REAL_LINE,
    Algebra,
    Atom,
    Exact,
    Monotonicity,
    Ranges,
    Rules,
)
from vqep.expressions.atoms.enclosures import Interval
from vqep.expressions.degrees import Degree
from vqep.expressions.graph import ONE, Node, Value, apply, number


class Arithmetic(Atom):
    """An operation that acts entry by entry, and is analytic inside its domain."""

    entrywise = True
    analytic = True


class Parameter(Arithmetic):
    """A named constant: the data is its name, and the argument its value.

    It is a node of its own so that no simplification uses its value, and a proof can leave it free.
    """

    name = "parameter"
    value = staticmethod(operator.pos)
    domain = REAL_LINE
    monotonicity = Monotonicity.INCREASING

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        return adjoint


class Add(Arithmetic):
    """The sum of two or more terms."""

    name = "add"
    arity = None
    domain = REAL_LINE
    monotonicity = Monotonicity.INCREASING

    def value(self, first: Value, *rest: Value) -> Value:
        return sum(rest, first)

    def degree(self, args: Sequence[Node]) -> Degree:
        return degrees.of_sum([arg.degree for arg in args])

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        return adjoint

    def is_convex(self, node: Node, sign: int, rules: Rules) -> bool:
        return rules.of_terms(node.args, sign)

    def is_log_convex(self, node: Node, rules: Rules) -> bool:
        # A sum of log-convex functions is log-convex, by Hölder's inequality.
        return all(map(rules.log_convex, node.args))

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        return algebra.add(*args)


class Negative(Arithmetic):
    """-a."""

    name = "neg"
    value = staticmethod(operator.neg)
    domain = REAL_LINE
    monotonicity = Monotonicity.DECREASING

    def degree(self, args: Sequence[Node]) -> Degree:
        return args[0].degree

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        return -adjoint

    def is_convex(self, node: Node, sign: int, rules: Rules) -> bool:
        return rules.holds(node.args[0], -sign)

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        return -args[0]


class Product(Arithmetic):
    """a * b."""

    name = "mul"
    arity = 2
    value = staticmethod(operator.mul)
    domain = REAL_LINE
    monotonicity = Monotonicity.NONE

    def degree(self, args: Sequence[Node]) -> Degree:
        return degrees.of_product(args[0].degree, args[1].degree)

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        other_factor = node.args[1 - k]
        return adjoint * other_factor

    def bounds(self, node: Node, args: Sequence[Interval]) -> Interval:
        a, b = args
        if graph.same(*node.args):
            # A square is not negative, which the product of two independent intervals would not show.
            return enclosures.power(a, 2)
        return enclosures.product(a, b)

    def is_convex(self, node: Node, sign: int, rules: Rules) -> bool:
        a, b = node.args
        if not a.has_y:
            return rules.scaled(a, b, sign)
        if not b.has_y:
            return rules.scaled(b, a, sign)
        if graph.same(a, b):
            # t^2 is convex, and its slope has the sign of t. For an affine t, that sign is not needed.
            if a.degree.y <= 1:
                return rules.composed(a, sign, CONVEX, NOT_KNOWN)
            return rules.composed(a, sign, CONVEX, rules.sign(a))
        for logarithm, t in ((a, b), (b, a)):
            if logarithm.op == "log" and graph.same(logarithm.args[0], t):
                # The negative entropy t log t is convex, but not monotone.
                return rules.composed(t, sign, CONVEX, NOT_KNOWN)
        return False

    def is_log_convex(self, node: Node, rules: Rules) -> bool:
        # The logarithm of a product is the sum of the logarithms.
        return all(map(rules.log_convex, node.args))

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        a, b = args
        return algebra.small(a * b)


class Quotient(Arithmetic):
    """a / b."""

    name = "div"
    arity = 2
    value = staticmethod(operator.truediv)
    domain = None  # b is not 0.
    monotonicity = Monotonicity.NONE

    def degree(self, args: Sequence[Node]) -> Degree:
        return degrees.of_quotient(args[0].degree, args[1].degree)

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        b = node.args[1]
        if k == 0:
            return adjoint * (ONE / b)
        # The slope in b is -a / b^2 = -(a / b) / b.
        return -(adjoint * (node / b))

    def bounds(self, node: Node, args: Sequence[Interval]) -> Interval:
        a, b = args
        return enclosures.product(a, enclosures.reciprocal(b))

    def is_convex(self, node: Node, sign: int, rules: Rules) -> bool:
        a, b = node.args
        if not b.has_y:
            return rules.scaled(b, a, sign)
        if a.has_y:
            return False
        # t -> a / t has the slope -a / t^2 and the second derivative 2 a / t^3.
        curvature = rules.sign(a) * rules.sign(b)
        return rules.composed(b, sign, curvature, -rules.sign(a))

    def is_log_convex(self, node: Node, rules: Rules) -> bool:
        # log(a / b) = log(a) - log(b), and the second term would be concave if it held y.
        return not node.args[1].has_y and all(map(rules.log_convex, node.args))

    def is_smooth_on(self, node: Node, ranges: Ranges) -> bool:
        low, high = ranges[node.args[1]]
        return bool(np.all((low > 0) | (high < 0)))

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        a, b = args
        return algebra.small(a / b)


class Power(Arithmetic):
    """base^exponent."""

    name = "pow"
    arity = 2
    value = staticmethod(operator.pow)
    domain = None  # A negative base needs a whole exponent, and the base 0 one that is not negative.
    monotonicity = Monotonicity.NONE

    def degree(self, args: Sequence[Node]) -> Degree:
        base, exponent = args
        if exponent.value is not None and not exponent.shape:
            p = float(exponent.value)
            if p >= 1 and p.is_integer():
                return Degree(p * base.degree.x, p * base.degree.y, p * base.degree.joint)
        return super().degree(args)

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        base, exponent = node.args
        if k == 0:
            return adjoint * (exponent * base ** less_one(exponent))
        # As base^t = exp(t log(base)), the slope in the exponent is base^t log(base).
        return adjoint * (node * apply("log", base))

    def bounds(self, node: Node, args: Sequence[Interval]) -> Interval:
        base, exponent = args
        if node.args[1].value is not None:
            return enclosures.power(base, exponent[0])
        # base^exponent = exp(exponent * log(base)), which says nothing if the base may be negative.
        least_base, greatest_base = base
        logarithm = np.log(least_base), np.log(greatest_base)
        low, high = np.exp(enclosures.product(logarithm, exponent))
        not_negative = least_base >= 0
        return np.where(not_negative, low, -inf), np.where(not_negative, high, inf)

    def is_convex(self, node: Node, sign: int, rules: Rules) -> bool:
        base, exponent = node.args
        if exponent.value is not None:
            return all(rules.of_power(base, p, sign) for p in np.unique(exponent.value))
        if base.has_y or rules.sign(base) != 1:
            return False
        # t -> base^t is convex, and rises or falls as the base is above or below 1.
        return rules.composed(exponent, sign, CONVEX, NOT_KNOWN)

    def is_log_convex(self, node: Node, rules: Rules) -> bool:
        # The logarithm is exponent * log(base).
        base, exponent = node.args
        if base.has_y:
            return not exponent.has_y and rules.sign(exponent) == 1 and rules.log_convex(base)
        return rules.sign(base) == 1 and exponent.degree.y == 1

    def is_smooth_on(self, node: Node, ranges: Ranges) -> bool:
        base, exponent = node.args
        p = exponent.value
        # A polynomial is smooth everywhere. Any other power may have a pole or an infinite slope at 0.
        if p is not None and np.all((p >= 0) & (p % 1 == 0)):
            return True
        low, _ = ranges[base]
        return bool(np.all(low > 0))

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        return algebra.power(*args)


def less_one(exponent: Node) -> Node:
    """exponent - 1. A constant one becomes a literal, so that the slope of t^2 is simplified to 2 t."""
    if exponent.value is None:
        return exponent - ONE
    return number(exponent.value - 1)
