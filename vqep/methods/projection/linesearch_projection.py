"""The line search projection method for problems that are not monotone.

Notation: x+ is the next iterate; K is the feasible set; F(x) is a subgradient of f(x, .) at x; D(y, x) is the
run's Bregman distance (by default norm(y - x)^2 / 2). The half-space at x is {u : <x_0 - x, u - x> <= 0}, or
its Bregman form. Its point nearest to x_0 is x, so no later iterate is nearer to x_0. The dual problem asks
for a u with f(y, u) <= 0 for all y in K. Its solutions lie in every cut.
"""

from dataclasses import dataclass
from itertools import count

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, StepBelow, Trial, choice, number
from vqep.methods.operations import Operations
from vqep.methods.parts.cuts import Cuts
from vqep.methods.parts.segments import first_point
from vqep.methods.parts.sequences import PROBES


@dataclass(frozen=True)
class LinesearchProjection(Method):
    """Deng, Hu and Fang, "A linesearch projection algorithm for solving equilibrium problems without
    monotonicity in Hilbert spaces".

        y = argmin f(x, .) + beta D(., x) over K
        z = x + theta^m (y - x), for the first m >= 1 with f(z, y) <= -delta beta D(y, x)
        x+ = the projection of x_0 onto K, all cuts {u : <F(z), u - z> <= 0}, and the half-space at x

    `algorithm=2`, the paper's form for variational inequalities, has delta/beta in the test. It assumes a
    fixed set, a convex f(x, .) and a solution of the dual problem. beta > 0 may be a sequence; theta and
    delta lie in (0, 1). `stop="paper"` is the rule of its Example 2; Example 1 has StepBelow(1e-2, "z").

    The search of Algorithm 2 need not end unless delta < 2 beta^2, which the paper's Theorem 3 leaves out.
    """

    name = "linesearch-projection"
    needs_fixed_set = True
    paper_stop = StepBelow(1e-4, "y")
    source = (
        'Deng, Hu and Fang, "A linesearch projection algorithm for solving equilibrium problems without '
        'monotonicity in Hilbert spaces"'
    )
    beta: Schedule = number(0.5, sequence=True)
    theta: float = number(0.5, "(0, 1)")
    delta: float = number(0.01, "(0, 1)")
    algorithm: int = choice(1, 2)

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        cuts = Cuts(ops, anchor=x)
        for k in count():
            beta = self.at("beta", k)
            # f + beta D has the same minimiser as f / beta + D.
            y = ops.prox(ops.domain, x, 1 / beta)
            yield Trial(y)
            z = self._search(ops, x, y, beta)
            yield Trial(z, "z")
            x = cuts.advance(x, z, 1 / beta)
            yield x

    def _search(self, ops: Operations, x: Array, y: Array, beta: float) -> Array:
        """The point z, by the test of the chosen algorithm."""
        factor = beta
        if self.algorithm == 2:
            factor = 1 / beta
        needed = self.delta * factor * ops.distance(y, x)

        def accepts(z: Array) -> bool:
            return ops.value(z, y) <= -needed

        return first_point(ops, x, y, accepts, self.theta, first=1)

    def _covers_parameters(self) -> bool:
        """Algorithm 2 also needs delta < 2 beta^2, so that its search ends."""
        if self.algorithm == 2 and not all(self.delta < 2 * self.at("beta", k) ** 2 for k in PROBES):
            return False
        return super()._covers_parameters()
