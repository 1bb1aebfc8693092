"""The shrinking projection method for a common solution.

Notation: x+ is the next iterate; K is the feasible set; D(y, x) is the run's Bregman distance (by default
norm(y - x)^2 / 2); g' is the gradient of the run's Bregman generator (by default the identity, in a Hilbert
space). The resolvent of f at y is the u in K with r f(u, z) + <z - u, g'(u) - g'(y)> >= 0 for all z in K.
"""

from dataclasses import dataclass
from itertools import count

from spaces.bregman.generators import Generator, PowerNorm
from spaces.numerics.arrays import Array
from vqep.methods.base import Iterates, Method, Schedule, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.parts.cuts import Cuts
from vqep.model.problem import Problem


@dataclass(frozen=True)
class ShrinkingResolvent(Method):
    """Takahashi and Zembayashi's method for a solution that is also a fixed point of S, in Bregman form.

        y = the point with g'(y) = alpha g'(x) + (1 - alpha) g'(S x)
        u = the resolvent of f at y, with r
        x+ = the projection of x_0 onto K and all cuts {z : D(z, u) <= D(z, x)}

    It assumes a fixed set, a monotone f, a relatively nonexpansive S and a common solution, and converges to
    the one nearest to x_0. alpha in (0, 1) and r > 0 may be sequences.

    Departures: several maps act in turn, and so do the resolvents of further problems. Where the cuts have
    become too shallow to project on, the run restarts with x as x_0.
    """

    name = "shrinking-resolvent"
    needs_fixed_set = True
    meets_also = True
    source = (
        'Takahashi and Zembayashi, "Strong convergence theorem by a new hybrid method for equilibrium '
        'problems and relatively nonexpansive mappings"'
    )
    alpha: Schedule = number(0.5, "(0, 1)", sequence=True)
    r: Schedule = number(1.0, sequence=True)

    def refusal(self, problem: Problem, x: Array) -> str | None:
        if any(condition.through is not None for condition in problem.conditions):
            return "takes no condition on A x. Use split-resolvent or auto"
        return super().refusal(problem, x)

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        cuts = Cuts(ops, anchor=x)
        for k in count():
            r = self.at("r", k)
            y = x
            for condition in ops.also:
                if condition.is_fixed_point:
                    S_y = condition.map(y, r)
                    y = ops.mix(self.at("alpha", k), y, S_y)
                else:
                    # The map of a further problem is its resolvent.
                    y = condition.map(y, r)
            yield Trial(y)
            u = ops.resolvent(y, r)
            yield Trial(u, "u")
            x = cuts.add(ops.nearer(u, x), x, u)
            yield x

    def _covers_geometry(self, generator: Generator) -> bool:
        """The theorem is for the square of a Banach space's norm."""
        return isinstance(generator, PowerNorm) and generator.power == 2

    def _covers_problem(self, problem: Problem) -> bool:
        """The theorem has one map S, which may be the identity, and no further problem."""
        conditions = problem.conditions
        return len(conditions) <= 1 and all(condition.is_fixed_point for condition in conditions)
