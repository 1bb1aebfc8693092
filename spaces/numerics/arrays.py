"""Checked copies of what the caller gives as numbers, vectors and matrices."""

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

MAX_DIMENSION = 10**8


def _floats(value: Any, name: str) -> Array:
    if type(value) is np.ndarray and value.dtype == float:
        return value.copy()
    try:
        if np.iscomplexobj(value) or value is None:
            raise TypeError("they are not real")
        return np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers in a regular shape: {error}.") from None


def _check_finite(entries: Array, name: str, infinite: bool = False) -> None:
    if np.count_nonzero(bad := np.isnan(entries) if infinite else ~np.isfinite(entries)):
        place = np.argwhere(bad)[0]
        which = f"entry {', '.join(map(str, place + 1))} " if entries.size > 1 else ""
        raise InputError(f"{name} must be finite, but {which}is {entries[tuple(place)]}.")


def as_vector(value: Any, name: str, n: int | None = None, *, infinite: bool = False) -> Array:
    """A fresh one-dimensional float array from a number, list, series, row or column."""
    vector = _floats(value, name)
    if vector.ndim != 1:
        if vector.ndim > 2 or (vector.ndim == 2 and 1 not in vector.shape):
            raise InputError(f"{name} must be a vector, but has shape {vector.shape}.")
        vector = vector.ravel()
    if n is not None and vector.size != n:
        raise InputError(
            f"{name} has {vector.size} entr{'y' if vector.size == 1 else 'ies'}, but {n} are needed."
        )
    _check_finite(vector, name, infinite)
    return vector


def as_array(value: Any, name: str, *, infinite: bool = False) -> Array:
    """`as_vector`; but a grid or a matrix keeps its shape, for a space to read."""
    array = _floats(value, name)
    _check_finite(array, name, infinite)
    return array if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape) else array.ravel()


def as_matrix(value: Any, name: str, shape: tuple[int, int] | None = None) -> Matrix:
    """A fresh dense or sparse float matrix; a vector counts as one row."""
    if sparse.issparse(value):
        matrix = sparse.csr_array(value, dtype=float, copy=True)
        _check_finite(matrix.data, f"{name}, among its stored entries,")
    else:
        matrix = np.atleast_2d(_floats(value, name))
        _check_finite(matrix, name)
    if matrix.ndim != 2 or (shape is not None and matrix.shape != shape):
        raise InputError(f"{name} has shape {matrix.shape}, but {shape or 'a matrix'} is needed.")
    return matrix


def as_number(value: Any, name: str, above: float = -np.inf) -> float:
    """A finite float greater than `above`."""
    plain = type(value) in (float, int) and abs(value) < 1e300
    number = float(value if plain else as_vector(value, name, 1)[0])
    if number <= above:
        raise InputError(f"{name} must be greater than {above:g}, but is {number:g}.")
    return number


def as_exponent(value: Any) -> float:
    """The p of a norm, from 1 to infinity."""
    if (p := float(as_vector(value, "p", 1, infinite=True)[0])) < 1:
        raise InputError(f"p must be at least 1 to give a norm, but is {p:g}.")
    return p


def as_count(value: Any, name: str, least: int = 1, most: float = MAX_DIMENSION) -> int:
    """A whole number from `least` to `most`."""
    whole = isinstance(value, int | Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:g}, but is {value!r}.")
    return int(value)
