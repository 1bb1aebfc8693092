"""Interval arithmetic on arrays, entry by entry.

Each function returns bounds on all values that an operation takes while its arguments range over their
intervals. Nothing is rounded outwards, so the bounds hold only up to rounding; the proof checker has its
own, rigorous intervals. The callers switch off numpy's warnings, since ends are often infinite.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from spaces.numerics.arrays import Array
from vqep.expressions.graph import Value

# The pair (low, high) of numbers or arrays. For a constant, both are the same object.
Interval: TypeAlias = tuple[Value, Value]


def product(a: Interval, b: Interval) -> Interval:
    """The bounds of a * b: the least and greatest product of two ends, with 0 * inf = 0."""
    # A constant has only one end, which halves the work.
    a_ends = a[:1] if a[0] is a[1] else a
    b_ends = b[:1] if b[0] is b[1] else b
    corners = np.array([u * v for u in a_ends for v in b_ends])
    # An infinite end is never reached, so its product with 0 is 0, where floating point gives NaN.
    corners[np.isnan(corners)] = 0
    return corners.min(axis=0), corners.max(axis=0)


def linear_bounds(matrix: Array, low: Array, high: Array) -> Interval:
    """The bounds of matrix @ v for low <= v <= high. The product runs along the first axis of these."""
    # With A = P - N for P, N >= 0, the least of A v is P low - N high = [P, N] @ [low, -high].
    parts = np.c_[np.maximum(matrix, 0), np.maximum(-matrix, 0)]
    least = _least_combination(parts, np.concatenate([low, -high]))
    # The greatest of A v is minus the least of A (-v).
    greatest = -_least_combination(parts, np.concatenate([-high, low]))
    return least, greatest


def _least_combination(weights: Array, ends: Array) -> Array:
    """weights @ ends for weights >= 0. An end that is not finite counts as -inf, unless its weight is 0."""
    finite = np.isfinite(ends)
    finite_part = np.tensordot(weights, np.where(finite, ends, 0.0), 1)
    if finite.all():
        return finite_part
    unbounded = np.tensordot(weights, ~finite, 1) > 0
    return np.where(unbounded, -np.inf, finite_part)


def magnitude(a: Interval) -> Interval:
    """The bounds of |a|."""
    low, high = a
    distance_from_zero = np.maximum(np.maximum(low, -high), 0)
    return distance_from_zero, np.maximum(-low, high)


def reciprocal(a: Interval) -> Interval:
    """The bounds of 1/a. If 0 is an end of a, one of them is infinite; if it is inside, both are."""
    low, high = a
    # 1/t falls on either side of 0, so its bounds are 1/high and 1/low unless t can near 0 from that side.
    bounded_below = (high != 0) & ((low >= 0) | (high < 0))
    bounded_above = (low != 0) & ((high <= 0) | (low > 0))
    return np.where(bounded_below, 1 / high, -np.inf), np.where(bounded_above, 1 / low, np.inf)


def power(a: Interval, p: Value) -> Interval:
    """The bounds of a^p, for a constant p or one for each entry."""
    odd = p % 2 == 1
    even = p % 2 == 0
    ends = []
    for end, end_of_magnitude in zip(a, magnitude(a)):
        # t^|p| increases with t for an odd p, and with |t| for an even p. Any other p needs t >= 0.
        base = np.where(odd, end, np.where(even, end_of_magnitude, np.maximum(end, 0)))
        ends.append(base ** abs(p))
    low, high = ends
    if np.all(p >= 0):
        return low, high
    # For p < 0, t^p = 1 / t^|p|.
    inverse_low, inverse_high = reciprocal((low, high))
    return np.where(p < 0, inverse_low, low), np.where(p < 0, inverse_high, high)


def meets_lattice(a: Interval, first: float, period: float) -> Value:
    """Whether the interval may hold a point first + k period, for a whole number k."""
    low, high = a
    least_k = np.ceil((low - first) / period)
    greatest_k = np.floor((high - first) / period)
    # Written as a negation, so that the answer is True where an end is NaN.
    return ~(least_k > greatest_k)


def wave(function: Callable[[Interval], Array], a: Interval, peak: float) -> Interval:
    """The bounds of the sine or the cosine, which is 1 at `peak`.

    They are its values at the ends, unless the interval holds a peak or a trough.
    """
    at_ends = function(a)
    has_trough = meets_lattice(a, peak + np.pi, 2 * np.pi)
    has_peak = meets_lattice(a, peak, 2 * np.pi)
    return np.where(has_trough, -1, at_ends.min(axis=0)), np.where(has_peak, 1, at_ends.max(axis=0))
