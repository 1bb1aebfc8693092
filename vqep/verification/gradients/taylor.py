"""The slopes of a callable, by a Taylor test.

Along an axis e, the central difference D(h) = (f(x + h e) - f(x - h e)) / (2 h) of a smooth f misses the
slope by a truncation error of order h^2, and by the rounding of f divided by h. Which step balances the two
depends on f. So D is taken for a ladder of steps, and the error of each is estimated as

    |D(h) - D(the next longer step)| + (rounding of f) / h.

The step with the least estimate gives the slope. At a kink, D(h) tends to the middle of the two one-sided
slopes, and the bend |f(x + h e) + f(x - h e) - 2 f(x)| / (2 h) to half their distance.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.callables import guarded
from spaces.numerics.differences import value_or_nan
from vqep.verification.gradients.callables import UserFunction


class Slopes(NamedTuple):
    """The true partial derivatives at a point, as far as they are known.

    Attributes:
        expected: their values. An entry that is not finite means that the function has no slope there.
        uncertainty: how far a right entry may be from each, through the error of the estimate or at a kink.
    """

    expected: Array
    uncertainty: Array


Reference: TypeAlias = Callable[[Array], Slopes]
"""From a point to the slopes with which the user's gradient is compared there."""
Magnitude: TypeAlias = Callable[[Array, int], float]
"""From a point and an axis to the size of the numbers from which a right slope may have been computed."""

# The ladder of steps, relative to the entry of x: from 1e-2 for noisy functions to 1e-8 for steep ones.
_STEPS = 10.0 ** -np.arange(2, 9)
# An entry of x below this size counts as this large, so that the steps do not vanish at 0.
_LEAST_SCALE = 0.1
# Uneven steps, so short that what is not linear along them is rounding.
_NUDGES = 1e-8 * np.array([0.13, 0.31, 0.47, 0.71, 0.83, 1.0])
# The least error that is assumed in a value of f: a few units in its last digit.
_VALUE_ROUNDING = 1e-15
# The error of a slope is only estimated, so a gradient may be off by this many times the estimate.
_SAFETY_FACTOR = 10
# Rounding is taken to be at most this share of the largest change of f. A function that is flat at x, and
# changes by a round number further off, would otherwise seem to be all rounding.
_LARGEST_ROUNDING_SHARE = 1e-3
# The bits in the significand of a float.
_SIGNIFICAND_BITS = 53


def taylor_slopes(function: UserFunction) -> Reference:
    """The slopes of a callable at any point, by central differences along each axis."""
    f = guarded(function, "The function", 1)

    def reference(x: Array) -> Slopes:
        expected = np.full(x.size, np.nan)
        uncertainty = np.full(x.size, np.nan)
        value = value_or_nan(f, x)
        if np.isfinite(value):
            for i in range(x.size):
                expected[i], uncertainty[i] = _slope_along_axis(f, x, value, i)
        return Slopes(expected, uncertainty)

    return reference


def _slope_along_axis(f: Callable[[Array], Array], x: Array, value: Array, i: int) -> tuple[float, float]:
    """The slope of f at x along the axis i, and its uncertainty. `value` is f(x)."""
    axis = np.zeros(x.size)
    axis[i] = 1.0

    def values_at(offsets: Array) -> Array:
        return np.hstack([value_or_nan(f, x + offset * axis) for offset in offsets])

    scale = max(abs(x[i]), _LEAST_SCALE)
    h = _STEPS * scale
    ahead = values_at(h)
    behind = values_at(-h)
    slopes = (ahead - behind) / (2 * h)
    bends = np.abs(ahead + behind - 2 * value) / (2 * h)

    last_digits = _VALUE_ROUNDING * (np.abs(ahead) + np.abs(behind))
    cancellation = _observed_rounding(values_at(_NUDGES * scale), np.r_[ahead, behind] - value)
    rounding_errors = (last_digits + cancellation) / h
    # The longest step has none to be compared with, so errors[k] belongs to the step k + 1. A step that
    # leaves the domain of f gives NaN, and must not be chosen.
    errors = np.nan_to_num(np.abs(np.diff(slopes)) + rounding_errors[1:], nan=np.inf)
    longer = int(np.argmin(errors))
    best = longer + 1
    uncertainty = _SAFETY_FACTOR * errors[longer]

    # The bend of a smooth function shrinks tenfold with the step. If it does not even halve, there is a kink,
    # and any slope between the one-sided ones is right. A bend that is not finite leaves the slope unknown.
    has_kink = bends[best] > bends[longer] / 2
    if has_kink or not np.isfinite(bends[best]):
        uncertainty += bends[best]
    return slopes[best], uncertainty


def _observed_rounding(nudged: Array, changes: Array) -> float:
    """The error in a function's values, which cancellation may make far larger than their last digit.

    Args:
        nudged: the values at the `_NUDGES` from x.
        changes: the values on the ladder of steps, less the value at x.
    """
    if not np.isfinite(nudged).all():
        return 0.0
    if len(set(nudged)) < len(nudged):
        # Values that repeat move in steps of their rounding, so the size of those steps is the error.
        largest_change = float(np.nanmax(np.abs(np.r_[changes, 0])))
        return min(_common_power_of_two(changes), _LARGEST_ROUNDING_SHARE * largest_change + _VALUE_ROUNDING)
    rises = nudged - nudged[0]
    line = np.polyval(np.polyfit(_NUDGES, rises, 1), _NUDGES)
    # A difference holds the errors of two values.
    return 2 * float(np.abs(rises - line).max())


def _common_power_of_two(changes: Array) -> float:
    """The largest power of two that divides all the finite changes, or 0 if they are all 0."""
    nonzero = changes[np.isfinite(changes) & (changes != 0)]
    if nonzero.size == 0:
        return 0.0
    # Each float is a whole significand times 2^(exponent - 53).
    fractions, exponents = np.frexp(nonzero)
    significands = (np.abs(fractions) * 2.0**_SIGNIFICAND_BITS).astype(np.int64)
    # In two's complement, k & -k is the lowest bit that is set in k.
    lowest_bits = significands & -significands
    return float(np.ldexp(lowest_bits.astype(float), exponents - _SIGNIFICAND_BITS).min())


def secant_magnitude(function: UserFunction) -> Magnitude:
    """The magnitude for a callable: the slope of its secant along an axis, from x to where that entry is 0.

    A callable does not show its terms. But where a slope is small only because terms cancel, as that of tanh
    is far from 0, the secant still has their size.
    """
    f = guarded(function, "The function", 1)

    def magnitude(x: Array, i: int) -> float:
        foot = x.copy()
        foot[i] = 0.0
        rise = value_or_nan(f, x) - value_or_nan(f, foot)
        return float(np.abs(rise).max()) / max(1, abs(x[i]))

    return magnitude
