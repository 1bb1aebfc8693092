"""Searches for a step size that need no Lipschitz constant."""

from collections.abc import Callable
from typing import TypeVar

from spaces.numerics.errors import Breakdown

_Found = TypeVar("_Found")


def search_size(attempt: Callable[[float], tuple[_Found, float]], size: float) -> tuple[_Found, float]:
    """Shrink the size until it is within the limit that its own attempt shows.

    Returns what that attempt found, and the size to try first next time.
    """
    for _ in range(100):
        found, limit = attempt(size)
        if size <= limit:
            return found, min(1.2 * size, 0.8 * limit, 1e100)
        size = max(size / 10, 0.8 * limit)
    raise Breakdown("no step size passes its Lipschitz test")
