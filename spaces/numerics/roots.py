"""Zeros of non-decreasing functions of one number: one at a time, or many at once.

Both searches keep a bracket [low, high] with f(low) <= 0 <= f(high), so neither can diverge. `monotone_root`
needs only values, and is Brent's method. `monotone_roots` takes Newton's steps t - f(t) / f'(t) in all
entries together, and bisects in those where Newton's step is poor.
"""

from collections.abc import Callable
from functools import cache
from math import isnan
from weakref import proxy

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import SubproblemError

# A few roundings, relative to a number's size. No search can place a root more closely.
_RESOLUTION = 4 * np.finfo(float).eps
# Brent's method needs a positive absolute tolerance. This one leaves only its relative one in force.
_NO_ABSOLUTE_TOLERANCE = 1e-300

# These budgets only guard against an endless loop. They are several times the 53 bisections that fix a
# float's digits.
_MOST_BRENT_STEPS = 500
_MOST_NEWTON_STEPS = 300

# A Newton step must be within this share of the one before. Steps that shrink more slowly, as they do far
# out on an exponential or a high power, gain less than bisection.
_LEAST_CONTRACTION = 0.7
# The least scale of a bisection. It lets an end be 0, and ends of up to 1e150 are divided by it safely.
_SMALLEST_SCALE = 1e-150


def monotone_root(
    rising: Callable[[float], float], low: float = 0.0, high: float = 1.0, tol: float = _NO_ABSOLUTE_TOLERANCE
) -> float:
    """Where a non-decreasing function crosses zero in [low, high]; if it does not, the end nearer to zero.

    The root is found to rounding, or to the absolute tolerance `tol`. A NaN raises `SubproblemError`.
    """

    @cache  # brentq asks again for the values at the ends, and each may cost a projection.
    def value(t: float) -> float:
        found = rising(t)
        if isnan(found):
            raise SubproblemError("a root search met a value that is not a number")
        return found

    if value(high) <= 0:
        return high
    if value(low) >= 0:
        return low
    from scipy.optimize import brentq  # Slow to import, and most solves never need it.

    # By a weak reference, since brentq keeps its function in a cycle, and with it every array in reach.
    return brentq(proxy(value), low, high, xtol=tol, maxiter=_MOST_BRENT_STEPS, disp=False)


@np.errstate(all="ignore")
def monotone_roots(
    rising: Callable[[Array], tuple[Array, Array]],
    t: Array,
    low: Array,
    high: Array,
    unit: Array | float = 0.0,
) -> Array:
    """The zeros of many non-decreasing functions, one for each entry, by a safeguarded Newton's method.

    Args:
        rising: gives the values and the derivatives of all the functions, each at its own entry of t.
        t: the first guesses.
        low, high: the ends of a bracket for each root.
        unit: the size of the numbers that a root will be added to. A root is found to the rounding of this
            size or of its own, whichever is larger.
    """
    last_length = np.full(t.size, np.inf)
    searching = np.ones(t.size, bool)
    for _ in range(_MOST_NEWTON_STEPS):
        value, slope = rising(t)
        low = np.where(value <= 0, t, low)
        high = np.where(value >= 0, t, high)
        step = -value / slope
        length = abs(step)

        rounding = _RESOLUTION * (abs(t) + unit)
        # An infinite slope makes the step 0 anywhere, so there a short step says nothing.
        has_converged = (length <= rounding) & (slope < np.inf)
        searching &= (high - low > rounding) & ~has_converged
        if not searching.any():
            break

        following = t + step
        # A step that is NaN fails these comparisons, and so gives way to bisection too.
        is_good = (low < following) & (following < high) & (length <= _LEAST_CONTRACTION * last_length)
        bisecting = searching & ~is_good
        if bisecting.any():
            following = np.where(bisecting, _middle(low, high, unit), following)
        # After a bisection, Newton's method starts afresh with a step of any length.
        last_length = np.where(bisecting, np.inf, length)
        t = np.where(searching, following, t)
    return t


def _middle(low: Array, high: Array, unit: Array | float) -> Array:
    """The point at which to bisect each bracket, even one that spans many orders of magnitude.

    It is the midpoint in the coordinate arcsinh(t / scale), which is linear near 0 and logarithmic far from
    it. So a wide bracket has its exponent halved, and a narrow one its length.
    """
    smaller_end = np.minimum(abs(low), abs(high))
    scale = np.maximum(np.maximum(smaller_end, unit), _SMALLEST_SCALE)
    middle = scale * np.sinh((np.arcsinh(low / scale) + np.arcsinh(high / scale)) / 2)
    # Rounding or overflow can put that point outside the bracket.
    is_inside = (low < middle) & (middle < high)
    return np.where(is_inside, middle, (low + high) / 2)
