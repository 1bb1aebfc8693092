"""The forward-backward-forward method."""

from dataclasses import dataclass
from itertools import count

from spaces.arrays import Array
from spaces.errors import EvaluationError
from vqep.methods.base import Iterates, Method, Schedule, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.step_sizes import lipschitz_search


@dataclass(frozen=True)
class Tseng(Method):
    """Tseng, "A modified forward-backward splitting method for maximal monotone mappings".

        y = P_K(x - step F(x))
        x+ = y - step (F(y) - F(x))

    It assumes a fixed set and a monotone F, with a step below 1/L. Without `step`, a search finds one with
    step norm(F(y) - F(x)) <= mu norm(y - x), mu in (0, 1). x+ is projected onto K if F is undefined at it.
    """

    name = "tseng"
    needs_fixed_set = True
    source = 'Tseng, "A modified forward-backward splitting method for maximal monotone mappings"'
    step: Schedule | None = number(None, sequence=True)
    mu: float = number(0.7, "(0, 1)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        u, size = ops.subgradient(x), ops.first_step(x) / 2 if self.step is None else 0.0
        for k in count():
            if self.step is None:
                y, v, size = lipschitz_search(ops, x, u, 0.0, 1.2 * size, self.mu)
            else:
                size = self.at("step", k)
                v = ops.subgradient(y := ops.step(ops.domain, x, size * u))
            yield Trial(y)
            x = ops.step(None, y, size * (v - u))
            try:
                u = ops.subgradient(x)
            except EvaluationError:
                u = ops.subgradient(x := ops.project(ops.domain, x))
            yield x
