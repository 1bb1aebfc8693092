"""Derivatives by finite differences, for functions that come without them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spaces.arrays import Array
from spaces.errors import EvaluationError


def attempt(function: Callable[[Array], Any], x: Array) -> Any:
    """function(x), or NaN at a probe outside the function's domain."""
    try:
        with np.errstate(all="ignore"):
            return function(x)
    except EvaluationError:
        return np.nan


def jacobian(function: Callable[[Array], Any], x: Array, value: Any = None) -> Array:
    """The partial derivatives at x, in the last axis: central, or forward from a given `value`.

    At the edge of the function's domain the side that exists is used.
    """
    forward = value is not None
    columns = []
    for i in range(x.size):
        step = np.zeros(x.size)
        step[i] = h = (x[i] + (1.5e-8 if forward else 4e-6) * max(1.0, abs(x[i]))) - x[i]
        ahead = attempt(function, x + step)
        column = (ahead - value) / h if forward else (ahead - attempt(function, x - step)) / (2 * h)
        if not np.isfinite(column).all():
            value = function(x) if value is None else value
            column = (ahead - value) / h
            if not np.isfinite(column).all():
                column = (value - function(x - step)) / h
        columns.append(column)
    return np.array(columns).T
