"""Bregman distances as Taylor remainders, written so that nearby points lose no digits.

The Bregman distance of a function g from x to y = x + d is

    g(x + d) - g(x) - g'(x) d.

Its terms are as large as g, but it is as small as d^2, so for a small d this formula cancels to noise.
There the distance is summed instead as the Taylor series of g in u = d / x, from the term in u^2 on.
"""

from collections.abc import Callable

import numpy as np

from spaces.numerics.arrays import Array

# The series is used where |u| is below this. Beyond it the plain formula loses only about four digits.
_SERIES_RADIUS = 0.01
# Within that radius, u^12 is below 1e-20 of u^2, so later terms do not show.
_LAST_POWER = 12


def _with_series_near(
    plain: Array, d: Array, x: Array, scale: Array, ratio: Callable[[int], float], leading: float
) -> Array:
    """The distances, with scale * (c_2 u^2 + c_3 u^3 + ...) in the entries where u = d / x is small.

    Args:
        plain: the distances by the plain formula. This array is overwritten.
        d, x: the step, and the point from which it is taken.
        scale: the factor of the series in each entry.
        ratio: gives c_(k+1) / c_k for k.
        leading: the coefficient c_2.
    """
    near = np.abs(d) < _SERIES_RADIUS * np.abs(x)
    u = d[near] / x[near]
    term = leading * u * u
    total = term
    for k in range(2, _LAST_POWER):
        term = term * u * ratio(k)
        total = total + term
    plain[near] = scale[near] * total
    # Rounding must not make a distance negative.
    return np.maximum(plain, 0)


def power_remainder(a: float, x: Array, d: Array) -> Array:
    """The distance of |t|^a from x to x + d, entry by entry, for a >= 1; for a < 1, of -t^a on t > 0."""
    sign = 1.0 if a >= 1 else -1.0
    raised = np.abs(x) ** a
    linear_term = a * np.sign(x) * np.abs(x) ** (a - 1) * d
    plain = sign * (np.abs(x + d) ** a - raised - linear_term)
    # |x + d|^a = |x|^a (1 + u)^a, whose series has the binomial coefficients.
    return _with_series_near(plain, d, x, raised, lambda k: (a - k) / (k + 1), leading=sign * a * (a - 1) / 2)


def entropy_remainder(y: Array, x: Array, d: Array) -> Array:
    """The distance of t log t, which is y log(y/x) - y + x, entry by entry. d is y - x."""
    # 0 log 0 is 0, so any finite logarithm will do where y is 0.
    log_y = np.log(np.where(y == 0, 1.0, y))
    plain = y * (log_y - np.log(x)) - y + x
    # It equals x ((1 + u) log(1 + u) - u) = x (u^2/2 - u^3/6 + u^4/12 - ...).
    return _with_series_near(plain, d, x, x, lambda k: (1 - k) / (k + 1), leading=0.5)


def log_remainder(y: Array, x: Array) -> Array:
    """The distance of -log t, which is y/x - log(y/x) - 1, entry by entry."""
    plain = y / x - (np.log(y) - np.log(x)) - 1
    # It equals u - log(1 + u) = u^2/2 - u^3/3 + u^4/4 - ...
    return _with_series_near(plain, y - x, x, np.ones(x.size), lambda k: -k / (k + 1), leading=0.5)


def power_of_sum(a: float, S: float, rise: float, inner: float) -> float:
    """The Bregman distance of the power S^a of a positive function S, from the distance of S itself.

    With u = (S(x + d) - S(x)) / S(x), it is S^a (((1 + u)^a - 1 - a u) + a inner / S): the distance of t^a
    between the two values of S, plus the slope of t^a times the distance of S.

    Args:
        a: the exponent.
        S: the value S(x).
        rise: the first-order change S'(x) d.
        inner: the distance S(x + d) - S(x) - S'(x) d.
    """
    u = (inner + rise) / S
    if abs(u) < _SERIES_RADIUS:
        # The terms of the binomial series of (1 + u)^a - 1. The first is a u, which is left out.
        terms = np.cumprod([(a - k) / (k + 1) * u for k in range(_LAST_POWER)])
        outer = float(terms[1:].sum())
    else:
        outer = float(np.expm1(a * np.log1p(u))) - a * u
    return max(S**a * (outer + a * inner / S), 0.0)
