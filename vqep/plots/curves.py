"""Figures of cost and convergence."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from spaces.errors import InputError, unknown_name
from vqep.plots.canvas import axes, finish, labelled, labels_of, literal, style
from vqep.studies.comparisons.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COSTS = {"iterations": "iterations", "evaluations": "evaluations", "time": "time (s)"}
_FLOOR = 1e-16


def convergence(results: Any, against: str = "iterations", *, ax: Axes | None = None) -> Axes:
    """The residual against "iterations", "evaluations" or "time", on a logarithmic scale down to 1e-16.

    `results` is a `Result`, a list or dictionary of them, or a `Comparison`. Only the residuals that were
    computed are drawn; `keep_residuals=True` computes all.
    """
    heading, runs, ax = _heading(against), labelled(results), axes(ax)
    for label, result in runs.items():
        history = result.history
        costs = np.arange(len(history)) if against == "iterations" else getattr(history, against)
        residuals = history.residual.copy()
        if result.solved:  # The solution may be a trial point of the last iteration.
            residuals[-1] = result.certificate.error
        known = np.isfinite(residuals)
        marked = np.unique(np.linspace(0, known.sum() - 1, min(known.sum(), 7)).astype(int)).tolist()
        heights = np.maximum(residuals[known], _FLOOR)
        ax.plot(costs[known], heights, label=literal(label), markevery=marked, **style(ax))
    ax.set_yscale("log")
    if against != "time":
        ax.locator_params(axis="x", integer=True)
    return finish(ax, heading, "residual")


def trend(
    comparison: Comparison, against: str, measure: str = "iterations", *, ax: Axes | None = None
) -> Axes:
    """The mean cost of the solved runs against a name in the grid, with bars from the least to the most."""
    heading, names = _heading(measure), _checked(comparison).parameters
    if against not in names:
        raise unknown_name("name in the grid,", against, names)
    records, ax = [record for record in comparison.summary() if record[against] is not None], axes(ax)
    labels = labels_of(records, ["problem", "method", *(name for name in names if name != against)])
    numeric = not any(isinstance(record[against], str | bool) for record in records)
    for label in dict.fromkeys(labels):
        line = [record for record, own in zip(records, labels) if own == label]
        line = sorted(line, key=lambda record: record[against]) if numeric else line
        places = [record[against] if numeric else literal(record[against]) for record in line]
        costs = [[record[f"{measure}_{name}"] for record in line] for name in ("min", "mean", "max")]
        (least, mean, most), look = np.array(costs, dtype=float), style(ax)
        ax.plot(places, mean, label=literal(label), **look)
        ax.vlines(places, least, most, color=look["color"], linewidth=0.7)
    values = [record[against] for record in records]
    if numeric and 0 < 100 * min(values) <= max(values):
        ax.set_xscale("log")
    ax.set_ylim(bottom=0, auto=None)
    return finish(ax, literal(against), heading)


def performance_profile(comparison: Comparison, measure: str = "time", *, ax: Axes | None = None) -> Axes:
    """Dolan and More's profiles: the share of cases that each method solves within a factor of the best cost.

    A case is a problem, a start and a point of the grid. A run that is not solved never counts, and a
    count of zero counts as one.
    """
    heading, rows = _heading(measure), _checked(comparison).rows
    # A name that only some methods have tells those methods' variants apart; any other tells cases apart.
    lacking = {name: {r["method"] for r in rows if r[name] is None} for name in comparison.parameters}
    having = {name: {r["method"] for r in rows if r[name] is not None} for name in comparison.parameters}
    alone = len({row["method"] for row in rows}) == 1
    own = [name for name in comparison.parameters if alone or lacking[name] - having[name]]
    shared = ["problem", "start", *(name for name in comparison.parameters if name not in own)]
    labels, keys = labels_of(rows, ["method", *own]), [tuple(row[name] for name in shared) for row in rows]
    solvers = {label: k for k, label in enumerate(dict.fromkeys(labels))}
    cases = {key: k for k, key in enumerate(dict.fromkeys(keys))}
    costs = np.full((len(solvers), len(cases)), np.inf)
    for row, label, key in zip(rows, labels, keys):
        if row["solved"]:
            costs[solvers[label], cases[key]] = max(row[measure], 1e-9 if measure == "time" else 1)
    with np.errstate(invalid="ignore"):
        ratios = costs / costs.min(axis=0, initial=np.inf)
    end, ax = max(1.25 * ratios[np.isfinite(ratios)].max(initial=1.0), 2.0), axes(ax)
    for label, line in zip(solvers, ratios):
        factors = np.unique([1.0, *line[np.isfinite(line)], end])
        shares, every = (line <= factors[:, None]).mean(axis=1), 1 + len(factors) // 8
        ax.step(factors, shares, where="post", label=literal(label), markevery=every, **style(ax))
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, end), ylim=(-0.03, 1.03))
    return finish(ax, f"{heading.removesuffix(' (s)')}, as a multiple of the best", "share of cases solved")


def _heading(measure: str) -> str:
    if not isinstance(measure, str) or measure not in _COSTS:
        raise unknown_name("measure of cost", measure, _COSTS)
    return _COSTS[measure]


def _checked(comparison: Any) -> Comparison:
    if not isinstance(comparison, Comparison):
        raise InputError(f"A Comparison is needed, not {comparison!r}. vqep.compare returns one.")
    return comparison
