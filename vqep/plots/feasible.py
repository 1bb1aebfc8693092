"""Shading the feasible points of a problem in the plane.

The feasible points are the x that lie in their own set T(x). They need not form a convex set, and all that
is known of them is a test. So the test is made on a grid, matplotlib traces the outline of the nodes that
pass, and bisection moves each corner of that outline onto the true boundary.
"""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, EvaluationError
from spaces.numerics.matrices import norm2
from spaces.sets.region import Region
from vqep.model.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.path import Path

# The cells across the frame. More show finer features, but the tests of T(x) grow with their square.
_CELLS = 60
# The grid goes on for so many cells beyond the frame, as a margin around the points.
_MARGIN_CELLS = 4
# Each halves the error of the outline. Seven leave 1/128 of a cell, which is less than a pixel.
_BISECTIONS = 7
# The frame takes in a bound of K that lies within this multiple of the points' extent.
_NEAR_BOUND = 2
# Towards any other bound, it leaves free the points' extent divided by this.
_PADDING_DIVISOR = 5
# The violations that are allowed, as shares of a cell's diagonal. An inequality gets only room for rounding.
_INEQUALITY_SLACK = 1e-6
# An equality has no area, and would miss every node. This slack shows it as a thin band.
_EQUALITY_SLACK = 0.4


def shade_feasible(ax: Axes, problem: Problem, points: Array) -> None:
    """Frame the points, one a row, with K if that is not much larger, and shade the x that lie in T(x)."""
    from matplotlib.patches import PathPatch

    grid = _FeasibilityGrid(problem, points)
    outline = grid.outline(ax)
    if outline is not None:
        ax.add_patch(PathPatch(outline, facecolor="0.92", edgecolor="0.55", linewidth=0.8, zorder=0))
    # The view leaves out the outermost cells, where the outline of an unbounded set is closed artificially.
    horizontal, vertical = grid.ticks
    ax.set(xlim=(horizontal[1], horizontal[-2]), ylim=(vertical[1], vertical[-2]))


class _FeasibilityGrid:
    """A grid around some points, on which to test whether x lies in T(x).

    Attributes:
        problem, region: the problem, and its fixed set K.
        origin: the lower left corner of the frame, which is the node (0, 0).
        cell: the width and the height of a cell.
        ticks: two rows, with the horizontal and the vertical coordinates of the nodes.
    """

    def __init__(self, problem: Problem, points: Array) -> None:
        self.problem = problem
        self.region = problem.region
        low = points.min(axis=0)
        high = points.max(axis=0)
        extent = float((high - low).max())
        if extent == 0:
            extent = max(float(np.abs(low).max()), 1.0)  # A single point is framed by its own size.

        lower_is_near = self.region.lower >= low - _NEAR_BOUND * extent
        upper_is_near = self.region.upper <= high + _NEAR_BOUND * extent
        padding = extent / _PADDING_DIVISOR
        # Points may lie outside the bounds, and must stay in the frame even so.
        low = np.minimum(low, np.where(lower_is_near, self.region.lower, low - padding))
        high = np.maximum(high, np.where(upper_is_near, self.region.upper, high + padding))

        self.origin = low
        # Bounds that fix a variable leave the frame no width on that side.
        self.cell = np.where(high > low, high - low, extent) / _CELLS
        indices = np.arange(-_MARGIN_CELLS, _CELLS + _MARGIN_CELLS + 1)
        self.ticks = low[:, None] + self.cell[:, None] * indices

    def is_feasible(self, x: Array) -> bool:
        """Whether x lies in T(x). It does not where T(x) is empty or undefined."""
        # The grid's rim counts as infeasible, so that every outline is a closed curve.
        is_within_rim = (self.ticks[:, 0] < x).all() and (x < self.ticks[:, -1]).all()
        if not is_within_rim:
            return False
        with suppress(EmptySetError, EvaluationError), np.errstate(all="ignore"):
            slack = self._slack(self.region, norm2(self.cell) * _INEQUALITY_SLACK)
            if self.region.violation(x) <= slack:
                # In the band around an equality of K, the moving constraints get that band's slack too.
                moving = self.problem.moving_part(x)
                return moving.violation(x) <= self._slack(moving, slack)
        return False

    def _slack(self, region: Region, without_equalities: float) -> float:
        """The violation of the region that is allowed: a band's width if it has equalities."""
        has_equalities = region.d.size > 0
        if has_equalities:
            return norm2(self.cell) * _EQUALITY_SLACK
        return without_equalities

    def outline(self, ax: Axes) -> Path | None:
        """The boundary of the feasible points; None if no node is feasible. The axes only trace it."""
        from matplotlib.path import Path

        nodes = np.stack(np.meshgrid(*self.ticks), axis=-1)
        is_feasible = np.apply_along_axis(self.is_feasible, -1, nodes)
        if not is_feasible.any():
            return None
        contour = ax.contour(*self.ticks, is_feasible, [0.5])
        rough = contour.get_paths()[0]
        contour.remove()

        # The level 1/2 lies midway between a feasible node and its infeasible neighbour. Counted in cells,
        # a corner thus has one whole and one half coordinate. Its floor and its ceiling are those two nodes.
        corners_in_cells = np.round(2 * (rough.vertices - self.origin) / self.cell) / 2
        corners = []
        for corner in corners_in_cells:
            node = self.origin + self.cell * np.floor(corner)
            neighbour = self.origin + self.cell * np.ceil(corner)
            corners.append(self._boundary_between(node, neighbour))
        return Path(np.array(corners), rough.codes)

    def _boundary_between(self, node: Array, neighbour: Array) -> Array:
        """A feasible point next to where feasibility changes between two nodes."""
        # A moving constraint is often tight throughout the set, so its value cannot be interpolated.
        inside = node
        outside = neighbour
        if not self.is_feasible(node):
            inside, outside = outside, inside
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            if self.is_feasible(middle):
                inside = middle
            else:
                outside = middle
        return inside
