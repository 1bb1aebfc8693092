"""The runs that a figure draws, and what its legend calls them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from spaces.numerics.errors import InputError
from vqep.driver.result import Result
from vqep.studies.comparisons.comparison import Comparison
from vqep.studies.comparisons.inputs import distinct

Results: TypeAlias = Result | Sequence[Result] | Mapping[Any, Result] | Comparison
"""The runs to draw: one result, a list, a dictionary by label, or a comparison."""

Record: TypeAlias = dict[str, Any]
"""A row of a comparison or of its summary, as its values by column."""


class LabelledRun(NamedTuple):
    """A run with its entry in the legend, and the method whose colour it takes."""

    label: str
    method: str
    result: Result


def labelled_runs(results: Results) -> list[LabelledRun]:
    """The runs to draw, each with a label of its own. A run of a comparison that raised is left out."""
    listed: Sequence[Result | None]
    if isinstance(results, Comparison):
        rows = results.rows
        labels = labels_of(rows, ["problem", "method", *results.parameters, "start"])
        methods = [row["method"] for row in rows]
        listed = results.results
    else:
        listed = checked = _as_list(results)
        methods = [result.method for result in checked]
        labels = methods
        if isinstance(results, Mapping):
            labels = [str(key) for key in results]

    runs = []
    for label, method, result in zip(distinct(labels), methods, listed):
        if result is not None:
            runs.append(LabelledRun(noting_restarts(label, result.restarts), method, result))
    return runs


def _as_list(results: object) -> list[Result]:
    """The results in a dictionary, a list or a tuple, or a single one. Anything else raises `InputError`."""
    if isinstance(results, Mapping):
        listed = list(results.values())
    elif isinstance(results, list | tuple):
        listed = list(results)
    else:
        listed = [results]
    for result in listed:
        if not isinstance(result, Result):
            raise InputError(
                f"A Result, a list or dictionary of them, or a Comparison is needed, not {result!r}."
            )
    return listed


def labels_of(records: list[Record], columns: list[str]) -> list[str]:
    """A label for each record, such as "tseng, p = 3", from those of the columns that tell them apart.

    If no column does, each record is labelled by its method.
    """
    varying = []
    for column in columns:
        values = {record[column] for record in records}
        if len(values) > 1:
            varying.append(column)
    if not varying:
        varying = ["method"]
    return [_label(record, varying) for record in records]


def _label(record: Record, columns: list[str]) -> str:
    """The record's values in these columns, between commas."""
    parts = []
    for column in columns:
        value = record[column]
        if value is None:
            continue  # This run has no such parameter.
        # A word explains itself, but a number needs the name of its column.
        if isinstance(value, str):
            parts.append(value)
        else:
            parts.append(f"{column} = {value}")
    return ", ".join(parts)


def noting_restarts(label: str, restarts: int) -> str:
    """A legend's entry, which must not credit a published method with a run that restarted."""
    if restarts:
        return f"{label} (restarted)"
    return label
