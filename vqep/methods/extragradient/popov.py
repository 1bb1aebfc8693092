"""Popov's method, or extragradient steps from the past."""

from dataclasses import dataclass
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
        def attempt(size: float) -> tuple[tuple[Array, Array, float], float]:
            v = ops.subgradient(new := split.step(x, size, y, u))
            return (new, v, size), self.mu * ops.safe_step(y, new, split.carried(y, u, new, v), v)

        split, y = Splitting(ops, x), x
        u, guess = ops.subgradient(y), ops.first_step(x) / 3 if self.step is None else 0.0
        for k in count():
            if self.step is None:
                (y, u, size), guess = search_size(attempt, guess)
            else:
                u = ops.subgradient(y := split.step(x, size := self.at("step", k), y, u))
            yield Trial(y)
            x = split.step(x, size, y, u)
            yield x

    def _covers_parameters(self) -> bool:
        return isinstance(self.step, float)
