"""Telling one point from a list of points."""

from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from spaces.numerics.errors import InputError
from vqep.model.problem import Problem

UserPoints: TypeAlias = Any
"""A point or a list of points as the user wrote it: numbers, arrays, formulas or callables, all unchecked."""


def points_from(given: UserPoints, problem: Problem | None) -> list[UserPoints]:
    """The points in `given`, unchecked. Plain numbers are one point, unless the problem has one unknown."""
    n = None
    if problem is not None:
        with suppress(InputError, ValueError):  # The dimension may be open, and the list ragged.
            n = problem.n
            # In a space of matrices or of grids, one point looks like a list of rows.
            if len(problem.space.shape) > 1 and np.shape(given) == problem.space.shape:
                return [given]
    if isinstance(given, str) or not np.iterable(given):
        return [given]
    if hasattr(given, "__array__"):
        # Iterating over a table of pandas would give the names of its columns.
        given = np.asarray(given)
    entries = list(given)
    if not entries:
        raise InputError("starts is empty. Give a point or a list of points, or leave it out.")
    if _are_coordinates(entries, n):
        return [entries]
    return entries


def _are_coordinates(entries: list[UserPoints], n: int | None) -> bool:
    """Whether the entries together are one point with n unknowns: plain numbers, or a column of them."""
    # A formula is a whole point.
    if any(isinstance(entry, str) for entry in entries):
        return False
    are_numbers = all(entry is not None and not np.iterable(entry) for entry in entries)
    is_column = len(entries) == n and all(np.iterable(entry) and len(list(entry)) == 1 for entry in entries)
    return (are_numbers or is_column) and n != 1
