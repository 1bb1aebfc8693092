"""The default solver for a point that must meet further conditions."""

from collections.abc import Iterator
from math import inf

from spaces.numerics.arrays import Array
from spaces.numerics.differences import MOST_DIFFERENCED_VARIABLES
from vqep.driver.loop import Ending, Run
from vqep.driver.result import Status
from vqep.driver.starts import other_points
from vqep.methods.base import Method
from vqep.methods.common_solutions.stages import Alone, CommonCuts, LeastSquares

_FEW = 30  # Up to this many variables, a Jacobian by differences costs no more than a resolvent.
_STARTS = 12


def common_solution(run: Run, weights: Array | None) -> Ending:
    """Go through the attempts until one is certified or the budget ends."""
    chosen, tried = run.judge.problem.cone.center if weights is None else weights, 0
    for tried, (method, x, budget) in enumerate(_attempts(run), 1):  # noqa: B007
        ending = run.attempt(method, x, chosen, budget, patience=30)
        if run.judge.solved:
            return Ending(Status.SOLVED, "")
        if ending.status is Status.ITERATION_LIMIT:
            return ending
    return Ending(Status.STALLED, f"none of {tried} attempts met all conditions, and no point may meet them")


def _attempts(run: Run) -> Iterator[tuple[Method, Array, float]]:
    """Each problem alone, in case it has but one solution; then all together, and from other starts."""
    problem, start = run.judge.problem, run.x
    yield Alone(), start, 1
    if problem.n <= _FEW:
        yield LeastSquares(), run.x, 40
    for index, condition in enumerate(problem.conditions):
        if condition.through is None:
            yield Alone(index), run.x, 1
    if all(own.moving is None for own in (problem, *(condition.problem for condition in problem.conditions))):
        yield CommonCuts(), start, 100 if problem.n <= MOST_DIFFERENCED_VARIABLES else inf
        if problem.n <= MOST_DIFFERENCED_VARIABLES:
            yield LeastSquares(), run.x, 40
            yield CommonCuts(), run.x, inf
    if problem.n <= MOST_DIFFERENCED_VARIABLES:
        for x in (start, *other_points(problem, start, run.generator, _STARTS if problem.n <= _FEW else 1)):
            yield LeastSquares(), x, 40
