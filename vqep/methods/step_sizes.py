"""Searches for a step size that need no Lipschitz constant."""

from collections.abc import Callable

from spaces.arrays import Array
from vqep.methods.base import Breakdown
from vqep.methods.operations import Operations


def lipschitz_search(
    ops: Operations, x: Array, u: Array, extra: Array | float, size: float, mu: float
) -> tuple[Array, Array, float]:
    """y = P_K(x - size u - extra), F(y), and the first size that is at most mu / L between x and y."""
    size = min(size, 1e100)
    for _ in range(100):
        y = ops.step(ops.domain, x, size * u + extra)
        v = ops.subgradient(y)
        if size <= (limit := mu * ops.safe_step(x, y, u, v)):
            return y, v, size
        size = max(0.8 * limit, size / 10)
    raise Breakdown("no step size passes its Lipschitz test")


def adaptive_pair(
    ops: Operations, prox: Callable[[float, Array], Array], x: Array, alpha: float, mu: float
) -> tuple[Array, Array, float]:
    """y, x+ and the next step size, for the first size from alpha down that passes the Lipschitz test."""
    for _ in range(60):
        y = prox(alpha, x)
        following = prox(alpha, y)
        room = mu * (ops.distance(y, x) + ops.distance(following, y))
        excess = ops.value(x, following) - ops.value(x, y) - ops.value(y, following)
        limit = room / excess if excess > 0 and room > 0 else float("inf")
        if alpha <= limit:
            return y, following, min(1.2 * alpha, 0.8 * limit, 1e100)
        alpha = max(0.8 * limit, alpha / 10)
    raise Breakdown("no step size passes its Lipschitz test")
