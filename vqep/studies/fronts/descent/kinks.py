"""Locating a kink or a cusp that a callable hides, once a descent has stalled beside it.

A golden-section search finds the minimum along one axis. The second difference

    rise(h) = g(t - h) + g(t + h) - 2 g(t)

then tells its kind: it grows like h^2 at a smooth minimum t, like h at a kink, and more slowly at a cusp.
"""

from collections.abc import Callable

from spaces.numerics.arrays import Array
from spaces.numerics.differences import value_or_nan
from spaces.sets.region import Region

_REACH = 1e-3  # How far from x a kink is sought, as a share of the variable's size.
_FINAL_WIDTH = 1e-13  # The search ends at a bracket of this share of that size, a little above rounding.
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_DECIMALS = 11  # The place is also tried with only the decimals that the search has surely found.

# When h is divided by 100, the rise is divided by 100 at a kink and by 10,000 at a smooth minimum.
# The test lies between the two.
_SHRINKAGE = 100
_MOST_FALL_OF_RISE = 1000


def kink_near(function: Callable[[Array], float], x: Array, axis: int, region: Region) -> float | None:
    """The value of variable `axis`, near x, at which the function has a minimum without a derivative.

    Returns None if there is no minimum close to x along that axis, or if the minimum is smooth.
    """

    def along(t: float) -> float:
        y = x.copy()
        y[axis] = t
        return value_or_nan(function, region.clip(y))

    def rise(t: float, h: float) -> float:
        return along(t - h) + along(t + h) - 2 * along(t)

    reach = _REACH * max(abs(x[axis]), 1.0)
    low = x[axis] - reach
    high = x[axis] + reach
    brackets_a_minimum = along(low) > along(x[axis]) < along(high)
    if not brackets_a_minimum:
        return None
    while high - low > _FINAL_WIDTH * reach / _REACH:
        left = high - _GOLDEN_RATIO * (high - low)
        right = low + _GOLDEN_RATIO * (high - low)
        if along(left) < along(right):
            high = right
        else:
            low = left
    # On a cusp the last digits count, and the place of one is mostly a short decimal.
    place = min(round(low, _DECIMALS), low, high, key=along)
    near_rise = rise(place, reach / _SHRINKAGE)
    far_rise = rise(place, reach)
    if near_rise > far_rise / _MOST_FALL_OF_RISE > 0:
        return float(place)
    return None
