"""What a hand-written function or gradient takes and returns."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from spaces.numerics.arrays import Array, Unchecked
from spaces.numerics.errors import InputError

UserFunction: TypeAlias = Callable[[Array], Unchecked]
"""A function or a gradient that the user has written in Python."""

# The numbers of variables that are tried, in order, when nothing shows it. A callable that works entry by
# entry accepts any, and with three it shows more faults than with one.
_LIKELY_SIZES = (3, 2, 1, *range(4, 101))
# When a least number is known, so many are tried from there on. Each costs one call.
_SIZES_FROM_LEAST = 50
# The entries of the trial point. This is in the domain of log, sqrt, asin and 1/(1 - x) alike.
_TRIAL_ENTRY = 0.7


def is_callable(value: object) -> bool:
    """Whether this is a Python callable; some sympy expressions can be called too."""
    return callable(value) and not hasattr(value, "free_symbols")


def gradient_entries(returned: Unchecked, n: int) -> Array:
    """What a gradient returned, as a vector of n floats. An `InputError` if it is not that."""
    try:
        values = np.array(returned, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"The gradient must return real numbers, but returned {returned!r}.") from None
    if values.size != n:
        raise InputError(f"The gradient has {values.size} entries, but the function has {n} variables.")
    return values


def guess_dimension(gradient: UserFunction, function: UserFunction | None = None, least: int = 0) -> int:
    """The first of some likely sizes n for which the callables accept n entries and the gradient returns n.

    `least` is the number of variables that a formula for the function shows, or 0. If it is positive, it is
    also the answer when no size fits.
    """
    sizes: Sequence[int] = _LIKELY_SIZES
    if least > 0:
        sizes = range(least, least + _SIZES_FROM_LEAST)
    for n in sizes:
        # A wrong size can raise any kind of error in the user's code.
        with suppress(Exception), np.errstate(all="ignore"):
            if function is not None:
                function(np.full(n, _TRIAL_ENTRY))
            if np.size(gradient(np.full(n, _TRIAL_ENTRY))) == n:
                return n
    if least > 0:
        return least
    raise InputError("The number of variables does not show from the function or its gradient. Give n or at.")
