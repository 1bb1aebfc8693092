"""The wrapper around a norm or a duality map that a user has written.

Both are homogeneous of degree 1: f(x) = s f(x / s) for s > 0. So the user's code need only handle flat points
of moderate size. It never sees 0, nor entries whose powers would all overflow or underflow.
"""

from collections.abc import Callable
from functools import partial, wraps
from math import frexp
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from spaces.numerics.arrays import Array, Unchecked
from spaces.numerics.callables import guarded
from spaces.numerics.matrices import norm_inf

# Scales are powers of 2^8, so a point whose size is within a factor of about 16 of 1 is passed on as it is.
_EXPONENT_SPACING = 8
# The last multiple of that spacing below 1024, the exponent at which floats overflow.
_LARGEST_EXPONENT = 1016


class _Space(Protocol):
    """What the wrapper needs of a `BanachSpace`, whose file imports this one."""

    n: int
    _agrees: bool

    def vector(self, x: ArrayLike) -> Array: ...


def with_scaled_argument(method: Callable[..., Unchecked], name: str) -> Callable[..., float | Array]:
    """The user's method, called at x / s and its value multiplied by s. `name` is "norm" or "duality_map"."""
    is_norm = name == "norm"

    @wraps(method)
    def scaled(space: _Space, x: ArrayLike) -> float | Array:
        point = space.vector(x)
        size = norm_inf(point)
        if not 0 < size < np.inf:
            # The value at 0 is known, and infinity or NaN is passed on.
            if is_norm:
                return size
            return point.copy()

        # Dividing by a power of two changes no digit.
        _, exponent = frexp(size)
        spacings = round(min(exponent, _LARGEST_EXPONENT) / _EXPONENT_SPACING)
        scale = 2.0 ** (_EXPONENT_SPACING * spacings)
        if space._agrees:
            value = method(space, point / scale)
        else:
            # Until the space has passed its check, each fault is named. After that, speed matters more.
            value_count = 1 if is_norm else space.n
            checked = guarded(partial(method, space), f"The {name} of {type(space).__name__}", value_count)
            value = checked(point / scale)

        if is_norm:
            return scale * np.asarray(value, float).item()
        return scale * np.ravel(value)

    return scaled
