"""Newton's method on the support, for problems with sums of norms.

Let f(x, y) = f_0(x, y) + h(y) - h(x), where h is a sum of norms, and let F be the field of the rest f_0. A
face is a set on which the same norms vanish, so that h is smooth on it. Two steps alternate:

    y = argmin <F(x), .> + h + L norm(. - x)^2 / 2 over T(x), a forward-backward step, which shows a face
    x+ = the solution of the problem restricted to that face, by Newton's method from y

The run ends when y stays on the face that was just solved. A constraint that bounds a sum of norms is treated
in the same way.
"""

from functools import partial

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.matrices import norm_inf, row_lengths, weighted_sum
from spaces.prox.geometry import Metric
from spaces.prox.routes.table import Subproblem, minimise
from spaces.sets.functions import terms_of
from vqep.methods.base import Iterates
from vqep.methods.newton.phases import solve_conditions
from vqep.methods.operations import Operations
from vqep.model.bifunctions.base import Bifunction
from vqep.model.faces import on_face
from vqep.model.kkt.conditions import Conditions
from vqep.model.kkt.motion import MOVING_SIZE
from vqep.model.problem import Problem

# Each face costs a whole solve. If this many do not find the support, another method is likely to be faster.
_MOST_FACES = 12
# The share of the size of x below which a norm counts as zero. An exact route leaves only rounding error,
# but a conic solver or a relaxation leaves the error of its own tolerance.
_EXACT_ZERO = 1e-14
_INEXACT_ZERO = 1e-8
# A ball of a sum of norms counts as active within this share of the size of x. The margin is generous, since
# the ball stays an inequality on the face.
_BALL_MARGIN = 1e-6


def on_faces(ops: Operations, x: Array) -> Iterates:
    """The iterates of Newton's method on one face after another, until a face is confirmed or one fails."""
    problem = ops.problem
    norms = problem.bifunction.norms(x, problem.space)
    if norms:
        rest = norms.rest
        penalty_terms = list(terms_of(norms.penalty(ops.weights)))
    else:
        rest = problem.bifunction
        penalty_terms = []
    lipschitz = _lipschitz_estimate(ops, rest, x)

    face = None
    for _ in range(_MOST_FACES):
        F = _field(ops, rest, x)
        size = max(norm_inf(x), 1.0)
        metric = _step_metric(lipschitz, F, size)
        answer = minimise(Subproblem(metric, ops.feasible(x), x, F, penalty_terms), rough=True)
        if answer.conic or answer.relaxation or answer.error:
            zero_tolerance = size * _INEXACT_ZERO
        else:
            zero_tolerance = size * _EXACT_ZERO
        if face is not None and face.violation(answer.y) <= zero_tolerance:
            return
        restricted, face = on_face(problem, answer.y, zero_tolerance, _BALL_MARGIN * size)
        x, multipliers = yield from solve_conditions(_conditions(ops, restricted, x), answer.y)
        if multipliers is None:
            return


def _field(ops: Operations, f: Bifunction, x: Array) -> Array:
    """The field of f under the run's weights, counted as one of the run's evaluations."""
    ops.count_evaluation()
    return ops.weights @ f.field(x, ops.problem.space)


def _lipschitz_estimate(ops: Operations, f: Bifunction, x: Array) -> float:
    """The longest row of the Jacobian of f's field, or else the slope that a short step from x shows."""
    jacobians = f.jacobians(x, ops.problem.space)
    if jacobians:
        return norm_inf(row_lengths(weighted_sum(ops.weights, jacobians)))
    return 1 / ops.first_step(x)


def _step_metric(lipschitz: float, F: Array, size: float) -> Metric:
    """L times the identity. If F has no slope, L is chosen so that the step along F has the given size."""
    L = lipschitz
    if L == 0:
        L = norm_inf(F) / size
    if L == 0:
        L = 1.0
    return Metric(np.full(F.size, L))


def _conditions(ops: Operations, restricted: Problem, x: Array) -> Conditions:
    """The conditions of the problem on a face. A set too large to differentiate is held fixed at T(x)."""
    field = partial(_field, ops, restricted.bifunction)
    if restricted.moving is not None and x.size <= MOVING_SIZE:
        return Conditions(restricted, ops.weights, field, restricted.region, moves=True)
    return Conditions(restricted, ops.weights, field, restricted.feasible_set(x), moves=False)
