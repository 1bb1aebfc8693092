"""The projection and contraction method.

Notation: x+ is the next iterate; K is the feasible set; P projects onto the set in its subscript; F(x) is a
subgradient of f(x, .) at x; L is a Lipschitz constant of F; g' is the gradient of the run's Bregman generator
(by default the identity, in a Hilbert space).

`split.step(x, size, at, u)` is P(x - size u) for u = F(at), or a prox step where f has kinks.
`split.without_jump(x, u, y, v)` is u = F(x), freed of any jump at a kink between x and y.
"""

from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import NamedTuple

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting
from vqep.methods.parts.outside import evaluated, strays
from vqep.methods.parts.step_sizes import search_size


class _Prediction(NamedTuple):
    """The first half of an iteration: y, v = F(y), the direction d, and the step size that gave them."""

    y: Array
    v: Array
    d: Array
    size: float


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
    needs_fixed_set = True
    starts_outside = True
    source = 'He, "A class of projection and contraction methods for monotone variational inequalities"'
    step: Schedule | None = number(None, sequence=True)
    gamma: float = number(1.5, "(0, 2)")
    mu: float = number(0.9, "(0, 1)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        split = Splitting(ops, x)
        u = ops.subgradient(x)
        if self.step is None:
            # The search begins with half of the 1/L that is seen near the start.
            next_size = ops.first_step(x) / 2
        for k in count():
            attempt = partial(self._attempt, split, x, u)
            if self.step is None:
                prediction, next_size = search_size(attempt, next_size)
            else:
                prediction, _ = attempt(self.at("step", k))
            y = prediction.y
            yield Trial(y)
            following = self._contracted(ops, x, y, prediction.d)
            if self.step is None and strays(ops, x, y, following):
                # Outside a Hilbert space, x+ is farther from y than x is. Take the extragradient point.
                following = split.step(x, prediction.size, y, prediction.v)
            x, u = evaluated(ops, following)  # u = F(x), after projecting x onto K if F is undefined at it.
            yield x

    def _attempt(self, split: Splitting, x: Array, u: Array, size: float) -> tuple[_Prediction, float]:
        """The prediction for u = F(x) and this size, and the largest size that the test with mu allows."""
        ops = split.ops
        y = split.step(x, size, x, u)
        v = ops.subgradient(y)
        u = split.without_jump(x, u, y, v)
        d = ops.gradient(x) - ops.gradient(y) - size * (u - v)
        return _Prediction(y, v, d, size), self.mu * ops.safe_step(x, y, u, v)

    def _contracted(self, ops: Operations, x: Array, y: Array, d: Array) -> Array:
        """x - gamma <x - y, d> / norm(d)^2 d, in Bregman form."""
        # The formula is even in d, but `multiplier` needs a positive pairing. Only a step above 1/L turns d.
        if not ops.pair(x - y, d) > 0:
            d = -d
        multiplier = ops.multiplier(x, d, ops.pair(x - y, d))
        return ops.step(None, x, self.gamma * multiplier * d)

    def _covers_parameters(self) -> bool:
        """The theorem is for a given, constant step."""
        return isinstance(self.step, float)
