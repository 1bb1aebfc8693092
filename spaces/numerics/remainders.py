"""Bregman distances as Taylor remainders, written so that nearby points lose no digits."""

from collections.abc import Callable

import numpy as np

from spaces.numerics.arrays import Array


def _blend(
    far: Array, d: Array, x: Array, scale: Array, ratio: Callable[[int], float], first: float
) -> Array:
    """`far`, but where u = d/x is small, scale times the series first u^2 + ..., with these ratios."""
    near = np.abs(d) < 0.01 * np.abs(x)
    u = d[near] / x[near]
    term = total = first * u * u
    for k in range(2, 12):
        term = term * u * ratio(k)
        total = total + term
    far[near] = scale[near] * total
    return np.maximum(far, 0)


def power_remainder(a: float, x: Array, d: Array) -> Array:
    """The distance of |t|^a from x to x + d, entry by entry, for a >= 1; for a < 1, of -t^a on t > 0."""
    sign = 1.0 if a >= 1 else -1.0
    raised = np.abs(x) ** a
    far = sign * (np.abs(x + d) ** a - raised - a * np.sign(x) * np.abs(x) ** (a - 1) * d)
    return _blend(far, d, x, raised, lambda k: (a - k) / (k + 1), sign * a * (a - 1) / 2)


def entropy_remainder(y: Array, x: Array, d: Array) -> Array:
    """y log(y/x) - y + x, entry by entry, where d = y - x."""
    far = y * (np.log(y + (y == 0)) - np.log(x)) - y + x
    return _blend(far, d, x, x, lambda k: (1 - k) / (k + 1), 0.5)


def log_remainder(y: Array, x: Array) -> Array:
    """y/x - log(y/x) - 1, entry by entry."""
    far = y / x - (np.log(y) - np.log(x)) - 1
    return _blend(far, y - x, x, np.ones(x.size), lambda k: -k / (k + 1), 0.5)


def power_of_sum(a: float, S: float, rise: float, inner: float) -> float:
    """The distance of S^a, for a function S with this value, this first-order rise and the distance `inner`.

    It is the distance of t^a between the values of S, plus the slope of t^a times `inner`.
    """
    u = (inner + rise) / S
    if abs(u) < 0.01:
        outer = float(np.cumprod([(a - k) / (k + 1) * u for k in range(12)])[1:].sum())
    else:
        outer = float(np.expm1(a * np.log1p(u))) - a * u
    return max(S**a * (outer + a * inner / S), 0.0)
