"""The projected reflected gradient method."""

from dataclasses import dataclass

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EvaluationError
from vqep.methods.base import Iterates, Method, number
from vqep.methods.operations import Operations
from vqep.methods.parts.forward_backward import Splitting
from vqep.methods.parts.step_sizes import search_size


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
    needs_fixed_set = starts_outside = True
    source = 'Malitsky, "Projected reflected gradient methods for monotone variational inequalities"'
    step: float | None = number(None)
    mu: float = number(0.41, "(0, 0.4142135623730951)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        def advance(size: float) -> tuple[Array, Array, Array, float]:
            tau = size / last
            try:
                v = ops.subgradient(new := x + tau * (x - previous))
            except EvaluationError:
                new = ops.step(ops.domain, x, tau * (ops.gradient(previous) - ops.gradient(x)))
                v = ops.subgradient(new)
            return split.step(x, size, new, v), new, v, size

        def attempt(size: float) -> tuple[tuple[Array, Array, Array, float], float]:
            following, new, v, _ = found = advance(size)
            # y may lie outside the generator's domain, so the curvature of g is taken between x and x+.
            moved, apart = ops.norm(following - x), ops.norm(new - y)
            safe = ops.safe_step(x, following, split.carried(y, u, new, v), v)
            return found, self.mu * safe * (apart / moved if apart and moved else 1.0)

        split, previous, y = Splitting(ops, x), x, x
        last = guess = self.step or ops.first_step(x) / 3
        u = ops.subgradient(x) if self.step is None else 0 * x
        while True:
            if self.step is None:
                (following, y, u, size), guess = search_size(attempt, guess)
                guess = min(guess, size * (1 + size / last) ** 0.5)
            else:
                following, y, u, size = advance(self.step)
            previous, x, last = x, following, size
            yield x

    def _covers_parameters(self) -> bool:
        return self.step is not None
