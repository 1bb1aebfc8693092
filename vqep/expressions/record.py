"""What is known about one operation of a formula. `operations.py` holds the record of each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np


class Degree(NamedTuple):
    """Bounds on the polynomial degree in x, in y, and in both together. They are inf for no polynomial."""

    x: float
    y: float
    joint: float


def transcendental(args: Sequence[Any]) -> Degree:
    """The degree of what is no polynomial in its arguments."""
    return Degree(*[inf if any(column) else 0 for column in zip(*[a.degree for a in args])])


@dataclass(frozen=True)
class Operation:
    """All that the rest of the package needs of an operation. What is left out is not known, or is zero.

    Attributes:
        value: (*arrays) -> array. If the node has data, (data) -> such a function.
        slope: (node, k, adjoint) -> what the node's adjoint adds to that of its argument k.
        bounds: (node, *intervals) -> an interval that holds the value. Not needed if `increasing`.
        curvature: (rules, node, sign) -> whether sign * node is shown convex in y, given a `Convexity`.
        exact: (algebra, *entries) -> a sympy expression; (algebra, node, *arrays) unless `entrywise`.
        degree: (args) -> the bounds on the polynomial degree in x, in y and in both.
        matrix: for a linear map that is not entrywise, (node, k) -> its matrix on argument k.
        entrywise: each entry comes from the same entry of the arguments, or from a scalar argument.
        increasing: in every entry of every argument.
        analytic: there is no kink or jump.
        in_mpmath: the name of mpmath's function, where `value` cannot take its numbers.
    """

    value: Callable[..., Any]
    slope: Callable[..., Any] | None = None
    bounds: Callable[..., Any] | None = None
    curvature: Callable[..., bool] | None = None
    exact: Callable[..., Any] | None = None
    degree: Callable[[Sequence[Any]], Degree] = transcendental
    matrix: Callable[..., Any] | None = None
    entrywise: bool = True
    increasing: bool = False
    analytic: bool = True
    in_mpmath: str | None = None


OPERATIONS: dict[str, Operation] = {}


def kernel(op: str, data: Any, batched: bool = False) -> Callable[..., Any]:
    """The function that computes an operation from its arguments.

    A batched value holds one row for each row of a Jacobian, so a batched scalar is a column.
    """
    operation = OPERATIONS[op]
    function = operation.value if data is None else operation.value(data)
    if not batched or operation.entrywise:
        return function
    if op == "matmul":
        return lambda matrix, rows: rows @ matrix.T
    return lambda *parts: np.atleast_2d(function(*[part.T for part in parts])).T
