"""Figures of points and shapes in the problem's space: a run's path, a function, and Bregman balls."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from spaces.banach.base import BanachSpace
from spaces.bregman.generators import Generator
from spaces.numerics.arrays import Array, as_number, as_vector
from spaces.numerics.errors import InputError
from vqep.driver.result import Result
from vqep.model.problem import Problem, as_problem
from vqep.plots.canvas import axes, finish, literal, style
from vqep.plots.feasible import shade_feasible
from vqep.plots.labels import LabelledRun, Results, labelled_runs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Generators: TypeAlias = Generator | Sequence[Generator] | Mapping[Any, Generator]
"""One generator, a list, or a dictionary by label."""

# The most markers on a path or a function. More would merge into a thick line.
_MOST_MARKERS = 25
# The rays along which the edge of a ball is found, one every 2.5 degrees, and how many of them get a marker.
_RAYS = 144
_MARKERS_ON_A_BALL = 8
# The edge is sought at lengths from exp(-40) to exp(40), about 4e-18 to 2e17, so that no scale is assumed.
_LOG_LENGTH_LIMIT = 40.0
# So many bisections of that range leave a relative error of 2e-5 in the length, which no figure shows.
_BISECTIONS = 22


def path(problem: Problem, results: Results, *, ax: Axes | None = None) -> Axes:
    """The iterates in the plane, over the shaded x that lie in T(x). A star marks each solution found.

    `results` is a `Result`, a list or dictionary of them, or a `Comparison`, run with `keep_iterates=True`.
    """
    runs = labelled_runs(results)
    tracks = _planar_iterates(runs)
    # A problem that does not state its dimension takes it from an iterate.
    first_iterate = tracks[0][0]
    problem, _ = as_problem(problem).at(first_iterate, "An iterate")
    ax = axes(ax)
    returned_points = [run.result.x for run in runs]
    shade_feasible(ax, problem, np.vstack([*tracks, *returned_points]))
    for run, track in zip(runs, tracks):
        _draw_track(ax, run, track)
    return finish(ax, "$x_1$", "$x_2$")


def _planar_iterates(runs: list[LabelledRun]) -> list[Array]:
    """The iterates of each run, one a row. Raises `InputError` unless all have some, in 2 unknowns."""
    tracks = []
    for run in runs:
        if run.result.history.iterates is not None:
            tracks.append(run.result.history.iterates)
    if not tracks or len(tracks) < len(runs):
        raise InputError("A path needs the iterates. Solve or compare with keep_iterates=True.")
    wrong_sizes = [track.shape[1] for track in tracks if track.shape[1] != 2]
    if wrong_sizes:
        raise InputError(
            f"A path is drawn for 2 unknowns, not {min(wrong_sizes)}. Use plots.convergence instead."
        )
    return tracks


def _draw_track(ax: Axes, run: LabelledRun, track: Array) -> None:
    """Draw one run's iterates, with a filled marker at its start and a star at its solution."""
    result = run.result
    look = style(ax, run.method)
    # The certified point may be a trial point, which is not among the iterates. The line leads on to it.
    if result.solved and (track[-1] != result.x).any():
        track = np.vstack([track, result.x])
    # Only the first iterates are marked, since the later ones crowd around the limit.
    marked = np.arange(min(len(track), _MOST_MARKERS))
    ax.plot(*track.T, label=literal(run.label), markevery=marked, **look)
    filled = look | {"markerfacecolor": look["color"]}
    ax.plot(*track[0], **filled)
    if result.solved:
        ax.plot(*result.x, "*", color="black", markeredgecolor="white", markersize=15, zorder=3)


