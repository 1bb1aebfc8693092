"""The proximal point method."""

from dataclasses import dataclass
from itertools import count, islice

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, StepBelow, number
from vqep.methods.operations import Operations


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
        tol = self.inner_tol or (1e-2 if ops.generator.metric is None else 1e-8)
        for k in count():
            for u, gap, _ in islice(ops.toward_resolvent(ops.feasible(x), x, self.at("r", k)), 500):
                if gap <= tol * ops.norm(u - x) + 1e-14 * ops.norm(x):
                    break
            yield (x := u)
