"""Crossing problems, methods, starts and a grid into the jobs of a comparison."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from numpy.typing import ArrayLike

from spaces.numerics.arrays import as_array
from spaces.numerics.callables import show
from spaces.numerics.errors import InputError, unknown_name
from vqep.methods.base import Method
from vqep.model.definition.entry_points import redefined
from vqep.model.problem import Problem, as_problem
from vqep.studies.comparisons.comparison import Case
from vqep.studies.comparisons.grid import Grid, GridPoint, Keywords
from vqep.studies.comparisons.inputs import ProblemSource, distinct
from vqep.studies.points import points_from

_LONGEST_START_TEXT = 60  # In characters: enough to recognise a formula, and short enough for a table.


@dataclass(frozen=True)
class Job:
    """One call of `solve`, with all that another process needs to make it.

    Attributes:
        case: the labels of the run.
        problem: the problem, or the text of the error if it could not be built.
        method: the method, or None for "auto".
        x0: the start as the user gave it, or None for the problem's own.
        options: the keywords of `solve`, and the method's parameters from the grid.
    """

    case: Case
    problem: Problem | str
    method: Method | None
    x0: ArrayLike | None
    options: Keywords


class _Start(NamedTuple):
    """A start, or None for the problem's own, and the user's label for it if there is one."""

    label: str | None
    x0: ArrayLike | None


def jobs_from(
    problems: dict[str, ProblemSource],
    methods: dict[str, Method | None],
    starts: object,
    grid: Grid,
) -> Iterator[Job]:
    """A job for each problem, method, point of the grid and start, with the starts varying fastest.

    Args:
        problems, methods: by their labels.
        starts: the argument of `compare`, as the user gave it.
    """
    starts_of = _starts_by_problem(starts, list(problems))
    for problem_label, method_label in product(problems, methods):
        for point in grid.points(problem_label, method_label):
            problem: Problem | str
            try:
                problem = _problem_at(problems[problem_label], point)
            except Exception as error:
                # A user's function may raise anything. Its runs keep their rows, and the others go on.
                problem = error_text(error)
            has_rule = point.solve.get("stop") is not None
            for number, start in enumerate(_starts_from(starts_of[problem_label], problem), 1):
                case = Case(
                    problem=problem_label,
                    method=method_label,
                    setting=point.labels,
                    start=number,
                    x0=_start_text(start.x0),
                    label=start.label,
                    ruled=has_rule,
                )
                yield Job(case, problem, methods[method_label], start.x0, point.solve | point.method)


def error_text(error: BaseException) -> str:
    """The message in the row of a run that this exception ended."""
    return f"{type(error).__name__}: {error}"


def _problem_at(source: ProblemSource, point: GridPoint) -> Problem:
    """The problem with the parameters of this point of the grid, and in its space."""
    if isinstance(source, Problem):
        problem = source
        if point.problem:
            stated = {str(name): value for name, value in source.formulas["parameters"].items()}
            problem = redefined(source, parameters=stated | point.problem)
    else:
        problem = as_problem(source(**point.problem))
    # The space comes first, so that where both are given, p is the exponent of the new space.
    if "space" in point.space:
        problem = problem.in_space(point.space["space"])
    if "p" in point.space:
        problem = problem.in_space(problem.space.with_exponent(point.space["p"]))
    return problem


def _starts_by_problem(starts: object, problem_labels: list[str]) -> dict[str, object]:
    """What the user gave as the starts of each problem; None where that is nothing.

    The keys of a dictionary label the starts, which all problems then share. But if one key is the label of
    a problem, then all must be, and each problem has its own starts.
    """
    if not isinstance(starts, Mapping) or not any(key in problem_labels for key in starts):
        return dict.fromkeys(problem_labels, starts)
    for key in starts:
        if key not in problem_labels:
            raise unknown_name("problem in starts,", key, problem_labels)
    return {label: starts.get(label) for label in problem_labels}


def _starts_from(given: object, problem: Problem | str) -> list[_Start]:
    """The starts in a point, a list of points, or a dictionary of either by label.

    The problem's dimension tells a point from a list of points: [2, 3] is two starts if it has one unknown.
    """
    if isinstance(given, Mapping):
        return _labelled_starts(given, problem)
    if given is None:
        return [_Start(None, None)]
    if isinstance(problem, Problem):
        points = points_from(given, problem)
    else:
        points = points_from(given, None)  # The problem could not be built, so its dimension is unknown.
    return [_Start(None, x0) for x0 in points]


def _labelled_starts(given: Mapping[object, object], problem: Problem | str) -> list[_Start]:
    """The starts in a dictionary by label. Several under one label are numbered: "far", "far (2)"."""
    if not given:
        return [_Start(None, None)]
    labels = []
    points = []
    for label, entry in given.items():
        for start in _starts_from(entry, problem):
            labels.append(str(label))
            points.append(start.x0)
    return [_Start(label, x0) for label, x0 in zip(distinct(labels), points)]


def _start_text(x0: ArrayLike | None) -> str:
    """The start as the column "x0" shows it."""
    if x0 is None:
        return "default"
    try:
        return show(as_array(x0, "x0").ravel())
    except InputError:
        # It is a formula such as "t^2", or a bad start, which its run will report.
        return repr(x0)[:_LONGEST_START_TEXT]
