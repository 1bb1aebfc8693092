"""The extragradient method with a search along the segment.

Notation: x+ is the next iterate; K is the feasible set; P projects onto the set in its subscript; F(x) is a
subgradient of f(x, .) at x.
"""

from dataclasses import dataclass
from itertools import count

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.parts.segments import search_segment


@dataclass(frozen=True)
class ArmijoExtragradient(Method):
    """Iusem and Svaiter, "A variant of Korpelevich's method for variational inequalities with a new
    search strategy".

        p = P_K(x - beta F(x))
        y = x + theta^j (p - x), for the first j >= 0 with <F(y), x - p> >= delta/beta norm(x - p)^2
        x+ = P_K(P_H(x)), where H = {u : <F(y), u - y> <= 0}

    It assumes a fixed set and a continuous pseudomonotone F. beta > 0 may be a sequence; delta and theta
    lie in (0, 1), and the paper has theta = 1/2. Where a constraint binds at the solution, the error falls
    only like 1/sqrt(k).
    """

    name = "armijo-extragradient"
    needs_fixed_set = True
    source = (
        "Iusem and Svaiter, \"A variant of Korpelevich's method for variational inequalities with a new "
        'search strategy"'
    )
    beta: Schedule = number(1.0, sequence=True)
    delta: float = number(0.3, "(0, 1)")
    theta: float = number(0.5, "(0, 1)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        for k in count():
            beta = self.at("beta", k)
            p = ops.step(ops.domain, x, beta * ops.subgradient(x))
            yield Trial(p, "p")
            # The pairing is norm(x - p)^2 in a Hilbert space.
            needed = self.delta / beta * ops.pair(x - p, ops.gradient(x) - ops.gradient(p))
            y = search_segment(ops, x, p, needed, self.theta, first=0)
            H = ops.halfspace(ops.subgradient(y), y)
            x = ops.project(ops.domain, ops.project(H, x))
            yield x
