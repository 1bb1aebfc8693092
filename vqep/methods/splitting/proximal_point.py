"""The proximal point method.

Notation: x+ is the next iterate; T(x) is the feasible set at x; g' is the gradient of the run's Bregman
generator (by default the identity, in a Hilbert space).
"""

from dataclasses import dataclass
from itertools import count, islice

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, StepBelow, number
from vqep.methods.operations import Operations

# The defaults of `inner_tol`. Steps are cheap in a Hilbert space, so there the inner solve is almost exact.
_HILBERT_INNER_TOL = 1e-8
_BREGMAN_INNER_TOL = 1e-2
# An inner solve that is cut off here has still made progress, from which the next one goes on.
_MOST_INNER_STEPS = 500
# Near a solution the distance from x vanishes, so a move of this share of x, which is rounding, also ends it.
_ROUNDING_MOVE = 1e-14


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
        if self.inner_tol is not None:
            tol = self.inner_tol
        elif ops.generator.metric is None:
            tol = _BREGMAN_INNER_TOL
        else:
            tol = _HILBERT_INNER_TOL
        for k in count():
            inner_steps = ops.toward_resolvent(ops.feasible(x), x, self.at("r", k))
            for u, move, _ in islice(inner_steps, _MOST_INNER_STEPS):
                if move <= tol * ops.norm(u - x) + _ROUNDING_MOVE * ops.norm(x):
                    break
            x = u
            yield x
