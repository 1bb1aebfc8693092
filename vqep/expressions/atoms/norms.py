"""The norm of a vector v under a metric, which is a weight, weights w or a Gram matrix M.

    with weights:        (sum of w_i |v_i|^p)^(1/p)
    with a Gram matrix:  sqrt(v' M v)

Its gradient is the metric times the direction sign(u) |u|^(p - 1), where u = v / norm(v).
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

import numpy as np

from vqep.expressions import graph, rewriting
from vqep.expressions.atoms import enclosures
from vqep.expressions.atoms.base import (
    CONVEX,
    NOT_KNOWN,
    REAL_LINE,
    Algebra,
    Atom,
    Exact,
    Monotonicity,
    Rules,
)
from vqep.expressions.atoms.enclosures import Interval
from vqep.expressions.graph import ONE, Node, Value, apply


def p_norm(v: Node, p: Node, metric: Node) -> Node:
    """The graph of the p-norm, for 1 <= p <= inf. The piecewise linear ones are written in abs and max."""
    if not graph.not_matrix(v).shape:
        return apply("abs", v)
    if p.is_literal(1):
        return graph.total(metric * apply("abs", v))
    if p.value == inf:
        return graph.balanced("max", rewriting.entries(apply("abs", v)))
    return Node("norm", (v, p, metric))


def norm_direction(length: Node) -> Node:
    """Given the node norm(v), the dual element of length 1 whose pairing with v is norm(v); 0 at v = 0."""
    v, p, _ = length.args
    unit = v * apply("inverse", length)
    if p.is_literal(2):
        return unit
    return apply("signed_power", unit, p - ONE)


class Norm(Atom):
    """The norm, with the arguments v, p and the metric. Only v may vary."""

    name = "norm"
    arity = 3
    latex_encloses = True
    domain = REAL_LINE
    monotonicity = Monotonicity.NONE  # With weights it grows with each |v_i|, but not with a Gram matrix.

    def value(self, v: Value, p: Value, metric: Value) -> Value:
        sizes = np.abs(v)
        largest = sizes.max()
        if not 0 < largest < inf:  # Also NaN.
            return largest
        # Dividing by the largest entry keeps the powers from overflowing, or all underflowing.
        if np.ndim(metric) == 2:
            unit = v / largest
            return largest * np.sqrt(unit @ metric @ unit)
        return largest * (metric * (sizes / largest) ** p).sum() ** (1 / p)

    def pull_back(self, node: Node, k: int, adjoint: Node) -> Node:
        metric = node.args[2]
        return adjoint * graph.lower(norm_direction(node), metric)

    def bounds(self, node: Node, args: Sequence[Interval]) -> Interval:
        if _has_gram_matrix(node):
            return 0, inf
        v, (p, _), (weights, _) = args
        # With weights it increases in each |v_i|.
        least_sizes, greatest_sizes = enclosures.magnitude(v)
        low = (weights * least_sizes**p).sum(axis=0) ** (1 / p)
        high = (weights * greatest_sizes**p).sum(axis=0) ** (1 / p)
        return low, high

    def is_convex(self, node: Node, sign: int, rules: Rules) -> bool:
        v = node.args[0]
        if _has_gram_matrix(node):
            # It is convex, but not known to be monotone in the entries, so v must be affine.
            return rules.composed(v, sign, CONVEX, NOT_KNOWN)
        # It increases in all entries where none is negative, and decreases where none is positive.
        return rules.composed(v, sign, CONVEX, rules.sign(v))

    def may_jump(self, node: Node) -> bool:
        return False

    def switch(self, node: Node) -> Node:
        return node.args[0]

    def exact(self, algebra: Algebra, node: Node, args: Sequence[Exact]) -> Exact:
        v, p, metric = args
        if _has_gram_matrix(node):
            terms = v * algebra.matmul(metric, v)
        else:
            powers = [algebra.power(algebra.inert.Abs(entry), p) for entry in v]
            terms = algebra.array(powers, v.shape) * metric
        return algebra.power(algebra.add(*terms), 1 / p)

    def latex(self, arguments: str) -> str:
        return rf"\left\|{arguments}\right\|"


def _has_gram_matrix(length: Node) -> bool:
    return len(length.args[2].shape) == 2
