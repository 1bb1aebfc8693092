"""Minimising a goal by the proximal point method,

    x_next = argmin over y in T(x) of goal(y) + |y - x|^2 / 2, in a weak diagonal metric.

Each step goes to the general routes for subproblems. They know every kind of kink and of set, so this serves
where the much faster `Descent` does not apply or does not converge.
"""

from contextlib import suppress

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.matrices import norm_inf
from spaces.sets.functions import Maximum, Quadratic, combine
from vqep.model.objectives import Objectives
from vqep.studies.fronts.goals import Candidate, Goal
from vqep.verification.certificate.stationarity.local import LocalModel
from vqep.verification.certificate.stationarity.weights import prox

# The metric is this share of the objectives' own curvature: small, so that one step goes most of the way.
_PROXIMAL_WEIGHT = 1e-3


def proximal_steps(objectives: Objectives, x: Array, goal: Goal, tol: float, most_steps: int) -> Candidate:
    """Take proximal steps from x until one moves by at most `tol`, or until `most_steps` are taken.

    If a step fails, the result is that of the step before it.
    """
    problem = objectives.problem
    # The tilt is common to all the terms of the maximum, so it can be moved inside.
    rows = goal.rows + goal.tilt
    weights = None
    with suppress(EmptySetError, EvaluationError, SubproblemError):
        for _ in range(most_steps):
            model = LocalModel(problem, x, problem.feasible_set(x), tol)
            # The sections are G(y) - G(x), so each term needs its level at x as a constant.
            levels = goal.rows @ (objectives(x) - goal.target)
            terms = []
            for row, level in zip(rows, levels):
                constant = Quadratic(None, 0 * x, level, x)
                terms.append(combine([*model.sections, constant], [*row, 1]))
            maximum = Maximum(terms, list(rows))
            metric = _PROXIMAL_WEIGHT * model.metric(abs(rows).mean(axis=0))
            answer = prox(model, maximum, metric)
            moved = norm_inf(answer.y - x)
            x = answer.y
            weights = answer.weights
            if moved <= tol:
                break
    return Candidate(x, weights)
