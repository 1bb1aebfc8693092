"""The operations with a kink or a jump that act entry by entry. At a kink, the slope is a subgradient."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from vqep.expressions.atoms import enclosures
from vqep.expressions.atoms.arithmetic import less_one
from vqep.expressions.atoms.base import (
    CONCAVE,
    CONVEX,
    REAL_LINE,
    Algebra,
    Atom,
    Exact,
    Monotonicity,
    Precision,
    Rules,
)
from vqep.expressions.atoms.enclosures import Interval
from vqep.expressions.atoms.unary import Unary
from vqep.expressions.graph import ONE, Kernel, Node, Value, apply, number

# |t|^p with p < 1 has no finite slope at 0, so below this |t| the slope is held constant. A smaller
# number would be true nearer to 0, but would put larger entries into the matrices of Newton's method.
_SMALLEST_BASE = number(1e-12)


class Abs(Unary):
    """The absolute value. Its slope at 0 is taken as 0."""

    name = "abs"
    sympy_name = "Abs"
    reserved = True
    latex_encloses = True
    value = staticmethod(abs)
    domain = REAL_LINE
    monotonicity = Monotonicity.INCREASING_IN_MAGNITUDE
    curvature = CONVEX
    is_extremum = True

    def slope(self, t: Node, value: Node) -> Node:
        return apply("sign", t)

    def bounds(self, node: Node, args: Sequence[Interval]) -> Interval:
        return enclosures.magnitude(args[0])

    def may_jump(self, node: Node) -> bool:
        return False

    def switch(self, node: Node) -> Node:
        return node.args[0]

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        return algebra.inert.Abs(*args)

    def latex_commands(self) -> dict[str, str]:
        return {}  # The command of this name is read as a pair of bars.

    def latex(self, arguments: str) -> str:
        return rf"\left|{arguments}\right|"


class Sign(Unary):
    """-1, 0 or 1."""

    name = "sign"
    aliases = ("sgn",)
    sympy_name = "sign"
    reserved = True
    value = np.sign
    domain = REAL_LINE
    monotonicity = Monotonicity.INCREASING

    def precise_kernel(self, data: Any, precision: Precision) -> Kernel:
        return np.frompyfunc(precision.sign, 1, 1)

    def pull_back(self, node: Node, k: int, adjoint: Node) -> None:
        return None

    def switch(self, node: Node) -> Node:
        return node.args[0]

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        return algebra.inert.sign(*args)

    def latex_commands(self) -> dict[str, str]:
        return {"sign": "sign", "sgn": "sign"}


class Extreme(Atom):
    """The larger or the smaller of a and b. Where they tie, the slope is that of a.

    The grammar reads these itself, since they also run over lists, vectors and indices.

    Attributes:
        curvature: `CONVEX` for the maximum, and `CONCAVE` for the minimum.
    """

    arity = 2
    entrywise = True
    domain = REAL_LINE
    is_extremum = True
    has_latex_command = True
    latex_encloses = True
    curvature: int

    def first_is_chosen(self, a: Node, b: Node) -> Node:
        """The formula that is 1 where the value is a, and 0 elsewhere."""
        raise NotImplementedError

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        first = self.first_is_chosen(*node.args)
        if k == 0:
            return adjoint * first
        return adjoint * (ONE - first)

    def is_convex(self, node: Node, sign: int, rules: Rules) -> bool:
        return sign == self.curvature and all(rules.holds(arg, sign) for arg in node.args)

    def may_jump(self, node: Node) -> bool:
        return False

    def switch(self, node: Node) -> Node:
        a, b = node.args
        return a - b

    def latex(self, arguments: str) -> str:
        return rf"{self.latex_name()}\left\{{{arguments}\right\}}"


class Max(Extreme):
    """The larger of a and b."""

    name = "max"
    sympy_name = "Max"
    value = np.maximum
    monotonicity = Monotonicity.INCREASING
    curvature = CONVEX

    def first_is_chosen(self, a: Node, b: Node) -> Node:
        return apply("at_least", a, b)

    def is_log_convex(self, node: Node, rules: Rules) -> bool:
        # The logarithm of a maximum is the maximum of the logarithms.
        return all(map(rules.log_convex, node.args))

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        return algebra.inert.Max(*args)


class Min(Extreme):
    """The smaller of a and b."""

    name = "min"
    sympy_name = "Min"
    value = np.minimum
    monotonicity = Monotonicity.INCREASING
    curvature = CONCAVE

    def first_is_chosen(self, a: Node, b: Node) -> Node:
        return apply("at_least", b, a)

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        return algebra.inert.Min(*args)


class AtLeast(Atom):
    """1 where a >= b, and 0 elsewhere. Only derivatives hold it, so it needs no exact form."""

    name = "at_least"
    arity = 2
    entrywise = True
    domain = REAL_LINE
    monotonicity = Monotonicity.NONE  # It rises with a, but falls with b.

    def value(self, a: Value, b: Value) -> Value:
        # The product turns truth values into floats, for scalars and arrays alike.
        return np.float64(1) * (a >= b)

    def pull_back(self, node: Node, k: int, adjoint: Node) -> None:
        return None

    def bounds(self, node: Node, args: Sequence[Interval]) -> Interval:
        (a_low, a_high), (b_low, b_high) = args
        # It rises with a and falls with b, so its extremes are at opposite ends.
        return self.value(a_low, b_high), self.value(a_high, b_low)


class Inverse(Unary):
    """1/t, and 0 at 0. It makes v / norm(v) the subgradient 0 at v = 0."""

    name = "inverse"
    sympy_name = "Inverse"
    in_language = False
    domain = REAL_LINE
    monotonicity = Monotonicity.NONE

    def value(self, t: Value) -> Value:
        if isinstance(t, np.ndarray):  # A norm is one number, but has a value for each of many points.
            return np.divide(1, t, out=t.copy(), where=t != 0)
        if t:
            return 1 / t
        return t

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        # The slope -1/t^2 is written in the value, so that it too is 0 at 0.
        return -(adjoint * node * node)

    def bounds(self, node: Node, args: Sequence[Interval]) -> Interval:
        t_low, t_high = args[0]
        low, high = enclosures.reciprocal(args[0])
        # Where t may be 0, the bounds must hold the value 0 too.
        return np.where(t_low > 0, low, np.minimum(low, 0)), np.where(t_high < 0, high, np.maximum(high, 0))

    def may_jump(self, node: Node) -> bool:
        # The inverse of a norm stands only in the duality map, which is continuous as a whole.
        return node.args[0].op != "norm"

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        return algebra.inert.Inverse(*args)


class SignedPower(Atom):
    """sign(t) |t|^p for a constant p > 0. The duality map of l^(p + 1) is made of it."""

    name = "signed_power"
    arity = 2
    entrywise = True
    domain = REAL_LINE
    monotonicity = Monotonicity.INCREASING

    def value(self, t: Value, p: Value) -> Value:
        return np.sign(t) * abs(t) ** p

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        t, p = node.args
        # The slope is p |t|^(p - 1), on both sides of 0.
        size = apply("abs", t)
        if p.value < 1:
            size = apply("max", size, _SMALLEST_BASE)
        return adjoint * (p * size ** less_one(p))

    def may_jump(self, node: Node) -> bool:
        return False

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        t, p = args
        size = algebra.inert.Abs(t)
        if p.is_Rational and p > 1:
            # This form has no sign function, which the proof checker cannot differentiate.
            return t * algebra.power(size, p - 1)
        return algebra.inert.sign(t) * algebra.power(size, p)
