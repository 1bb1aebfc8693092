"""Figures of cost and convergence: errors along a run, cost along a parameter, and performance profiles.

Performance profiles are those of Dolan and More, "Benchmarking optimization software with performance
profiles". With t(s, p) the cost of solver s on case p, which is infinite if it fails, they draw

    rho_s(tau) = the share of the cases p with t(s, p) <= tau * (the least cost of any solver on p).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from spaces.numerics.arrays import Array
from spaces.numerics.errors import InputError, unknown_name
from vqep.driver.result import Result
from vqep.plots.canvas import axes, finish, literal, style
from vqep.plots.labels import LabelledRun, Record, Results, labelled_runs, labels_of, noting_restarts
from vqep.studies.comparisons.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COST_HEADINGS = {
    "iterations": "iterations",
    "evaluations": "evaluations",
    "time": "time (s)",
    "method_time": "method time (s)",
}
_MEASURE_HEADINGS = {
    "residual": "residual",
    "error": r"$\|x_k - x^*\|$",
    "step": r"$\|x_k - x_{k-1}\|$",
    "bregman": "$D(x^*, x_k)$",
}

# A logarithmic axis has no 0, so smaller values are drawn at this one, the level of rounding.
_LEAST_DRAWN = 1e-16
# The markers on a curve: enough to tell it from the others in greyscale, and too few to hide it.
_MARKERS_ON_A_CURVE = 7
# A parameter whose largest value is this multiple of its least gets a logarithmic axis.
_LOGARITHMIC_SPAN = 100
# A profile divides by the least cost, so a time of 0 counts as this many seconds, a clock's finest tick.
_LEAST_TIME = 1e-9
# A profile runs on past its last step by this factor, so that its final level shows,
_PROFILE_MARGIN = 1.25
# and at least to this factor, so that its axis has a length even if all solvers tie.
_SHORTEST_PROFILE = 2.0


def convergence(
    results: Results,
    against: str = "iterations",
    *,
    measure: str = "residual",
    solution: Result | ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A measure of each iterate against "iterations", "evaluations", "time" or "method_time", down to 1e-16.

    Args:
        results: a `Result`, a list or dictionary of them, or a `Comparison`.
        measure: "residual", where it was computed, as `keep_residuals=True` does everywhere; "step"; or the
            "error" or the "bregman" distance of the solution, which need `keep_iterates=True`.
        solution: a point, a formula, a number for all entries, or a `Result`.
    """
    # In convergence(results, "step"), the second argument can only be meant as the measure.
    if isinstance(against, str) and against in _MEASURE_HEADINGS and measure == "residual":
        measure = against
        against = "iterations"
    if not isinstance(measure, str) or measure not in _MEASURE_HEADINGS:
        raise unknown_name("measure", measure, _MEASURE_HEADINGS)
    if solution is None and measure in ("error", "bregman"):
        raise InputError(f'The measure "{measure}" needs solution=, such as solution=vqep.solve(problem).')
    cost_heading = _cost_heading(against)
    runs = labelled_runs(results)
    # The values come before the axes, so that bad input leaves no empty figure open.
    curves = [_measured(run.result, measure, solution) for run in runs]

    ax = axes(ax)
    for run, values in zip(runs, curves):
        _draw_convergence(ax, run, against, values)
    ax.set_yscale("log")
    if against in ("iterations", "evaluations"):
        ax.locator_params(axis="x", integer=True)
    return finish(ax, cost_heading, _MEASURE_HEADINGS[measure])


def _measured(result: Result, measure: str, solution: Result | ArrayLike | None) -> Array:
    """The measure at each iterate of the run, with NaN where it is not known."""
    if measure == "residual":
        return result.history.residual
    if measure == "step":
        return result.history.step
    assert solution is not None
    return result.errors(solution, bregman=measure == "bregman")


def _draw_convergence(ax: Axes, run: LabelledRun, against: str, values: Array) -> None:
    """Draw the known values of one run against the cost at which it reached them."""
    if against == "iterations":
        costs = np.arange(values.size)
    else:
        costs = getattr(run.result.history, against)
        if costs is None:
            raise InputError("This result was saved without its method time. Draw it against time.")
    is_known = np.isfinite(values)
    count = is_known.sum()
    # The markers are spread evenly over the points, from the first to the last.
    positions = np.linspace(0, count - 1, min(count, _MARKERS_ON_A_CURVE))
    ax.plot(
        costs[is_known],
        np.maximum(values[is_known], _LEAST_DRAWN),
        label=literal(run.label),
        markevery=np.unique(positions.astype(int)).tolist(),
        **style(ax, run.method),
    )


def trend(
    comparison: Comparison, against: str, measure: str = "iterations", *, ax: Axes | None = None
) -> Axes:
    """The mean cost of the solved runs against a name in the grid, with bars from the least to the most."""
    cost_heading = _cost_heading(measure)
    parameters = _as_comparison(comparison).parameters
    if against not in parameters:
        raise unknown_name("name in the grid,", against, parameters)
    # A method that lacks the parameter has no place on its axis.
    records = [record for record in comparison.summary() if record[against] is not None]
    values = [record[against] for record in records]
    is_numeric = not any(isinstance(value, str | bool) for value in values)
    ax = axes(ax)

    # Records that differ only in this parameter get the same label, and form one line.
    other_parameters = [name for name in parameters if name != against]
    labels = labels_of(records, ["problem", "method", *other_parameters])
    for label, line in _grouped(records, labels).items():
        if is_numeric:
            line.sort(key=lambda record: record[against])
            places = [record[against] for record in line]
        else:
            places = [literal(record[against]) for record in line]
        _draw_trend(ax, label, line, places, measure)

    if is_numeric and 0 < _LOGARITHMIC_SPAN * min(values) <= max(values):
        ax.set_xscale("log")
    ax.set_ylim(bottom=0, auto=None)  # With auto=None, lines that are added later still move the top.
    return finish(ax, literal(against), cost_heading)


