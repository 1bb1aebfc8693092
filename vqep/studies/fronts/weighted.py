"""The minimiser of a weighted sum of convex objectives over K, by `solve`."""

from scalarization.cones import Cone
from spaces.numerics.arrays import Array
from spaces.numerics.clock import time_left, watch_clock
from vqep.driver.result import Status
from vqep.driver.solving import solve
from vqep.model.problem import Problem
from vqep.studies.fronts.goals import Diverged

# The weighted sums of one problem take similar numbers of iterations. So after a generous first run, one that
# takes several times as long as any before it is given up.
_FIRST_BUDGET = 10_000
_BUDGET_FACTOR = 3
_LEAST_BUDGET = 150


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
