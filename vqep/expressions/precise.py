"""Evaluating formulas with many digits, where floating point has lost a value to cancellation.

The point and the constants are taken as the floats that they are, and only the operations are more precise.
The formulas are evaluated at two precisions. A true value comes out the same at both. What is left of
terms that cancel exactly is rounding, which differs between them, and is reported as 0.
"""

from collections.abc import Sequence

import numpy as np

from spaces.numerics.arrays import Array
from vqep.expressions import graph
from vqep.expressions.atoms.base import ATOMS, Precision
from vqep.expressions.graph import Node, Value

# mpmath computes one number at a time in Python, so larger formulas would hold up a solve.
_MOST_OPERATIONS = 20_000
# The first is far beyond the 16 digits of a float, and the second has rounding errors 1e30 times smaller.
_DIGITS = (60, 90)
# The relative difference up to which the two agree. It can be loose, since two rounding errors are far apart.
_AGREEMENT = 1e-3


def precise_values(outputs: Sequence[Node], x: Array) -> Array | None:
    """The formulas at the point x, rounded only at the end.

    Returns None if that is too much work, if they are undefined there, or if an atom takes only floats.
    """
    import mpmath

    nodes = graph.ordered(outputs, lambda node: node.value is None)
    if sum(map(_operation_count, nodes)) > _MOST_OPERATIONS:
        return None
    results = []
    for digits in _DIGITS:
        precision = mpmath.mp.clone()  # The shared one belongs to the user, and to other threads.
        precision.dps = digits
        try:
            # Outside its domain, mpmath gives a complex number, which fails to become a float.
            results.append(np.array(_evaluated(nodes, outputs, x, precision), dtype=float))
        except (ArithmeticError, TypeError, ValueError):
            return None
    rough, fine = results
    agree = abs(rough - fine) <= _AGREEMENT * abs(fine)
    return np.where(agree, fine, 0.0)


def _operation_count(node: Node) -> int:
    """About how many operations on single numbers a node takes."""
    if node.op == "matmul":
        return node.args[0].value.size
    return node.size


def _evaluated(nodes: list[Node], outputs: Sequence[Node], x: Array, precision: Precision) -> list[Value]:
    """The outputs as mpmath's numbers. `nodes` are all that vary, each after its arguments."""
    to_mpmath = np.frompyfunc(lambda number: precision.mpf(float(number)), 1, 1)
    known: dict[Node, Value] = {}

    def value_of(node: Node) -> Value:
        if node.value is None:
            return known[node]
        return to_mpmath(node.value)

    for node in nodes:
        if node.args:
            kernel = ATOMS[node.op].precise_kernel(node.data, precision)
            known[node] = kernel(*map(value_of, node.args))
        else:
            known[node] = to_mpmath(x)
    return [value_of(node) for node in outputs]
