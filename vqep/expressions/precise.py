"""Evaluating formulas with many digits, where floating point has lost a value to cancellation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spaces.numerics.arrays import Array
from vqep.expressions import graph
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.graph import Node

_MOST_OPERATIONS = 20_000
_DIGITS = (60, 90)  # A value on which the two precisions disagree is itself rounding, and counts as 0.


def precise_values(outputs: Sequence[Node], x: Array) -> Array | None:
    """The formulas in x, rounded once at the end; None if that is too much work, or they are undefined."""
    import mpmath

    nodes = graph.ordered(outputs, lambda node: node.value is None)
    if (
        sum(node.args[0].value.size if node.op == "matmul" else node.size for node in nodes)
        > _MOST_OPERATIONS
    ):
        return None
    results = []
    for digits in _DIGITS:
        context = mpmath.mp.clone()  # The shared one belongs to the user, and to other threads.
        context.dps = digits
        try:
            results.append(np.array(_evaluated(nodes, outputs, x, context), dtype=float))
        except (ArithmeticError, TypeError, ValueError):
            return None
    rough, fine = results
    return np.where(abs(rough - fine) <= 1e-3 * abs(fine), fine, 0.0)


def _evaluated(nodes: list[Node], outputs: Sequence[Node], x: Array, context: Any) -> list[Any]:
    exact = np.frompyfunc(lambda number: context.mpf(float(number)), 1, 1)
    known: dict[Node, Any] = {}

    def value(node: Node) -> Any:
        return known[node] if node.value is None else exact(node.value)

    for node in nodes:
        known[node] = (
            ATOMS[node.op].precise_kernel(node.data, context)(*map(value, node.args))
            if node.args
            else exact(x)
        )
    return [value(node) for node in outputs]
