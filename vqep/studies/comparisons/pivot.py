"""The table that papers print: cases down the side, methods across the top, and costs in the cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from spaces.numerics.errors import InputError, unknown_name
from vqep.driver import storage
from vqep.studies.comparisons import latex_tables as latex
from vqep.studies.comparisons import tables
from vqep.studies.comparisons.cells import (
    COSTS,
    cost_cell,
    counted,
    label_cell,
    marks_of,
    notes_for,
    title_of,
)

Record = dict[str, Any]


@dataclass(frozen=True, repr=False)
class PaperTable:
    """What `Comparison.table` returns. Each form is returned as text, and written to any `path`."""

    _table: tables.Table
    _records: list[Record]

    def to_latex(self, path: storage.PathName | None = None) -> str:
        """A `tabular` for the booktabs package, which fits an `article` page."""
        return tables.written(path, latex.typeset(self._table))

    def to_markdown(self, path: storage.PathName | None = None) -> str:
        """A Markdown table."""
        return tables.written(path, tables.markdown(self._table))

    def to_csv(self, path: storage.PathName | None = None) -> str:
        """The numbers at full precision, with columns that say whether they are certified or restarted."""
        return tables.written(path, tables.csv(self._records))

    def __repr__(self) -> str:
        return tables.text(self._table, [])

    def _repr_html_(self) -> str:
        return tables.html(self._table, [])


def pivot(runs: list[Record], parameters: list[str], rows: Any, columns: Any, values: Any) -> PaperTable:
    """A name that varies and is not placed goes down the side; only the starts are averaged over."""
    labels = ["problem", "method", *parameters, "start", "x0"]
    side, top = _names(rows, "name for the rows,", labels), _names(columns, "name for the columns,", labels)
    shown = _names(values, "value to show,", [*COSTS, "residual", "restarts", "recovery_steps"])
    if not shown or set(side) & set(top):
        raise InputError(
            "A table needs at least one value, and different names for its rows and its columns."
        )
    side = [n for n in labels[:-2] if n not in side + top and _varies(runs, n, side + top)] + side
    cells: dict[tuple[Any, ...], dict[tuple[Any, ...], list[Record]]] = {}
    for run in runs:
        line = cells.setdefault(tuple(run[name] for name in side), {})
        line.setdefault(tuple(run[name] for name in top), []).append(run)
    heads = {key: _heading(top, key) for key in (tuple(run[name] for name in top) for run in runs)}
    headings = [("", name) for name in side] + [(head, title_of(v)) for head in heads.values() for v in shown]
    lines, records = [], []
    for key, line in cells.items():
        lines.append(
            [
                *map(label_cell, key),
                *(cost_cell(line.get(h, []), v, v == shown[0]) for h in heads for v in shown),
            ]
        )
        records.append(dict(zip(side, key)))
        for head, text in heads.items():
            records[-1] |= {
                f"{text} {name}".strip(): entry for name, entry in _numbers(line.get(head, []), shown).items()
            }
    groups = [group for line in cells.values() for group in line.values()]
    notes = notes_for("".join(map(marks_of, groups)))
    notes += ["Means over the starts."] * any(len(group) > 1 for group in groups)
    return PaperTable(tables.Table(headings, lines, len(side), notes), records)


def _names(given: Any, kind: str, known: Sequence[str]) -> list[str]:
    names = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    for name in names:
        if name not in known:
            raise unknown_name(kind, name, known)
    return list(dict.fromkeys(names))


def _varies(runs: list[Record], name: str, placed: list[str]) -> bool:
    """Whether runs that differ in this name would share a cell."""
    cells = {tuple(run[key] for key in placed) for run in runs}
    return len({(run[name], *(run[key] for key in placed)) for run in runs}) > len(cells)


def _heading(names: list[str], key: tuple[Any, ...]) -> str:
    parts = [v if isinstance(v, str) else f"{name} = {v}" for name, v in zip(names, key) if v is not None]
    return ", ".join(parts)


def _numbers(group: list[Record], shown: list[str]) -> Record:
    numbers: Record = {}
    for name in shown:
        values = counted(group, name)
        numbers[name] = values[0] if len(values) == 1 else fmean(values) if values else None
    certified = bool(group) and all(run["solved"] for run in group)
    return numbers | {"certified": certified, "restarted": any(run["restarts"] for run in group)}
