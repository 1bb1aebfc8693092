"""The search for a step size that needs no Lipschitz constant.

A method's theorem asks for a step below some multiple of 1/L. An attempted step shows a local value of L,
and with it a limit on the size. A step within its own limit is accepted; any other is tried again, shorter.
"""

from collections.abc import Callable, Iterator
from math import inf
from typing import TypeVar

from spaces.numerics.backtracking import backtrack
from spaces.numerics.errors import Breakdown

_Found = TypeVar("_Found")

STEP_GROWTH = 1.2
"""The most by which an adaptive step exceeds the last. Faster growth would cost more rejected steps."""
LARGEST_STEP = 1e100
"""Keeps a step finite where F is constant and sets no limit, with room for products that do not overflow."""
DEFAULT_MU = 0.8
"""The mu of `Operations.adaptive_pair` where no method chooses one: near 1, with a margin that contracts."""

# A new size is this share of the last limit, so that a slightly lower limit does not reject it.
_LIMIT_SHARE = 0.8
# A rejected size is divided by at most this. A long step can meet a slope far steeper than that near x.
_MOST_SHRINKAGE = 10
# Each rejection takes at least a fifth off the size, so these attempts span at least nine powers of ten.
_MOST_ATTEMPTS = 100


def search_size(attempt: Callable[[float], tuple[_Found, float]], size: float) -> tuple[_Found, float]:
    """Shrink the size until it is within the limit that its own attempt shows.

    Args:
        attempt: takes a step of a given size. It returns what it found, and the limit that the step shows.
        size: the first size to try.

    Returns:
        What the accepted attempt found, and the size to try first next time.
    """
    limit = inf

    def within_limit(trial_size: float) -> tuple[_Found, float] | None:
        nonlocal limit
        found, limit = attempt(trial_size)
        if trial_size <= limit:
            return found, min(STEP_GROWTH * trial_size, _LIMIT_SHARE * limit, LARGEST_STEP)
        return None

    def shorter_sizes() -> Iterator[float]:
        """Each size is drawn only after the last was rejected, so it can use the limit that that showed."""
        shorter = size
        for _ in range(_MOST_ATTEMPTS - 1):
            shorter = max(shorter / _MOST_SHRINKAGE, _LIMIT_SHARE * limit)
            yield shorter

    # The first size mostly passes. This runs in every iteration, so a search is set up only if it fails.
    accepted = within_limit(size)
    if accepted is None:
        accepted = backtrack(within_limit, shorter_sizes())
    if accepted is None:
        raise Breakdown("no step size passes its Lipschitz test")
    return accepted


def limit_from_excess(allowance: float, excess: float) -> float:
    """The largest size with size * excess <= allowance; infinite if either is not positive.

    An allowance of 0 means that the step has not moved, and then the excess is only rounding error.
    """
    if excess > 0 and allowance > 0:
        return allowance / excess
    return inf
