"""The test of a point that lies just beside the kink of a 2-norm, where Newton's correction is blind.

At the distance r from its kink, a norm has the curvature 1/r across the ray from the kink, and none along it.
For a tiny r, the rounding that this curvature explains can exceed a true slope along the ray. Such a slope
never ends, as that of norm(x) - (1 + 1e-9) x1 does not, and then no solution is near.

So the ray is tested by itself. If the point is stationary, a prox step from a little further out on the ray
does not lead further out still.
"""

import numpy as np

from spaces.numerics.allowances import ROUNDING
from spaces.numerics.arrays import Array, Index
from spaces.sets.functions import combine
from spaces.sets.norm_sums import GroupNorm
from vqep.verification.certificate.stationarity.local import LocalModel
from vqep.verification.certificate.stationarity.weights import prox

# In tolerances: how near its kink a group must be for the test, and how far out the step then begins.
_NEAR_KINK = 1
_FURTHER_OUT = 2
# A prox step shrinks a long move by nearly its whole length, with several times the rounding of one sum.
_ROUNDINGS_IN_A_STEP = 10


def slides_off_a_kink(model: LocalModel, c: Array, metric: Array, on_kink: float) -> bool:
    """Whether c @ f still falls along the ray from some kink through the model's point.

    Args:
        model: the problem near a point that seems stationary.
        c, metric: the weights and the diagonal metric of the prox steps.
        on_kink: a group within this distance of its kink lies on it, and has no ray.
    """
    for terms in model.norms:
        for norm in terms:
            if norm.has_flat_pieces:
                continue
            is_beside = norm.kinked(model.x, _NEAR_KINK * model.tol) & ~norm.kinked(model.x, on_kink)
            if not is_beside.any():
                continue
            for group in norm.groups():
                if is_beside[group[0]] and _step_leads_out(model, norm, group, c, metric):
                    return True
    return False


def _step_leads_out(model: LocalModel, norm: GroupNorm, group: Index, c: Array, metric: Array) -> bool:
    """Whether a prox step from further out on this group's ray raises its norm by more than rounding."""
    problem = model.problem
    at = norm.at[group]
    ray = np.zeros(model.x.size)
    ray[at] = model.x[at] - norm.center[group]
    start = problem.region.clip(model.x + _FURTHER_OUT * model.tol / model.space.norm(ray) * ray)
    further = LocalModel(problem, start, problem.feasible_set(start), model.tol, thorough=False)
    answer = prox(further, combine(further.first_order, c), metric)
    if answer.conic or answer.relaxation or answer.error:
        return False  # An iterative solver's answer is too rough to show so short a move.

    scales = norm.scales[group]
    before = np.linalg.norm(norm.entries(start)[group], norm.p)
    after = np.linalg.norm(norm.entries(answer.y)[group], norm.p)
    # The step adds up x, the gradient's move and the norm's own, which is about as long.
    gradient_sizes = np.abs(c) @ (np.abs(further.field) + further.lipschitz * further.sizes)
    terms = np.abs(start[at]) + gradient_sizes[at] / metric[at]
    return bool(after - before > _ROUNDINGS_IN_A_STEP * ROUNDING * scales @ terms)
