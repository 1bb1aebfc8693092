"""Searches for a step size that need no Lipschitz constant."""

from collections.abc import Callable
from typing import TypeVar

from spaces.arrays import Array
from vqep.methods.base import Breakdown
from vqep.methods.operations import Operations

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


def adaptive_pair(
    ops: Operations, prox: Callable[[float, Array], Array], x: Array, alpha: float, mu: float
) -> tuple[Array, Array, float, float]:
    """The extragradient y and x+, their step size, and the next to try. `prox(size, at)` steps from x."""

    def attempt(size: float) -> tuple[tuple[Array, Array, float], float]:
        y = prox(size, x)
        following = prox(size, y)
        room = mu * (ops.distance(y, x) + ops.distance(following, y))
        excess = ops.value(x, following) - ops.value(x, y) - ops.value(y, following)
        return (y, following, size), room / excess if excess > 0 and room > 0 else float("inf")

    found, guess = search_size(attempt, alpha)
    return *found, guess
