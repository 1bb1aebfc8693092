"""The basic hybrid extragradient scheme for quasi-equilibrium problems.

Notation: x+ is the next iterate; T(x) is the feasible set at x, within the fixed set K; P projects onto the
set in its subscript; D(y, x) is the run's Bregman distance (by default norm(y - x)^2 / 2).
"""

from dataclasses import dataclass
from itertools import count

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, StepBelow, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.parts.segments import search_gap


@dataclass(frozen=True)
class HybridExtragradient(Method):
    """The basic scheme of Strodiot, Nguyen and Nguyen, "A new class of hybrid extragradient algorithms for
    solving quasi-equilibrium problems".

        y = argmin f(x, .) + D(., x) over T(x)
        z = x + theta^m (y - x), for the first m >= 0 with f(z, x) - f(z, y) >= c norm(x - y)^2
        x+ = P_{T(x)}(x - gamma f(z, x) w / norm(w)^2), for a subgradient w of f(z, .) at x

    It assumes that x lies in T(x) for all x in K, f(x, .) is convex, and f is pseudomonotone with respect
    to a solution that lies in every T(x). c and theta lie in (0, 1); gamma in (0, 2) may be a sequence.
    """

    name = "hybrid-extragradient"
    paper_stop = StepBelow(1e-4)
    source = (
        'Strodiot, Nguyen and Nguyen, "A new class of hybrid extragradient algorithms for solving '
        'quasi-equilibrium problems"'
    )
    c: float = number(0.5, "(0, 1)")
    theta: float = number(0.5, "(0, 1)")
    gamma: Schedule = number(1.0, "(0, 2)", sequence=True)

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        for k in count():
            y = ops.prox(ops.feasible(x), x, 1.0)
            yield Trial(y)
            z = search_gap(ops, x, y, self.c, self.theta)
            w = ops.subgradient(z, x)
            gamma = self.at("gamma", k)
            # This is f(z, x) / norm(w)^2 in a Hilbert space.
            multiplier = ops.multiplier(x, w, ops.value(z, x))
            x = ops.step(ops.feasible(x), x, gamma * multiplier * w)
            yield x
