"""Whether a set with curved constraints is empty, from a point that violates them least.

Over the region's other constraints, proximal steps of growing length minimise

    the maximum over i of h_i(y) / scale_i.

If the least value is positive, the weights of the pieces and the multipliers of the rows at the minimiser are
the evidence that `emptiness.proves_empty` checks. If not, the steps reach a point of the set.
"""

from contextlib import suppress
from enum import Enum, auto
from itertools import islice

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.matrices import diagonal_of, norm2
from spaces.prox.emptiness import is_met_within_rounding, proves_empty
from spaces.prox.geometry import Metric
from spaces.prox.routes.newton import model_answers, starting_point
from spaces.prox.subproblem import Solver, Subproblem
from spaces.sets.functions import Maximum, combine
from spaces.sets.region import Region

# The weights of the proximal term, step by step. A small one gains many digits, but a solver may fail on it.
_PROXIMAL_WEIGHTS = (1.0, 1e-2, 1e-4, 1e-4, 1e-6, 1e-6, 1e-8, 1e-8, 1e-10, 1e-4, 1e-2)
_NEWTON_STEPS = 8  # For each proximal step. One that is left unfinished still brings the next one nearer.


class Finding(Enum):
    """What the search has shown of a region."""

    EMPTY = auto()
    HAS_POINT = auto()
    UNDECIDED = auto()


def search(region: Region, x: Array, solve: Solver) -> Finding:
    """Search from x for a point of a region, or for a proof that it has none.

    Raises `EmptySetError` if the region is empty even without its functions.
    """
    functions = region.functions
    if not functions or region.cvxpy or any(h.has_kinks for h in functions):
        return Finding.UNDECIDED
    with suppress(SubproblemError, EvaluationError):
        projection = Subproblem(Metric(np.ones(x.size)), region.without_functions(), x, np.zeros(x.size))
        projection.anchor = solve(projection).y
        return _descend(region, starting_point(projection.over(region)), solve)
    return Finding.UNDECIDED


def _descend(region: Region, y: Array, solve: Solver) -> Finding:
    """Take the proximal steps from a y that meets the bounds and the rows."""
    functions = region.functions
    polyhedron = region.without_functions()
    scales, metric = _units(region, y)
    violation = Maximum([combine([h], [1 / scale]) for h, scale in zip(functions, scales)])
    for weight in _PROXIMAL_WEIGHTS:
        step = Subproblem(Metric(weight * metric), polyhedron, y, np.zeros(y.size), [(1.0, violation)])
        # The polyhedron has a point, so a failure shows nothing, and the next step may do better.
        with suppress(SubproblemError, EmptySetError):
            # Only the evidence matters, so the steps themselves need no check.
            for found in islice(model_answers(step, solve), _NEWTON_STEPS):
                y = found.y
                if all(is_met_within_rounding(h, y) for h in functions):
                    return Finding.HAS_POINT
                if proves_empty(region, y, np.r_[found.multipliers, found.shares[0] / scales]):
                    return Finding.EMPTY
    return Finding.UNDECIDED


def _units(region: Region, y: Array) -> tuple[Array, Array]:
    """A scale for each function, and a diagonal metric whose unit step changes them by about that."""
    scales = []
    metric = np.zeros(y.size)
    for h in region.functions:
        partials = h.partials(y)
        hessian = h.hessian(y)
        curvature = np.zeros(y.size)
        if hessian is not None:
            curvature = abs(diagonal_of(hessian))
        scale = abs(h.value(y))
        if curvature.any():
            # On the edge of its set the value is 0, but the depth of the quadratic model is not.
            scale += norm2(partials[curvature > 0] / np.sqrt(curvature[curvature > 0])) ** 2
        if not 0 < scale < np.inf:
            scale = 1.0
        scales.append(scale)
        metric += np.where(curvature > 0, curvature / scale, (partials / scale) ** 2)
    # A coordinate that no function uses may be tied to the others by rows, and must not hold them back.
    is_used = metric > 0
    metric[~is_used] = metric[is_used].min(initial=1.0)
    return np.array(scales), metric
