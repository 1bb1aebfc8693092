"""The grid of a comparison: which values each name takes, and what that name sets.

A name may be a parameter of a problem or of a method, a keyword of `solve`, or "space" or "p" for the space.
It varies only where it applies: a parameter of one method does not multiply the runs of another.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from inspect import Parameter, signature
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from spaces.bregman.names import generator_named
from spaces.numerics.arrays import as_count, as_number
from spaces.numerics.errors import InputError, unknown_name
from vqep.driver.solving import solve
from vqep.methods.base import Method
from vqep.model.problem import Problem
from vqep.studies.comparisons.inputs import Label, ProblemSource, distinct, is_list_of_values, label_of
from vqep.studies.comparisons.records import RESERVED_COLUMNS

Keywords: TypeAlias = dict[str, Any]
"""Keyword arguments as the user gave them. The function that receives them checks them."""

_Axis: TypeAlias = dict[Label, object]
"""The values that one name takes, by their labels."""

_SOLVE_KEYWORDS = [
    name
    for name, parameter in signature(solve).parameters.items()
    if parameter.kind is Parameter.KEYWORD_ONLY
]


class _Owner(Enum):
    """What takes the values of a name."""

    PROBLEM = auto()
    SPACE = auto()
    METHOD = auto()
    SOLVE = auto()


class _Target(NamedTuple):
    """What a name sets: "method.beta" sets the `keyword` "beta" of the `owner` METHOD."""

    owner: _Owner
    keyword: str


@dataclass
class GridPoint:
    """One value for each name that applies, sorted by what takes it.

    Attributes:
        labels: the label of each value, by its name in the grid. Options common to all runs have none.
        problem: the parameters of the problem.
        space: "space" for another space, and "p" for another exponent.
        method: the parameters of the method.
        solve: the keywords of `solve`.
    """

    labels: dict[str, Label] = field(default_factory=dict)
    problem: Keywords = field(default_factory=dict)
    space: Keywords = field(default_factory=dict)
    method: Keywords = field(default_factory=dict)
    solve: Keywords = field(default_factory=dict)

    def assign(self, target: _Target, value: object) -> None:
        """Put the value among the keywords of its owner."""
        keywords_of = {
            _Owner.PROBLEM: self.problem,
            _Owner.SPACE: self.space,
            _Owner.METHOD: self.method,
            _Owner.SOLVE: self.solve,
        }
        keywords_of[target.owner][target.keyword] = value


class Grid:
    """The checked grid of a comparison, with the options that are common to all its runs.

    Args:
        grid: the argument of `compare`, which is None or holds the values of each name.
        common: the options with one value for all runs.
        problems, methods: those of the comparison, by label.
    """

    def __init__(
        self,
        grid: object,
        common: Keywords,
        problems: dict[str, ProblemSource],
        methods: dict[str, Method | None],
    ) -> None:
        self._axes = _axes_from(grid, common)
        _check_solve_keywords(self._axes)
        self._common_names = set(common)
        self._problem_parameters = {
            label: _parameters_of_problem(source) for label, source in problems.items()
        }
        self._method_parameters = {label: _parameters_of_method(method) for label, method in methods.items()}
        self._targets = _targets_of(
            list(self._axes),
            of_problems=set().union(*self._problem_parameters.values()),
            of_methods=set().union(*self._method_parameters.values()),
        )

    def points(self, problem_label: str, method_label: str) -> Iterator[GridPoint]:
        """Every combination of values of the names that apply to this problem and this method."""
        names = [name for name in self._axes if self._applies(name, problem_label, method_label)]
        choices = [self._axes[name].items() for name in names]
        for combination in product(*choices):
            point = GridPoint()
            for name, (label, value) in zip(names, combination):
                point.assign(self._targets[name], value)
                if name not in self._common_names:
                    point.labels[name] = label
            yield point

    def _applies(self, name: str, problem_label: str, method_label: str) -> bool:
        """Whether the name sets anything in a run of this method on this problem."""
        target = self._targets[name]
        if target.owner is _Owner.PROBLEM:
            return target.keyword in self._problem_parameters[problem_label]
        if target.owner is _Owner.METHOD:
            return target.keyword in self._method_parameters[method_label]
        return True


def _axes_from(grid: object, common: Keywords) -> dict[str, _Axis]:
    """The axis of each name. An option that is common to all runs is an axis with one value."""
    if grid is None:
        grid = {}
    if not isinstance(grid, Mapping):
        raise InputError(f'grid must be a dictionary such as {{"p": [1.5, 2, 3]}}, not {grid!r}.')
    axes: dict[str, _Axis] = {name: {None: value} for name, value in common.items()}
    for name, given in grid.items():
        if name in common:
            raise InputError(f"{name} is given both in the grid and by itself. Leave one out.")
        if not isinstance(name, str) or name in RESERVED_COLUMNS:
            raise InputError(f"The grid cannot have a column named {name!r}. Rename that parameter.")
        axes[name] = _axis_from(given)
        if not axes[name]:
            raise InputError(f"The grid has no values for {name}. Give at least one.")
    return axes


def _axis_from(given: object) -> _Axis:
    """One value, a list or a dictionary, as values by label. A dictionary's keys give the labels."""
    if isinstance(given, Mapping):
        values = list(given.values())
        labels = [label_of(key) for key in given]
    elif is_list_of_values(given):
        values = list(given)
        labels = [label_of(value) for value in values]
    else:
        values = [given]
        labels = [label_of(given)]
    return dict(zip(distinct(labels), values))


