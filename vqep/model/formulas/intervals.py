"""Bounds on the values of a formula while x and y stay in a box."""

from __future__ import annotations

from typing import Any

import numpy as np

from vqep.model.formulas import graph
from vqep.model.formulas.graph import Node
from vqep.model.formulas.kernels import absorbing_product, kernel

Interval = tuple[Any, Any]
_INCREASING = {"add", "sum", "take", "place", "max", "min", "sign", "signed_power"}
_INCREASING |= {"exp", "log", "sinh", "tanh", "atan", "asinh"}


class Intervals:
    """The least and greatest value of each entry of a node, or bounds that lie further out."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self.box = lower, upper
        self._known: dict[Node, Interval] = {}

    def __getitem__(self, output: Node) -> Interval:
        with np.errstate(all="ignore"):
            for node in graph.ordered([output], lambda node: node not in self._known):
                if node.value is not None:
                    self._known[node] = node.value, node.value
                    continue
                low, high = _bounds(node, [self._known[arg] for arg in node.args]) if node.args else self.box
                zeros = np.zeros(node.shape)
                self._known[node] = np.fmax(low + zeros, -np.inf), np.fmin(high + zeros, np.inf)
        return self._known[output]


def _product(a: Interval, b: Interval) -> Interval:
    corners = [absorbing_product(u, v) for u in a for v in b]
    return np.min(corners, axis=0), np.max(corners, axis=0)


def _magnitude(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _reciprocal(a: Interval) -> Interval:
    low, high = a
    return (
        np.where((high != 0) & ((low >= 0) | (high < 0)), 1 / high, -np.inf),
        np.where((low != 0) & ((high <= 0) | (low > 0)), 1 / low, np.inf),
    )


def _power(a: Interval, p: Any) -> Interval:
    odd, even = p % 2 == 1, p % 2 == 0
    low, high = (
        np.where(odd, t, np.where(even, size, np.maximum(t, 0))) for t, size in zip(a, _magnitude(a))
    )
    raised = low ** abs(p), high ** abs(p)
    inverted = _reciprocal(raised)
    return np.where(p < 0, inverted[0], raised[0]), np.where(p < 0, inverted[1], raised[1])


def _bounds(node: Node, args: list[Interval]) -> Interval:
    a, b = args[0], args[-1]
    if node.op in _INCREASING:
        function = kernel(node.op, node.data, len(args))
        return function(*[arg[0] for arg in args]), function(*[arg[1] for arg in args])
    match node.op:
        case "neg":
            return -a[1], -a[0]
        case "mul":
            return _power(a, 2) if node.args[0] is node.args[1] else _product(a, b)
        case "div":
            return _product(a, _reciprocal(b))
        case "pow" if node.args[1].value is not None:
            return _power(a, b[0])
        case "pow" if np.all(a[0] >= 0):
            return 0, np.inf
        case "abs":
            return _magnitude(a)
        case "matmul":
            low, high = _product(a, b)
            return low.sum(axis=1), high.sum(axis=1)
        case "norm" | "cosh":
            return 0, np.inf
        case "sin" | "cos":
            return -1, 1
    return -np.inf, np.inf
