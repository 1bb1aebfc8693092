"""The minimiser of a weighted sum of convex objectives over K."""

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
from vqep.studies.fronts.descent import Diverged

_LEAST_BUDGET = 150
_ERROR = 1e-9  # What an answer may be off by, for data of size one.


class Ray(Diverged):
    """A linear goal falls without bound along this direction of K."""

    def __init__(self, direction: Array) -> None:
        self.direction = direction


def by_highs(region: Region, cost: Array) -> Array:
    """A vertex that minimises cost @ y. Raises `Ray` if there is no least value. Either answer is checked."""
    cost = cost / (norm_inf(cost) or 1.0)
    if (x := _checked_vertex(region, cost)) is not None:
        return x
    lower, upper = (
        np.where(np.isfinite(side + 0 * cost), 0.0, np.sign(side)) for side in (region.lower, region.upper)
    )
    directions = Region(cost.size, lower, upper, region.A, 0 * region.b, region.E, 0 * region.d)
    if (ray := _checked_vertex(directions, cost)) is not None and cost @ ray < -_ERROR:
        raise Ray(ray)
    raise SubproblemError("HiGHS found neither a least value nor a ray")


def _checked_vertex(region: Region, cost: Array) -> Array | None:
    """HiGHS's answer, if it is feasible and its multipliers leave no duality gap."""
    lower, upper, (rows, sides) = region.lower + 0 * cost, region.upper + 0 * cost, region.all_rows
    if (found := highs.vertex(cost, (region.A, region.b), (region.E, region.d), lower, upper)) is None:
        return None
    x, multipliers = region.clip(found[0]), found[1]
    multipliers[: region.b.size] = np.maximum(multipliers[: region.b.size], 0)
    reduced, size = cost + multipliers @ rows, max(norm_inf(x), 1.0)
    (pushed,) = np.nonzero(np.abs(reduced) > _ERROR)
    gap = (
        multipliers @ (sides - rows @ x) + reduced[pushed] @ (x - np.where(reduced > 0, lower, upper))[pushed]
    )
    return x if max(gap, region.violation(x)) <= _ERROR * size else None


class DefaultSolver:
    """`solve` under a cone whose dual holds every weight. A run gets a few times the longest one so far."""

    def __init__(self, problem: Problem, cone: Cone, tol: float) -> None:
        self.problem = Problem(problem.bifunction, problem.domain, space=problem.space, cone=cone)
        self.tol, self.most = tol, 0

    def __call__(self, c: Array, start: Array) -> Array:
        budget, limit = max(3 * self.most, _LEAST_BUDGET) if self.most else 10_000, max(time_left(), 0.0)
        result = solve(self.problem, start, weights=c, tol=self.tol, max_iter=budget, time_limit=limit)
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        watch_clock()
        if result.status is Status.DIVERGED:
            raise Diverged
        self.most = max(self.most, result.iterations if result.solved and result.iterations < budget else 1)
        return result.x
