"""The projection and contraction method."""

from dataclasses import dataclass
from itertools import count

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting
from vqep.methods.parts.outside import evaluated, strays
from vqep.methods.parts.step_sizes import search_size


@dataclass(frozen=True)
class ProjectionContraction(Method):
    """He, "A class of projection and contraction methods for monotone variational inequalities".

        y = P_K(x - step F(x))
        d = x - y - step (F(x) - F(y))
        x+ = x - gamma <x - y, d> / norm(d)^2 d

    It assumes a fixed set and a monotone F, with gamma in (0, 2). The theorem is cited for a constant step
    below 1/L. The start may lie outside K. With gamma = 1, x+ is the projection of x onto the half-space
    {w : <d, w - y> <= 0}, which holds every solution; in Bregman form, gamma scales that move of g'(x).

    Departures: without `step`, a search finds one with step norm(F(x) - F(y)) <= mu norm(x - y), mu in
    (0, 1). Outside a Hilbert space it takes the extragradient point where x+ would be farther from y than x
    is, since in l^3, say, x+ does not settle on a bound at 0. x+ is projected onto K if F is undefined at it.
    """

    name = "projection-contraction"
    needs_fixed_set = starts_outside = True
    source = 'He, "A class of projection and contraction methods for monotone variational inequalities"'
    step: Schedule | None = number(None, sequence=True)
    gamma: float = number(1.5, "(0, 2)")
    mu: float = number(0.9, "(0, 1)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        def attempt(size: float) -> tuple[tuple[Array, Array, Array, float], float]:
            v = ops.subgradient(y := split.step(x, size, x, u))
            old = split.carried(x, u, y, v)
            d = ops.gradient(x) - ops.gradient(y) - size * (old - v)
            return (y, v, d, size), self.mu * ops.safe_step(x, y, old, v)

        split = Splitting(ops, x)
        u, guess = ops.subgradient(x), ops.first_step(x) / 2 if self.step is None else 0.0
        for k in count():
            if self.step is None:
                (y, v, d, size), guess = search_size(attempt, guess)
            else:
                (y, v, d, size), _ = attempt(self.at("step", k))
            yield Trial(y)
            d = d if ops.pair(x - y, d) > 0 else -d  # Only a step above 1/L turns it.
            following = ops.step(None, x, self.gamma * ops.multiplier(x, d, ops.pair(x - y, d)) * d)
            if self.step is None and strays(ops, x, y, following):
                following = split.step(x, size, y, v)
            x, u = evaluated(ops, following)
            yield x

    def _covers_parameters(self) -> bool:
        return isinstance(self.step, float)
