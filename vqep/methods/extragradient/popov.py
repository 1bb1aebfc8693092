"""Popov's method, or extragradient steps from the past.

Notation: x+ is the next iterate; K is the feasible set; P projects onto the set in its subscript; F(x) is a
subgradient of f(x, .) at x; L is a Lipschitz constant of F.

`split.step(x, size, at, u)` is P(x - size u) for u = F(at), or a prox step where f has kinks.
`split.without_jump(x, u, y, v)` is u = F(x), freed of any jump at a kink between x and y.
"""

from dataclasses import dataclass
from functools import partial
from itertools import count

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting
from vqep.methods.parts.step_sizes import search_size


@dataclass(frozen=True)
class Popov(Method):
    """Popov, "A modification of the Arrow-Hurwicz method for search of saddle points".

        y = P_K(x - step F(y_previous)),  with y_previous = x at the start
        x+ = P_K(x - step F(y))

    It assumes a fixed set and a monotone F, and evaluates F once an iteration, only in K. Popov's theorem is
    for a constant step below 1/(3 L); later work allows any below 1/(2 L).

    Departure: without `step`, a search finds one with step norm(F(y) - F(y_previous)) <= mu norm(y -
    y_previous), mu in (0, sqrt(2) - 1). Each step that it rejects costs one more evaluation.
    """

    name = "popov"
    needs_fixed_set = True
    source = 'Popov, "A modification of the Arrow-Hurwicz method for search of saddle points"'
    step: Schedule | None = number(None, sequence=True)
    mu: float = number(0.41, "(0, 0.4142135623730951)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        split = Splitting(ops, x)
        y = x
        v = ops.subgradient(y)
        if self.step is None:
            # The search begins with Popov's 1/(3 L), for the L that is seen near the start.
            next_size = ops.first_step(x) / 3
        for k in count():
            if self.step is None:
                (y, v, size), next_size = search_size(partial(self._attempt, split, x, y, v), next_size)
            else:
                size = self.at("step", k)
                y = split.step(x, size, y, v)
                v = ops.subgradient(y)
            yield Trial(y)
            x = split.step(x, size, y, v)
            yield x

    def _attempt(
        self, split: Splitting, x: Array, y_previous: Array, v_previous: Array, size: float
    ) -> tuple[tuple[Array, Array, float], float]:
        """y, v = F(y) and the step size that gave them; and the largest size that the test with mu allows."""
        ops = split.ops
        y = split.step(x, size, y_previous, v_previous)
        v = ops.subgradient(y)
        v_previous = split.without_jump(y_previous, v_previous, y, v)
        limit = self.mu * ops.safe_step(y_previous, y, v_previous, v)
        return (y, v, size), limit

    def _covers_parameters(self) -> bool:
        """The theorem is for a given, constant step."""
        return isinstance(self.step, float)
