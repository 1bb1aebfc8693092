"""The search for a step size that needs no Lipschitz constant."""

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
