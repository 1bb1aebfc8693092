"""What one cell of a table says about some runs: their cost, and the footnote marks that qualify it.

A wrong answer must never look fast. So without a stopping rule only a solved run has a cost. Under a rule,
as in a paper, the cost of reaching the rule is shown, and is marked if the point is not certified.
"""

from collections.abc import Callable, Iterable
from statistics import fmean
from typing import TypeAlias

from vqep.studies.comparisons.inputs import Label
from vqep.studies.comparisons.records import COSTS, Record
from vqep.studies.comparisons.tables import DASH, Cell, Number

Statistic: TypeAlias = Callable[[list[float]], float]
"""What reduces the values of several runs to one, such as their mean."""

RESTARTED = "*"
UNCERTIFIED = "†"
LEFT_OUT = "‡"
_FOOTNOTES = {
    RESTARTED: "Restarted: not the printed method alone.",
    UNCERTIFIED: "Ended at a point that is not certified.",
    LEFT_OUT: "Runs that were not solved are left out.",
}

# A residual matters by its order of magnitude, and a time is too noisy for more than three digits.
_NUMBER_FORMATS = {"residual": ".1e", "time": ".3g", "method_time": ".3g"}

# Twelve digits tell a grid's values apart, and hide the rounding in one such as 0.30000000000000004.
_LABEL_FORMAT = ".12g"


def _has_cost(run: Record) -> bool:
    """Whether the run's cost may be shown: it was solved, or it had a stopping rule and did not raise."""
    if run["solved"]:
        return True
    return run["ruled"] and run["iterations"] is not None


def counted_values(runs: list[Record], measure: str) -> list[float]:
    """The runs' values of this measure, without missing ones and without costs that may not be shown."""
    if measure in COSTS:
        runs = [run for run in runs if _has_cost(run)]
    return [run[measure] for run in runs if run[measure] is not None]


def _marks_of(runs: list[Record]) -> str:
    """The footnote marks for a cell that holds these runs, such as "*†"."""
    with_cost = [run for run in runs if _has_cost(run)]
    marks = ""
    if any(run["restarts"] for run in runs):
        marks += RESTARTED
    if not all(run["solved"] for run in with_cost):
        marks += UNCERTIFIED
    # If all runs are left out, the cell is a dash, which needs no mark.
    if 0 < len(with_cost) < len(runs):
        marks += LEFT_OUT
    return marks


def footnotes(groups: Iterable[list[Record]]) -> list[str]:
    """A footnote for each mark that occurs in a table with a cell for each of these groups of runs."""
    used = "".join(_marks_of(runs) for runs in groups)
    return [f"{mark} {meaning}" for mark, meaning in _FOOTNOTES.items() if mark in used]


def measure_cell(runs: list[Record], measure: str, *, marked: bool, statistic: Statistic = fmean) -> Cell:
    """The cell that shows one measure of these runs; a dash if none of them has a value that counts.

    Args:
        measure: the name of a column of the records, such as "iterations".
        marked: whether the cell carries the runs' footnote marks.
        statistic: what is shown where there are several values.
    """
    values = counted_values(runs, measure)
    marks = ""
    if marked:
        marks = _marks_of(runs)
    if values:
        return Number(_formatted(one_value(values, statistic), measure) + marks)
    if marks:
        return Number(DASH + marks)
    return None


def one_value(values: list[float], statistic: Statistic = fmean) -> float:
    """The statistic of the values. A single value is returned as it is, so that a count stays whole."""
    if len(values) == 1:
        return values[0]
    return statistic(values)


def _formatted(value: float, measure: str) -> str:
    """The value with as many digits as suit its measure."""
    if measure in _NUMBER_FORMATS:
        return format(value, _NUMBER_FORMATS[measure])
    # The other measures are counts, and their means get one decimal.
    if isinstance(value, int):
        return f"{value:d}"
    return f"{value:.1f}"


def label_cell(label: Label) -> Cell:
    """The cell that shows a label. True and False count as text, and not as numbers."""
    if label is None:
        return None
    if isinstance(label, str | bool):
        return str(label)
    return Number(format(label, _LABEL_FORMAT))


def title_of(measure: str) -> str:
    """The heading of a measure, with its unit: "method time (s)" for "method_time"."""
    title = measure.replace("_", " ")
    if measure.endswith("time"):
        title += " (s)"
    return title
