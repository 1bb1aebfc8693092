"""Interval arithmetic on arrays, up to rounding."""

from typing import Any

import numpy as np

Interval = tuple[Any, Any]


def product(a: Interval, b: Interval) -> Interval:
    """The bounds of a product, with 0 * inf = 0."""
    corners = [u * v for u in (a[:1] if a[0] is a[1] else a) for v in (b[:1] if b[0] is b[1] else b)]
    stacked = np.array(corners)
    stacked[np.isnan(stacked)] = 0
    return stacked.min(axis=0), stacked.max(axis=0)


def linear_bounds(matrix: np.ndarray, low: np.ndarray, high: np.ndarray) -> Interval:
    """The bounds of a constant matrix times intervals, along their first axis."""

    def least(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        ends, sizes = np.concatenate([low, -high]), np.c_[np.maximum(matrix, 0), np.maximum(-matrix, 0)]
        finite = np.isfinite(ends)
        total = np.tensordot(sizes, np.where(finite, ends, 0.0), 1)
        return total if finite.all() else np.where(np.tensordot(sizes, ~finite, 1) > 0, -np.inf, total)

    return least(low, high), -least(-high, -low)


def magnitude(a: Interval) -> Interval:
    """The bounds of the absolute value."""
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def reciprocal(a: Interval) -> Interval:
    """The bounds of 1/a."""
    low, high = a
    return (
        np.where((high != 0) & ((low >= 0) | (high < 0)), 1 / high, -np.inf),
        np.where((low != 0) & ((high <= 0) | (low > 0)), 1 / low, np.inf),
    )


def power(a: Interval, p: Any) -> Interval:
    """The bounds of a constant power."""
    odd, even = p % 2 == 1, p % 2 == 0
    low, high = (np.where(odd, t, np.where(even, size, np.maximum(t, 0))) for t, size in zip(a, magnitude(a)))
    raised = low ** abs(p), high ** abs(p)
    if np.all(p >= 0):
        return raised
    inverted = reciprocal(raised)
    return np.where(p < 0, inverted[0], raised[0]), np.where(p < 0, inverted[1], raised[1])


def passes(a: Interval, first: float, period: float) -> Any:
    """Whether the interval holds a point first + k period."""
    return ~(np.ceil((a[0] - first) / period) > np.floor((a[1] - first) / period))


def wave(function: Any, peak: float, a: Interval) -> Interval:
    """The bounds of the sine or the cosine, which is 1 at `peak`."""
    ends = function(a)
    low = np.where(passes(a, peak + np.pi, 2 * np.pi), -1, ends.min(axis=0))
    return low, np.where(passes(a, peak, 2 * np.pi), 1, ends.max(axis=0))


def tangent(a: Interval) -> Interval:
    """The bounds of the tangent."""
    pole = passes(a, np.pi / 2, np.pi)
    return np.where(pole, -np.inf, np.tan(a[0])), np.where(pole, np.inf, np.tan(a[1]))
