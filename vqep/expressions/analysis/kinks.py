"""Finding the maxima and absolute values in a formula, so that each can be handled piece by piece."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vqep.expressions import graph, rewriting
from vqep.expressions.analysis.intervals import Intervals
from vqep.expressions.graph import ONE, Node

_PIECEWISE = ("abs", "max", "min")
# A sum over a vector is opened only while its pieces, as dense rows, hold at most about this many numbers.
_LARGEST_EXPANSION = 10**6


class Kink(NamedTuple):
    """weight * max(pieces), where the weight does not depend on y."""

    weight: Node
    pieces: list[Node]


def _in_y(node: Node) -> list[Node]:
    return graph.ordered([node], lambda part: part.has_y)


def summands(node: Node, n: float, factor: Node = ONE) -> Iterator[tuple[Node, Node]]:
    """Pairs (factor without y, term) whose products add up to the node. A quadratic stays whole.

    So does a sum over a vector, unless it has kinks and is short for n variables.
    """
    a, b = (node.args[0], node.args[-1]) if node.args else (node, node)
    match node.op if node.degree.y > 2 else "":
        case "add":
            for arg in node.args:
                yield from summands(arg, n, factor)
        case "neg":
            yield from summands(a, n, -factor)
        case "mul" if not a.has_y:
            yield from summands(b, n, factor * a)
        case "mul" | "div" if not b.has_y:
            yield from summands(a, n, factor * b if node.op == "mul" else factor / b)
        case "sum" if a.size * n <= _LARGEST_EXPANSION and any(part.op in _PIECEWISE for part in _in_y(a)):
            for entry in rewriting.entries(a):
                yield from summands(entry, n, factor)
        case "take" if not node.shape and a.entrywise:
            yield from summands(rewriting.entry(a, node.data), n, factor)
        case _:
            yield factor, node


def _pieces(node: Node, op: str) -> list[Node]:
    """The arguments of nested maxima, or of nested minima."""
    if node.has_y and node.op == op:
        return [piece for arg in node.args for piece in _pieces(arg, op)]
    if node.has_y and node.op == "abs" and op == "max":
        return [node.args[0], -node.args[0]]
    return [node]


def split(node: Node, n: int) -> tuple[list[Kink], Node]:
    """The terms that are maxima in y with a weight that may be positive, and the sum of the other terms."""
    kinks, rest = [], []
    for factor, term in summands(node, n):
        weight = -factor if term.op == "min" else factor
        if (
            term.op not in _PIECEWISE
            or not term.has_y
            or (weight.value is not None and np.any(weight.value < 0))
        ):
            rest.append(factor * term)
        elif term.op == "min":
            kinks.append(Kink(weight, [-piece for piece in _pieces(term, "min")]))
        else:
            kinks.append(Kink(weight, _pieces(term, "max")))
    return kinks, graph.add(rest) if kinks else node


def is_smooth(node: Node, bounds: Intervals) -> bool:
    """Whether the node is shown to have no kink in y."""
    parts = _in_y(node)
    exposed = {node}
    for part in parts:
        flattens = part.op == "pow" and part.args[1].value is not None and np.all(part.args[1].value > 1)
        exposed.update(arg for arg in part.args if not (flattens and arg.op in ("abs", "norm")))
    for part in exposed.intersection(parts):
        if not part.analytic:
            return False
        if part.op == "pow" and part.args[0].degree.y > 1:
            low, high = bounds[part.args[1]]
            if np.any((low < 1) & (high > 0) & (bounds[part.args[0]][0] <= 0)):  # as in sqrt(y1^2)
                return False
    return True