def function(
    problem: Problem | BanachSpace, x: Result | ArrayLike, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """A point, or a result's, over the nodes of a function space; in any other space, over 1, ..., n.

    On a rectangle it is an image, with t1 across and t2 upwards.
    """
    if isinstance(x, Result):
        x = x.x
    if isinstance(problem, BanachSpace):
        space = problem
    else:
        sized_problem, _ = as_problem(problem).at(x)
        space = sized_problem.space
    point = space.point(x)
    nodes = getattr(space, "nodes", None)  # Only a space of functions has nodes.
    if nodes is not None and len(space.shape) > 2:
        raise InputError(
            f"A function is drawn on an interval or a rectangle, not on {space!r}. Draw a slice."
        )

    ax = axes(ax)
    if nodes is not None and len(space.shape) == 2:
        return _draw_image(ax, space, nodes, point, label)
    look = style(ax)
    look["markevery"] = 1 + space.n // _MOST_MARKERS
    if label is not None:
        look["label"] = literal(label)
    if nodes is not None:
        ax.plot(nodes, point, **look)
        return finish(ax, "$t$", "$x(t)$")
    ax.plot(np.arange(1, space.n + 1), point, **look)
    ax.locator_params(axis="x", integer=True)
    return finish(ax, "$i$", "$x_i$")


def _draw_image(ax: Axes, space: BanachSpace, nodes: Array, point: Array, label: str | None) -> Axes:
    """Draw a function on a rectangle in colours. `nodes` has a row (t1, t2) for each entry of the point."""
    t1 = nodes[:, 0].reshape(space.shape)
    t2 = nodes[:, 1].reshape(space.shape)
    # As a raster, a fine mesh does not put a polygon for each node into a PDF.
    image = ax.pcolormesh(t1, t2, space.shaped(point), shading="nearest", rasterized=True)
    ax.figure.colorbar(image, ax=ax, shrink=0.8)
    ax.set(aspect="equal", title=literal(label or ""))
    return finish(ax, "$t_1$", "$t_2$")


def bregman_balls(
    generators: Generators, center: ArrayLike, radius: float, *, ax: Axes | None = None
) -> Axes:
    """The edge of {y : distance(y, center) <= radius} in the plane.

    `generators` is one generator, a list, or a dictionary by label.
    """
    by_label = _planar_generators(generators)
    center = as_vector(center, "center", 2)
    radius = as_number(radius, "radius", above=0)
    # The ball is convex in y and holds its center, so each ray from there crosses its edge at most once.
    angles = np.linspace(0, 2 * np.pi, _RAYS + 1)  # The last repeats the first, and closes the curve.
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    edges = []
    with np.errstate(all="ignore"):  # The distance may overflow far out on a ray.
        for generator in by_label.values():
            generator.interior(center)  # This raises if the center is outside the generator's domain.
            edge = [_edge_on_ray(generator, center, radius, direction) for direction in directions]
            edges.append(np.array(edge))

    ax = axes(ax)
    for label, points in zip(by_label, edges):
        ax.plot(*points.T, label=literal(label), markevery=_RAYS // _MARKERS_ON_A_BALL, **style(ax))
    ax.plot(*center, "+", color="black")
    ax.set_aspect("equal", adjustable="datalim")
    return finish(ax, "$y_1$", "$y_2$")


def _planar_generators(generators: Generators) -> Mapping[Any, Generator]:
    """The generators by label, each checked to act in the plane. One without a label goes by its repr."""
    by_label: Mapping[Any, Any]
    if isinstance(generators, Mapping):
        by_label = generators
    elif isinstance(generators, list | tuple):
        by_label = {repr(generator): generator for generator in generators}
    else:
        by_label = {repr(generators): generators}
    for generator in by_label.values():
        if not isinstance(generator, Generator) or generator.space.n != 2:
            raise InputError(
                f"A generator in 2 dimensions is needed, such as Entropy(Euclidean(2)), not {generator!r}."
            )
    return by_label


def _edge_on_ray(generator: Generator, center: Array, radius: float, direction: Array) -> Array:
    """The point at which a ray from the center leaves the ball, or else the generator's domain."""
    # The distance may jump to infinity at the domain's edge, so this bisects, on the logarithm of the length.
    log_inside = -_LOG_LENGTH_LIMIT
    log_outside = _LOG_LENGTH_LIMIT
    for _ in range(_BISECTIONS):
        log_middle = (log_inside + log_outside) / 2
        y = center + np.exp(log_middle) * direction
        if generator.inside(y) and generator.distance(y, center) <= radius:
            log_inside = log_middle
        else:
            log_outside = log_middle
    return center + np.exp(log_inside) * direction
