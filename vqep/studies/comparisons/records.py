"""The record of a run, from which every summary and table of a comparison is made."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from vqep.studies.comparisons.inputs import Label

Record: TypeAlias = dict[str, Any]
"""Values by the name of their column. It is a dictionary because users name columns, and add those of a grid.

The record of a run has the columns of `Comparison.rows`, and two more: "recovery_steps", and "ruled", which
says that the run had a stopping rule. If the run raised an exception, all its numbers are None.
"""

Groups: TypeAlias = dict[tuple[Label, ...], list[Record]]
"""The records of runs, under the labels that they share."""

COSTS = ("iterations", "evaluations", "time", "method_time")
"""The columns that measure work."""

MEASURES = (*COSTS, "residual")
"""The columns of which a summary gives statistics."""

RESERVED_COLUMNS = (
    "problem",
    "method",
    "start",
    "x0",
    "status",
    "solved",
    "message",
    "runs",
    "success",
    "restarts",
    "ruled",
    "recovery_steps",
    *MEASURES,
)
"""The names that records and summaries use themselves, and that a grid therefore cannot have."""


def labels_in(run: Record, columns: Sequence[str]) -> tuple[Label, ...]:
    """What the record holds in these columns."""
    return tuple(run[column] for column in columns)


def group_by(runs: Iterable[Record], columns: Sequence[str]) -> Groups:
    """The runs that agree in these columns, with the groups in the order of their first runs."""
    groups: Groups = {}
    for run in runs:
        groups.setdefault(labels_in(run, columns), []).append(run)
    return groups
