"""The table that papers print: cases down the side, methods across the top, and costs in the cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from spaces.numerics.errors import InputError, unknown_name
from vqep.driver import storage
from vqep.studies.comparisons.cells import (
    counted_values,
    footnotes,
    label_cell,
    measure_cell,
    one_value,
    title_of,
)
from vqep.studies.comparisons.formats import as_csv, as_html, as_markdown, as_text, write_if_asked
from vqep.studies.comparisons.inputs import Label
from vqep.studies.comparisons.latex_tables import as_latex
from vqep.studies.comparisons.records import MEASURES, Record, group_by
from vqep.studies.comparisons.tables import Heading, Table

Names: TypeAlias = str | list[str] | tuple[str, ...] | None
"""The name of one column of the records, those of several, or None for none."""

_SHOWABLE = (*MEASURES, "restarts", "recovery_steps")


@dataclass(frozen=True, repr=False)
class PaperTable:
    """What `Comparison.table` returns. Each form is returned as text, and written to any `path`."""

    _table: Table  # The rounded numbers with their footnote marks, for people to read.
    _records: list[Record]  # The same rows at full precision, for CSV.

    def to_latex(self, path: storage.PathName | None = None) -> str:
        """A `tabular` for the booktabs package, which fits an `article` page."""
        return write_if_asked(path, as_latex(self._table))

    def to_markdown(self, path: storage.PathName | None = None) -> str:
        """A Markdown table."""
        return write_if_asked(path, as_markdown(self._table))

    def to_csv(self, path: storage.PathName | None = None) -> str:
        """The numbers at full precision, with columns that say whether they are certified or restarted."""
        return write_if_asked(path, as_csv(self._records))

    def __repr__(self) -> str:
        return as_text(self._table)

    def _repr_html_(self) -> str:
        return as_html(self._table)


def pivot(
    runs: list[Record], parameters: list[str], rows: Names, columns: Names, values: Names
) -> PaperTable:
    """Arrange the runs as the table of a paper.

    A mean over different problems, methods or parameters would say little. So any of these that varies, and
    that the user did not place, gets rows of its own. Only the starts are averaged over.

    Args:
        runs: the record of each run.
        parameters: the names in the grid.
        rows: the names whose labels run down the side.
        columns: the names whose labels run across the top.
        values: the measures that stand under each label of the top.
    """
    never_averaged = ["problem", "method", *parameters]
    placeable = [*never_averaged, "start", "x0"]
    side = _checked_names(rows, "name for the rows,", placeable)
    top = _checked_names(columns, "name for the columns,", placeable)
    measures = _checked_names(values, "value to show,", _SHOWABLE)
    if not measures or set(side) & set(top):
        raise InputError(
            "A table needs at least one value, and different names for its rows and its columns."
        )
    placed = side + top
    unplaced = [name for name in never_averaged if _varies_within_a_cell(runs, name, placed)]
    arranged = _CrossTable(runs, unplaced + side, top, measures)
    return PaperTable(arranged.formatted(), arranged.records())


def _checked_names(given: Names, kind: str, known: Sequence[str]) -> list[str]:
    """The names as a list without repeats. An unknown one raises `InputError`, which calls it a `kind`."""
    if given is None:
        return []
    if not isinstance(given, list | tuple):
        given = [given]
    for name in given:
        if name not in known:
            raise unknown_name(kind, name, known)
    return list(dict.fromkeys(given))


def _varies_within_a_cell(runs: list[Record], name: str, placed: list[str]) -> bool:
    """Whether two runs that differ in this name agree in all the placed ones, and so would share a cell."""
    return len(group_by(runs, [name, *placed])) > len(group_by(runs, placed))


class _CrossTable:
    """Runs sorted into rows by some of their labels, and into groups of columns by others.

    Attributes:
        side: the names whose labels tell the rows apart.
        measures: what the columns within each group show.
        titles: the title of each group of columns, by its labels.
        rows: for the labels of each row, its runs by the labels of their group of columns. A group is
            missing from a row that has no run in it, as when a parameter belongs to one method only.
    """

    def __init__(self, runs: list[Record], side: list[str], top: list[str], measures: list[str]) -> None:
        self.side = side
        self.measures = measures
        self.titles = {labels: _group_title(top, labels) for labels in group_by(runs, top)}
        self.rows = {labels: group_by(row_runs, top) for labels, row_runs in group_by(runs, side).items()}

    def formatted(self) -> Table:
        """The table with rounded numbers and footnotes."""
        headings = [Heading("", name) for name in self.side]
        for title in self.titles.values():
            headings += [Heading(title, title_of(measure)) for measure in self.measures]

        rows = []
        groups = []
        for row_labels, runs_by_column in self.rows.items():
            row = [label_cell(label) for label in row_labels]
            for column_labels in self.titles:
                runs = runs_by_column.get(column_labels, [])
                groups.append(runs)
                for measure in self.measures:
                    # The marks hold for all measures of these runs, so only the first carries them.
                    row.append(measure_cell(runs, measure, marked=measure == self.measures[0]))
            rows.append(row)

        notes = footnotes(groups)
        if any(len(runs) > 1 for runs in groups):
            notes.append("Means over the starts.")
        return Table(headings, rows, len(self.side), notes)

    def records(self) -> list[Record]:
        """A record for each row at full precision, with columns such as "tseng iterations"."""
        records = []
        for row_labels, runs_by_column in self.rows.items():
            record: Record = dict(zip(self.side, row_labels))
            for column_labels, title in self.titles.items():
                runs = runs_by_column.get(column_labels, [])
                for name, value in _unrounded(runs, self.measures).items():
                    record[f"{title} {name}".strip()] = value
            records.append(record)
        return records


def _group_title(names: list[str], labels: tuple[Label, ...]) -> str:
    """The title over the columns with these labels, such as "tseng, p = 3"."""
    parts = []
    for name, label in zip(names, labels):
        # Text speaks for itself, but a number needs its name. None stands where a parameter does not apply.
        if isinstance(label, str):
            parts.append(label)
        elif label is not None:
            parts.append(f"{name} = {label}")
    return ", ".join(parts)


def _unrounded(runs: list[Record], measures: list[str]) -> Record:
    """The mean of each measure over these runs, and two truth values in place of the footnote marks."""
    record: Record = {}
    for measure in measures:
        values = counted_values(runs, measure)
        record[measure] = one_value(values) if values else None
    record["certified"] = len(runs) > 0 and all(run["solved"] for run in runs)
    record["restarted"] = any(run["restarts"] for run in runs)
    return record
