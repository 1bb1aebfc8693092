"""Reading the problems and the methods of a comparison, and giving each a label of its own."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard, TypeVar

import numpy as np

from spaces.numerics.errors import InputError
from vqep import catalog
from vqep.methods import method_from
from vqep.methods.base import Method
from vqep.model.definition.entry_points import load
from vqep.model.problem import Problem, as_problem

Label: TypeAlias = str | bool | int | float | None
"""What stands for a problem, a method, a start or a value of the grid in a table and in a saved file."""

ProblemSource: TypeAlias = Problem | Callable[..., Problem]
"""A problem, or a function that builds one from parameters in the grid."""

GivenProblem: TypeAlias = ProblemSource | str | os.PathLike[str]
"""One problem as `compare` takes it, which may also be a catalog name or a file."""

GivenMethod: TypeAlias = (
    str | Method | type[Method] | tuple[str | Method | type[Method], Mapping[str, object]]
)
"""One method as `compare` takes it: a name, an object or a class, alone or in a pair with its options."""

_Label = TypeVar("_Label", bound=Label)


def label_of(value: object) -> Label:
    """The label of any value: None, a truth value or a finite number as it is, and text for all else."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()  # This also turns a numpy scalar into a built-in one.
    if value is None or isinstance(value, bool):
        return value
    # Infinity and NaN become text, since the JSON of a saved comparison has no such numbers.
    if isinstance(value, Real) and np.isfinite(float(value)):
        if isinstance(value, Integral):
            return int(value)
        return float(value)
    # A function or a class reads better by its name than by its address.
    name = getattr(value, "__name__", None)
    if name:
        return name
    return str(value)


def distinct(labels: list[_Label]) -> list[_Label | str]:
    """The labels, with a number after each that was used before: "a", "a (2)", "a (3)"."""
    used: list[_Label | str] = []
    for label in labels:
        candidate: _Label | str = label
        number = 1
        while candidate in used:
            number += 1
            candidate = f"{label} ({number})"
        used.append(candidate)
    return used


def problems_from(given: object) -> dict[str, ProblemSource]:
    """The argument `problems` of `compare`, as problems or the functions that build them, by label."""
    labels = []
    sources = []
    for number, (label, entry) in enumerate(_labelled_entries(given, "problems"), 1):
        source = _problem_source(entry)
        if not label:
            label = _problem_label(source, number)
        labels.append(label)
        sources.append(source)
    return dict(zip(distinct(labels), sources))


def _problem_source(entry: object) -> ProblemSource:
    """The problem, or the function that builds one, for which an entry stands. Others raise `InputError`."""
    if isinstance(entry, os.PathLike):
        return load(entry)
    if isinstance(entry, str):
        # The catalog comes first, since a name such as "seml-4.5" seems to have the suffix of a file.
        if entry in catalog.names():
            return catalog.get(str(entry))
        if Path(entry).suffix or Path(entry).exists():
            return load(entry)
        return catalog.get(str(entry))  # This raises the error that suggests the nearest name.
    if callable(entry):
        return entry
    return as_problem(entry)


def _problem_label(source: ProblemSource, number: int) -> str:
    """The name of the problem or of its function; without one, "problem 2" for the second in the list."""
    if callable(source):
        name = getattr(source, "__name__", None)
    else:
        name = source.name
    if not name or name == "<lambda>":
        return f"problem {number}"
    return name


def methods_from(given: object) -> dict[str, Method | None]:
    """The argument `methods` of `compare`, as methods by label. None stands for "auto"."""
    labels = []
    methods = []
    for label, entry in _labelled_entries(given, "methods"):
        if _is_pair_with_options(entry):
            name_or_method, options = entry
            method = method_from(name_or_method, dict(options))
        else:
            method = method_from(entry, {})
        if not label:
            label = _method_label(method)
        labels.append(label)
        methods.append(method)
    return dict(zip(distinct(labels), methods))


def _method_label(method: Method | None) -> str:
    """The method's name, with the parameters that differ from their defaults: "seml (restart=False)"."""
    if method is None:
        return "auto"
    changed = []
    for parameter in fields(method):
        # Labels are compared, and not the values themselves, which may be arrays.
        value = label_of(getattr(method, parameter.name))
        if value != label_of(parameter.default):
            changed.append(f"{parameter.name}={value}")
    if not changed:
        return method.name
    return f"{method.name} ({', '.join(changed)})"


def _labelled_entries(given: object, kind: str) -> list[tuple[str | None, object]]:
    """One entry, a list or a dictionary, as pairs of a label and an entry. Only a dictionary gives labels.

    If there is no entry, the `InputError` says that there are no `kind`, such as "methods".
    """
    entries: list[tuple[str | None, object]]
    if isinstance(given, Mapping):
        entries = [(str(label), entry) for label, entry in given.items()]
    elif is_list_of_values(given) and not _is_pair_with_options(given):
        entries = [(None, entry) for entry in given]
    else:
        entries = [(None, given)]
    if not entries:
        raise InputError(f"There are no {kind} to compare. Give one, a list, or a dictionary by label.")
    return entries


def is_list_of_values(given: object) -> TypeGuard[Iterable[object]]:
    """Whether this holds several values, as a list or an array does. Text counts as one value."""
    return not isinstance(given, str) and np.iterable(given)


def _is_pair_with_options(entry: object) -> TypeGuard[tuple[object, Mapping[str, Any]]]:
    """Whether this is one method with its options, as ("seml", {"restart": False}), and not two methods."""
    return isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[1], Mapping)
