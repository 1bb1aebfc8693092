"""The proximal point method."""

from dataclasses import dataclass
from itertools import count

from spaces.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, StepBelow, number
from vqep.methods.operations import Operations
from vqep.methods.step_sizes import adaptive_pair


@dataclass(frozen=True)
class ProximalPoint(Method):
    """The proximal point method for quasi-equilibrium problems, the baseline PPM of Thang and Le.

        x+ solves the problem f(u, y) + <g'(u) - g'(x), y - u> / r on T(x)

    It assumes a monotone f with a convex f(x, .). r > 0 may be a sequence. Each inner problem is solved by
    adaptive extragradient steps, until a step is `inner_tol` times the distance from x, or for 500 steps.
    By default that is 1e-8 in a Hilbert space, and 1e-2 in other geometries, where each step costs more.
    """

    name = "proximal-point"
    paper_stop = StepBelow(1e-4)
    source = 'Santos and Souza, "A proximal point method for quasi-equilibrium problems in Hilbert spaces"'
    r: Schedule = number(1.0, sequence=True)
    inner_tol: float | None = number(None, "(0, 1)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        alpha = ops.first_step(x) / 2
        for k in count():
            x, alpha = self._resolvent(ops, x, self.at("r", k), alpha)
            yield x

    def _resolvent(self, ops: Operations, x: Array, r: float, alpha: float) -> tuple[Array, float]:
        u, tol = x, self.inner_tol or (1e-2 if ops.generator.metric is None else 1e-8)

        def prox(size: float, at: Array) -> Array:  # The two distances merge into one, from a mixed point.
            return ops.prox(ops.feasible(x), ops.mix(size / (size + r), x, u), size * r / (size + r), at)

        for _ in range(500):
            y, following, _, alpha = adaptive_pair(ops, prox, u, min(alpha, 1e3 * r), 0.8)
            gap, u = ops.norm(y - u), following
            if gap <= tol * ops.norm(u - x) + 1e-14 * ops.norm(x):
                break
        return u, alpha
