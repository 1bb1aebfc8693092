"""Searching the bounds of a problem for a point that refutes what its formulas must satisfy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from spaces.numerics.callables import show
from spaces.numerics.errors import InputError
from vqep.expressions import graph
from vqep.expressions.analysis.derivatives import gradient
from vqep.expressions.graph import Node
from vqep.expressions.program import Program


def _points(lower: np.ndarray, upper: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Triples of points of the box, the same in every run, at several distances from the origin."""
    random = np.random.default_rng(0)
    centre = np.clip(0, lower, upper)
    for k in range(count):
        reach = (1, 10, 0.1, 1000)[k % 4] * (1 + abs(centre))
        low, high = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
        yield low + (high - low) * random.random((3, len(lower)))


def require_zero_on_diagonal(components: Sequence[Node], lower: np.ndarray, upper: np.ndarray) -> None:
    """Refuse an f with f(x, x) != 0, beyond rounding, at a sampled x."""
    value = Program(*components)
    for x, y, _ in _points(lower, upper, 8):
        for j, residual in enumerate(value(x, x)):
            if residual == 0 or not np.isfinite(residual):
                continue
            f = components[j]
            terms = Program(*(f.args if f.op == "add" else []), gradient(f, "y", len(x)))(x, x)
            with np.errstate(all="ignore"):
                sizes = np.abs([*terms[:-1], np.abs(terms[-1] * x).sum(), Program(f)(x, y)[0]])
                if abs(residual) <= 1e-12 * np.nansum(sizes):
                    continue
            which = f" in component {j + 1}" * (len(components) > 1)
            raise InputError(
                f"f(x, x) must be 0, but it is {residual:.4g}{which} at x = {show(x)}. Subtract f(x, x), or "
                "give a function to minimise as objectives and a map F as operator."
            )


def bend(g: Node, lower: np.ndarray, upper: np.ndarray) -> str | None:
    """Words for a segment on which g is not convex in y, if sampling finds one."""
    value = Program(g)
    terms = Program(graph.add([graph.apply("abs", term) for term in (g.args if g.op == "add" else [g])]))
    for x, u, v in _points(lower, upper, 120):
        with np.errstate(all="ignore"):
            excess = value(x, (u + v) / 2)[0] - (value(x, u)[0] + value(x, v)[0]) / 2
            if np.any(excess > 0) and np.any(excess > 1e-9 * (terms(x, u)[0] + terms(x, v)[0])):
                return f"between y = {show(u)} and y = {show(v)}" + f" at x = {show(x)}" * g.has_x
    return None
