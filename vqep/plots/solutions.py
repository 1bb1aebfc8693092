"""The figure of a solution set: its certified points, and its exact pieces where those are known."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np

from spaces.backends.scipy import convex_hull
from spaces.numerics.arrays import Array, as_count
from spaces.numerics.errors import InputError, unknown_name
from vqep.model.problem import Problem
from vqep.plots.canvas import axes, is_3d
from vqep.plots.feasible import shade_feasible
from vqep.studies.exact.pieces import Piece
from vqep.studies.sampling.covering import corners_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from mpl_toolkits.mplot3d import Axes3D  # type: ignore[import-untyped]

_SPACES = ["decision", "objective", "parallel"]
# In a view with fixed limits, the rays of a piece are stretched by this factor, to run off its edge.
_RAY_STRETCH = 100
# Up to so many points are drawn as large dots, and up to so many as medium ones. More get small dots.
_FEW_POINTS = 30
_MANY_POINTS = 600
# A coordinate whose range is below this share of the widest varies only by the solver's error.
_CONSTANT_COORDINATE = 1e-5
# A piece whose width in some direction is below this share of its length is flat in it, but for rounding.
_FLAT_PIECE = 1e-9


class Solutions(Protocol):
    """What the figure reads of a `SolutionSet`. That class imports this file, so it cannot be named here."""

    @property
    def problem(self) -> Problem:
        """The problem that was solved."""

    @property
    def points(self) -> Array:
        """The certified points, one a row."""

    @property
    def front(self) -> Array | None:
        """The objectives at each point; None if the problem has none."""

    @property
    def pieces(self) -> Sequence[Piece]:
        """The convex pieces of the exact solution set, if those are known."""


def draw_solutions(
    solutions: Solutions, space: str, coordinates: Sequence[int] | None, ax: Axes | None
) -> Axes:
    """Draw a `SolutionSet`'s points; in decision space also its pieces and, in the plane, the feasible set.

    Args:
        space: "decision" for the points x, "objective" for their values G(x), or "parallel" for all
            objectives side by side.
        coordinates: the two or three to show, counted from 1; None for the first ones.
        ax: the axes to draw on; None for a new figure. They are returned.
    """
    if space not in _SPACES:
        raise unknown_name("space", space, _SPACES)
    if space == "decision":
        rows = solutions.points
        symbol = "x"
    elif solutions.front is not None:
        rows = solutions.front
        symbol = "G"
    else:
        raise InputError('Only a problem with several objectives has a front. Use plot("decision").')
    if space == "parallel":
        return _draw_parallel(axes(ax), rows)

    columns = _chosen_columns(coordinates, rows.shape[1], ax)
    ax = axes(ax, dimension=max(len(columns), 2))
    if space == "decision":
        _draw_background(ax, solutions, columns)
    shown = _projected(rows, columns)
    size = _dot_size(len(rows))
    ax.plot(*shown.T, "o", color="black", markersize=size, markeredgewidth=0, label="certified points")
    _name_axes(ax, symbol, columns)
    if len(shown) > 0:
        _widen_constant_axes(ax, shown)
    return ax


def _chosen_columns(coordinates: Sequence[int] | None, available: int, ax: Axes | None) -> list[int]:
    """The columns to show, counted from 0: the caller's, or else as many as the axes can take."""
    if coordinates is None:
        if ax is None or is_3d(ax):
            return list(range(min(available, 3)))
        return list(range(min(available, 2)))
    if not np.iterable(coordinates) or len(list(coordinates)) not in (2, 3):
        raise InputError(f"coordinates must be two or three numbers, such as (1, 3), not {coordinates!r}.")
    return [as_count(number, "A coordinate", most=available) - 1 for number in coordinates]


def _projected(points: Array, columns: list[int]) -> Array:
    """These columns of the points. A single one is drawn along the horizontal axis, at the height 0."""
    shown = points[:, columns]
    if len(columns) == 1:
        return np.column_stack([shown, np.zeros(len(points))])
    return shown


def _dot_size(count: int) -> float:
    """The size of the dots, which shrink as they become more, so that they stay apart."""
    if count <= _FEW_POINTS:
        return 6
    if count <= _MANY_POINTS:
        return 2.5
    return 2


