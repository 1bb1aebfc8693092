"""Damped extragradient steps, which take a restarted method to its next anchor.

    p(x) = the extragradient point from x over T(x), with an adaptive step size
    x+ = x + t (p(x) - x)

The damping t is the inverse of the slope of p(x) - x that the last step has shown, but at most one. It is
below one where p moves faster than x does, as when all players claim the same spare capacity.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from spaces.numerics.arrays import Array
from spaces.numerics.backtracking import backtrack, step_lengths
from spaces.numerics.errors import EmptySetError, EvaluationError
from vqep.methods.operations import Operations
from vqep.methods.parts.step_sizes import DEFAULT_MU

# From one step to the next, t changes by at most these factors, so that one odd slope does little harm.
_DAMPING_GROWTH = 1.5
_DAMPING_SHRINKAGE = 0.25
# A step into a place where the problem is undefined shrinks in the same way. Below this t it is given up.
_LEAST_DAMPING = 1e-6
# From any t <= 1, the length after so many would be below that, so the search never runs out of lengths.
_MOST_LENGTHS = 10


class _State(NamedTuple):
    """A point x, its extragradient point p, the step size to try next, and the damping t that led to x."""

    x: Array
    p: Array
    size: float
    t: float


def damped_steps(ops: Operations, x: Array) -> Iterator[tuple[Array, float]]:
    """Endless damped steps from x. Each iterate comes with the step size that suits it."""
    here = _state_at(ops, x, ops.first_step(x) / 2, t=1.0)
    t = 1.0
    while True:
        there = backtrack(
            partial(_damped_step, ops, here), step_lengths(_MOST_LENGTHS, t, _DAMPING_SHRINKAGE)
        )
        assert there is not None  # The shortest step raises its error instead.
        t = _next_damping(ops, here, there)
        here = there
        yield here.x, here.size


def _state_at(ops: Operations, x: Array, size: float, t: float) -> _State:
    """The state at x, whose search for a step size begins with the given one."""
    prox = partial(ops.prox, ops.feasible(x), x)
    _, p, _, next_size = ops.adaptive_pair(prox, x, size, DEFAULT_MU)
    return _State(x, p, next_size, t)


def _damped_step(ops: Operations, here: _State, t: float) -> _State | None:
    """The state at x + t (p - x); None if the problem is undefined there and a shorter step remains."""
    try:
        return _state_at(ops, here.x + t * (here.p - here.x), here.size, t)
    except (EmptySetError, EvaluationError):
        if _DAMPING_SHRINKAGE * t < _LEAST_DAMPING:
            raise
        return None


def _next_damping(ops: Operations, here: _State, there: _State) -> float:
    """The t for the step that follows the one from here to there."""
    largest = min(1.0, _DAMPING_GROWTH * there.t)
    change = ops.norm((there.p - there.x) - (here.p - here.x))
    if change == 0:
        return largest
    inverse_slope = ops.norm(there.x - here.x) / change
    return min(largest, max(_DAMPING_SHRINKAGE * there.t, inverse_slope))
