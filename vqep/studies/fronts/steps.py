"""Pascoletti and Serafini's step onto the front, from "Scalarizing vector optimization problems"."""

from contextlib import suppress

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.matrices import norm_inf
from spaces.sets.functions import Maximum, Quadratic, combine
from vqep.model.objectives import Objectives
from vqep.studies.fronts.descent import Goal, Landing
from vqep.verification.certificate.local import LocalModel
from vqep.verification.certificate.weights import prox

_TILT = 1e-4  # The share of every criterion in a goal, which leaves no weak solution among its minimisers.
_PROXIMAL = 1e-3


def scaled_criteria(objectives: Objectives, extents: Array) -> Array:
    """The criteria, each in units of its extent. More than m of them are not independent, and share one."""
    criteria = objectives.criteria
    return criteria / (extents[:, None] if len(criteria) == objectives.problem.m else extents.max())


def towards(target: Array, rows: Array, scaled: Array) -> Goal:
    """Lower all rows together from the target. Each of the `scaled` criteria gets a small share."""
    return Goal(rows, target, _TILT * scaled.mean(axis=0))


def proximal_steps(objectives: Objectives, x: Array, goal: Goal, tol: float, most: int) -> Landing:
    """Minimise the goal over T(x) by the general routes, which know every kind of kink and of set."""
    problem, rows, weights = objectives.problem, goal.rows + goal.tilt, None
    with suppress(EmptySetError, EvaluationError, SubproblemError):
        for _ in range(most):
            model = LocalModel(problem, x, problem.feasible_set(x), tol)
            levels = goal.rows @ (objectives(x) - goal.target)
            pieces = [
                combine([*model.sections, Quadratic(None, 0 * x, level, x)], [*c, 1])
                for c, level in zip(rows, levels)
            ]
            answer = prox(
                model, Maximum(pieces, list(rows)), _PROXIMAL * model.metric(abs(rows).mean(axis=0))
            )
            moved, x, weights = norm_inf(answer.y - x), answer.y, answer.weights
            if moved <= tol:
                break
    return Landing(x, weights)
