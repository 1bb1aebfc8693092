"""The one backtracking search: try ever shorter steps, and take the first that is accepted.

The caller says what accepts a step. Most often that is Armijo's condition

    merit(x + t d) <= merit(x) - SUFFICIENT_DECREASE * t * (the fall that the slope along d predicts),

as in Nocedal and Wright, "Numerical Optimization", Algorithm 3.1.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

_Found = TypeVar("_Found")

# The customary share of the predicted fall. It is so small that a full Newton step passes near a solution.
SUFFICIENT_DECREASE = 1e-4


def step_lengths(count: int, first: float = 1.0, factor: float = 0.5) -> Iterator[float]:
    """The `count` lengths first, first * factor, first * factor^2, ..."""
    for power in range(count):
        yield first * factor**power


def backtrack(attempt: Callable[[float], _Found | None], lengths: Iterable[float]) -> _Found | None:
    """What the first accepted step finds.

    Args:
        attempt: takes a step length. It returns what it found there, or None to reject the step.
        lengths: the step lengths in the order in which they are tried.

    Returns:
        The first result that is not None, or None if every step is rejected.

    Example:
        >>> backtrack(lambda t: t if t < 0.3 else None, step_lengths(10))
        0.25
    """
    for length in lengths:
        found = attempt(length)
        if found is not None:
            return found
    return None
