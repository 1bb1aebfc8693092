"""What `compare` returns: its rows, their summaries, and the ways to keep them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any, Self

from spaces.errors import unknown_name
from vqep.driver import storage
from vqep.driver.result import Result, plain
from vqep.studies.comparisons import tables
from vqep.studies.comparisons.inputs import Label

MEASURES = ("iterations", "evaluations", "time", "residual")
_STATISTICS: dict[str, Callable[[list[float]], float]] = {"min": min, "mean": fmean, "max": max}
RESERVED = ("problem", "method", "start", "x0", "status", "solved", "message", "runs", "success", *MEASURES)


@dataclass(frozen=True)
class Case:
    """The labels of one run. `setting` is its point of the grid, and `start` counts from 1."""

    problem: str
    method: str
    setting: dict[str, Label]
    start: int
    x0: str


@dataclass(frozen=True, eq=False)
class Run:
    """One run. If it raised, it has only a message."""

    case: Case
    result: Result | None
    residual: float | None
    message: str


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The runs of `compare`.

    The tables hold the `summary`, or with `runs=True` the `rows`. Each is returned as text, and is also
    written to `path` if one is given.

    Attributes:
        interrupted: whether Ctrl-C left some runs undone.
        environment: the versions and the machine that `compare` was called with.
    """

    _runs: tuple[Run, ...]
    interrupted: bool
    environment: dict[str, str]

    def __len__(self) -> int:
        return len(self._runs)

    @property
    def parameters(self) -> list[str]:
        """The names in the grid."""
        return list(dict.fromkeys(name for run in self._runs for name in run.case.setting))

    @property
    def results(self) -> list[Result | None]:
        """The `Result` of each row; None if the run raised."""
        return [run.result for run in self._runs]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One record for each run, as `pandas.DataFrame` accepts them.

        The columns are problem, method, the grid's names, start, x0, status, solved, iterations,
        evaluations, time, residual and message. A run that raised has the status "error". The residual
        is the larger of the certificate's residual and infeasibility.
        """
        names = self.parameters
        return [
            {"problem": run.case.problem, "method": run.case.method}
            | {name: run.case.setting.get(name) for name in names}
            | {"start": run.case.start, "x0": run.case.x0}
            | {"status": "error" if run.result is None else str(run.result.status)}
            | {"solved": run.result is not None and run.result.solved}
            | {name: run.result and getattr(run.result, name) for name in MEASURES[:3]}
            | {"residual": run.residual, "message": run.message}
            for run in self._runs
        ]

    def summary(self, by: str | Sequence[str] | None = None) -> list[dict[str, Any]]:
        """One record for each group of rows; by default, for each problem, method and point of the grid.

        It holds runs, solved, success (their ratio), and such as iterations_min, time_mean and residual_max.
        Costs are those of the solved runs, so that a wrong answer never looks fast; residuals are of all.
        """
        default = ["problem", "method", *self.parameters]
        keys = default if by is None else [by] if isinstance(by, str) else list(by)
        for key in keys:
            if key not in (known := [*default, "start", "x0", "status"]):
                raise unknown_name("column to group by,", key, known)
        groups: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
        for row in self.rows:
            groups.setdefault(tuple(row[key] for key in keys), []).append(row)
        return [dict(zip(keys, labels)) | _statistics(rows) for labels, rows in groups.items()]

    def to_latex(self, path: storage.PathName | None = None, *, by: Any = None, runs: bool = False) -> str:
        """A `tabular` for the booktabs package."""
        return _written(path, tables.latex(self._table(by, runs)))

    def to_markdown(self, path: storage.PathName | None = None, *, by: Any = None, runs: bool = False) -> str:
        """A Markdown table."""
        return _written(path, tables.markdown(self._table(by, runs)))

    def to_csv(self, path: storage.PathName | None = None, *, by: Any = None, runs: bool = False) -> str:
        """Every column at full precision. Text that a spreadsheet would run gets an apostrophe in front."""
        return _written(path, tables.csv(self.rows if runs else self.summary(by)))

    def save(self, path: storage.PathName) -> None:
        """Write all runs, with their histories, to a file of versioned JSON, atomically."""
        storage.save(path, Comparison, plain(self))

    @classmethod
    def load(cls, path: storage.PathName) -> Self:
        """The comparison that `save` wrote. A damaged or newer file raises `InputError`."""
        return storage.load(path, cls)

    def _table(self, by: Any = None, runs: bool = False) -> tables.Table:
        """The columns that fit on a page."""
        hidden = ["start", "solved", "message", "runs", "residual_min", "residual_mean"]
        hidden = hidden if runs else hidden[1:]
        records = self.rows if runs else self.summary(by)
        columns = [name for name in (records or [{"problem": 0, "method": 0}])[0] if name not in hidden]
        return tables.Table(
            [_heading(name, self.parameters) for name in columns],
            [[_cell(name, record, self.parameters) for name in columns] for record in records],
        )

    def _notes(self) -> list[str]:
        rows = self.rows
        title = f"{len(rows)} run{'s' * (len(rows) != 1)}, {sum(row['solved'] for row in rows)} solved"
        errors = [f"{r['method']} on {r['problem']}: {r['message']}" for r in rows if r["status"] == "error"]
        ending = "; interrupted before the others" * self.interrupted + ". Times are in seconds."
        return [title + ending, *list(dict.fromkeys(errors))[:5]]

    def __repr__(self) -> str:
        return tables.text(self._table(), self._notes())

    def _repr_html_(self) -> str:
        return tables.html(self._table(), self._notes())


def _statistics(rows: list[dict[str, Any]]) -> dict[str, Any]:
    solved = [row for row in rows if row["solved"]]
    record: dict[str, Any] = {"runs": len(rows), "solved": len(solved), "success": len(solved) / len(rows)}
    for measure in MEASURES:
        values = [r[measure] for r in (rows if measure == "residual" else solved) if r[measure] is not None]
        record |= {f"{measure}_{name}": of(values) if values else None for name, of in _STATISTICS.items()}
    return record


def _heading(name: str, parameters: list[str]) -> tuple[str, str]:
    group, _, last = ("", "", name) if name in parameters else name.rpartition("_")
    return group, last


def _cell(name: str, record: dict[str, Any], parameters: list[str]) -> tables.Cell:
    value = record[name]
    if name == "success":
        return tables.Number(f"{record['solved']}/{record['runs']}")
    if value is None or isinstance(value, str | bool):
        return None if value is None else str(value)
    if name in parameters or isinstance(value, int):
        return tables.Number(f"{value:.12g}")
    return tables.Number(format(value, {"residual": ".1e", "time": ".3g"}.get(name.split("_")[0], ".1f")))


def _written(path: storage.PathName | None, text: str) -> str:
    if path is not None:
        storage.write_text(path, text)
    return text