def _draw_trend(ax: Axes, label: str, records: list[Record], places: ArrayLike, measure: str) -> None:
    """Draw one line through the records' mean costs at these places, each with a bar over its range."""
    # A record without a solved run has None for its costs. As a float that is NaN, which leaves a gap.
    least = np.array([record[f"{measure}_min"] for record in records], dtype=float)
    mean = np.array([record[f"{measure}_mean"] for record in records], dtype=float)
    most = np.array([record[f"{measure}_max"] for record in records], dtype=float)
    restarts = sum(record["restarts"] for record in records)
    look = style(ax, records[0]["method"])
    ax.plot(places, mean, label=literal(noting_restarts(label, restarts)), **look)
    ax.vlines(places, least, most, color=look["color"], linewidth=0.7)


def performance_profile(comparison: Comparison, measure: str = "time", *, ax: Axes | None = None) -> Axes:
    """Dolan and More's profiles: the share of cases that each method solves within a factor of the best cost.

    A case is a problem, a start and a point of the grid. A run that is not solved never counts, and a
    count of zero counts as one.
    """
    cost_heading = _cost_heading(measure)
    rows = _as_comparison(comparison).rows
    solver_parameters = _solver_parameters(rows, comparison.parameters)
    case_parameters = [name for name in comparison.parameters if name not in solver_parameters]
    labels = labels_of(rows, ["method", *solver_parameters])
    costs = _cost_table(rows, labels, ["problem", "start", *case_parameters], measure)
    # A case that no solver solves gives inf / inf. That NaN is below no factor, just as it should be.
    with np.errstate(invalid="ignore"):
        ratios = costs / costs.min(axis=0, initial=np.inf)
    largest_ratio = ratios[np.isfinite(ratios)].max(initial=1.0)
    last_factor = max(_PROFILE_MARGIN * largest_ratio, _SHORTEST_PROFILE)

    ax = axes(ax)
    for (label, own_rows), own_ratios in zip(_grouped(rows, labels).items(), ratios):
        restarts = sum(row["restarts"] for row in own_rows if row["restarts"] is not None)
        _draw_profile(ax, noting_restarts(label, restarts), own_ratios, last_factor)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    # The vertical margin keeps a profile at 0 or 1 off the frame.
    ax.set(xlim=(1, last_factor), ylim=(-0.03, 1.03))
    horizontal = f"{cost_heading.removesuffix(' (s)')}, as a multiple of the best"
    return finish(ax, horizontal, "share of cases solved")


def _solver_parameters(rows: list[Record], parameters: list[str]) -> list[str]:
    """The names in the grid whose values make different solvers. Any other name makes different cases.

    A name makes solvers if some method has it in no run, such as a step size that only one method takes. If
    its values made cases, the other methods would have no run in those cases, and would seem to fail them.
    """
    methods = {row["method"] for row in rows}
    if len(methods) == 1:
        return parameters  # A single method can be compared only with its own variants.
    found = []
    for name in parameters:
        methods_with_it = {row["method"] for row in rows if row[name] is not None}
        if methods_with_it != methods:
            found.append(name)
    return found


def _cost_table(rows: list[Record], labels: list[str], case_columns: list[str], measure: str) -> Array:
    """The costs t(s, p), with a row for each solver and a column for each case, in order of appearance.

    Args:
        rows: the runs of a comparison.
        labels: for each run, its solver.
        case_columns: the columns whose values together name a run's case.
        measure: the column of the cost.
    """
    cases = [tuple(row[column] for column in case_columns) for row in rows]
    solver_index = {label: index for index, label in enumerate(dict.fromkeys(labels))}
    case_index = {case: index for index, case in enumerate(dict.fromkeys(cases))}
    least_cost = 1.0
    if measure in ("time", "method_time"):
        least_cost = _LEAST_TIME
    costs = np.full((len(solver_index), len(case_index)), np.inf)
    for row, label, case in zip(rows, labels, cases):
        if row["solved"] and row[measure] is not None:
            costs[solver_index[label], case_index[case]] = max(row[measure], least_cost)
    return costs


def _draw_profile(ax: Axes, label: str, ratios: Array, last_factor: float) -> None:
    """Draw rho(tau) of one solver from 1 to the last factor, given its cost over the best in each case."""
    # rho is a step function, which rises only where tau is one of the ratios.
    factors = np.unique([1.0, *ratios[np.isfinite(ratios)], last_factor])
    shares = (ratios <= factors[:, None]).mean(axis=1)
    marker_spacing = 1 + len(factors) // (_MARKERS_ON_A_CURVE + 1)
    ax.step(factors, shares, where="post", label=literal(label), markevery=marker_spacing, **style(ax))


def _grouped(records: list[Record], labels: list[str]) -> dict[str, list[Record]]:
    """The records that share each label, with the labels in order of appearance."""
    groups: dict[str, list[Record]] = {}
    for record, label in zip(records, labels):
        groups.setdefault(label, []).append(record)
    return groups


def _cost_heading(measure: object) -> str:
    """The heading of an axis for this measure of cost. An unknown measure raises `InputError`."""
    if not isinstance(measure, str) or measure not in _COST_HEADINGS:
        raise unknown_name("measure of cost", measure, _COST_HEADINGS)
    return _COST_HEADINGS[measure]


def _as_comparison(comparison: object) -> Comparison:
    """The argument, checked to be a `Comparison`."""
    if not isinstance(comparison, Comparison):
        raise InputError(f"A Comparison is needed, not {comparison!r}. vqep.compare returns one.")
    return comparison
