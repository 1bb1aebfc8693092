"""Calling a user's function so that each of its faults is named."""

from collections.abc import Callable

import numpy as np

from spaces.numerics.arrays import Array, Unchecked
from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import Error, EvaluationError, InputError
from spaces.numerics.matrices import is_finite

# A point with more entries than fit on a line is shown by its first and last few.
_MOST_SHOWN = 12
_FIRST_SHOWN = 5
_LAST_SHOWN = 2


def show(x: Array) -> str:
    """A point in one short line, for a message."""
    if x.size <= _MOST_SHOWN:
        return f"({_listed(x)})"
    return f"({_listed(x[:_FIRST_SHOWN])}, ..., {_listed(x[-_LAST_SHOWN:])})"


def _listed(entries: Array) -> str:
    # Adding 0.0 turns -0.0 into 0.0.
    return ", ".join([f"{entry + 0.0:.9g}" for entry in entries])


def call(function: Callable[..., Unchecked], name: str, *points: Array) -> Unchecked:
    """function(*points), where any exception but vqep's own becomes an `EvaluationError`.

    The function gets copies of the points, so it may change its arguments.
    """
    watch_clock()
    try:
        return function(*(point.copy() for point in points))
    except Error:
        raise
    except Exception as error:
        raise EvaluationError(f"{name} raised {error!r} at {show(points[0])}") from error


def finite(values: Array, name: str, x: Array) -> Array:
    """The values that the function `name` returned at x. An `EvaluationError` if one is not finite."""
    if is_finite(values):
        return values
    if np.isnan(values).any():
        raise EvaluationError(f"{name} returned NaN at {show(x)}")
    raise EvaluationError(f"{name} returned inf at {show(x)}")


def guarded(
    function: Callable[..., Unchecked],
    name: str,
    size: int | None = None,
    flat: Callable[[Array, str], Array] | None = None,
) -> Callable[..., Array]:
    """The function, made to return a fresh finite vector or to raise an error that says why it cannot.

    A value of the wrong kind or size is an `InputError`, since the function is wrong everywhere. An exception
    or a value that is not finite is an `EvaluationError`, since the point may just lie outside its domain.

    Args:
        function: the user's function of one or more points.
        name: what error messages call it.
        size: the number of values that it must return, if that is known.
        flat: turns a value that comes as a grid or a matrix into a vector, as `BanachSpace.flat` does.
    """

    def checked(*points: Array) -> Array:
        returned = call(function, name, *points)
        try:
            # numpy would read None as NaN, and would drop an imaginary part with a mere warning.
            if returned is None or np.iscomplexobj(returned):
                raise TypeError
            values = np.array(returned, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must return real numbers, but returned {returned!r}.") from None
        if values.ndim != 1:
            if flat is not None:
                values = flat(values, f"{name}'s value")
            values = values.ravel()
        if size is not None and values.size != size:
            raise InputError(f"{name} returned {values.size} values, but {size} are needed.")
        return finite(values, name, points[0])

    return checked
