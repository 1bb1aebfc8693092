"""Telling one point from a list of points."""

from contextlib import suppress
from typing import Any

import numpy as np

from spaces.numerics.errors import InputError
from vqep.model.problem import Problem


def points_from(given: Any, problem: Problem | None) -> list[Any]:
    """The points in `given`, unchecked. Plain numbers are one point, unless the problem has one unknown."""
    n = None
    with suppress(InputError, ValueError):  # The dimension may be open, and the list ragged.
        n = problem and problem.n
        if problem and len(problem.space.shape) > 1 and np.shape(given) == problem.space.shape:
            return [given]
    if isinstance(given, str) or not np.iterable(given):
        return [given]
    entries = list(np.asarray(given) if hasattr(given, "__array__") else given)
    if not entries:
        raise InputError("starts is empty. Give a point or a list of points, or leave it out.")
    numbers = all(entry is not None and not np.iterable(entry) for entry in entries)
    if any(isinstance(entry, str) for entry in entries):
        return entries
    column = len(entries) == n and all(np.iterable(entry) and len([*entry]) == 1 for entry in entries)
    return [entries] if (numbers or column) and n != 1 else entries
