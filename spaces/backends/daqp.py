"""DAQP, a dual active-set solver for dense quadratic programs and affine variational inequalities."""

from math import inf
from typing import Any, NamedTuple

import daqp
import numpy as np

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.clock import time_left, watch_clock
from spaces.numerics.matrices import to_dense

_EQUALITY = 5
_SOLVED = 1
_INFEASIBLE = (-1, -6)  # The second is for equalities that contradict each other.
# By default, DAQP joins bounds less than 1e-11 apart at the upper one, and takes rows that meet at an
# angle below 6e-6 for parallel.
_SETTINGS = {"zero_tol": 1e-18, "sing_tol": 1e-14, "dual_tol": 1e-14}


class Limits(NamedTuple):
    """lower <= (d, rows @ d) <= upper, in DAQP's layout; without bounds, d itself is left out."""

    rows: Array
    upper: Array
    lower: Array
    sense: Any


class Outcome(NamedTuple):
    """The point or None, a multiplier for each limit (negative at a lower one), and DAQP's diagnosis."""

    point: Array | None
    multipliers: Array
    infeasible: bool


def limits(rows: Matrix, sides: Array, equalities: int, bounds: tuple[Array, Array] | None) -> Limits:
    """rows @ d <= sides, with equality in the last rows, and the lower and upper bounds of d."""
    first = 0 if bounds is None else rows.shape[1]
    upper, lower = np.empty((2, first + sides.size))
    upper[first:], lower[first:] = sides, -inf
    sense = np.zeros(upper.size, dtype=np.intc)
    if bounds is not None:
        lower[:first], upper[:first] = bounds
    if equalities:
        lower[-equalities:], sense[-equalities:] = sides[-equalities:], _EQUALITY
    return Limits(_buffer(to_dense(rows)), upper, lower, sense)


def solve(H: Array, slope: Array, within: Limits, tol: float, variational: bool = False) -> Outcome:
    """Minimise d @ H @ d / 2 + slope @ d, or with `variational` solve the inequality for H d + slope.

    `tol` is the absolute excess that a limit may have, so the data should be of size about one.
    """
    settings: dict[str, Any] = {"is_avi": True} if variational else _SETTINGS
    if (seconds := time_left()) < inf:
        settings = {**settings, "time_limit": max(seconds, 1e-6)}  # To DAQP, 0 means no limit.
    rows, upper, lower, sense = within
    point, _, flag, info = daqp.solve(
        _buffer(H), _buffer(slope), rows, upper, lower, sense.copy(),
        primal_tol=tol, iter_limit=1000 + 10 * upper.size, **settings,
    )  # fmt: skip
    if flag == _SOLVED:
        return Outcome(point, info["lam"], False)
    watch_clock()
    return Outcome(None, upper[:0], flag in _INFEASIBLE)


def _buffer(array: Array) -> Array:
    """DAQP reads an array in C order whatever its strides, and refuses one that is read-only."""
    flags = array.flags
    return array if flags.c_contiguous and flags.writeable else np.array(array, order="C")
