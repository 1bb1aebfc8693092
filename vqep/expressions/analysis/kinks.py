"""Finding the maxima and absolute values in a formula, so that each can be handled piece by piece.

A formula is split as

    sum over the kinks of weight * max(pieces)  +  the rest,

with |u| = max(u, -u) and min(u, v) = -max(-u, -v). A solver can then replace each maximum by a new variable
that is at least every piece.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vqep.expressions import graph, rewriting
from vqep.expressions.analysis.intervals import Intervals
from vqep.expressions.graph import ONE, Node

# The operations that `split` can write as one maximum.
_MAXIMA = ("abs", "max", "min")
# A sum over a vector is opened only while its pieces, as dense rows, hold at most about this many numbers.
_LARGEST_EXPANSION = 10**6


class Kink(NamedTuple):
    """weight * max(pieces), where the weight does not depend on y."""

    weight: Node
    pieces: list[Node]


class Summand(NamedTuple):
    """factor * term, where the factor does not depend on y."""

    factor: Node
    term: Node


def summands(node: Node, n: float, factor: Node = ONE) -> Iterator[Summand]:
    """Summands that add up to factor * node, with signs and factors without y taken out of the terms.

    A quadratic stays whole. So does a sum over a vector, unless it has kinks and is short for n variables.
    """
    if node.degree.y <= 2:
        yield Summand(factor, node)
        return
    first = node.args[0]
    last = node.args[-1]
    match node.op:
        case "add":
            for arg in node.args:
                yield from summands(arg, n, factor)
        case "neg":
            yield from summands(first, n, -factor)
        case "mul" if not first.has_y:
            yield from summands(last, n, factor * first)
        case "mul" if not last.has_y:
            yield from summands(first, n, factor * last)
        case "div" if not last.has_y:
            yield from summands(first, n, factor / last)
        case _:
            yield from _summands_of_entries(node, n, factor)


def _summands_of_entries(node: Node, n: float, factor: Node) -> Iterator[Summand]:
    """The summands of a node that sums or picks entries of a vector; any other node is a single one."""
    v = node.args[0]
    if node.op == "sum" and v.size * n <= _LARGEST_EXPANSION and _has_maximum(v):
        for entry in rewriting.entries(v):
            yield from summands(entry, n, factor)
    elif node.op == "take" and not node.shape and v.entrywise:
        yield from summands(rewriting.entry(v, node.data), n, factor)
    else:
        yield Summand(factor, node)


def _parts_with_y(node: Node) -> list[Node]:
    return graph.ordered([node], lambda part: part.has_y)


def _has_maximum(node: Node) -> bool:
    return any(part.op in _MAXIMA for part in _parts_with_y(node))


def split(node: Node, n: int) -> tuple[list[Kink], Node]:
    """The kinks of a formula in n variables whose weight may be positive, and the sum of the other terms."""
    kinks = []
    rest = []
    for factor, term in summands(node, n):
        kink = _as_kink(factor, term)
        if kink is None:
            rest.append(factor * term)
        else:
            kinks.append(kink)
    if not kinks:
        return [], node
    return kinks, graph.add(rest)


def _as_kink(factor: Node, term: Node) -> Kink | None:
    """factor * term as a kink; None if it is no maximum in y, or has a negative weight and so is concave."""
    if term.op not in _MAXIMA or not term.has_y:
        return None
    weight = factor
    if term.op == "min":
        weight = -factor
    if weight.value is not None and np.any(weight.value < 0):
        return None
    if term.op == "min":
        return Kink(weight, [-piece for piece in _pieces(term, "min")])
    return Kink(weight, _pieces(term, "max"))


def _pieces(node: Node, op: str) -> list[Node]:
    """The arguments of nested maxima if `op` is "max", or of nested minima if it is "min"."""
    if not node.has_y:
        return [node]
    if node.op == op:
        left, right = node.args
        return _pieces(left, op) + _pieces(right, op)
    if node.op == "abs" and op == "max":
        return [node.args[0], -node.args[0]]
    return [node]


def is_smooth(node: Node, bounds: Intervals) -> bool:
    """Whether the node is shown to have no kink in y."""
    parts = _parts_with_y(node)
    # |u|^p and norm(v)^p have a derivative for p > 1. So a kink counts only if it is used in another way.
    exposed = {node}
    for part in parts:
        if _is_power_above_one(part):
            exposed.update(arg for arg in part.args if arg.op not in ("abs", "norm"))
        else:
            exposed.update(part.args)
    return all(part.analytic and not _may_be_root_of_zero(part, bounds) for part in parts if part in exposed)


def _is_power_above_one(node: Node) -> bool:
    if node.op != "pow":
        return False
    p = node.args[1].value
    return p is not None and bool(np.all(p > 1))


def _may_be_root_of_zero(node: Node, bounds: Intervals) -> bool:
    """Whether the node may be a root of a base that touches 0 inside the box, as sqrt(y1^2) = |y1| is."""
    # An affine base is 0 only at the edge of the root's domain.
    if node.op != "pow" or node.args[0].degree.y <= 1:
        return False
    base, exponent = node.args
    least_exponent, greatest_exponent = bounds[exponent]
    least_base, _ = bounds[base]
    return bool(np.any((least_exponent < 1) & (greatest_exponent > 0) & (least_base <= 0)))
