"""The problems and methods of a comparison, each under a label of its own."""

import os
from collections.abc import Callable, Mapping
from dataclasses import fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from spaces.numerics.errors import InputError
from vqep import catalog
from vqep.methods import method_from
from vqep.methods.base import Method
from vqep.model.definition.entry_points import load
from vqep.model.problem import Problem, as_problem

Label: TypeAlias = str | bool | int | float | None
Source: TypeAlias = Problem | Callable[..., Problem]


def label_of(value: Any) -> Label:
    """A value as it stands in a table: a plain finite number, or text."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, Real) and np.isfinite(float(value)):
        return int(value) if isinstance(value, Integral) else float(value)
    return getattr(value, "__name__", None) or str(value)


def distinct(labels: list[Any]) -> list[Any]:
    """The labels, with a number after each that was used before."""
    found: list[Any] = []
    for label in labels:
        names = (label if k == 1 else f"{label} ({k})" for k in range(1, len(labels) + 2))
        found.append(next(name for name in names if name not in found))
    return found


def _entries(given: Any, kind: str) -> list[tuple[Any, Any]]:
    """Pairs of a label, or None, and an entry."""
    if isinstance(given, Mapping):
        entries: list[tuple[Any, Any]] = [(str(label), entry) for label, entry in given.items()]
    else:
        single = isinstance(given, str) or not np.iterable(given) or _has_options(given)
        entries = [(None, entry) for entry in ([given] if single else given)]
    if not entries:
        raise InputError(f"There are no {kind} to compare. Give one, a list, or a dictionary by label.")
    return entries


def _has_options(entry: Any) -> bool:
    return isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[1], Mapping)


def problems_from(given: Any) -> dict[str, Source]:
    """Problems, or functions that build one, from these or from catalog names and files."""
    labels, sources = [], []
    for k, (label, entry) in enumerate(_entries(given, "problems"), 1):
        if isinstance(entry, str | os.PathLike):
            is_name = isinstance(entry, str) and entry in catalog.names()
            is_file = not is_name and (
                not isinstance(entry, str) or Path(entry).suffix or Path(entry).exists()
            )
            entry = load(entry) if is_file else catalog.get(str(entry))
        name = getattr(entry, "__name__", None) if callable(entry) else as_problem(entry).name
        labels.append(label or (name if name and name != "<lambda>" else f"problem {k}"))
        sources.append(entry)
    return dict(zip(distinct(labels), sources))


def methods_from(given: Any) -> dict[str, Method | None]:
    """Methods from names, objects, and pairs of either with its options. None stands for "auto"."""
    labels, methods = [], []
    for label, entry in _entries(given, "methods"):
        method = method_from(entry[0], dict(entry[1])) if _has_options(entry) else method_from(entry, {})
        labels.append(label or _method_label(method))
        methods.append(method)
    return dict(zip(distinct(labels), methods))


def _method_label(method: Method | None) -> str:
    if method is None:
        return "auto"
    values = [(field.name, label_of(getattr(method, field.name)), field.default) for field in fields(method)]
    changed = [f"{name}={value}" for name, value, default in values if value != label_of(default)]
    return method.name + f" ({', '.join(changed)})" * bool(changed)
