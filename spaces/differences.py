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
    forward, middle, columns = value is not None, function(x) if value is None else value, []
    for i in range(x.size):
        step = np.zeros(x.size)
        step[i] = h = (x[i] + (1.5e-8 if forward else 4e-6) * max(1.0, abs(x[i]))) - x[i]
        ahead = (attempt(function, x + step) - middle) / h
        if not np.isfinite(ahead).all():
            columns.append((middle - function(x - step)) / h)
        elif forward or not np.isfinite(behind := (middle - attempt(function, x - step)) / h).all():
            columns.append(ahead)
        else:
            slope, bend = (ahead + behind) / 2, np.abs(ahead - behind)
            if np.count_nonzero(bend > 1e-3 * np.abs(slope)):
                # A kink within the step shifts the slope by just half the bend, which a shorter step undoes.
                fine = (attempt(function, x + step / 128) - attempt(function, x - step / 128)) * (64 / h)
                slope = np.where(np.abs(np.abs(fine - slope) - bend / 2) < 0.01 * bend, fine, slope)
            columns.append(slope)
    return np.array(columns).T
