"""The figure of a solution set."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import ConvexHull

from spaces.numerics.arrays import Array, as_count
from spaces.numerics.errors import InputError, unknown_name
from vqep.plots.canvas import axes
from vqep.plots.feasible import shade_feasible
from vqep.studies.sampling.covering import corners_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_solutions(found: Any, space: str, coordinates: Any, given: Axes | None) -> Axes:
    """A `SolutionSet`'s points; in decision space also its pieces and, in the plane, the feasible set."""
    if space not in ("decision", "objective", "parallel"):
        raise unknown_name("space", space, ["decision", "objective", "parallel"])
    rows, letter = (found.points, "x") if space == "decision" else (found.front, "G")
    if rows is None:
        raise InputError('Only a problem with several objectives has a front. Use plot("decision").')
    if space == "parallel":
        return _draw_parallel(rows, axes(given))
    chosen = _chosen(
        coordinates, rows.shape[1], 3 if given is None or getattr(given, "name", "") == "3d" else 2
    )
    ax = axes(given, max(len(chosen), 2))

    def shown(points: Array) -> Array:
        return np.c_[points[:, chosen], np.zeros((len(points), int(len(chosen) == 1)))]

    if framed := space == "decision" and chosen == [0, 1] and rows.shape[1] == 2 and len(rows) > 0:
        shade_feasible(ax, found.problem, rows)
    for corners in corners_of(found.pieces, 100 if framed else 1) if space == "decision" else ():
        _draw_piece(ax, shown(corners))
    size = 6 if len(rows) <= 30 else 2.5 if len(rows) <= 600 else 2
    ax.plot(*shown(rows).T, "o", color="black", markersize=size, markeredgewidth=0, label="certified points")
    ax.set(**{f"{axis}label": f"${letter}_{{{k + 1}}}$" for axis, k in zip("xyz", chosen)})
    if len(chosen) == 1:
        ax.set_yticks([])
    elif len(chosen) == 3:
        ax.set_box_aspect(None, zoom=0.88)  # Room for the third label.
    for axis, values in zip("xyz", shown(rows).T if len(rows) else ()):
        if np.ptp(values) < 1e-5 * np.ptp(shown(rows), axis=0).max():  # Rounding is not worth an axis.
            reach = np.ptp(shown(rows), axis=0).max() / 2
            if getattr(ax, f"get_autoscale{axis}_on")():
                ax.set(**{f"{axis}lim": (values[0] - reach, values[0] + reach)})
    return ax


def _draw_parallel(front: Array, ax: Axes) -> Axes:
    """A line for each point, across the objectives. Each runs from its least to its greatest value."""
    low, high, places = (
        front.min(axis=0, initial=np.inf),
        front.max(axis=0, initial=-np.inf),
        range(front.shape[1]),
    )
    if len(front):
        ax.plot(
            places,
            ((front - low) / np.where(high > low, high - low, 1)).T,
            color="black",
            linewidth=0.5,
            alpha=0.4,
        )
    ax.set_xticks(places, [f"$G_{{{k + 1}}}$\n{low[k]:.3g} to {high[k]:.3g}" for k in places])
    ax.set_ylabel("share of the range")
    return ax


def _chosen(coordinates: Any, size: int, most: int) -> list[int]:
    if coordinates is None:
        return list(range(min(size, most)))
    if not np.iterable(coordinates) or len([*coordinates]) not in (2, 3):
        raise InputError(f"coordinates must be two or three numbers, such as (1, 3), not {coordinates!r}.")
    return [as_count(k, "A coordinate", most=size) - 1 for k in coordinates]


def _draw_piece(ax: Any, corners: Array) -> None:
    """The convex hull of the corners, whatever its dimension in this view."""
    centred = corners - corners.mean(axis=0)
    _, spreads, directions = np.linalg.svd(centred, full_matrices=False)
    flat = centred @ directions[spreads > 1e-9 * spreads[0]].T
    if flat.shape[1] < 2:
        ends = corners[[flat.argmin(), flat.argmax()]] if flat.size else corners[:1]
        ax.plot(*ends.T, "o-", color="0.55", linewidth=4, markersize=7)
        return
    hull = ConvexHull(flat)
    faces = [corners[hull.vertices]] if flat.shape[1] == 2 else list(corners[hull.simplices])
    if corners.shape[1] == 2:
        ax.fill(*faces[0].T, facecolor="0.72", edgecolor="0.4")
    else:
        from mpl_toolkits.mplot3d.art3d import Poly3DCollection  # type: ignore[import-untyped]

        ax.add_collection3d(Poly3DCollection(faces, facecolor="0.6", edgecolor="0.4", alpha=0.3))
