"""The forward-backward method for split problems.

Notation: x+ is the next iterate; K is the feasible set; g' is the gradient of the run's Bregman generator (by
default the identity, in a Hilbert space). The resolvent of f at y is the u in K with
r f(u, z) + <z - u, g'(u) - g'(y)> >= 0 for all z in K.
"""

from dataclasses import dataclass
from itertools import count

from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, Trial, number
from vqep.methods.operations import Operations
from vqep.model.problem import Problem


@dataclass(frozen=True)
class SplitResolvent(Method):
    """For a solution x whose image A x solves another problem, with the resolvent R; in Bregman form.

        y = x - gamma A* (A x - R(A x))
        x+ = the resolvent of f at y

    It assumes fixed sets, monotone problems and a common solution. r > 0 may be a sequence. In a Hilbert
    space gamma must lie below 2 / norm(A)^2. Without `gamma`, y is the projection of x onto the half-space
    {u : <A x - R(A x), A u - R(A x)> <= 0}, which needs no norm of A and suits every geometry.

    Departures: further conditions act in turn. One without A has the identity. One on a fixed point has S in
    place of R, and the half-space of the points that are nearer to S x than to x.
    """

    name = "split-resolvent"
    needs_fixed_set = True
    meets_also = True
    source = 'Byrne, Censor, Gibali and Reich, "The split common null point problem"'
    r: Schedule = number(1.0, sequence=True)
    gamma: float | None = number(None)

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        for k in count():
            r = self.at("r", k)
            for condition in ops.also:
                if self.gamma is None:
                    x = ops.project(condition.cut(ops, x, r), x, "the set of common solutions")
                else:
                    # In a Hilbert space, xi is A* (A x - R(A x)).
                    xi, _ = condition.separation(ops, x, r)
                    x = ops.step(None, x, self.gamma * xi)
            yield Trial(x)
            x = ops.resolvent(x, r)
            yield x

    def _covers_parameters(self) -> bool:
        """The theorem is for a given gamma and a constant r."""
        return self.gamma is not None and not callable(self.r)

    def _covers_problem(self, problem: Problem) -> bool:
        """The theorem has exactly one further problem, and no map S."""
        return len(problem.conditions) == 1 and not problem.conditions[0].is_fixed_point
