"""The true values of entries of the field that are 0 only in floating point.

Far out, tanh(x) - 1 cancels to 0 and exp(-x) underflows to 0, and every point there would look stationary.
But max(5 - x, 0)^3 is truly 0 there, and its points are solutions. The cases are told apart in two steps:

1. The field is evaluated with more digits, which brings back tanh(20) - 1.
2. If an entry is still 0 at x and beside it, as exp(-1e6) is, bisection finds its last nonzero value on the
   segment from the origin to x. If that value is near the smallest float, the entry has underflowed. So it
   has if the field is analytic, for then it cannot vanish on a part of the segment alone. The entry gets a
   tiny value of the same sign.
"""

from collections.abc import Callable

import numpy as np

from spaces.numerics.arrays import Array, Index
from spaces.numerics.differences import value_or_nan
from vqep.model.problem import Problem

# Places on the segment, as shares of the way to x. The origin itself is avoided, where a field is often 0
# or undefined. An entry that is 0 at both places is taken to be 0 throughout.
_NEAR_ORIGIN = 1e-30
_PART_WAY = 0.01
# Bisection ends when its bracket is a thousandth wide. The last value is then read a thousandth before it.
_BRACKET_RATIO = 1.001
_BEFORE_BRACKET = 0.999
# A field that ends at a kink is far above this so shortly before its end, and one that underflows is not.
_ABOUT_TO_UNDERFLOW = 1e-250
# Stands for a value that has underflowed. Only its sign matters, and its square is still a normal float.
_STAND_IN = 1e-150


def lost_values(
    problem: Problem, field_at: Callable[[Array], Array], x: Array, move: Array, doubtful: Index
) -> Array | None:
    """The values to add to the field at x, or None if its zeros are all true ones throughout.

    Args:
        problem: the problem, whose bifunction may offer more digits.
        field_at: the field at a point, in floating point.
        x: the point at which some entries are 0.
        move: a short move from x that stays within the bounds.
        doubtful: a mask, of the shape of the field, of the zeros that may be false.
    """
    origin = problem.region.clip(0 * x)

    def on_segment(t: float) -> Array:
        """The field at the share t of the way from the origin to x, with 0 where it is undefined."""
        field = value_or_nan(field_at, origin + t * (x - origin))
        return np.nan_to_num(field + np.zeros(doubtful.shape))

    doubtful = doubtful & ((on_segment(_NEAR_ORIGIN) != 0) | (on_segment(_PART_WAY) != 0))
    if not doubtful.any():
        return None

    f = problem.bifunction
    precise = f.precise_field(x, problem.space)
    beside = f.precise_field(x + move, problem.space)
    cannot_turn_flat = f.analytic and beside is not None
    if beside is None:
        beside = value_or_nan(field_at, x + move)
    values = np.zeros(doubtful.shape)
    if precise is not None:
        values = np.where(doubtful, precise, 0.0)

    flat = doubtful & (values == 0) & (beside == 0)
    last = _last_nonzero_field(on_segment, flat)
    underflowed = flat & ((np.abs(last) < _ABOUT_TO_UNDERFLOW) | cannot_turn_flat)
    values[underflowed] = _STAND_IN * np.sign(last[underflowed])
    return values


def _last_nonzero_field(on_segment: Callable[[float], Array], flat: Index) -> Array:
    """The field just before the place on the segment from which all the `flat` entries are 0."""
    near = _NEAR_ORIGIN
    far = 1.0
    while flat.any() and far > _BRACKET_RATIO * near:
        middle = (near * far) ** 0.5  # The geometric mean, since the place may be of any order of magnitude.
        if on_segment(middle)[flat].any():
            near = middle
        else:
            far = middle
    return on_segment(_BEFORE_BRACKET * near)
