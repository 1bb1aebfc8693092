"""A comparison's default tables: its summary, and the list of all its runs."""

from statistics import fmean

from vqep.studies.comparisons.cells import Statistic, footnotes, label_cell, measure_cell, title_of
from vqep.studies.comparisons.records import MEASURES, Record, group_by
from vqep.studies.comparisons.tables import Heading, Number, Table

_STATISTICS: dict[str, Statistic] = {"min": min, "mean": fmean, "max": max}


def summary_records(runs: list[Record], keys: list[str]) -> list[Record]:
    """For each group of runs that agree in the columns `keys`, a record of its labels and its statistics."""
    records = []
    for labels, group in group_by(runs, keys).items():
        records.append(dict(zip(keys, labels)) | _statistics_of(group))
    return records


def _statistics_of(runs: list[Record]) -> Record:
    """The counts of runs, successes and restarts, and columns such as "iterations_min" for each measure."""
    solved = [run for run in runs if run["solved"]]
    record: Record = {
        "runs": len(runs),
        "solved": len(solved),
        "success": len(solved) / len(runs),
        "restarts": sum(run["restarts"] for run in runs if run["restarts"] is not None),
    }
    for measure in MEASURES:
        # Data have no footnote marks, so a cost counts only if its run was solved, even under a stopping
        # rule. The residual is what shows a failure, and so it counts for every run.
        counted = solved
        if measure == "residual":
            counted = runs
        values = [run[measure] for run in counted if run[measure] is not None]
        for name, statistic in _STATISTICS.items():
            record[f"{measure}_{name}"] = statistic(values) if values else None
    return record


def summary_table(runs: list[Record], keys: list[str]) -> Table:
    """A row for each group of runs that agree in the columns `keys`: its labels, successes and costs."""
    shown = [
        ("iterations", "min"),
        ("iterations", "mean"),
        ("iterations", "max"),
        ("evaluations", "mean"),
        (_time_measure(runs), "mean"),
        ("residual", "max"),
    ]
    headings = [Heading("", key) for key in [*keys, "success"]]
    headings += [Heading(title_of(measure), statistic) for measure, statistic in shown]

    groups = group_by(runs, keys)
    rows = []
    for labels, group in groups.items():
        solved = [run for run in group if run["solved"]]
        row = [label_cell(label) for label in labels]
        row.append(Number(f"{len(solved)}/{len(group)}"))
        for measure, statistic in shown:
            # The marks hold for the whole row, so only the iterations carry them.
            marked = measure == "iterations"
            row.append(measure_cell(group, measure, marked=marked, statistic=_STATISTICS[statistic]))
        rows.append(row)

    optional = _optional_columns(
        headings,
        runs,
        first=[Heading("iterations", "min"), Heading("iterations", "max"), Heading("evaluations", "mean")],
        last=[Heading("residual", "max")],
    )
    return Table(headings, rows, len(keys), footnotes(groups.values()), optional)


def runs_table(runs: list[Record], parameters: list[str]) -> Table:
    """A row for each run, with its cost however it ended. `parameters` are the names in the grid."""
    # As under a stopping rule, an unsolved run then shows its cost, with the mark for an uncertified point.
    runs = [run | {"ruled": True} for run in runs]
    keys = ["problem", "method", *parameters, "start"]
    text_columns = [*keys, "x0", "status"]
    measures = ["iterations", "evaluations", _time_measure(runs), "residual"]
    headings = [Heading("", column) for column in text_columns]
    headings += [Heading("", title_of(measure)) for measure in measures]

    rows = []
    for run in runs:
        row = [label_cell(run[column]) for column in text_columns]
        for measure in measures:
            row.append(measure_cell([run], measure, marked=measure == "iterations"))
        rows.append(row)

    optional = _optional_columns(
        headings,
        runs,
        first=[Heading("", "x0"), Heading("", "evaluations")],
        last=[Heading("", "status"), Heading("", "residual")],
    )
    return Table(headings, rows, len(keys), footnotes([run] for run in runs), optional)


def _time_measure(runs: list[Record]) -> str:
    """The time to show: "method_time", or "time" for runs from a file that does not hold the former."""
    for run in runs:
        if run["time"] is not None and run["method_time"] is None:
            return "time"
    return "method_time"


def _optional_columns(
    headings: list[Heading], runs: list[Record], first: list[Heading], last: list[Heading]
) -> list[list[int]]:
    """The positions of the columns that a narrow page may lose, in three stages, for `Table.optional`.

    The columns `first` go first and the columns `last` go last. In between goes the problem's name, if it
    is the same in every row.
    """
    redundant = []
    if len({run["problem"] for run in runs}) == 1:
        redundant.append(Heading("", "problem"))
    stages = []
    for dropped in (first, redundant, last):
        stages.append([k for k, heading in enumerate(headings) if heading in dropped])
    return stages
