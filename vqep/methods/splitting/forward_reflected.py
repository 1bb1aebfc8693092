"""The forward-reflected-backward method.

Notation: x+ is the next iterate; K is the feasible set; P projects onto the set in its subscript; F(x) is a
subgradient of f(x, .) at x; L is a Lipschitz constant of F.

`split.step(x, size, at, u)` is P(x - size u) for u = F(at), or a prox step where f has kinks.
`split.without_jump(x, u, y, v)` is u = F(x), freed of any jump at a kink between x and y.
"""

from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import NamedTuple

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, number
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting
from vqep.methods.parts.step_sizes import search_size


class _State(NamedTuple):
    """An iterate x, u = F(x), and the reflection step_previous (F(x) - F(x_previous))."""

    x: Array
    u: Array
    reflection: Array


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
        u = ops.subgradient(x)
        if self.step is None:
            # The search begins with 1/(3 L), safely below the bound, for the L that is seen near the start.
            next_size = ops.first_step(x) / 3
        split = Splitting(ops, x)
        state = _State(x, u, reflection=0 * u)
        for k in count():
            attempt = partial(self._attempt, split, state)
            if self.step is None:
                state, next_size = search_size(attempt, next_size)
            else:
                state, _ = attempt(self.at("step", k))
            yield state.x

    def _attempt(self, split: Splitting, state: _State, size: float) -> tuple[_State, float]:
        """The state after a step of this size, and the largest size that the test with delta allows."""
        ops = split.ops
        x, u, reflection = state
        following = split.step(x, size, x, u, reflection)
        v = ops.subgradient(following)
        u = split.without_jump(x, u, following, v)
        limit = self.delta / 2 * ops.safe_step(x, following, u, v)
        return _State(following, v, reflection=size * (v - u)), limit
