"""A projection method for variational inequalities that are not monotone, anchored at the start.

Notation: x+ is the next iterate; K is the feasible set; P projects onto the set in its subscript; F(x) is a
subgradient of f(x, .) at x. The half-space at x is {u : <x_0 - x, u - x> <= 0}, or its Bregman form. Its
point nearest to x_0 is x, so no later iterate is nearer to x_0. The dual problem asks for a u with
f(y, u) <= 0 for all y in K. Its solutions lie in every cut.
"""

from dataclasses import dataclass
from itertools import count

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, StepBelow, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.parts.cuts import Cuts
from vqep.methods.parts.segments import search_segment


@dataclass(frozen=True)
class AnchoredProjection(Method):
    """Burachik and Díaz Millán, "A projection algorithm for non-monotone variational inequalities".

        y = P_K(x - beta F(x))
        z = x + theta^m (y - x), for the first m >= 1 with <F(z), x - y> >= delta <F(x), x - y>
        x+ = the projection of x_0 onto K, all cuts {u : <F(z), u - z> <= 0}, and the half-space at x

    It assumes a fixed set and a solution of the dual problem. beta > 0 may be a sequence; theta and delta
    lie in (0, 1).
    """

    name = "anchored-projection"
    needs_fixed_set = True
    paper_stop = StepBelow(1e-4, "y")
    source = 'Burachik and Díaz Millán, "A projection algorithm for non-monotone variational inequalities"'
    beta: Schedule = number(0.5, sequence=True)
    theta: float = number(0.5, "(0, 1)")
    delta: float = number(0.01, "(0, 1)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        cuts = Cuts(ops, anchor=x)
        for k in count():
            u = ops.subgradient(x)
            beta = self.at("beta", k)
            y = ops.step(ops.domain, x, beta * u)
            yield Trial(y)
            needed = self.delta * ops.pair(x - y, u)
            z = search_segment(ops, x, y, needed, self.theta)
            x = cuts.advance(x, z, beta)
            yield x
