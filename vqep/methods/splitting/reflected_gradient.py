"""The projected reflected gradient method.

Notation: x+ is the next iterate; K is the feasible set; P projects onto the set in its subscript; F(x) is a
subgradient of f(x, .) at x; L is a Lipschitz constant of F.

`split.step(x, size, at, u)` is P(x - size u) for u = F(at), or a prox step where f has kinks.
`split.without_jump(x, u, y, v)` is u = F(x), freed of any jump at a kink between x and y.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EvaluationError
from vqep.methods.base import Iterates, Method, number
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting
from vqep.methods.parts.step_sizes import search_size


class _State(NamedTuple):
    """The last two iterates, and the y, v = F(y) and step size of the step between them."""

    x: Array
    x_previous: Array
    y: Array
    v: Array
    size: float


@dataclass(frozen=True)
class ReflectedGradient(Method):
    """Malitsky, "Projected reflected gradient methods for monotone variational inequalities".

        y = x + tau (x - x_previous),  with tau = 1, and x_previous = x at the start
        x+ = P_K(x - step F(y))

    It assumes a fixed set and an F that is monotone on the whole space, and evaluates F once an iteration.
    The theorem is for a step below (sqrt(2) - 1)/L. The start may lie outside K.

    Departures: without `step`, tau = step / step_previous, and a search finds one with
    step norm(F(y) - F(y_previous)) <= mu norm(y - y_previous), mu in (0, sqrt(2) - 1), and
    tau^2 <= 1 + tau_previous. These are the tests of his "Proximal extrapolated gradient methods for
    variational inequalities". y is reflected in the space itself, whatever the generator, and gives way to
    a point of K if F is undefined at it.
    """

    name = "reflected-gradient"
    needs_fixed_set = True
    starts_outside = True
    source = 'Malitsky, "Projected reflected gradient methods for monotone variational inequalities"'
    step: float | None = number(None)
    mu: float = number(0.41, "(0, 0.4142135623730951)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        split = Splitting(ops, x)
        if self.step is None:
            # The search begins with 1/(3 L), safely below the bound, for the L that is seen near the start.
            next_size = ops.first_step(x) / 3
            state = _State(x, x_previous=x, y=x, v=ops.subgradient(x), size=next_size)
        else:
            # Only the search reads the last F(y), so it is not evaluated here.
            state = _State(x, x_previous=x, y=x, v=0 * x, size=self.step)
        while True:
            if self.step is None:
                last_size = state.size
                state, next_size = search_size(partial(self._attempt, split, state), next_size)
                # The next tau must have tau^2 <= 1 + this one.
                tau = state.size / last_size
                next_size = min(next_size, state.size * (1 + tau) ** 0.5)
            else:
                state = _advance(split, state, self.step)
            yield state.x

    def _attempt(self, split: Splitting, old: _State, size: float) -> tuple[_State, float]:
        """The state after a step of this size, and the largest size that the test with mu allows."""
        ops = split.ops
        new = _advance(split, old, size)
        old_v = split.without_jump(old.y, old.v, new.y, new.v)
        # y may lie outside the generator's domain, so the curvature of g is taken between x and x+. The
        # result is then rescaled from the distance between those to that between the two y.
        limit = self.mu * ops.safe_step(old.x, new.x, old_v, new.v)
        x_move = ops.norm(new.x - old.x)
        y_move = ops.norm(new.y - old.y)
        if x_move != 0 and y_move != 0:
            limit *= y_move / x_move
        return new, limit

    def _covers_parameters(self) -> bool:
        """The theorem is for a given step."""
        return self.step is not None


def _advance(split: Splitting, state: _State, size: float) -> _State:
    """The state after one step of this size."""
    ops = split.ops
    x = state.x
    tau = size / state.size
    y = x + tau * (x - state.x_previous)
    try:
        v = ops.subgradient(y)
    except EvaluationError:
        # The same reflection, taken in the generator's geometry and kept within K.
        y = ops.step(ops.domain, x, tau * (ops.gradient(state.x_previous) - ops.gradient(x)))
        v = ops.subgradient(y)
    following = split.step(x, size, y, v)
    return _State(following, x_previous=x, y=y, v=v, size=size)
