"""The true values of entries of the field that are 0 only in floating point.

Far out, tanh(x) - 1 cancels to 0 and exp(-x) underflows to 0, and every point there would look stationary.
But max(5 - x, 0)^3 is truly 0 there, and its points are solutions. The cases are told apart in two steps:

1. The field is evaluated with more digits, which brings back tanh(20) - 1.
2. If an entry is still 0, as exp(-1e6) is and any entry of a callable, bisection finds its last nonzero value
   on the segment from the origin to x. A field that truly ends there falls to 0 gradually, or by a jump of
   its own order of magnitude. One that ends by a jump of the size of its rounding has been lost to
   cancellation, and keeps that last value. If the value is near the smallest float, the entry has
   underflowed. So it has if the field is analytic, for then it cannot vanish on a part of the segment alone.
   It then gets a tiny value of the same sign.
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
# Bisection ends when its bracket is a billionth wide. The field is read there, and a thousandth before.
_BRACKET_RATIO = 1 + 1e-9
_BEFORE_BRACKET = 0.999
# Between those places, a field that ends at a kink or a root falls below this share, unless it jumps.
_GRADUAL_FALL = 0.1
# A jump below this share of the field's values nearer the origin is put down to rounding.
_ROUNDING_JUMP = 1e-10
# Each bisection settles the entries that end last. Those that are left after so many count as true zeros.
_MOST_BISECTIONS = 10
# A field that ends at a kink is far above this so shortly before its end, and one that underflows is not.
_ABOUT_TO_UNDERFLOW = 1e-250
# Stands for a value that has underflowed. Only its sign matters, and its square is still a normal float.
_STAND_IN = 1e-150


def is_lost(values: Array) -> Index:
    """The mask of the values that are 0, or so near it that a quotient of them underflows."""
    return np.abs(values) < np.finfo(float).smallest_normal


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

    early_sizes = np.maximum(np.abs(on_segment(_NEAR_ORIGIN)), np.abs(on_segment(_PART_WAY)))
    doubtful = doubtful & (early_sizes != 0)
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

    flat = doubtful & is_lost(values) & is_lost(beside)
    # Without more digits, a value beside x may be rounding too.
    unsettled = flat if precise is not None else doubtful
    last, before = _last_nonzero_values(on_segment, unsettled)
    is_tiny = np.maximum(np.abs(last), np.abs(before)) < _ABOUT_TO_UNDERFLOW
    underflowed = flat & (is_tiny | cannot_turn_flat)
    values[underflowed] = _STAND_IN * np.sign(last[underflowed])
    if precise is None:
        jumps = np.abs(last) > _GRADUAL_FALL * np.abs(before)
        cancelled = jumps & (np.abs(last) < _ROUNDING_JUMP * early_sizes) & ~underflowed
        values[cancelled] = last[cancelled]
    return values


def _last_nonzero_values(on_segment: Callable[[float], Array], zeros: Index) -> tuple[Array, Array]:
    """For each of these zeros at x, its last nonzero value on the segment, and its value shortly before."""
    last = np.zeros(zeros.shape)
    before = np.zeros(zeros.shape)
    for _ in range(_MOST_BISECTIONS):
        if not zeros.any():
            break
        place = _last_nonzero_place(on_segment, zeros)
        field = on_segment(place)
        ending = zeros & (field != 0)
        if not ending.any():
            break
        last[ending] = field[ending]
        before[ending] = on_segment(_BEFORE_BRACKET * place)[ending]
        zeros = zeros & ~ending
    return last, before


def _last_nonzero_place(on_segment: Callable[[float], Array], zeros: Index) -> float:
    """The share of the segment just before the place from which all the entries in this mask are 0."""
    near = _NEAR_ORIGIN
    far = 1.0
    while far > _BRACKET_RATIO * near:
        middle = (near * far) ** 0.5  # The geometric mean, since the place may be of any order of magnitude.
        if on_segment(middle)[zeros].any():
            near = middle
        else:
            far = middle
    return near
