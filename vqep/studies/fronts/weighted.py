"""The minimiser of a weighted sum of convex objectives over K: by HiGHS if it is linear, else by `solve`.

HiGHS is not trusted. For the program min cost @ x with rows @ x <= sides and bounds, multipliers u give the
reduced costs r = cost + u @ rows. With b_i the bound that r_i pushes x_i towards, the duality gap

    u @ (sides - rows @ x) + r @ (x - b)

bounds how far cost @ x lies above the minimum. An answer counts only if it is feasible and this gap vanishes.
"""

import numpy as np

from scalarization.cones import Cone
from spaces.backends import highs
from spaces.numerics.arrays import Array
from spaces.numerics.clock import time_left, watch_clock
from spaces.numerics.errors import SubproblemError
from spaces.numerics.matrices import norm_inf
from spaces.sets.region import Region
from vqep.driver.result import Status
from vqep.driver.solving import solve
from vqep.model.problem import Problem
from vqep.studies.fronts.goals import Diverged

_LINEAR_TOLERANCE = 1e-9  # What an answer of HiGHS may be off by, for data of size one.

# The weighted sums of one problem take similar numbers of iterations. So after a generous first run, one that
# takes several times as long as any before it is given up.
_FIRST_BUDGET = 10_000
_BUDGET_FACTOR = 3
_LEAST_BUDGET = 150


class Ray(Diverged):
    """A linear goal falls without bound along `direction`, in which K is unbounded."""

    def __init__(self, direction: Array) -> None:
        self.direction = direction


def linear_minimiser(region: Region, cost: Array) -> Array:
    """A vertex that minimises cost @ y. Raises `Ray` if there is no least value. Either answer is checked."""
    largest_cost = norm_inf(cost)
    if largest_cost != 0:
        cost = cost / largest_cost
    vertex = _checked_vertex(region, cost)
    if vertex is not None:
        return vertex
    direction = _checked_vertex(_recession_directions(region, cost.size), cost)
    if direction is not None and cost @ direction < -_LINEAR_TOLERANCE:
        raise Ray(direction)
    raise SubproblemError("HiGHS found neither a least value nor a ray")


def _recession_directions(region: Region, n: int) -> Region:
    """The directions in which a polyhedron is unbounded, cut off to entries between -1 and 1."""
    lower = np.where(np.isfinite(region.lower + np.zeros(n)), 0.0, np.sign(region.lower))
    upper = np.where(np.isfinite(region.upper + np.zeros(n)), 0.0, np.sign(region.upper))
    return Region(n, lower, upper, region.A, 0 * region.b, region.E, 0 * region.d)


def _checked_vertex(region: Region, cost: Array) -> Array | None:
    """HiGHS's answer, if it is feasible and its multipliers leave no duality gap. Otherwise None."""
    lower = region.lower + 0 * cost
    upper = region.upper + 0 * cost
    answer = highs.vertex(cost, (region.A, region.b), (region.E, region.d), lower, upper)
    if answer is None:
        return None
    x, multipliers = answer
    x = region.clip(x)
    # The gap is a bound only if the multipliers of the inequalities are not negative.
    multipliers[: region.b.size] = np.maximum(multipliers[: region.b.size], 0)
    rows, sides = region.all_rows
    reduced_costs = cost + multipliers @ rows
    # A reduced cost that is only rounding must not be multiplied by an infinite bound.
    (nonzero,) = np.nonzero(np.abs(reduced_costs) > _LINEAR_TOLERANCE)
    off_bounds = x - np.where(reduced_costs > 0, lower, upper)
    gap = multipliers @ (sides - rows @ x) + reduced_costs[nonzero] @ off_bounds[nonzero]
    if max(gap, region.violation(x)) <= _LINEAR_TOLERANCE * max(norm_inf(x), 1.0):
        return x
    return None


class DefaultSolver:
    """Minimises weighted sums by `solve`.

    Attributes:
        problem: the same problem under a cone whose dual holds every weight that will be asked for.
        tol: the certificate's tolerance.
        longest_run: the most iterations that a solved run has taken. It is 0 only before the first run.
    """

    def __init__(self, problem: Problem, cone: Cone, tol: float) -> None:
        self.problem = Problem(problem.bifunction, problem.domain, space=problem.space, cone=cone)
        self.tol = tol
        self.longest_run = 0

    def __call__(self, weights: Array, start: Array) -> Array:
        """The last iterate of a run under these weights, solved or not. Raises `Diverged` if the run does."""
        budget = _FIRST_BUDGET
        if self.longest_run:
            budget = max(_BUDGET_FACTOR * self.longest_run, _LEAST_BUDGET)
        seconds = max(time_left(), 0.0)
        result = solve(
            self.problem, start, weights=weights, tol=self.tol, max_iter=budget, time_limit=seconds
        )
        # `solve` turns Ctrl-C and the time limit into a status, but they must end the whole front.
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        watch_clock()
        if result.status is Status.DIVERGED:
            raise Diverged
        if result.solved and result.iterations < budget:
            self.longest_run = max(self.longest_run, result.iterations)
        else:
            # A run that failed earns no larger budget, but it does use up the generous first one.
            self.longest_run = max(self.longest_run, 1)
        return result.x
