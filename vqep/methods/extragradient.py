"""The extragradient method, in two prox steps."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

from spaces.arrays import Array
from vqep.methods.base import Breakdown, Iterates, Method, Schedule, Trial, number
from vqep.methods.operations import Operations


@dataclass(frozen=True)
class Extragradient(Method):
    """Korpelevich's method; for a bifunction, that of Tran, Dung and Nguyen, "Extragradient algorithms
    extended to equilibrium problems". With entropy it is the mirror-prox method.

        y = argmin alpha f(x, .) + D(., x) over K
        x+ = argmin alpha f(y, .) + D(., x) over K

    It assumes a fixed set and a pseudomonotone f of Lipschitz type, with alpha below 1/L. Without `alpha`
    the step adapts, so that alpha (f(x, x+) - f(x, y) - f(y, x+)) <= mu (D(y, x) + D(x+, y)), mu in (0, 1).
    """

    name = "extragradient"
    needs_fixed_set = True
    source = 'Tran, Dung and Nguyen, "Extragradient algorithms extended to equilibrium problems"'
    alpha: Schedule | None = number(None, sequence=True)
    mu: float = number(0.8, "(0, 1)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        alpha = ops.first_step(x) / 2 if self.alpha is None else 0.0

        def prox(at: Array, size: float) -> Array:
            return ops.prox(ops.feasible(x), x, size, at)

        for k in count():
            if self.alpha is None:
                y, following, alpha = adaptive_pair(ops, prox, x, alpha, self.mu)
            else:
                y = prox(x, self.at("alpha", k))
                following = prox(y, self.at("alpha", k))
            yield Trial(y)
            yield (x := following)


def adaptive_pair(
    ops: Operations, prox: Callable[[Array, float], Array], x: Array, alpha: float, mu: float
) -> tuple[Array, Array, float]:
    """y, x+ and the next step size, for the first size from alpha down that passes the Lipschitz test."""
    for _ in range(60):
        y = prox(x, alpha)
        following = prox(y, alpha)
        room = mu * (ops.distance(y, x) + ops.distance(following, y))
        excess = ops.value(x, following) - ops.value(x, y) - ops.value(y, following)
        limit = room / excess if excess > 0 and room > 0 else float("inf")
        if alpha <= limit:
            return y, following, min(1.2 * alpha, 0.8 * limit, 1e100)
        alpha = max(0.8 * limit, alpha / 10)
    raise Breakdown("no step size passes its Lipschitz test")
