"""The double projection method for variational inequalities that are not monotone.

Notation: x+ is the next iterate; K is the feasible set; P projects onto the set in its subscript; F(x) is a
subgradient of f(x, .) at x. The dual problem asks for a u with f(y, u) <= 0 for all y in K. Its solutions lie
in every cut.
"""

from dataclasses import dataclass

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, StepBelow, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.parts.cuts import Cuts
from vqep.methods.parts.segments import search_segment


@dataclass(frozen=True)
class DoubleProjection(Method):
    """Ye and He, "A double projection method for solving variational inequalities without monotonicity".

        y = P_K(x - F(x))
        z = x + theta^m (y - x), for the first m >= 1 with <F(x) - F(z), x - y> <= delta norm(x - y)^2
        x+ = the projection of x onto K and all cuts {u : <F(z), u - z> <= 0}

    It assumes a fixed set and a solution of the dual problem; theta and delta lie in (0, 1).
    """

    name = "double-projection"
    needs_fixed_set = True
    paper_stop = StepBelow(1e-4, "y")
    source = (
        'Ye and He, "A double projection method for solving variational inequalities without monotonicity"'
    )
    theta: float = number(0.5, "(0, 1)")
    delta: float = number(0.4, "(0, 1)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        cuts = Cuts(ops)
        while True:
            u = ops.subgradient(x)
            y = ops.step(ops.domain, x, u)
            yield Trial(y)
            # The two distances add up to norm(x - y)^2 in a Hilbert space.
            allowed = self.delta * (ops.distance(x, y) + ops.distance(y, x))
            # The paper's test, solved for <F(z), x - y>.
            needed = ops.pair(x - y, u) - allowed
            z = search_segment(ops, x, y, needed, self.theta)
            x = cuts.advance(x, z, size=1.0)
            yield x
