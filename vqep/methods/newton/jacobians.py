"""Jacobians by differences: dense ones, and sparse ones of large operators that act like a stencil."""

from collections.abc import Callable
from contextlib import suppress
from itertools import count

import numpy as np
from scipy import sparse

from spaces.arrays import Array, Matrix
from spaces.errors import EmptySetError, EvaluationError
from spaces.matrices import largest
from spaces.region import Region

DIFFERENCED = 500
"""The most variables for which a dense Jacobian is taken."""
_MOST_DIAGONALS = 40


def differenced(function: Callable[[Array], Array], x: Array, value: Array, region: Region) -> Matrix | None:
    """The Jacobian of a map from R^n to R^n; None if it is large and not a stencil's."""
    if x.size <= DIFFERENCED:
        return dense_jacobian(function, x, value, region)
    return _stencil(function, x, value, _steps(x, region, 1.0))


def dense_jacobian(function: Callable[[Array], Array], x: Array, value: Array, region: Region) -> Array:
    """One column at a time, on a side where the function is defined."""
    columns = np.zeros((x.size, value.size))
    for i, step in enumerate(_steps(x, region, min(max(largest(x), 1e-4), 1.0))):
        for h in (step, -step):
            moved = x.copy()
            moved[i] += h
            with suppress(EvaluationError, EmptySetError):
                columns[i] = (function(moved) - value) / (moved[i] - x[i])
                break
    return columns.T


def _steps(x: Array, region: Region, least: float) -> Array:
    """Into the bounds, and long enough for a function with some noise."""
    steps = 1e-6 * np.maximum(np.abs(x), least)
    return np.where(x + steps > region.upper, x - steps, x + steps) - x


def _stencil(function: Callable[[Array], Array], x: Array, value: Array, steps: Array) -> Matrix | None:
    """The Jacobian if it has few diagonals, as on a regular grid; else None.

    Single coordinates reveal the diagonals. Columns that share no row are then moved together, and one
    random move checks the result.
    """
    n, random, found = x.size, np.random.default_rng(0), {0}

    def change(factors: Array) -> Array:
        return function(x + factors * steps) - value

    for j in random.integers(n, size=8):
        found |= set(np.flatnonzero(change(np.eye(1, n, j)[0])) - j)
        if len(found) > _MOST_DIAGONALS:
            return None
    offsets, columns = np.array(sorted(found)), np.arange(n)
    period = next(p for p in count(offsets.size) if np.unique(offsets % p).size == offsets.size)
    data = np.zeros((offsets.size, n))
    for first in range(period):
        moved = columns[first::period]
        rows = np.clip(moved + offsets[:, None], 0, n - 1)
        data[:, moved] = change((columns % period == first).astype(float))[rows] / steps[moved]
    J = sparse.csr_array(sparse.dia_array((data, -offsets), shape=(n, n)))
    factors = random.uniform(0, 1, n)
    error = np.abs(J @ (factors * steps) - change(factors))
    return J if (error <= 1e-3 * (abs(J) @ np.abs(steps)) + 1e-14 * np.abs(value)).all() else None
