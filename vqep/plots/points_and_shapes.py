"""Figures of points and shapes in the problem's space."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.base import BanachSpace
from spaces.bregman.generators import Generator
from spaces.numerics.arrays import Array, as_number, as_vector
from spaces.numerics.errors import InputError
from vqep.driver.result import Result
from vqep.model.problem import Problem, as_problem
from vqep.plots.canvas import axes, finish, labelled, literal, style
from vqep.plots.feasible import shade_feasible

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def path(problem: Problem, results: Any, *, ax: Axes | None = None) -> Axes:
    """The iterates in the plane, over the shaded x that lie in T(x). A star marks each solution found.

    `results` is a `Result`, a list or dictionary of them, or a `Comparison`, run with `keep_iterates=True`.
    """
    runs = labelled(results)
    tracks = [run.result.history.iterates for run in runs if run.result.history.iterates is not None]
    if not tracks or len(tracks) < len(runs):
        raise InputError("A path needs the iterates. Solve or compare with keep_iterates=True.")
    if sizes := {track.shape[1] for track in tracks} - {2}:
        raise InputError(f"A path is drawn for 2 unknowns, not {min(sizes)}. Use plots.convergence instead.")
    problem, ax = as_problem(problem).at(tracks[0][0], "An iterate")[0], axes(ax)
    shade_feasible(ax, problem, np.vstack([*tracks, *(run.result.x for run in runs)]))
    for (label, method, result), track in zip(runs, tracks):
        look = style(ax, method)
        if result.solved and (track[-1] != result.x).any():
            track = np.vstack([track, result.x])
        ax.plot(*track.T, label=literal(label), markevery=np.arange(min(len(track), 25)), **look)
        ax.plot(*track[0], **look | {"markerfacecolor": look["color"]})
        if result.solved:
            ax.plot(*result.x, "*", color="black", markeredgecolor="white", markersize=15, zorder=3)
    return finish(ax, "$x_1$", "$x_2$")


def function(
    problem: Problem | BanachSpace, x: Result | ArrayLike, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """A point, or a result's, over the nodes of a function space; in any other space, over 1, ..., n.

    On a rectangle it is an image, with t1 across and t2 upwards.
    """
    values = x.x if isinstance(x, Result) else x
    space = problem if isinstance(problem, BanachSpace) else as_problem(problem).at(values)[0].space
    point, nodes = space.point(values), getattr(space, "nodes", None)
    if nodes is not None and len(space.shape) > 2:
        raise InputError(
            f"A function is drawn on an interval or a rectangle, not on {space!r}. Draw a slice."
        )
    ax = axes(ax)
    if nodes is not None and len(space.shape) == 2:
        grids = (side.reshape(space.shape) for side in nodes.T)
        image = ax.pcolormesh(*grids, space.shaped(point), shading="nearest", rasterized=True)
        ax.figure.colorbar(image, ax=ax, shrink=0.8)
        ax.set(aspect="equal", title=literal(label or ""))
        return finish(ax, "$t_1$", "$t_2$")
    look = style(ax) | {"label": label and literal(label), "markevery": 1 + space.n // 25}
    if nodes is not None:
        ax.plot(nodes, point, **look)
        return finish(ax, "$t$", "$x(t)$")
    ax.plot(np.arange(1, space.n + 1), point, **look)
    ax.locator_params(axis="x", integer=True)
    return finish(ax, "$i$", "$x_i$")


def bregman_balls(generators: Any, center: ArrayLike, radius: float, *, ax: Axes | None = None) -> Axes:
    """The edge of {y : distance(y, center) <= radius} in the plane.

    `generators` is one generator, a list, or a dictionary by label.
    """
    if not isinstance(generators, Mapping):
        generators = {
            repr(g): g for g in (generators if isinstance(generators, list | tuple) else [generators])
        }
    for generator in generators.values():
        if not isinstance(generator, Generator) or generator.space.n != 2:
            raise InputError(
                f"A generator in 2 dimensions is needed, such as Entropy(Euclidean(2)), not {generator!r}."
            )
    point, level = as_vector(center, "center", 2), as_number(radius, "radius", above=0)
    angles = np.linspace(0, 2 * np.pi, 145)
    with np.errstate(all="ignore"):
        edges = [
            np.array([_edge(generator, point, level, d) for d in np.c_[np.cos(angles), np.sin(angles)]])
            for generator in generators.values()
        ]
    ax = axes(ax)
    for label, edge in zip(generators, edges):
        ax.plot(*edge.T, label=literal(label), markevery=18, **style(ax))
    ax.plot(*point, "+", color="black")
    ax.set_aspect("equal", adjustable="datalim")
    return finish(ax, "$y_1$", "$y_2$")


def _edge(generator: Generator, center: Array, level: float, direction: Array) -> Array:
    """Where a ray leaves the ball or the generator's domain. The distance may jump, so this bisects."""
    low, high = -40.0, 40.0  # Logarithms of the length.
    generator.interior(center)
    for _ in range(22):
        y = center + np.exp(middle := (low + high) / 2) * direction
        inside = generator.inside(y) and generator.distance(y, center) <= level
        low, high = (middle, high) if inside else (low, middle)
    return center + np.exp(low) * direction
