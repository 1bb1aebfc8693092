"""Figures of cost and convergence."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from spaces.numerics.errors import InputError, unknown_name
from vqep.plots.canvas import axes, finish, labelled, labels_of, literal, marked, style
from vqep.studies.comparisons.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COSTS = {
    "iterations": "iterations",
    "evaluations": "evaluations",
    "time": "time (s)",
    "method_time": "method time (s)",
}
_MEASURES = {
    "residual": "residual",
    "error": r"$\|x_k - x^*\|$",
    "step": r"$\|x_k - x_{k-1}\|$",
    "bregman": "$D(x^*, x_k)$",
}
_FLOOR = 1e-16


def convergence(
    results: Any,
    against: str = "iterations",
    *,
    measure: str = "residual",
    solution: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """A measure of each iterate against "iterations", "evaluations", "time" or "method_time", down to 1e-16.

    Args:
        results: a `Result`, a list or dictionary of them, or a `Comparison`.
        measure: "residual", where it was computed, as `keep_residuals=True` does everywhere; "step"; or the
            "error" or the "bregman" distance of the solution, which need `keep_iterates=True`.
        solution: a point, a formula, a number for all entries, or a `Result`.
    """
    if isinstance(against, str) and against in _MEASURES and measure == "residual":
        against, measure = "iterations", against
    if not isinstance(measure, str) or measure not in _MEASURES:
        raise unknown_name("measure", measure, _MEASURES)
    if solution is None and measure in ("error", "bregman"):
        raise InputError(f'The measure "{measure}" needs solution=, such as solution=vqep.solve(problem).')
    heading, runs = _heading(against), labelled(results)
    curves = [
        getattr(run.result.history, measure)
        if measure in ("residual", "step")
        else run.result.errors(solution, measure == "bregman")
        for run in runs
    ]
    ax = axes(ax)
    for (label, method, result), values in zip(runs, curves):
        costs = np.arange(values.size) if against == "iterations" else getattr(result.history, against)
        if costs is None:
            raise InputError("This result was saved without its method time. Draw it against time.")
        known = np.isfinite(values)
        marks = np.unique(np.linspace(0, known.sum() - 1, min(known.sum(), 7)).astype(int)).tolist()
        ax.plot(
            costs[known],
            np.maximum(values[known], _FLOOR),
            label=literal(label),
            markevery=marks,
            **style(ax, method),
        )
    ax.set_yscale("log")
    if "time" not in against:
        ax.locator_params(axis="x", integer=True)
    return finish(ax, heading, _MEASURES[measure])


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
        (least, mean, most), look = np.array(costs, dtype=float), style(ax, line[0]["method"])
        ax.plot(
            places, mean, label=literal(marked(label, sum(record["restarts"] for record in line))), **look
        )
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
        if row["solved"] and row[measure] is not None:
            costs[solvers[label], cases[key]] = max(row[measure], 1e-9 if "time" in measure else 1)
    with np.errstate(invalid="ignore"):
        ratios = costs / costs.min(axis=0, initial=np.inf)
    end, ax = max(1.25 * ratios[np.isfinite(ratios)].max(initial=1.0), 2.0), axes(ax)
    for label, line in zip(solvers, ratios):
        factors = np.unique([1.0, *line[np.isfinite(line)], end])
        shares, every = (line <= factors[:, None]).mean(axis=1), 1 + len(factors) // 8
        restarts = sum(row["restarts"] or 0 for row, own in zip(rows, labels) if own == label)
        ax.step(
            factors,
            shares,
            where="post",
            label=literal(marked(label, restarts)),
            markevery=every,
            **style(ax),
        )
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