def _draw_background(ax: Axes, solutions: Solutions, columns: list[int]) -> None:
    """Draw what lies behind the points in decision space: the feasible set, and the exact pieces."""
    points = solutions.points
    # The feasible set is known only by a test of whole points, so it cannot be projected.
    shows_whole_plane = columns == [0, 1] and points.shape[1] == 2
    stretch = 1
    if shows_whole_plane and len(points) > 0:
        shade_feasible(ax, solutions.problem, points)  # This also fixes the limits of the view.
        stretch = _RAY_STRETCH
    for corners in corners_of(solutions.pieces, stretch):
        _draw_piece(ax, _projected(corners, columns))


def _draw_piece(ax: Axes, corners: Array) -> None:
    """Draw the convex hull of the corners: a point, a segment, a polygon or a solid, in this view."""
    # Qhull needs points that span their space. So take coordinates within the corners' affine hull,
    # which the singular vectors with a non-zero singular value span.
    centred = corners - corners.mean(axis=0)
    _, widths, directions = np.linalg.svd(centred, full_matrices=False)
    basis = directions[widths > _FLAT_PIECE * widths[0]]
    within_hull = centred @ basis.T
    dimension = len(basis)

    if dimension < 2:
        ends = corners[:1]
        if dimension == 1:
            ends = corners[[within_hull.argmin(), within_hull.argmax()]]
        ax.plot(*ends.T, "o-", color="0.55", linewidth=4, markersize=7)
        return
    hull = convex_hull(within_hull)
    # A polygon is its own one face, with its vertices in order around it. A solid's faces are triangles.
    faces = [corners[hull.vertices]] if dimension == 2 else list(corners[hull.simplices])
    if corners.shape[1] == 2:
        ax.fill(*faces[0].T, facecolor="0.72", edgecolor="0.4")
    else:
        from mpl_toolkits.mplot3d.art3d import Poly3DCollection  # type: ignore[import-untyped]

        surface = Poly3DCollection(faces, facecolor="0.6", edgecolor="0.4", alpha=0.3)
        cast("Axes3D", ax).add_collection3d(surface)


def _name_axes(ax: Axes, symbol: str, columns: list[int]) -> None:
    """Label each axis with the symbol and the number of its coordinate, such as x_1 or G_3."""
    for axis, column in zip("xyz", columns):
        ax.set(**{f"{axis}label": f"${symbol}_{{{column + 1}}}$"})
    if len(columns) == 1:
        ax.set_yticks([])
    elif len(columns) == 3:
        cast("Axes3D", ax).set_box_aspect(None, zoom=0.88)  # This makes room for the third label.


def _widen_constant_axes(ax: Axes, shown: Array) -> None:
    """Give a coordinate that is constant the range of the widest one, unless its limits are fixed."""
    # Left to itself, matplotlib would magnify the noise in such a coordinate to fill the whole axis.
    widest = np.ptp(shown, axis=0).max()
    for axis, values in zip("xyz", shown.T):
        is_constant = np.ptp(values) < _CONSTANT_COORDINATE * widest
        if is_constant and getattr(ax, f"get_autoscale{axis}_on")():
            limits = (values[0] - widest / 2, values[0] + widest / 2)
            ax.set(**{f"{axis}lim": limits})


def _draw_parallel(ax: Axes, front: Array) -> Axes:
    """Draw a line for each point across the objectives, each scaled to run from 0 to 1 over the front."""
    least = front.min(axis=0, initial=np.inf)
    greatest = front.max(axis=0, initial=-np.inf)
    objectives = range(front.shape[1])
    if len(front) > 0:
        ranges = np.where(greatest > least, greatest - least, 1)  # A constant objective is drawn at 0.
        shares = (front - least) / ranges
        ax.plot(objectives, shares.T, color="black", linewidth=0.5, alpha=0.4)
    names = [f"$G_{{{j + 1}}}$\n{least[j]:.3g} to {greatest[j]:.3g}" for j in objectives]
    ax.set_xticks(objectives, names)
    ax.set_ylabel("share of the range")
    return ax
