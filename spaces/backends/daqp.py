"""DAQP, a dual active-set solver for dense quadratic programs and affine variational inequalities.

Its constraints are two-sided "limits" on the unknown d: first the bounds of d, if any, and then the rows.
"""

from math import inf
from typing import NamedTuple

import daqp
import numpy as np
from numpy.typing import NDArray

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.clock import time_left, watch_clock
from spaces.numerics.effort import Effort
from spaces.numerics.matrices import is_finite, to_dense

_EQUALITY = 5  # DAQP's code for a limit that is always active. The code of an inequality is 0.
_SOLVED = 1
_INFEASIBLE = (-1, -6)  # The second is for equalities that contradict each other.
# By default, DAQP joins bounds less than 1e-11 apart at the upper one, and takes rows that meet at an
# angle below 6e-6 for parallel.
_QUADRATIC_SETTINGS: dict[str, float] = {"zero_tol": 1e-18, "sing_tol": 1e-14, "dual_tol": 1e-14}
_VARIATIONAL_SETTINGS: dict[str, float] = {"is_avi": True}
_SHORTEST_TIME_LIMIT = 1e-6  # In seconds. To DAQP, 0 means no limit.
# An iteration adds or drops one limit, so the budget grows with their number. It only has to end a cycle.
_BASE_ITERATIONS = 1000
_ITERATIONS_PER_LIMIT = 10
_SET_UP_OPERATIONS = 0.25  # Times n^2 (n + rows), in the units of `Effort`. It is fitted to DAQP's runs.


class Limits(NamedTuple):
    """lower <= (d, rows @ d) <= upper, in DAQP's layout; without bounds, d itself is left out.

    Attributes:
        rows: the dense matrix of the rows.
        upper: the upper bounds of d, and then the rows' right-hand sides.
        lower: the lower bounds of d, and then -inf for an inequality or the side of an equality.
        sense: DAQP's code for the kind of each limit.
    """

    rows: Array
    upper: Array
    lower: Array
    sense: NDArray[np.intc]


class Outcome(NamedTuple):
    """What DAQP reports.

    Attributes:
        point: the solution, or None if DAQP failed.
        multipliers: one for each limit, negative where the lower side holds. Empty if DAQP failed.
        infeasible: whether DAQP claims that no point meets the limits.
    """

    point: Array | None
    multipliers: Array
    infeasible: bool


def limits(rows: Matrix, sides: Array, equalities: int, bounds: tuple[Array, Array] | None) -> Limits:
    """The constraints rows @ d <= sides, in DAQP's layout.

    Args:
        rows: a dense or sparse matrix.
        sides: the right-hand sides.
        equalities: how many of the last rows hold with equality.
        bounds: the lower and the upper bounds of d, or None.
    """
    bound_count = 0
    if bounds is not None:
        bound_count = rows.shape[1]
    upper, lower = np.empty((2, bound_count + sides.size))
    upper[bound_count:] = sides
    lower[bound_count:] = -inf
    sense = np.zeros(upper.size, dtype=np.intc)
    if bounds is not None:
        lower[:bound_count], upper[:bound_count] = bounds
    if equalities:
        lower[-equalities:] = sides[-equalities:]
        sense[-equalities:] = _EQUALITY
    return Limits(_buffer(to_dense(rows)), upper, lower, sense)


def solve(H: Array, slope: Array, within: Limits, tol: float, variational: bool = False) -> Outcome:
    """Minimise d @ H @ d / 2 + slope @ d, or with `variational` solve the inequality for H d + slope.

    `tol` is the absolute excess that a limit may have, so the data should be of size about one.
    """
    settings = _QUADRATIC_SETTINGS
    if variational:
        settings = _VARIATIONAL_SETTINGS
    seconds = time_left()
    if seconds < inf:
        _set_up_effort(H, within).require()
        settings = {**settings, "time_limit": max(seconds, _SHORTEST_TIME_LIMIT)}
    try:
        point, _, status, info = daqp.solve(
            _buffer(H),
            _buffer(slope),
            within.rows,
            within.upper,
            within.lower,
            within.sense.copy(),  # The same limits may serve several calls, so DAQP must not write to these.
            primal_tol=tol,
            iter_limit=_BASE_ITERATIONS + _ITERATIONS_PER_LIMIT * within.upper.size,
            **settings,
        )
    except Exception:  # Such as for an empty array. `failing_as` would cost too much on this hot path.
        return Outcome(None, np.empty(0), infeasible=False)
    # DAQP can report success with NaN in its point, if the data have one or overflow.
    if status == _SOLVED and is_finite(point):
        return Outcome(point, info["lam"], infeasible=False)
    watch_clock()  # The failure may be the time limit's, which has an error of its own.
    return Outcome(None, np.empty(0), infeasible=status in _INFEASIBLE)


def _set_up_effort(H: Array, within: Limits) -> Effort:
    """What DAQP does before it looks at the clock: it factorises H, and divides the rows by the factor."""
    rows, n = within.rows.shape
    task = f"a dense quadratic program with {n} variables and {rows} rows"
    is_diagonal = np.count_nonzero(H) <= n
    if is_diagonal:
        return Effort(task, operations=n * (n + rows))
    return Effort(task, operations=_SET_UP_OPERATIONS * n**2 * (n + rows))


def _buffer(array: Array) -> Array:
    """The array, or a copy of it that DAQP can read.

    DAQP reads an array in C order whatever its strides, and refuses one that is read-only.
    """
    flags = array.flags
    if flags.c_contiguous and flags.writeable:
        return array
    return np.array(array, order="C")
