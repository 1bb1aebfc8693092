"""Searching the bounds of a problem for a point that refutes what its formulas must satisfy."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spaces.errors import InputError
from vqep.model.formulas import graph
from vqep.model.formulas.derivatives import gradient
from vqep.model.formulas.graph import Node
from vqep.model.formulas.program import Program


def _points(lower: np.ndarray, upper: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Triples of points of the box, the same in every run, at several distances from the origin."""
    random = np.random.default_rng(0)
    centre = np.clip(0, lower, upper)
    for k in range(count):
        reach = (1, 10, 0.1, 1000)[k % 4] * (1 + abs(centre))
        low, high = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
        yield low + (high - low) * random.random((3, len(lower)))


def _show(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{t:.4g}" for t in point[:6]) + ", ..." * (len(point) > 6) + ")"


def require_zero_on_diagonal(f: Node, lower: np.ndarray, upper: np.ndarray) -> None:
    """Refuse a scalar f with f(x, x) != 0, beyond rounding, at a sampled x."""
    value, slope = Program(f), None
    for x, y, _ in _points(lower, upper, 8):
        (residual,) = value(x, x)
        if residual == 0 or not np.isfinite(residual):
            continue
        slope = slope or Program(graph.total(graph.apply("abs", gradient(f, "y", len(x)) * _y(x))))
        if abs(residual) > 1e-12 * np.nansum([abs(value(x, y)[0]), slope(x, x)[0]]):
            raise InputError(
                f"f(x, x) must be 0, but it is {residual:.4g} at x = {_show(x)}. Subtract f(x, x), or give "
                "a function to minimise as objectives and a map F as operator."
            )


def _y(like: np.ndarray) -> Node:
    return graph.variable("y", len(like))


def bend(g: Node, lower: np.ndarray, upper: np.ndarray, either_way: bool = False) -> str | None:
    """Words for a segment on which g is not convex in y (or not affine), if sampling finds one."""
    value = Program(g)
    terms = Program(graph.add([graph.apply("abs", term) for term in (g.args if g.op == "add" else [g])]))
    for x, u, v in _points(lower, upper, 120):
        with np.errstate(all="ignore"):
            excess = value(x, (u + v) / 2)[0] - (value(x, u)[0] + value(x, v)[0]) / 2
            excess = abs(excess) if either_way else excess
            if np.any(excess > 0) and np.any(excess > 1e-9 * (terms(x, u)[0] + terms(x, v)[0])):
                return f"between y = {_show(u)} and y = {_show(v)}" + f" at x = {_show(x)}" * g.has_x
    return None
