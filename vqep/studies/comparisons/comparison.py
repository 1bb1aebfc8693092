"""What `compare` returns: its rows, their summaries, and the ways to keep them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from spaces.numerics.errors import unknown_name
from vqep.driver import storage
from vqep.driver.result import Result, plain
from vqep.studies.comparisons import latex_tables as latex
from vqep.studies.comparisons import tables
from vqep.studies.comparisons.cells import COSTS
from vqep.studies.comparisons.inputs import Label
from vqep.studies.comparisons.overview import STATISTICS, runs_table, summary_table
from vqep.studies.comparisons.pivot import PaperTable, pivot

MEASURES = (*COSTS, "residual")
RESERVED = (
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


@dataclass(frozen=True)
class Case:
    """The labels of one run. `setting` is its point of the grid, and `start` counts from 1.

    `label` is the user's name for the start, and `ruled` says that the run had a stopping rule.
    """

    problem: str
    method: str
    setting: dict[str, Label]
    start: int
    x0: str
    label: str | None = None
    ruled: bool = False


@dataclass(frozen=True, eq=False)
class Run:
    """One run. If it raised, it has only a message."""

    case: Case
    result: Result | None
    residual: float | None
    message: str

    @property
    def costs(self) -> dict[str, Any]:
        """The work up to the first certified iterate; all of it if there is none, or under a rule."""
        costs = {name: self.result and getattr(self.result, name) for name in (*COSTS, "restarts")}
        if self.result and self.result.solved and not self.case.ruled:
            history = self.result.history
            if (
                (k := history.certified) is not None
                and k < self.result.iterations
                and history.method_time is not None
            ):
                costs |= {
                    "iterations": k,
                    "evaluations": int(history.evaluations[k]),
                    "method_time": float(history.method_time[k]),
                }
        return costs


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
        evaluations, time, method_time, restarts, residual and message. `start` is the start's label, or its
        number. A run that raised has the status "error". The residual is the larger of the certificate's
        residual and infeasibility.
        """
        names = self.parameters
        return [
            {"problem": run.case.problem, "method": run.case.method}
            | {name: run.case.setting.get(name) for name in names}
            | {"start": run.case.label or run.case.start, "x0": run.case.x0}
            | {"status": "error" if run.result is None else str(run.result.status)}
            | {"solved": run.result is not None and run.result.solved}
            | run.costs
            | {"residual": run.residual, "message": run.message}
            for run in self._runs
        ]

    def summary(self, by: str | Sequence[str] | None = None) -> list[dict[str, Any]]:
        """One record for each group of rows; by default, for each problem, method and point of the grid.

        It holds runs, solved, success (their ratio), restarts, and such as iterations_min and residual_max.
        Costs are those of the solved runs, so that a wrong answer never looks fast; residuals are of all.
        """
        keys, groups = self._grouped(by)
        return [dict(zip(keys, labels)) | _statistics(rows) for labels, rows in groups.items()]

    def table(
        self, rows: Any = "start", columns: Any = "method", values: Any = ("iterations", "method_time")
    ) -> PaperTable:
        """The table of a paper, with `to_latex`, `to_markdown` and `to_csv`.

        Under a stopping rule a cell gives the run's cost, and marks a point that is not certified. Without
        one, only a solved run has a cost. A restarted run is marked too.

        Args:
            rows, columns: each a name or a list, from problem, method, start, x0 and the grid's names. Any
                other that varies is added to the rows, but the cells are means over the starts.
            values: from iterations, evaluations, method_time, time, residual, restarts and recovery_steps.
        """
        return pivot(self._records, self.parameters, rows, columns, values)

    @property
    def _records(self) -> list[dict[str, Any]]:
        return [
            row | {"ruled": run.case.ruled, "recovery_steps": run.result and run.result.recovery_steps}
            for row, run in zip(self.rows, self._runs)
        ]

    def _grouped(self, by: Any) -> tuple[list[str], dict[tuple[Any, ...], list[dict[str, Any]]]]:
        default = ["problem", "method", *self.parameters]
        keys = default if by is None else [by] if isinstance(by, str) else list(by)
        for key in keys:
            if key not in (known := [*default, "start", "x0", "status"]):
                raise unknown_name("column to group by,", key, known)
        groups: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
        for row in self._records:
            groups.setdefault(tuple(row[key] for key in keys), []).append(row)
        return keys, groups

    def to_latex(self, path: storage.PathName | None = None, *, by: Any = None, runs: bool = False) -> str:
        """A `tabular` for booktabs that fits an `article` page, if need be with fewer columns."""
        return tables.written(path, latex.typeset(self._table(by, runs)))

    def to_markdown(self, path: storage.PathName | None = None, *, by: Any = None, runs: bool = False) -> str:
        """A Markdown table."""
        return tables.written(path, tables.markdown(self._table(by, runs)))

    def to_csv(self, path: storage.PathName | None = None, *, by: Any = None, runs: bool = False) -> str:
        """Every column at full precision. Text that a spreadsheet would run gets an apostrophe in front."""
        return tables.written(path, tables.csv(self.rows if runs else self.summary(by)))

    def save(self, path: storage.PathName) -> None:
        """Write all runs, with their histories, to a file of versioned JSON, atomically."""
        storage.save(path, Comparison, plain(self))

    @classmethod
    def load(cls, path: storage.PathName) -> Self:
        """The comparison that `save` wrote. A damaged or newer file raises `InputError`."""
        return storage.load(path, cls)

    def _table(self, by: Any = None, runs: bool = False) -> tables.Table:
        return runs_table(self._records, self.parameters) if runs else summary_table(*self._grouped(by))

    def _notes(self) -> list[str]:
        rows = self.rows
        title = f"{len(rows)} run{'s' * (len(rows) != 1)}, {sum(row['solved'] for row in rows)} solved"
        errors = [f"{r['method']} on {r['problem']}: {r['message']}" for r in rows if r["status"] == "error"]
        ending = "; interrupted before the others" * self.interrupted + "."
        return [title + ending, *list(dict.fromkeys(errors))[:5]]

    def __repr__(self) -> str:
        return tables.text(self._table(), self._notes())

    def _repr_html_(self) -> str:
        return tables.html(self._table(), self._notes())


def _statistics(rows: list[dict[str, Any]]) -> dict[str, Any]:
    solved = [row for row in rows if row["solved"]]
    record: dict[str, Any] = {"runs": len(rows), "solved": len(solved), "success": len(solved) / len(rows)}
    record["restarts"] = sum(row["restarts"] or 0 for row in rows)
    for measure in MEASURES:
        values = [r[measure] for r in (rows if measure == "residual" else solved) if r[measure] is not None]
        record |= {f"{measure}_{name}": of(values) if values else None for name, of in STATISTICS.items()}
    return record
