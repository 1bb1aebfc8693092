"""The default solver for a point that must meet further conditions.

It tries three approaches, the cheapest first:

1. Solve each problem alone. If one of them has a single solution, that is the only candidate.
2. Project onto cuts that hold all common solutions. This needs monotone problems on fixed sets, and suits
   any size.
3. Minimise the residuals of all conditions by least squares. This needs no monotonicity, but it takes a
   Jacobian by differences and converges only locally, so it is tried from several starts.
"""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from spaces.numerics.arrays import Array
from spaces.numerics.differences import MOST_DIFFERENCED_VARIABLES
from vqep.driver.loop import Ending, Run
from vqep.driver.result import Status
from vqep.driver.starts import other_points
from vqep.methods.base import Method
from vqep.methods.common_solutions.stages import Alone, CommonCuts, LeastSquares
from vqep.model.problem import Problem

# Up to this many variables, a Jacobian by differences costs no more than a resolvent.
_FEW_VARIABLES = 30
# The other starts for least squares with so few variables. A larger problem gets one.
_OTHER_STARTS = 12
# These counts of updates are rules of thumb. They are low because each update solves inner problems or
# takes a Jacobian.
_LEAST_SQUARES_BUDGET = 40
_CUTS_BEFORE_LEAST_SQUARES = 100
_PATIENCE = 30


class _PlannedAttempt(NamedTuple):
    """A method, its start, and its most updates."""

    method: Method
    start: Array
    budget: float


def common_solution(run: Run, weights: Array | None) -> Ending:
    """Go through the attempts until one is certified or the budget ends.

    Args:
        run: a run that has begun.
        weights: those that the caller fixed; None for the centre of C+.
    """
    if weights is None:
        weights = run.judge.problem.cone.center
    tried = 0
    for method, start, budget in _planned_attempts(run):
        tried += 1
        ending = run.attempt(method, start, weights, budget, _PATIENCE)
        if run.judge.solved:
            return Ending(Status.SOLVED, "")
        if ending.status is Status.ITERATION_LIMIT:
            return ending
    return Ending(Status.STALLED, f"none of {tried} attempts met all conditions, and no point may meet them")


def _planned_attempts(run: Run) -> Iterator[_PlannedAttempt]:
    """Yield the attempts in order. Each is made before the next is planned, so `run.x` is where it ended."""
    problem = run.judge.problem
    start = run.x
    has_few_variables = problem.n <= _FEW_VARIABLES
    can_difference = problem.n <= MOST_DIFFERENCED_VARIABLES

    yield _PlannedAttempt(Alone(), start, budget=1)
    if has_few_variables:
        yield _PlannedAttempt(LeastSquares(), run.x, _LEAST_SQUARES_BUDGET)
    for index, condition in enumerate(problem.conditions):
        # A condition on an image of x lives in another space, so its solution alone gives no x.
        if condition.through is None:
            yield _PlannedAttempt(Alone(index), run.x, budget=1)

    if _all_sets_are_fixed(problem):
        if can_difference:
            # The cuts come near a solution, least squares may finish fast, and else the cuts go on.
            yield _PlannedAttempt(CommonCuts(), start, _CUTS_BEFORE_LEAST_SQUARES)
            yield _PlannedAttempt(LeastSquares(), run.x, _LEAST_SQUARES_BUDGET)
            yield _PlannedAttempt(CommonCuts(), run.x, budget=inf)
        else:
            yield _PlannedAttempt(CommonCuts(), start, budget=inf)

    if can_difference:
        count = 1
        if has_few_variables:
            count = _OTHER_STARTS
        for x in (start, *other_points(problem, start, run.generator, count)):
            yield _PlannedAttempt(LeastSquares(), x, _LEAST_SQUARES_BUDGET)


def _all_sets_are_fixed(problem: Problem) -> bool:
    """Whether neither the problem nor any of its further conditions has a moving set."""
    if problem.moving is not None:
        return False
    return all(condition.problem.moving is None for condition in problem.conditions)
