"""Derivatives by finite differences, for functions that come without them."""

from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Any

import numpy as np
from scipy import sparse

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.errors import EmptySetError, EvaluationError
from spaces.numerics.matrices import norm_inf

MOST_DIFFERENCED_VARIABLES = 500
"""The most variables for which a dense Jacobian is taken."""
_MOST_DIAGONALS = 40
_SAMPLES = 60


@np.errstate(all="ignore")
def value_or_nan(function: Callable[[Array], Any], x: Array) -> Any:
    """function(x), or NaN at a probe outside the function's domain."""
    try:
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
        ahead = (value_or_nan(function, x + step) - middle) / h
        if not np.isfinite(ahead).all():
            columns.append((middle - function(x - step)) / h)
        elif forward or not np.isfinite(behind := (middle - value_or_nan(function, x - step)) / h).all():
            columns.append(ahead)
        else:
            slope, bend = (ahead + behind) / 2, np.abs(ahead - behind)
            if np.count_nonzero(bend > 1e-3 * np.abs(slope)):
                # A kink within the step shifts the slope by just half the bend, which a shorter step undoes.
                fine = (value_or_nan(function, x + step / 128) - value_or_nan(function, x - step / 128)) * (
                    64 / h
                )
                slope = np.where(np.abs(np.abs(fine - slope) - bend / 2) < 0.01 * bend, fine, slope)
            columns.append(slope)
    return np.array(columns).T


def has_kink_near(function: Callable[[Array], Any], x: Array) -> bool:
    """Whether a kink spoils differences at x: then second differences do not fall fourfold with the step."""
    move, middle = 2e-5 * np.maximum(np.abs(x), 1.0) * np.cos(np.arange(x.size)), function(x)
    ends = [[value_or_nan(function, x + t * side) - middle for side in (move, -move)] for t in (1, 0.5)]
    (wide, narrow), rise = map(sum, ends), np.abs(ends[0][0]) + np.abs(ends[0][1])
    return bool(np.any(np.abs(wide - 4 * narrow) > 0.1 * np.abs(wide) + 1e-4 * rise + 1e-13 * np.abs(middle)))


def lower_tangent(function: Callable[[Array], float], x: Array) -> tuple[Array, float]:
    """The slope, and the value at x, of a tangent that stays below a convex function.

    Differences across a kink mix the pieces' slopes, and such a plane cuts into the function. So there the
    tangents at some smooth points close by compete, as in Burke, Lewis and Overton's gradient sampling.
    """
    if not has_kink_near(function, x):
        return jacobian(function, x), function(x)
    scale, value, rise = np.maximum(np.abs(x), 1.0), function(x), 0.0
    best = jacobian(function, x), -np.inf
    for point in (x, *(x + 2e-7 * scale * np.random.default_rng(0).normal(size=(_SAMPLES, x.size)))):
        steps, middle = (point + 1e-8 * scale) - point, value_or_nan(function, point)
        ahead, behind = (
            np.array([value_or_nan(function, point + d) for d in np.diag(h)]) for h in (steps, -steps)
        )
        slope, rise = (ahead - behind) / steps / 2, np.fmax(rise, norm_inf(ahead - behind))
        height = middle + slope @ (x - point)
        if norm_inf(ahead + behind - 2 * middle) <= 1e-4 * rise and height > best[1]:
            best = slope, height
        if best[1] >= value - 1e-5 * rise:
            break
    return best[0], value if best[1] == -np.inf else best[1]


def dependence(function: Callable[[Array], Array], x: Array, moves: Array, most: int) -> Index | None:
    """The coordinates whose moves change the function, by bisection; None if there are more than `most`."""
    value, found, groups = function(x), list[int](), [np.arange(x.size)]

    def matters(group: Index) -> bool:
        moved = x.copy()
        moved[group] += moves[group]
        return not np.array_equal(value_or_nan(function, moved), value)

    if x.size > 2 * most and all(
        matters(groups[0][[i]]) for i in np.random.default_rng(0).integers(x.size, size=8)
    ):
        return None
    while groups and len(found) <= most:
        if matters(group := groups.pop()):
            found += [group[0]] if group.size == 1 else []
            groups += np.array_split(group, 2) if group.size > 1 else []
    return np.array(sorted(found), int) if len(found) <= most else None


def differenced(function: Callable[[Array], Array], x: Array, value: Array, upper: Array) -> Matrix | None:
    """The Jacobian of a map from R^n to R^n; None if it is large and not a stencil's."""
    if x.size <= MOST_DIFFERENCED_VARIABLES:
        return forward_jacobian(function, x, value, upper)
    return _stencil(function, x, value, _steps(x, upper, 1.0))


def forward_jacobian(function: Callable[[Array], Array], x: Array, value: Array, upper: Array) -> Array:
    """One column at a time, on a side where the function is defined."""
    columns = np.zeros((x.size, value.size))
    for i, step in enumerate(_steps(x, upper, min(max(norm_inf(x), 1e-4), 1.0))):
        for h in (step, -step):
            moved = x.copy()
            moved[i] += h
            with suppress(EvaluationError, EmptySetError):
                columns[i] = (function(moved) - value) / (moved[i] - x[i])
                break
    return columns.T


def _steps(x: Array, upper: Array, least: float) -> Array:
    """Into the bounds, and long enough for a function with some noise."""
    steps = 1e-6 * np.maximum(np.abs(x), least)
    return np.where(x + steps > upper, x - steps, x + steps) - x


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


def one_sided(function: Callable[[Array], Array], x: Array, value: Array, move: Array, smooth: bool) -> Array:
    """The function's change over the move, or NaN. With kinks it is taken beyond x, so as to hold no jump."""
    near = value_or_nan(function, x + move)
    return near - value if smooth else value_or_nan(function, x + 2 * move) - near


def noise_of(function: Callable[[Array], Array], x: Array, move: Array) -> Any:
    """The error in the function's values near x, from its second differences over so short a move.

    After Moré and Wild, "Estimating computational noise".
    """
    values = [value_or_nan(function, x + k * move) for k in range(5)]
    return np.nan_to_num(np.abs(np.diff(np.broadcast_arrays(*values), 2, axis=0)).max(axis=0))
