"""The analytic functions of one real argument: exponential, trigonometric, hyperbolic, and the like.

In each `slope`, t is the argument and `value` is the function at t. `Sech` is the pattern for a new one.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

import numpy as np

from vqep.expressions.atoms import enclosures
from vqep.expressions.atoms.base import (
    CONCAVE,
    CONVEX,
    REAL_LINE,
    Algebra,
    Domain,
    Exact,
    Monotonicity,
    Ranges,
    Rules,
)
from vqep.expressions.atoms.enclosures import Interval
from vqep.expressions.atoms.unary import AdditionTerm, Elementary
from vqep.expressions.graph import HALF, ONE, Node, Value, apply, number


class Exp(Elementary):
    """The exponential function."""

    name = "exp"
    reserved = True
    has_latex_command = True
    value = np.exp
    domain = REAL_LINE
    monotonicity = Monotonicity.INCREASING
    curvature = CONVEX
    addition_formula = (AdditionTerm(1, "exp", "exp"),)

    def slope(self, t: Node, value: Node) -> Node:
        return value

    def is_log_convex(self, node: Node, rules: Rules) -> bool:
        return rules.holds(node.args[0])

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        # exp(c log b) becomes b^c, whose digits the algebra keeps within their limit.
        return algebra.exp(args[0])


class Log(Elementary):
    """The natural logarithm."""

    name = "log"
    aliases = ("ln",)
    reserved = True
    has_latex_command = True
    is_logarithm = True
    value = np.log
    domain = Domain(0, inf)
    monotonicity = Monotonicity.INCREASING
    curvature = CONCAVE

    def slope(self, t: Node, value: Node) -> Node:
        return ONE / t

    def is_convex(self, node: Node, sign: int, rules: Rules) -> bool:
        if sign == CONVEX:
            # Although log is concave, that of a sum of exponentials is convex.
            return rules.log_convex(node.args[0])
        return super().is_convex(node, sign, rules)

    def is_smooth_on(self, node: Node, ranges: Ranges) -> bool:
        low, _ = ranges[node.args[0]]
        return bool(np.all(low > 0))


class Sin(Elementary):
    """The sine."""

    name = "sin"
    reserved = True
    has_latex_command = True
    value = np.sin
    domain = REAL_LINE
    monotonicity = Monotonicity.NONE
    addition_formula = (AdditionTerm(1, "sin", "cos"), AdditionTerm(1, "cos", "sin"))

    def slope(self, t: Node, value: Node) -> Node:
        return apply("cos", t)

    def bounds(self, node: Node, args: Sequence[Interval]) -> Interval:
        return enclosures.wave(np.sin, args[0], peak=np.pi / 2)


class Cos(Elementary):
    """The cosine."""

    name = "cos"
    reserved = True
    has_latex_command = True
    value = np.cos
    domain = REAL_LINE
    monotonicity = Monotonicity.NONE
    addition_formula = (AdditionTerm(1, "cos", "cos"), AdditionTerm(-1, "sin", "sin"))

    def slope(self, t: Node, value: Node) -> Node:
        return -apply("sin", t)

    def bounds(self, node: Node, args: Sequence[Interval]) -> Interval:
        return enclosures.wave(np.cos, args[0], peak=0.0)


class Tan(Elementary):
    """The tangent."""

    name = "tan"
    reserved = True
    has_latex_command = True
    value = np.tan
    domain = None  # It lacks the poles pi/2 + k pi, and so is no interval.
    monotonicity = Monotonicity.NONE

    def slope(self, t: Node, value: Node) -> Node:
        return ONE + value * value

    def bounds(self, node: Node, args: Sequence[Interval]) -> Interval:
        low, high = args[0]
        # Between two poles it increases.
        has_pole = enclosures.meets_lattice(args[0], np.pi / 2, np.pi)
        return np.where(has_pole, -inf, np.tan(low)), np.where(has_pole, inf, np.tan(high))


class Asin(Elementary):
    """The inverse of the sine, with values in [-pi/2, pi/2]."""

    name = "asin"
    aliases = ("arcsin",)
    reserved = True
    value = np.arcsin
    domain = Domain(-1, 1)
    monotonicity = Monotonicity.INCREASING

    def slope(self, t: Node, value: Node) -> Node:
        return (ONE - t * t) ** -HALF

    def latex_name_in_proofs(self) -> str:
        return r"\operatorname{arcsin}"


class Acos(Elementary):
    """The inverse of the cosine, with values in [0, pi]."""

    name = "acos"
    aliases = ("arccos",)
    reserved = True
    value = np.arccos
    domain = Domain(-1, 1)
    monotonicity = Monotonicity.DECREASING

    def slope(self, t: Node, value: Node) -> Node:
        return -((ONE - t * t) ** -HALF)

    def latex_name_in_proofs(self) -> str:
        return r"\operatorname{arccos}"


class Atan(Elementary):
    """The inverse of the tangent, with values in (-pi/2, pi/2)."""

    name = "atan"
    aliases = ("arctan",)
    reserved = True
    value = np.arctan
    domain = REAL_LINE
    monotonicity = Monotonicity.INCREASING

    def slope(self, t: Node, value: Node) -> Node:
        return ONE / (ONE + t * t)

    def latex_name_in_proofs(self) -> str:
        return r"\operatorname{arctan}"


class Sinh(Elementary):
    """The hyperbolic sine."""

    name = "sinh"
    reserved = True
    has_latex_command = True
    value = np.sinh
    domain = REAL_LINE
    monotonicity = Monotonicity.INCREASING

    def slope(self, t: Node, value: Node) -> Node:
        return apply("cosh", t)


class Cosh(Elementary):
    """The hyperbolic cosine."""

    name = "cosh"
    reserved = True
    has_latex_command = True
    value = np.cosh
    domain = REAL_LINE
    monotonicity = Monotonicity.INCREASING_IN_MAGNITUDE
    curvature = CONVEX

    def slope(self, t: Node, value: Node) -> Node:
        return apply("sinh", t)

    def is_log_convex(self, node: Node, rules: Rules) -> bool:
        # It is a sum of the exponentials of t and -t, which are both convex only if t is affine.
        return node.args[0].degree.y == 1


class Tanh(Elementary):
    """The hyperbolic tangent."""

    name = "tanh"
    reserved = True
    has_latex_command = True
    value = np.tanh
    domain = REAL_LINE
    monotonicity = Monotonicity.INCREASING

    def slope(self, t: Node, value: Node) -> Node:
        return ONE - value * value


class Asinh(Elementary):
    """The inverse of the hyperbolic sine."""

    name = "asinh"
    aliases = ("arcsinh",)
    reserved = True
    value = np.arcsinh
    domain = REAL_LINE
    monotonicity = Monotonicity.INCREASING

    def slope(self, t: Node, value: Node) -> Node:
        return (t * t + ONE) ** -HALF

    def latex_name_in_proofs(self) -> str:
        return r"\operatorname{arsinh}"


class Acosh(Elementary):
    """The inverse of the hyperbolic cosine, with values that are not negative."""

    name = "acosh"
    aliases = ("arccosh",)
    reserved = True
    value = np.arccosh
    domain = Domain(1, inf)
    monotonicity = Monotonicity.INCREASING

    def slope(self, t: Node, value: Node) -> Node:
        return (t * t - ONE) ** -HALF

    def latex_name_in_proofs(self) -> str:
        return r"\operatorname{arcosh}"


class Atanh(Elementary):
    """The inverse of the hyperbolic tangent."""

    name = "atanh"
    aliases = ("arctanh",)
    reserved = True
    value = np.arctanh
    domain = Domain(-1, 1)
    monotonicity = Monotonicity.INCREASING

    def slope(self, t: Node, value: Node) -> Node:
        return ONE / (ONE - t * t)

    def latex_name_in_proofs(self) -> str:
        return r"\operatorname{artanh}"


class Sech(Elementary):
    """The hyperbolic secant 1/cosh(t), a bell with its top at 0."""

    name = "sech"
    domain = REAL_LINE
    monotonicity = Monotonicity.DECREASING_IN_MAGNITUDE

    def value(self, t: Value) -> Value:
        return 1 / np.cosh(t)

    def slope(self, t: Node, value: Node) -> Node:
        return -(value * apply("tanh", t))


class Erf(Elementary):
    """The error function: 2/sqrt(pi) times the integral of exp(-s^2) from 0 to t."""

    name = "erf"
    domain = REAL_LINE
    monotonicity = Monotonicity.INCREASING

    def value(self, t: Value) -> Value:
        # Importing this would slow the start of every program, and few need it.
        from scipy.special import erf

        return erf(t)

    def slope(self, t: Node, value: Node) -> Node:
        return number(2 / float(np.sqrt(np.pi))) * apply("exp", -(t * t))
