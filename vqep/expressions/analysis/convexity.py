"""Establishing that a formula is convex in y, for all x and y in a box.

The main tool is the rule of composition (Boyd and Vandenberghe, "Convex Optimization"): for a convex h,
h(u) is convex if u is affine, or u is convex and h increases, or u is concave and h decreases. Each atom
applies it to itself, with the signs of its arguments taken from interval bounds. Where that fails, a
quadratic is judged by its Hessian, a few patterns are recognised (`convex_patterns.py`), and a function of
one affine expression is judged by bounds on its second derivative (`second_derivative.py`).

Throughout, `sign` is 1 to ask for convexity and -1 for concavity, and False means only "not shown".
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.factorisations import is_semidefinite
from vqep.expressions import graph, rewriting
from vqep.expressions.analysis import convex_patterns, second_derivative
from vqep.expressions.analysis.chain import TooDenseError
from vqep.expressions.analysis.derivatives import gradient
from vqep.expressions.analysis.intervals import Intervals
from vqep.expressions.analysis.jacobian import Jacobian
from vqep.expressions.atoms.base import ATOMS, CONCAVE, CONVEX
from vqep.expressions.graph import Node

# The terms of a longer sum are not grouped, since each group is differentiated twice. A rule of thumb.
_MOST_TERMS = 200


class Convexity:
    """The rules of convexity on one box. It remembers its verdict on each node.

    Attributes:
        n: the number of entries of y.
        bounds: those of any node on the box.
    """

    def __init__(self, lower: Array, upper: Array) -> None:
        self.n = len(lower)
        self.bounds = Intervals(lower, upper)
        self._convex: dict[tuple[Node, int], bool] = {}
        self._log_convex: dict[Node, bool] = {}

    def holds(self, node: Node, sign: int = CONVEX) -> bool:
        """Whether every entry of sign * node is shown convex in y."""
        if node.degree.y <= 1:
            return True
        if (node, sign) not in self._convex:
            self._convex[node, sign] = (
                ATOMS[node.op].is_convex(node, sign, self)
                or self.of_quadratic(node, sign)
                or convex_patterns.curvature_of_revenue(node, self.bounds) == sign
                or second_derivative.has_sign(node, sign, self.bounds)
            )
        return self._convex[node, sign]

    def log_convex(self, node: Node) -> bool:
        """Whether the logarithm of the node is shown convex, as that of a sum of exponentials is."""
        if not node.has_y:
            return self.sign(node) == 1
        if not node.args:  # y itself, whose logarithm is concave.
            return False
        if node not in self._log_convex:
            self._log_convex[node] = ATOMS[node.op].is_log_convex(node, self)
        return self._log_convex[node]

    def sign(self, node: Node) -> int:
        """1 if every entry is shown to be at least 0 on the box, -1 if at most 0, and else 0."""
        return self.bounds.sign(node)

    def of_quadratic(self, node: Node, sign: int = CONVEX) -> bool | None:
        """Whether a scalar quadratic is convex, by its Hessian. Here False means that it is not.

        Returns None for any other node, and if the Hessian depends on x or is too large.
        """
        if node.shape or node.degree.y != 2:
            return None
        hessian = Jacobian(gradient(node, "y", self.n), "y", self.n)
        if not hessian.constant or hessian.work > convex_patterns.LARGEST_HESSIAN:
            return None
        origin = np.zeros(self.n)  # Any point would do.
        try:
            return is_semidefinite(sign * hessian(origin, origin))
        except TooDenseError:
            return None

    def scaled(self, factor: Node, node: Node, sign: int) -> bool:
        """Whether sign * factor * node is shown convex, for a factor that does not hold y."""
        sign_of_factor = self.sign(factor)
        return sign_of_factor != 0 and self.holds(node, sign * sign_of_factor)

    def composed(self, inner: Node, sign: int, curvature: int, slope: int) -> bool:
        """Whether sign * h(inner) is shown convex, by the rule of composition.

        `curvature` and `slope` are the signs of h'' and h' on the range of inner, or 0 if not known.
        """
        if curvature != sign:
            return False
        if inner.degree.y <= 1:
            return True
        return slope != 0 and self.holds(inner, sign * slope)

    def of_terms(self, terms: Sequence[Node], sign: int) -> bool:
        """Whether sign * (the sum of these terms) is shown convex."""
        # Quadratic terms are judged together, since y1^2 - y1*y2 + y2^2 is convex though y1*y2 is not. If
        # all terms are quadratic, `holds` tries the Hessian of the whole sum anyway.
        quadratic = [term for term in terms if term.degree.y == 2]
        unsettled = terms
        if 1 < len(quadratic) < len(terms) and self.holds(graph.add(quadratic), sign):
            unsettled = [term for term in terms if term.degree.y > 2]
        if all(self.holds(term, sign) for term in unsettled):
            return True
        return len(terms) <= _MOST_TERMS and self._of_groups(terms, sign)

    def _of_groups(self, terms: Sequence[Node], sign: int) -> bool:
        """The same, where one term may make up for another in the same entries, as in y1^2 + sin(y1)."""
        groups = _grouped_by_entries(terms)
        if all(len(group) == 1 for group in groups):  # Each term has been tried alone already.
            return False
        for group in groups:
            if all(self.holds(term, sign) for term in group):
                continue
            if not second_derivative.has_sign(graph.add(group), sign, self.bounds):
                return False
        return True

    def of_power(self, base: Node, p: float, sign: int) -> bool:
        """Whether sign * base^p is shown convex, for a constant p."""
        if p == 0:
            return True
        if p == 1:
            return self.holds(base, sign)
        if 0 < p < 1:
            if sign == CONVEX:
                return convex_patterns.is_power_of_norm(base, p, self.bounds)
            return self.composed(base, sign, CONCAVE, 1)
        # t^p has the slope p t^(p - 1), and the second derivative p (p - 1) t^(p - 2) with p (p - 1) > 0.
        sign_of_p = int(np.sign(p))
        if not p.is_integer():  # Then it has a value only for t >= 0.
            return self.composed(base, sign, CONVEX, sign_of_p)
        sign_of_base = self.sign(base)
        # For an odd p, the second derivative has the sign of t, and the slope that of p.
        if p % 2 == 1:
            return self.composed(base, sign, sign_of_base, sign_of_p)
        if p < 0 and sign_of_base == 0:  # The pole may lie inside the box.
            return False
        # For an even p, it is convex on either side of 0, and the slope has the sign of p t.
        return self.composed(base, sign, CONVEX, sign_of_p * sign_of_base)


def _grouped_by_entries(terms: Sequence[Node]) -> list[list[Node]]:
    """The terms that are not affine, in groups that seem to be functions of the same entries of y.

    A sum over a vector is opened, so that sum(y^2) + sum(sin(y)) gives the one group [y^2, sin(y)].
    """
    groups: dict[Hashable, list[Node]] = defaultdict(list)
    for term in terms:
        if term.degree.y <= 1:
            continue
        summand = _summand(term)
        inner = second_derivative.inner_arguments(summand)
        key: Hashable = term
        # The first inner argument is only a guess. `has_sign` checks that the whole group shares it.
        if inner and inner[0].op in ("y", "take"):
            position = inner[0].data
            key = (term.shape, summand.shape, position)
        groups[key].append(summand)
    return list(groups.values())


def _summand(term: Node) -> Node:
    """For a multiple of a sum over a vector, that multiple of the vector; any other term as it is."""
    if term.op == "sum":
        return term.args[0]
    is_multiple = term.op == "neg" or convex_patterns.is_scaling(term)
    if term.shape or not is_multiple:
        return term
    args = list(term.args)
    for k, arg in enumerate(args):
        if arg.has_y:
            args[k] = _summand(arg)
    return rewriting.reapply(term, args)
