"""The forward-backward-forward method.

Notation: x+ is the next iterate; K is the feasible set; P projects onto the set in its subscript; F(x) is a
subgradient of f(x, .) at x; L is a Lipschitz constant of F; D(y, x) is the run's Bregman distance (by default
norm(y - x)^2 / 2).

`split.step(x, size, at, u)` is P(x - size u) for u = F(at), or a prox step where f has kinks.
`split.without_jump(x, u, y, v)` is u = F(x), freed of any jump at a kink between x and y.
"""

from dataclasses import dataclass
from functools import partial
from itertools import count
from math import inf

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting
from vqep.methods.parts.outside import evaluated
from vqep.methods.parts.step_sizes import search_size


@dataclass(frozen=True)
class Tseng(Method):
    """Tseng, "A modified forward-backward splitting method for maximal monotone mappings".

        y = P_K(x - step F(x))
        x+ = y - step (F(y) - F(x))

    It assumes a fixed set and a monotone F, with a step below 1/L. Without `step`, a search finds one with
    D(y, x+) <= mu^2 D(y, x), mu in (0, 1); in a Hilbert space, step norm(F(y) - F(x)) <= mu norm(y - x).

    Departures: x+ is projected onto K if F is undefined at it. Outside a Hilbert space, an x+ that fails the
    test gives way to the extragradient point, since in l^3, say, it does not settle on a bound at 0.
    """

    name = "tseng"
    needs_fixed_set = True
    source = 'Tseng, "A modified forward-backward splitting method for maximal monotone mappings"'
    step: Schedule | None = number(None, sequence=True)
    mu: float = number(0.7, "(0, 1)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        split = Splitting(ops, x)
        u = ops.subgradient(x)
        if self.step is None:
            # The search begins with half of the 1/L that is seen near the start.
            next_size = ops.first_step(x) / 2
        for k in count():
            attempt = partial(self._attempt, split, x, u)
            if self.step is None:
                (y, x), next_size = search_size(attempt, next_size)
            else:
                (y, x), _ = attempt(self.at("step", k))
            yield Trial(y)
            x, u = evaluated(ops, x)  # u = F(x), after projecting x onto K if F is undefined at it.
            yield x

    def _attempt(
        self, split: Splitting, x: Array, u: Array, size: float
    ) -> tuple[tuple[Array, Array], float]:
        """y and x+ for u = F(x) and this step size, and the largest size that the test with mu allows."""
        ops = split.ops
        y = split.step(x, size, x, u)
        v = ops.subgradient(y)
        following = ops.step(None, y, size * (v - split.without_jump(x, u, y, v)))
        first_move = ops.distance(y, x)
        correction = ops.distance(y, following)
        fails_test = correction > self.mu**2 * first_move
        if fails_test and self.step is None and ops.generator.metric is None:
            # The extragradient point takes its place, as the class's docstring explains.
            following = split.step(x, size, y, v)
            correction = ops.distance(y, following)
        if first_move == 0 or correction == 0:
            return (y, following), inf
        # The quotient of the two distances grows like the square of the size.
        return (y, following), size * self.mu * (first_move / correction) ** 0.5
