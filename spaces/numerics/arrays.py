"""Checked copies of what the caller gives as numbers, vectors and matrices.

Each `as_...` function takes a value and the `name` by which its error messages call that value. It returns
a copy, so that the caller's later changes do not reach a problem, or it raises an `InputError`.
"""

from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from spaces.numerics.errors import InputError

Array: TypeAlias = NDArray[np.float64]
Index: TypeAlias = NDArray[Any]
"""Positions in an array, or a mask."""
Matrix: TypeAlias = Any
"""A dense or a sparse matrix. Where it is square, a one-dimensional array stands for a diagonal one."""
Unchecked: TypeAlias = Any
"""Whatever a user has passed or returned, before it has been checked."""

# One vector of this length takes 800 MB, so a larger count is more likely a slip than a problem.
MAX_DIMENSION = 10**8

# A Python number below this size is finite and converts to a float without overflow.
_SAFELY_FINITE = 1e300


def _floats(value: Unchecked, name: str) -> Array:
    """A fresh float array of the value's own shape."""
    if type(value) is np.ndarray and value.dtype == float:
        return value.copy()
    try:
        # numpy would drop an imaginary part with a mere warning, and would read None as NaN.
        if np.iscomplexobj(value) or value is None:
            raise TypeError("they are not real")
        return np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers in a regular shape: {error}.") from None


def _check_finite(entries: Array, name: str, infinite: bool = False) -> None:
    """Refuse the first entry that is NaN or, unless `infinite` allows that, infinite."""
    refused = np.isnan(entries) if infinite else ~np.isfinite(entries)
    if not np.count_nonzero(refused):
        return
    place = np.argwhere(refused)[0]
    entry = entries[tuple(place)]
    if entries.size == 1:
        raise InputError(f"{name} must be finite, but is {entry}.")
    # Messages count from 1, as formulas do.
    position = ", ".join(str(index + 1) for index in place)
    raise InputError(f"{name} must be finite, but entry {position} is {entry}.")


def as_vector(value: Unchecked, name: str, n: int | None = None, *, infinite: bool = False) -> Array:
    """A fresh one-dimensional float array from a number, list, series, row or column.

    Args:
        value: what the user gave.
        name: what error messages call it.
        n: the number of entries that it must have, if that is known.
        infinite: whether entries may be infinite, as bounds may. NaN is always refused.
    """
    vector = _floats(value, name)
    if vector.ndim != 1:
        if _is_grid(vector):
            raise InputError(f"{name} must be a vector, but has shape {vector.shape}.")
        vector = vector.ravel()
    if n is not None and vector.size != n:
        noun = "entry" if vector.size == 1 else "entries"
        raise InputError(f"{name} has {vector.size} {noun}, but {n} are needed.")
    _check_finite(vector, name, infinite)
    return vector


def as_array(value: Unchecked, name: str, *, infinite: bool = False) -> Array:
    """Like `as_vector`, except that a grid or a matrix keeps its shape, for a space to read."""
    array = _floats(value, name)
    _check_finite(array, name, infinite)
    if _is_grid(array):
        return array
    return array.ravel()


def _is_grid(array: Array) -> bool:
    """Whether the array is something other than a number, a vector, a single row or a single column."""
    if array.ndim == 2:
        return 1 not in array.shape
    return array.ndim > 2


def as_matrix(value: Unchecked, name: str, shape: tuple[int, int] | None = None) -> Matrix:
    """A fresh dense or sparse float matrix, of this shape if one is given. A vector counts as one row."""
    if sparse.issparse(value):
        matrix = sparse.csr_array(value, dtype=float, copy=True)
        _check_finite(matrix.data, f"{name}, among its stored entries,")
    else:
        matrix = np.atleast_2d(_floats(value, name))
        _check_finite(matrix, name)
    if matrix.ndim != 2 or (shape is not None and matrix.shape != shape):
        needed = shape or "a matrix"
        raise InputError(f"{name} has shape {matrix.shape}, but {needed} is needed.")
    return matrix


def as_number(value: Unchecked, name: str, above: float = -np.inf) -> float:
    """A finite float greater than `above`."""
    if type(value) in (float, int) and abs(value) < _SAFELY_FINITE:
        # The usual case needs no array.
        number = float(value)
    else:
        number = float(as_vector(value, name, 1)[0])
    if number <= above:
        raise InputError(f"{name} must be greater than {above:g}, but is {number:g}.")
    return number


def as_exponent(value: Unchecked) -> float:
    """The p of a norm, from 1 to infinity."""
    p = float(as_vector(value, "p", 1, infinite=True)[0])
    if p < 1:
        raise InputError(f"p must be at least 1 to give a norm, but is {p:g}.")
    return p


def as_count(value: Unchecked, name: str, least: int = 1, most: float = MAX_DIMENSION) -> int:
    """A whole number from `least` to `most`. A float such as 1e6 is accepted, but True and False are not."""
    # `int` is named although it is an Integral, because it is the faster test.
    is_whole = isinstance(value, int | Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:g}, but is {value!r}.")
    return int(value)
