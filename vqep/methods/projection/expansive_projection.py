"""An extragradient projection method whose iterates move away from the start.

Notation: x+ is the next iterate; K is the fixed set within which T moves; T(x) is the feasible set at x;
D(y, x) is the run's Bregman distance (by default norm(y - x)^2 / 2). The half-space at x is
{u : <x_0 - x, u - x> <= 0}, or its Bregman form. Its point nearest to x_0 is x, so no later iterate is nearer
to x_0.
"""

from dataclasses import dataclass

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, StepBelow, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.parts.segments import search_gap


@dataclass(frozen=True)
class ExpansiveProjection(Method):
    """Algorithm 3.1 of "An alternative extragradient projection method for quasi-equilibrium problems",
    Journal of Inequalities and Applications 2018:26.

        y = argmin f(x, .) + D(., x) over T(x)
        z = x + gamma^m (y - x), for the first m >= 0 with f(z, x) - f(z, y) >= c norm(x - y)^2
        x+ = the projection of x_0 onto K, {u : f(z, u) <= 0} and the half-space at x

    It assumes that x lies in T(x) for all x in K, f(x, .) is convex, and f is pseudomonotone with respect
    to a solution that lies in every T(x). c and gamma lie in (0, 1). The cut is a sublevel set, and a
    half-space only where f(z, .) is affine.
    """

    name = "expansive-projection"
    paper_stop = StepBelow(1e-3, "y")
    source = '"An alternative extragradient projection method for quasi-equilibrium problems"'
    c: float = number(0.5, "(0, 1)")
    gamma: float = number(0.5, "(0, 1)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        anchor = x
        while True:
            y = ops.prox(ops.feasible(x), x, 1.0)
            yield Trial(y)
            z = search_gap(ops, x, y, self.c, self.gamma)
            # x is the anchor's projection onto the last of these sets, so x+ is no nearer to the anchor.
            region = ops.domain & ops.cut(z) & ops.beyond(anchor, x)
            x = ops.project(region, anchor)
            yield x
