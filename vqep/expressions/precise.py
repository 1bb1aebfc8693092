"""Evaluating formulas with many digits, where floating point has lost a value to cancellation.

The point and the constants are taken as the floats that they are, and only the operations are more precise.
The formulas are evaluated at two precisions. A true value comes out the same at both. What is left of
terms that cancel exactly is rounding, which differs between them, and is reported as 0. A value
that is too small for those precisions to be trusted is computed again, with more digits than floats span.

Whether that is needed shows in floating point, when the result of each operation is disturbed at random.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.sampler import Sampler
from vqep.expressions import graph
from vqep.expressions.atoms.base import ATOMS, Precision
from vqep.expressions.graph import Node, Value
from vqep.expressions.program import Program

# mpmath computes one number at a time in Python, so larger formulas would hold up a solve.
_MOST_OPERATIONS = 20_000
# The first is far beyond the 16 digits of a float, and the second has rounding errors 1e30 times smaller.
_DIGITS = (60, 90)
# Both can lose the same term, but only one below 1e-90 of the others. That is nothing beside such a value.
_LEAST_TRUSTED = 1e-45
# What is lost with so many digits is below the smallest float.
_MOST_DIGITS = (360, 390)
# The relative difference up to which the two agree. It can be loose, since two rounding errors are far apart.
_AGREEMENT = 1e-3
# The relative disturbance of each operation: well above rounding, and small enough to act linearly.
_DISTURBANCE = 1e-12


def precise_values(outputs: Sequence[Node], x: Array) -> Array | None:
    """The formulas at the point x, rounded only at the end.

    Returns None if that is too much work, if they are undefined there, or if an atom takes only floats.
    """
    if not is_affordable(outputs):
        return None
    nodes = graph.ordered(outputs, lambda node: node.value is None)
    values = _agreed_values(nodes, outputs, x, _DIGITS)
    if values is None or (abs(values) >= _LEAST_TRUSTED).all():
        return values
    return _agreed_values(nodes, outputs, x, _MOST_DIGITS)


def is_affordable(outputs: Sequence[Node]) -> bool:
    """Whether the formulas are small enough for `precise_values`."""
    nodes = graph.ordered(outputs, lambda node: node.value is None)
    return sum(map(_operation_count, nodes)) <= _MOST_OPERATIONS


@np.errstate(all="ignore")
def rounding_errors(program: Program, x: Array, values: Array) -> Array:
    """The order of magnitude of the error in the values that floating point gave for these formulas at x.

    The formulas must be affordable.
    """
    disturbed = np.array(program.disturbed(x, _disturbances()))
    return abs(disturbed - values) * (np.finfo(float).eps / _DISTURBANCE)


@cache
def _disturbances() -> Array:
    """A random factor near 1 for each operation of an affordable formula."""
    return Sampler().normal(1.0, _DISTURBANCE, _MOST_OPERATIONS)


def _agreed_values(
    nodes: list[Node], outputs: Sequence[Node], x: Array, precisions: tuple[int, int]
) -> Array | None:
    """The outputs where two numbers of digits agree on them, and 0 elsewhere; None if mpmath fails."""
    import mpmath

    results = []
    for digits in precisions:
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
