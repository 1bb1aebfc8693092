"""The shrinking projection method for equilibrium problems that are not monotone.

Notation: x+ is the next iterate; K is the feasible set; D(y, x) is the run's Bregman distance (by default
norm(y - x)^2 / 2). The dual problem asks for a u with f(y, u) <= 0 for all y in K. Its solutions lie in every
cut.
"""

from dataclasses import dataclass
from itertools import count

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, StepBelow, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.parts.cuts import Cuts
from vqep.methods.parts.segments import search_segment


@dataclass(frozen=True)
class ShrinkingProjection(Method):
    """Dinh and Kim, "Projection algorithms for solving nonmonotone equilibrium problems in Hilbert space".

        y = argmin f(x, .) + beta D(., x) over K
        z = x + theta^m (y - x), for the first m >= 1 with <F(z), x - y> >= beta D(y, x)
        x+ = the projection of x onto K and all cuts {u : <F(z), u - z> <= 0}

    F(z) is a subgradient of f(z, .) at z. It assumes a fixed set, a convex f(x, .) and a solution of the
    dual problem. beta > 0 may be a sequence; theta lies in (0, 1).
    """

    name = "shrinking-projection"
    needs_fixed_set = True
    paper_stop = StepBelow(1e-4, "y")
    source = (
        'Dinh and Kim, "Projection algorithms for solving nonmonotone equilibrium problems in Hilbert space"'
    )
    beta: Schedule = number(0.5, sequence=True)
    theta: float = number(0.5, "(0, 1)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        cuts = Cuts(ops)
        for k in count():
            beta = self.at("beta", k)
            # f + beta D has the same minimiser as f / beta + D.
            y = ops.prox(ops.domain, x, 1 / beta)
            yield Trial(y)
            needed = beta * ops.distance(y, x)
            z = search_segment(ops, x, y, needed, self.theta)
            yield Trial(z, "z")
            x = cuts.advance(x, z, 1 / beta)
            yield x
