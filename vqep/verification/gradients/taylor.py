"""The slopes of a callable, by a Taylor test."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.callables import guarded
from spaces.numerics.differences import value_or_nan

# From a point to the partial derivatives there, and a bound on the error of each.
Reference = Callable[[Array], tuple[Array, Array]]
# From a point and an axis to the size of the numbers from which a correct slope may have been computed.
Magnitude = Callable[[Array, int], float]
# Uneven steps, so short that what is not linear along them is rounding.
_NUDGES = 1e-8 * np.array([0.13, 0.31, 0.47, 0.71, 0.83, 1.0])
_COARSEST_STEP = 1e-3
_STEPS = 10.0 ** -np.arange(2, 9)


def taylor_slopes(function: Callable[[Array], Any]) -> Reference:
    """Along each axis, the slope for which the remainder of the linear model falls fastest with the step."""
    f = guarded(function, "The function", 1)

    def reference(x: Array) -> tuple[Array, Array]:
        expected, slack = np.full((2, x.size), np.nan)
        middle = value_or_nan(f, x)
        for i in range(x.size if np.isfinite(middle) else 0):
            h, axis = _STEPS * max(abs(x[i]), 0.1), np.eye(1, x.size, i)[0]
            ahead, behind = (np.hstack([value_or_nan(f, x + t * axis) for t in side * h]) for side in (1, -1))
            slopes, bend = (ahead - behind) / (2 * h), np.abs(ahead + behind - 2 * middle) / (2 * h)
            nudged = np.hstack([value_or_nan(f, x + t * axis) for t in _NUDGES * max(abs(x[i]), 0.1)])
            noise = (
                1e-15 * (np.abs(ahead) + np.abs(behind)) + _rounding(nudged, np.r_[ahead, behind] - middle)
            ) / h
            errors = np.nan_to_num(np.abs(np.diff(slopes)) + noise[1:], nan=np.inf)
            # The two one-sided slopes draw together as the step shrinks, unless there is a kink.
            kinked = bend[1:] > bend[:-1] / 2
            k = int(np.argmin(errors))
            expected[i], slack[i] = slopes[k + 1], 10 * errors[k] + kinked[k] * bend[k + 1]
        return expected, slack

    return reference


def _rounding(nudged: Array, changes: Array) -> float:
    """The error in a function's values, which cancellation may make far larger than their last digit."""
    if not np.isfinite(nudged).all():
        return 0.0
    if len(set(nudged)) < len(nudged):  # Values that repeat move in steps of their rounding.
        return min(_step(changes), _COARSEST_STEP * float(np.nanmax(np.abs(np.r_[changes, 0]))) + 1e-15)
    line = np.polyval(np.polyfit(_NUDGES, nudged - nudged[0], 1), _NUDGES)
    return 2 * float(np.abs(nudged - nudged[0] - line).max())


def _step(changes: Array) -> float:
    """The largest power of two that divides all the changes."""
    fractions, exponents = np.frexp(changes[np.isfinite(changes) & (changes != 0)])
    digits = (np.abs(fractions) * 2.0**53).astype(np.int64)
    return float(np.ldexp((digits & -digits).astype(float), exponents - 53).min()) if digits.size else 0.0


def secant_magnitude(function: Callable[[Array], Any]) -> Magnitude:
    """The slope of the secant along an axis, from the point to where that entry is 0."""
    f = guarded(function, "The function", 1)

    def magnitude(x: Array, i: int) -> float:
        rise = value_or_nan(f, x) - value_or_nan(f, np.where(np.arange(x.size) == i, 0.0, x))
        return float(np.abs(rise).max()) / max(1, abs(x[i]))

    return magnitude
