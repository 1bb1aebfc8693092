"""Newton's method on the support, for problems with sums of norms."""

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
from vqep.model.kkt import MOVING_SIZE, Conditions

_FACES = 12


def on_faces(ops: Operations, x: Array) -> Iterates:
    """A forward-backward step shows the face of the sums of norms, on which the problem is smooth."""
    problem, weights, face = ops.problem, ops.weights, None
    norms = problem.bifunction.norms(x, problem.space)
    rest, terms = (norms.rest, list(terms_of(norms.penalty(weights)))) if norms else (problem.bifunction, [])

    def field(f: Bifunction, point: Array) -> Array:
        ops.count_evaluation()
        return weights @ f.field(point, problem.space)

    jacobians = rest.jacobians(x, problem.space)
    slope = norm_inf(row_lengths(weighted_sum(weights, jacobians))) if jacobians else 1 / ops.first_step(x)
    for _ in range(_FACES):
        F, size = field(rest, x), max(norm_inf(x), 1.0)
        metric = Metric(np.full(x.size, slope or norm_inf(F) / size or 1.0))
        answer = minimise(Subproblem(metric, ops.feasible(x), x, F, terms), rough=True)
        near = size * (1e-8 if answer.conic or answer.relaxation or answer.error else 1e-14)
        if face is not None and face.violation(answer.y) <= near:
            return
        smooth, face = on_face(problem, answer.y, near, 1e-6 * size)
        moves = smooth.moving is not None and x.size <= MOVING_SIZE
        region = smooth.region if moves else smooth.feasible_set(x)
        conditions = Conditions(smooth, weights, partial(field, smooth.bifunction), region, moves)
        x, multipliers = yield from solve_conditions(conditions, answer.y)
        if multipliers is None:
            return