def _check_solve_keywords(axes: dict[str, _Axis]) -> None:
    """Refuse a bad tolerance, generator or budget at once, since it would only fill the table with errors."""
    for tol in axes.get("tol", {}).values():
        as_number(tol, "tol", above=0)
    for generator in axes.get("generator", {}).values():
        if isinstance(generator, str):
            generator_named(generator)
    for max_iter in axes.get("max_iter", {}).values():
        as_count(max_iter, "max_iter", least=0, most=np.inf)


def _parameters_of_problem(source: ProblemSource) -> set[str]:
    """The names of the parameters in a problem's formulas, or of the arguments of its function."""
    if isinstance(source, Problem):
        return {str(name) for name in source.formulas.get("parameters", {})}
    return set(signature(source).parameters)


def _parameters_of_method(method: Method | None) -> set[str]:
    """The names of a method's parameters. "auto", for which None stands, has none."""
    if method is None:
        return set()
    return {parameter.name for parameter in fields(method)}


def _targets_of(names: list[str], of_problems: set[str], of_methods: set[str]) -> dict[str, _Target]:
    """What each name sets, given the parameters of all problems and of all methods.

    A name that is unknown, or that both a problem and a method have, raises `InputError`.
    """
    # A later entry replaces an earlier one: a problem's own parameter p hides the exponent of the space.
    known = {}
    for keyword in ("space", "p"):
        known[keyword] = _Target(_Owner.SPACE, keyword)
    for keyword in _SOLVE_KEYWORDS:
        known[keyword] = _Target(_Owner.SOLVE, keyword)
    for keyword in of_methods:
        known[keyword] = _Target(_Owner.METHOD, keyword)
        known[f"method.{keyword}"] = known[keyword]
    for keyword in of_problems:
        known[keyword] = _Target(_Owner.PROBLEM, keyword)
        known[f"problem.{keyword}"] = known[keyword]

    for name in names:
        if name in of_problems and name in of_methods:
            raise InputError(
                f'A problem and a method have {name}. In the grid, write "problem.{name}" or "method.{name}".'
            )
        if name not in known:
            without_prefix = [other for other in known if "." not in other]
            raise unknown_name("parameter", name, without_prefix)
    return {name: known[name] for name in names}
