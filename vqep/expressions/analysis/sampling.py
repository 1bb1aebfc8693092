"""Searching the bounds of a problem for a point that refutes what its formulas must satisfy.

A bifunction must have f(x, x) = 0, and a constraint must be convex in y. Samples can prove neither, but a
single one can show the user a mistake.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from spaces.numerics.errors import InputError
from spaces.numerics.sampler import Sampler
from vqep.expressions import graph
from vqep.expressions.analysis.derivatives import gradient
from vqep.expressions.graph import Node
from vqep.expressions.program import Program

# The scale of a problem is not known, so the samples take turns among these relative distances.
_REACHES = (1, 10, 0.1, 1000)
# A wrong f(x, x) is mostly wrong everywhere, so two samples at each distance do, and keep `define` quick.
_DIAGONAL_SAMPLES = 8
# A function may fail to be convex in a small region only. These are drawn only where the rules have failed.
_CONVEXITY_SAMPLES = 120
# What counts as rounding, relative to the size of the terms. Both are thousands of times the precision of a
# float or more, since refusing a right formula is worse than missing a tiny fault.
_DIAGONAL_ROUNDING = 1e-12
_CONVEXITY_ROUNDING = 1e-9


def _triples(lower: Array, upper: Array, count: int) -> Iterator[Array]:
    """Triples of points of the box, the same in every run, around its point nearest to the origin."""
    sampler = Sampler()
    center = np.clip(0, lower, upper)
    for k in range(count):
        reach = _REACHES[k % len(_REACHES)] * (1 + abs(center))
        low = np.maximum(lower, center - reach)
        high = np.minimum(upper, center + reach)
        yield sampler.in_box(low, high, (3, len(lower)))


def require_zero_on_diagonal(components: Sequence[Node], lower: Array, upper: Array) -> None:
    """Refuse an f with f(x, x) != 0, beyond rounding, at a sampled x where it has a value."""
    program = Program(*components)
    for x, y, _ in _triples(lower, upper, _DIAGONAL_SAMPLES):
        for j, residual in enumerate(program(x, x)):
            if residual == 0 or not np.isfinite(residual):
                continue
            if abs(residual) <= _DIAGONAL_ROUNDING * _size_of_terms(components[j], x, y):
                continue
            which = ""
            if len(components) > 1:
                which = f" in component {j + 1}"
            raise InputError(
                f"f(x, x) must be 0, but it is {residual:.4g}{which} at x = {show(x)}. Subtract f(x, x), or "
                "give a function to minimise as objectives and a map F as operator."
            )


def _size_of_terms(f: Node, x: Array, y: Array) -> float:
    """The size of what cancels in f(x, x), to which its rounding error is proportional.

    It adds the terms of f at (x, x), the change that a relative error in y would make, and f at another y.
    """
    terms: Sequence[Node] = ()
    if f.op == "add":
        terms = f.args
    *term_values, slopes = Program(*terms, gradient(f, "y", len(x)))(x, x)
    with np.errstate(all="ignore"):
        sensitivity = np.abs(slopes * x).sum()
        (off_diagonal,) = Program(f)(x, y)
        return np.nansum(np.abs([*term_values, sensitivity, off_diagonal]))


def bend(g: Node, lower: Array, upper: Array) -> str | None:
    """Words for a segment on which g is not convex in y, if sampling finds one; else None.

    On such a segment [u, v], the value at the midpoint exceeds the mean of those at the ends.
    """
    terms: Sequence[Node] = [g]
    if g.op == "add":
        terms = g.args
    value = Program(g)
    size_of_terms = Program(graph.add([graph.apply("abs", term) for term in terms]))
    for x, u, v in _triples(lower, upper, _CONVEXITY_SAMPLES):
        with np.errstate(all="ignore"):
            at_midpoint = value(x, (u + v) / 2)[0]
            mean_of_ends = (value(x, u)[0] + value(x, v)[0]) / 2
            excess = at_midpoint - mean_of_ends
            if not np.any(excess > 0):  # Also where it is NaN, outside the domain.
                continue
            rounding = _CONVEXITY_ROUNDING * (size_of_terms(x, u)[0] + size_of_terms(x, v)[0])
            if np.any(excess > rounding):
                words = f"between y = {show(u)} and y = {show(v)}"
                if g.has_x:
                    words += f" at x = {show(x)}"
                return words
    return None
