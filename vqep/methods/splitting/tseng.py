"""The forward-backward-forward method."""

from dataclasses import dataclass
from itertools import count

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EvaluationError
from vqep.methods.base import Iterates, Method, Schedule, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting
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
        def attempt(size: float) -> tuple[tuple[Array, Array], float]:
            v = ops.subgradient(y := split.step(x, size, x, u))
            following = ops.step(None, y, size * (v - split.carried(x, u, y, v)))
            ahead, back = ops.distance(y, x), ops.distance(y, following)
            if back > self.mu**2 * ahead and self.step is None and ops.generator.metric is None:
                back = ops.distance(y, following := split.step(x, size, y, v))
            return (y, following), size * self.mu * (ahead / back) ** 0.5 if ahead and back else float("inf")

        split = Splitting(ops, x)
        u, size = ops.subgradient(x), ops.first_step(x) / 2 if self.step is None else 0.0
        for k in count():
            if self.step is None:
                (y, x), size = search_size(attempt, size)
            else:
                (y, x), _ = attempt(self.at("step", k))
            yield Trial(y)
            try:
                u = ops.subgradient(x)
            except EvaluationError:
                u = ops.subgradient(x := ops.project(ops.domain, x))
            yield x
