"""What a hand-written function or gradient takes and returns."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import InputError


def is_callable(value: Any) -> bool:
    """Whether this is a Python callable; some sympy expressions can be called too."""
    return callable(value) and not hasattr(value, "free_symbols")


def entries(returned: Any, n: int) -> Array:
    """What a gradient returned, as n floats."""
    try:
        values = np.array(returned, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"The gradient must return real numbers, but returned {returned!r}.") from None
    if values.size != n:
        raise InputError(f"The gradient has {values.size} entries, but the function has {n} variables.")
    return values


def dimension(gradient: Callable[..., Any], function: Callable[..., Any] = len, least: int = 0) -> int:
    """The first of some likely sizes that the callables accept, and that the gradient returns."""
    for n in (least, *range(least + 1, least + 50)) if least else (3, 2, 1, *range(4, 101)):
        with suppress(Exception), np.errstate(all="ignore"):
            function(np.full(n, 0.7))
            if np.size(gradient(np.full(n, 0.7))) == n:
                return n
    if least:
        return least
    raise InputError("The number of variables does not show from the function or its gradient. Give n or at.")
