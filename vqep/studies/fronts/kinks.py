"""Locating a kink or a cusp that a callable hides, once a descent has stalled beside it."""

from collections.abc import Callable

from spaces.numerics.arrays import Array
from spaces.numerics.differences import value_or_nan
from spaces.sets.region import Region

_REACH = 1e-3  # As a share of the variable's size: how far from x a kink is sought.
_GOLDEN = (5**0.5 - 1) / 2
_DIGITS = 11


def kink_near(function: Callable[[Array], float], x: Array, i: int, region: Region) -> float | None:
    """The value of variable i, near x, at which the function has a minimum without a derivative; or None."""

    def along(t: float) -> float:
        y = x.copy()
        y[i] = t
        return value_or_nan(function, region.clip(y))

    reach = _REACH * max(abs(x[i]), 1.0)
    low, high = x[i] - reach, x[i] + reach
    if not along(low) > along(x[i]) < along(high):
        return None
    while high - low > 1e-13 * reach / _REACH:
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        low, high = (low, right) if along(left) < along(right) else (left, high)
    # On a cusp the last digits count, and the place of one is mostly a short decimal.
    place = min(round(low, _DIGITS), low, high, key=along)
    near, far = (along(place - h) + along(place + h) - 2 * along(place) for h in (reach / 100, reach))
    return float(place) if near > far / 1000 > 0 else None  # A smooth minimum rises ten times less.
