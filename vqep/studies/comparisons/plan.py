"""Crossing problems, methods, starts and a grid into the jobs of a comparison."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from inspect import signature
from itertools import product
from typing import Any

import numpy as np

from spaces.bregman.names import generator_named
from spaces.numerics.arrays import as_array, as_count, as_number
from spaces.numerics.callables import show
from spaces.numerics.errors import InputError, unknown_name
from vqep.driver.solving import solve
from vqep.methods.base import Method
from vqep.model.definition.entry_points import redefined
from vqep.model.problem import Problem, as_problem
from vqep.studies.comparisons.comparison import RESERVED, Case
from vqep.studies.comparisons.inputs import Label, Source, distinct, label_of
from vqep.studies.points import points_from

_OF_SOLVE = [name for name, p in signature(solve).parameters.items() if p.kind is p.KEYWORD_ONLY]


@dataclass(frozen=True)
class Job:
    """One call of `solve`. `problem` is the text of the error if it could not be built."""

    case: Case
    problem: Problem | str
    method: Method | None
    x0: Any
    options: dict[str, Any]


def jobs_from(
    problems: dict[str, Source],
    methods: dict[str, Method | None],
    starts: Any,
    grid: Any,
    common: dict[str, Any],
) -> Iterator[Job]:
    """A job for each problem, method, point of the grid and start. A name varies only where it applies."""
    axes = _axes(grid, common)
    of_problems = {label: _problem_names(source) for label, source in problems.items()}
    of_methods = {label: {f.name for f in fields(m)} if m else set() for label, m in methods.items()}
    owners = _owners([*axes], set().union(*of_problems.values()), set().union(*of_methods.values()))
    by_problem = isinstance(starts, Mapping) and any(label in problems for label in starts)
    for label in starts if by_problem else ():
        if label not in problems:
            raise unknown_name("problem in starts,", label, problems)
    for (label, source), (name, method) in product(problems.items(), methods.items()):
        known = {"problem": of_problems[label], "method": of_methods[name]}
        keys = [key for key, (owner, word) in owners.items() if owner not in known or word in known[owner]]
        for point in product(*(axes[key].items() for key in keys)):
            given: dict[str, dict[str, Any]] = {"problem": {}, "space": {}, "method": {}, "solve": {}}
            for key, (_, value) in zip(keys, point):
                given[owners[key][0]][owners[key][1]] = value
            setting = {key: text for key, (text, _) in zip(keys, point) if key in (grid or {})}
            problem = _built(source, given["problem"], given["space"])
            chosen = starts.get(label) if by_problem else starts
            ruled = given["solve"].get("stop") is not None
            for k, (title, x0) in enumerate(_starts(chosen, problem), 1):
                case = Case(label, name, setting, k, _shown(x0), title, ruled)
                yield Job(case, problem, method, x0, given["solve"] | given["method"])


def _axes(grid: Any, common: dict[str, Any]) -> dict[str, dict[Label, Any]]:
    """The values of each name, by their labels. An option common to all runs is an axis of one value."""
    if not isinstance(grid, Mapping | None):
        raise InputError(f'grid must be a dictionary such as {{"p": [1.5, 2, 3]}}, not {grid!r}.')
    axes: dict[str, dict[Label, Any]] = {key: {None: value} for key, value in common.items()}
    for key, values in (grid or {}).items():
        if key in common:
            raise InputError(f"{key} is given both in the grid and by itself. Leave one out.")
        if not isinstance(key, str) or key in RESERVED:
            raise InputError(f"The grid cannot have a column named {key!r}. Rename that parameter.")
        if not isinstance(values, Mapping):
            values = [values] if isinstance(values, str) or not np.iterable(values) else list(values)
        if not values:
            raise InputError(f"The grid has no values for {key}. Give at least one.")
        entries = values.values() if isinstance(values, Mapping) else values
        axes[key] = dict(zip(distinct([*map(label_of, values)]), entries))
    for value in axes.get("tol", {}).values():
        as_number(value, "tol", above=0)
    for value in axes.get("generator", {}).values():
        if isinstance(value, str):
            generator_named(value)
    for value in axes.get("max_iter", {}).values():
        as_count(value, "max_iter", least=0, most=np.inf)
    return axes


def _problem_names(source: Source) -> set[str]:
    if isinstance(source, Problem):
        return {str(name) for name in source.formulas.get("parameters", {})}
    return set(signature(source).parameters)


def _owners(keys: list[str], of_problems: set[str], of_methods: set[str]) -> dict[str, tuple[str, str]]:
    """For each name, what it sets ("problem", "method", "space" or "solve") and under which name."""
    meanings = {name: ("space", name) for name in ("space", "p")} | {n: ("solve", n) for n in _OF_SOLVE}
    for owner, names in (("method", of_methods), ("problem", of_problems)):
        meanings |= {key: (owner, name) for name in names for key in (name, f"{owner}.{name}")}
    for key in keys:
        if key in of_problems & of_methods:
            raise InputError(
                f'A problem and a method have {key}. In the grid, write "problem.{key}" or "method.{key}".'
            )
        if key not in meanings:
            raise unknown_name("parameter", key, [name for name in meanings if "." not in name])
    return {key: meanings[key] for key in keys}


def _built(source: Source, parameters: dict[str, Any], geometry: dict[str, Any]) -> Problem | str:
    try:
        problem = source if isinstance(source, Problem) else as_problem(source(**parameters))
        if problem is source and parameters:
            stated = {str(name): value for name, value in problem.formulas["parameters"].items()}
            problem = redefined(problem, parameters=stated | parameters)
        if "space" in geometry:
            problem = problem.in_space(geometry["space"])
        return problem.in_space(problem.space.with_exponent(geometry["p"])) if "p" in geometry else problem
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _starts(given: Any, problem: Problem | str) -> list[tuple[str | None, Any]]:
    """Each start with its label, if it has one."""
    if not isinstance(given, Mapping):
        points = (
            [None] if given is None else points_from(given, problem if isinstance(problem, Problem) else None)
        )
        return [(None, x0) for x0 in points]
    if not given:
        return [(None, None)]
    labelled = [(str(label), x0) for label, entry in given.items() for _, x0 in _starts(entry, problem)]
    return list(zip(distinct([label for label, _ in labelled]), (x0 for _, x0 in labelled)))


def _shown(x0: Any) -> str:
    with suppress(InputError):
        return "default" if x0 is None else show(as_array(x0, "x0").ravel())
    return f"{x0!r:.60}"
