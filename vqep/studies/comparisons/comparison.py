"""What `compare` returns: its rows, their summaries, and the ways to keep them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from spaces.numerics.errors import unknown_name
from vqep.driver import storage
from vqep.driver.result import Result, plain
from vqep.studies.comparisons.formats import as_csv, as_html, as_markdown, as_text, write_if_asked
from vqep.studies.comparisons.inputs import Label
from vqep.studies.comparisons.latex_tables import as_latex
from vqep.studies.comparisons.overview import runs_table, summary_records, summary_table
from vqep.studies.comparisons.pivot import Names, PaperTable, pivot
from vqep.studies.comparisons.records import COSTS, Record
from vqep.studies.comparisons.tables import Table

_MOST_ERRORS_SHOWN = 5  # More would bury the table under which they stand. The rows hold them all.

# A saved comparison is restored by the names and annotations of the fields of Case, Run and Comparison. So
# these must stay as they are, and a new field needs a default.


@dataclass(frozen=True)
class Case:
    """The labels of one run.

    Attributes:
        problem, method: their labels.
        setting: the run's point of the grid, as a label for each name that applies to it.
        start: the number of the start, counted from 1.
        x0: the start as text.
        label: the user's name for the start, if there is one.
        ruled: whether the run had a stopping rule, in place of the certificate, to end it.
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
    """One run of a comparison.

    Attributes:
        case: its labels.
        result: what `solve` returned; None if the run raised an exception.
        residual: the certificate's error at the point returned; None if there is no result.
        message: that of the result, or of the exception.
    """

    case: Case
    result: Result | None
    residual: float | None
    message: str

    @property
    def costs(self) -> Record:
        """The iterations, evaluations, times and restarts; each is None if the run raised.

        The driver checks only some iterates, so a run may go on past its first certified one. That is not
        the method's doing, and so iterations, evaluations and method_time are read at that iterate. They are
        those of the whole run if it is unsolved or had a stopping rule.
        """
        names = (*COSTS, "restarts")
        if self.result is None:
            return dict.fromkeys(names)
        costs = {name: getattr(self.result, name) for name in names}
        if not self.result.solved or self.case.ruled:
            return costs
        history = self.result.history
        first = history.certified  # It is None if only a trial point was certified.
        # A file from an early release has no method_time in its histories.
        if first is not None and first < self.result.iterations and history.method_time is not None:
            costs["iterations"] = first
            costs["evaluations"] = int(history.evaluations[first])
            costs["method_time"] = float(history.method_time[first])
        return costs

    def row(self, parameters: list[str]) -> Record:
        """The run's entry in `Comparison.rows`, with a column for each of these names in the grid."""
        row: Record = {"problem": self.case.problem, "method": self.case.method}
        for name in parameters:
            row[name] = self.case.setting.get(name)  # None where the name does not apply to this run.
        if self.case.label:
            row["start"] = self.case.label
        else:
            row["start"] = self.case.start
        row["x0"] = self.case.x0
        if self.result is None:
            row["status"] = "error"
            row["solved"] = False
        else:
            row["status"] = str(self.result.status)
            row["solved"] = self.result.solved
        row.update(self.costs)
        row["residual"] = self.residual
        row["message"] = self.message
        return row

    def record(self, parameters: list[str]) -> Record:
        """The row, with the two further columns that only the tables read."""
        record = self.row(parameters)
        record["ruled"] = self.case.ruled
        record["recovery_steps"] = None
        if self.result is not None:
            record["recovery_steps"] = self.result.recovery_steps
        return record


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
        names: list[str] = []
        for run in self._runs:
            names += [name for name in run.case.setting if name not in names]
        return names

    @property
    def results(self) -> list[Result | None]:
        """The `Result` of each row; None if the run raised."""
        return [run.result for run in self._runs]

    @property
    def rows(self) -> list[Record]:
        """One record for each run, as `pandas.DataFrame` accepts them.

        The columns are problem, method, the grid's names, start, x0, status, solved, iterations,
        evaluations, time, method_time, restarts, residual and message. `start` is the start's label, or its
        number. A run that raised has the status "error". The residual is the larger of the certificate's
        residual and infeasibility.
        """
        parameters = self.parameters
        return [run.row(parameters) for run in self._runs]

    def summary(self, by: str | Sequence[str] | None = None) -> list[Record]:
        """One record for each group of rows; by default, for each problem, method and point of the grid.

        It holds runs, solved, success (their ratio), restarts, and such as iterations_min and residual_max.
        Costs are those of the solved runs, so that a wrong answer never looks fast; residuals are of all.
        """
        return summary_records(self._records, self._grouping_columns(by))

    def table(
        self, rows: Names = "start", columns: Names = "method", values: Names = ("iterations", "method_time")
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

    def to_latex(
        self,
        path: storage.PathName | None = None,
        *,
        by: str | Sequence[str] | None = None,
        runs: bool = False,
    ) -> str:
        """A `tabular` for booktabs that fits an `article` page, if need be with fewer columns."""
        return write_if_asked(path, as_latex(self._overview(by, runs)))

    def to_markdown(
        self,
        path: storage.PathName | None = None,
        *,
        by: str | Sequence[str] | None = None,
        runs: bool = False,
    ) -> str:
        """A Markdown table."""
        return write_if_asked(path, as_markdown(self._overview(by, runs)))

    def to_csv(
        self,
        path: storage.PathName | None = None,
        *,
        by: str | Sequence[str] | None = None,
        runs: bool = False,
    ) -> str:
        """Every column at full precision. Text that a spreadsheet would run gets an apostrophe in front."""
        if runs:
            return write_if_asked(path, as_csv(self.rows))
        return write_if_asked(path, as_csv(self.summary(by)))

    def save(self, path: storage.PathName) -> None:
        """Write all runs, with their histories, to a file of versioned JSON, atomically."""
        storage.save(path, Comparison, plain(self))

    @classmethod
    def load(cls, path: storage.PathName) -> Self:
        """The comparison that `save` wrote. A damaged or newer file raises `InputError`."""
        return storage.load(path, cls)

    def __repr__(self) -> str:
        return as_text(self._overview(), self._caption(), self._error_messages())

    def _repr_html_(self) -> str:
        return as_html(self._overview(), self._caption(), self._error_messages())

    @property
    def _records(self) -> list[Record]:
        """The record of each run, from which the summary and the tables are made."""
        parameters = self.parameters
        return [run.record(parameters) for run in self._runs]

    def _grouping_columns(self, by: str | Sequence[str] | None) -> list[str]:
        """The checked names of the columns in which the runs of one line of the summary agree."""
        default = ["problem", "method", *self.parameters]
        if by is None:
            return default
        if isinstance(by, str):
            by = [by]
        columns = list(by)
        known = [*default, "start", "x0", "status"]
        for column in columns:
            if column not in known:
                raise unknown_name("column to group by,", column, known)
        return columns

    def _overview(self, by: str | Sequence[str] | None = None, runs: bool = False) -> Table:
        """The table of all runs if `runs` is true; otherwise the summary, grouped by the columns `by`."""
        if runs:
            return runs_table(self._records, self.parameters)
        return summary_table(self._records, self._grouping_columns(by))

    def _caption(self) -> str:
        """The line above the displayed summary, such as "9 runs, 6 solved."."""
        solved = [row for row in self.rows if row["solved"]]
        noun = "run" if len(self) == 1 else "runs"
        caption = f"{len(self)} {noun}, {len(solved)} solved"
        if self.interrupted:
            caption += "; interrupted before the others"
        return caption + "."

    def _error_messages(self) -> list[str]:
        """The first few messages of the runs that raised. One that recurs from start to start counts once."""
        messages = []
        for run in self._runs:
            if run.result is None:
                messages.append(f"{run.case.method} on {run.case.problem}: {run.message}")
        without_repeats = list(dict.fromkeys(messages))
        return without_repeats[:_MOST_ERRORS_SHOWN]
