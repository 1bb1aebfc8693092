"""The base classes of the functions of one real argument, which act on a vector entry by entry."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vqep.expressions.atoms.base import (
    ATOMS,
    NOT_KNOWN,
    Algebra,
    Atom,
    Exact,
    Monotonicity,
    Precision,
    Rules,
)
from vqep.expressions.graph import Kernel, Node


class AdditionTerm(NamedTuple):
    """The term sign * g(a) * h(b) of a formula for f(a + b), with g and h as the names of atoms."""

    sign: int
    g: str
    h: str


class Unary(Atom):
    """A function h(t) of one real argument, which formulas may call by its name.

    A subclass states its `name`, `value`, `slope` and `monotonicity`, and what else is known. Its bounds
    follow from the monotonicity, and its rule of convexity from that and the `curvature`.

    Attributes:
        curvature: `CONVEX` or `CONCAVE` if h is so on its whole domain; else `NOT_KNOWN`.
        addition_formula: terms that add up to h(a + b). They let a sum over s of h(t - s) u(s) be
            computed for all t in linear time.
    """

    entrywise = True
    in_language = True
    curvature = NOT_KNOWN
    addition_formula: tuple[AdditionTerm, ...] = ()

    def unstated(self) -> list[str]:
        missing = super().unstated()
        own = type(self)
        if own.slope is Unary.slope and own.pull_back is Unary.pull_back:
            missing.append("slope")
        return missing

    def slope(self, t: Node, value: Node) -> Node:
        """The formula of h'(t). It may use `value`, the node of h(t), which is computed anyway."""
        raise NotImplementedError

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node | None:
        return adjoint * self.slope(node.args[0], node)

    def is_convex(self, node: Node, sign: int, rules: Rules) -> bool:
        if self.curvature == NOT_KNOWN:
            return False
        (t,) = node.args
        return rules.composed(t, sign, self.curvature, self._sign_of_slope(t, rules))

    def _sign_of_slope(self, t: Node, rules: Rules) -> int:
        """1 if h increases on the whole range of t, -1 if it decreases there, and 0 if neither is known."""
        match self.monotonicity:
            case Monotonicity.INCREASING:
                return 1
            case Monotonicity.DECREASING:
                return -1
            case Monotonicity.INCREASING_IN_MAGNITUDE:
                return rules.sign(t)
            case Monotonicity.DECREASING_IN_MAGNITUDE:
                return -rules.sign(t)
        return 0


class Elementary(Unary):
    """A function that is analytic inside its domain. One with a kink or a jump is a plain `Unary`.

    If sympy and mpmath have a function of its `name`, that is taken to be the same function, and gives the
    exact form and the values in high precision. Otherwise override `exact`, to write it in other functions.
    """

    analytic = True

    def __init__(self) -> None:
        self.sympy_name = self.name

    def precise_kernel(self, data: Any, precision: Precision) -> Kernel:
        if not hasattr(precision, self.name):
            return super().precise_kernel(data, precision)
        return np.frompyfunc(getattr(precision, self.name), 1, 1)

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        function = algebra.inert.elementary(self.name)
        if function is None:
            return super().exact(algebra, node, args)
        return function(*args)


def elementary_names() -> list[str]:
    """The names of all elementary functions, for messages."""
    return [atom.name for atom in ATOMS.values() if isinstance(atom, Elementary)]
