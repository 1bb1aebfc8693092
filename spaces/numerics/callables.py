"""Calling a user's function so that each of its faults is named."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import Error, EvaluationError, InputError
from spaces.numerics.matrices import is_finite


def show(x: Array) -> str:
    """A point in one short line."""
    entries = [f"{value + 0.0:.9g}" for value in (x if x.size <= 12 else np.r_[x[:5], x[-2:]])]
    return f"({', '.join(entries if x.size <= 12 else [*entries[:5], '...', *entries[5:]])})"


def call(function: Callable[..., Any], name: str, *points: Array) -> Any:
    """function(*points) on copies of the points; what it raises becomes an `EvaluationError`."""
    watch_clock()
    try:
        return function(*(point.copy() for point in points))
    except Error:
        raise
    except Exception as error:
        raise EvaluationError(f"{name} raised {error!r} at {show(points[0])}") from error


def finite(values: Array, name: str, x: Array) -> Array:
    """The values, if all are finite."""
    if not is_finite(values):
        raise EvaluationError(f"{name} returned {'NaN' if np.isnan(values).any() else 'inf'} at {show(x)}")
    return values


def guarded(
    function: Callable[..., Any],
    name: str,
    size: int | None = None,
    flat: Callable[[Array, str], Array] | None = None,
) -> Callable[..., Array]:
    """The function, made to return a fresh finite vector of this size or to raise an error that says why.

    `flat` reads a value that comes as a grid or a matrix.
    """

    def checked(*points: Array) -> Array:
        returned = call(function, name, *points)
        try:
            if returned is None or np.iscomplexobj(returned):
                raise TypeError
            values = np.array(returned, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must return real numbers, but returned {returned!r}.") from None
        if values.ndim != 1:
            values = (values if flat is None else flat(values, f"{name}'s value")).ravel()
        if size is not None and values.size != size:
            raise InputError(f"{name} returned {values.size} values, but {size} are needed.")
        return finite(values, name, points[0])

    return checked
