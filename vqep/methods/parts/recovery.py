"""Damped extragradient steps, which take a restarted method to its next anchor."""

from collections.abc import Iterator
from functools import partial

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, EvaluationError
from vqep.methods.operations import Operations


def damped_steps(ops: Operations, x: Array) -> Iterator[tuple[Array, float]]:
    """Each x+ = x + t (p - x) with its step size, where p is the extragradient point over T(x).

    t is below one where p moves faster than x does, as when all players claim the same spare capacity.
    """
    alpha, t = ops.first_step(x) / 2, 1.0
    p, alpha = _target(ops, x, alpha)
    while True:
        y = x + t * (p - x)
        try:
            q, alpha = _target(ops, y, alpha)
        except (EmptySetError, EvaluationError):
            if (t := t / 4) < 1e-6:
                raise
            continue
        change = ops.norm((q - y) - (p - x))
        t = min(1.0, 1.5 * t, max(t / 4, ops.norm(y - x) / change) if change else 1.0)
        x, p = y, q
        yield x, alpha


def _target(ops: Operations, x: Array, alpha: float) -> tuple[Array, float]:
    return ops.adaptive_pair(partial(ops.prox, ops.feasible(x), x), x, alpha, 0.8)[1::2]
