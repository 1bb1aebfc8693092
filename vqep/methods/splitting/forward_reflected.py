"""The forward-reflected-backward method."""

from dataclasses import dataclass
from itertools import count

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, number
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting
from vqep.methods.parts.step_sizes import search_size


@dataclass(frozen=True)
class ForwardReflected(Method):
    """Malitsky and Tam, "A forward-backward splitting method for monotone inclusions without cocoercivity".

        x+ = P_K(x - step F(x) - step_previous (F(x) - F(x_previous)))

    It assumes a fixed set and a monotone F, with a step below 1/(2 L). Without `step`, a search finds one
    with step norm(F(x+) - F(x)) <= delta/2 norm(x+ - x), delta in (0, 1).
    """

    name = "forward-reflected"
    needs_fixed_set = True
    source = (
        'Malitsky and Tam, "A forward-backward splitting method for monotone inclusions without cocoercivity"'
    )
    step: Schedule | None = number(None, sequence=True)
    delta: float = number(0.9, "(0, 1)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        def attempt(size: float) -> tuple[tuple[Array, Array, Array], float]:
            v = ops.subgradient(y := split.step(x, size, x, u, reflection))
            old = split.carried(x, u, y, v)
            return (y, v, size * (v - old)), self.delta / 2 * ops.safe_step(x, y, old, v)

        u, guess = ops.subgradient(x), ops.first_step(x) / 3 if self.step is None else 0.0
        split, reflection = Splitting(ops, x), 0 * u
        for k in count():
            if self.step is None:
                (x, u, reflection), guess = search_size(attempt, guess)
            else:
                (x, u, reflection), _ = attempt(self.at("step", k))
            yield x
