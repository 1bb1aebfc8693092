"""Shading the feasible points of a problem in the plane."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, EvaluationError
from spaces.numerics.matrices import norm2
from vqep.model.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS = 60


def shade_feasible(ax: Axes, problem: Problem, points: Array) -> None:
    """Frame the points, with K if it is not much larger, and shade the x that lie in T(x)."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    region, low, high = problem.region, points.min(axis=0), points.max(axis=0)
    size = float((high - low).max()) or max(float(np.abs(low).max()), 1.0)
    low = np.minimum(low, np.where(region.lower >= low - 2 * size, region.lower, low - size / 5))
    high = np.maximum(high, np.where(region.upper <= high + 2 * size, region.upper, high + size / 5))
    cell = np.where(high > low, high - low, size) / _CELLS
    ticks = low[:, None] + cell[:, None] * np.arange(-4, _CELLS + 5)

    def feasible(x: Array) -> bool:
        with suppress(EmptySetError, EvaluationError), np.errstate(all="ignore"):
            slack = norm2(cell) * (0.4 if region.d.size else 1e-6)  # An equality shows as a thin band.
            if (ticks[:, 0] < x).all() and (x < ticks[:, -1]).all() and region.violation(x) <= slack:
                moving = problem.moving_part(x)
                return moving.violation(x) <= (0.4 * norm2(cell) if moving.d.size else slack)
        return False

    inside = np.apply_along_axis(feasible, -1, np.stack(np.meshgrid(*ticks), axis=-1))
    if inside.any():
        rough = ax.contour(*ticks, inside, [0.5])
        outline = rough.get_paths()[0]
        rough.remove()
        halves = np.round(2 * (outline.vertices - low) / cell) / 2
        edge = [_crossing(feasible, low + cell * np.floor(k), low + cell * np.ceil(k)) for k in halves]
        shape = Path(np.array(edge), outline.codes)
        ax.add_patch(PathPatch(shape, facecolor="0.92", edgecolor="0.55", linewidth=0.8, zorder=0))
    ax.set(xlim=ticks[0, [1, -2]], ylim=ticks[1, [1, -2]])


def _crossing(feasible: Callable[[Array], bool], a: Array, b: Array) -> Array:
    """Where feasibility changes between a and b. A moving constraint is often tight throughout, so bisect."""
    first = feasible(a)
    for _ in range(7):
        middle = (a + b) / 2
        a, b = (middle, b) if feasible(middle) == first else (a, middle)
    return a if first else b
