"""Newton's correction on spectraplexes: sets of positive semidefinite matrices with a given trace.

Their faces are curved, so no list of active constraints describes them. But the projection P onto them is
exact, by an eigendecomposition. So Newton's method is applied to the equation that the prox step stays put,

    x = S(x),    with S(x) = P(x - c @ F(x) / L).

The correction d solves d - S'(x) d = S(x) - x. GMRES finds it, with each S'(x) d by a forward difference.

P also keeps the other constraints of T(x), as rows: a curved one by its tangent at x, which leaves the fixed
points of S as they are. Where these rows change with x, the differences take that in.
"""

from dataclasses import replace

import numpy as np

from spaces.banach.symmetric_matrices import Semidefinite, order_of, triangle
from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.matrices import norm2, norm_inf, times, weighted_sum
from spaces.prox.geometry import Metric
from spaces.prox.routes.table import Subproblem, minimise
from spaces.sets.functions import Function
from spaces.sets.region import Region
from vqep.verification.certificate.stationarity.krylov import krylov_estimates
from vqep.verification.certificate.stationarity.local import KINK_RADIUS, LocalModel

# The length of a difference of the projection: near the square root of the rounding, as is usual.
_DIFFERENCE_STEP = 1e-7


def spectral_metric(region: Region, metric: Array) -> Array:
    """The metric, raised on each spectraplex to a multiple of Frobenius's, in which a step is exact."""
    if not region.cvxpy or not region.spectraplexes:
        return metric
    raised = metric.copy()
    for entries, _ in region.spectraplexes:
        # Only a triangle is stored, so an entry off the diagonal counts twice in Frobenius's norm.
        _, _, _, counts = triangle(order_of(entries.stop - entries.start))
        raised[entries] = counts * (metric[entries] / counts).max()
    return raised


def spectral_move(model: LocalModel, c: Array) -> tuple[Array, bool] | None:
    """The move that judges x under the weights c, and whether it is Newton's and not only a long prox step.

    Returns None if T(x) is not made of spectraplexes and smooth constraints near x, or if the problem is
    undefined beside x.
    """
    x = model.x
    region = _as_spectraplexes(model.region, x, model.tol)
    if region is None:
        return None
    metric = spectral_metric(region, model.metric(c))
    try:
        y = minimise(Subproblem(Metric(metric), region, x, c @ model.field)).y
        move = y - x
        is_short = model.space.norm(move) <= model.tol
        if is_short:
            move = _correction(model, c, metric, y)
    except (EvaluationError, EmptySetError, SubproblemError):
        return None
    others = [builder for builder in model.region.cvxpy if not isinstance(builder, Semidefinite)]
    if model.is_held_back(others, move):
        return None
    return move, is_short


def split_off_spectraplexes(region: Region) -> tuple[Region, Region] | None:
    """The product of spectraplexes and rows that holds the region, and its other constraints; or None."""
    matrices = tuple(builder for builder in region.cvxpy if isinstance(builder, Semidefinite))
    if not matrices:
        return None
    product = replace(
        Region.whole(region.size), A=region.A, b=region.b, E=region.E, d=region.d, cvxpy=matrices
    )
    if not product.spectraplexes:
        return None
    others = tuple(builder for builder in region.cvxpy if not isinstance(builder, Semidefinite))
    return product, replace(region.without_rows(), cvxpy=others)


def _as_spectraplexes(region: Region, x: Array, tol: float) -> Region | None:
    """A product of spectraplexes, cut by rows, that is the region near x to first order; None if none is.

    Other constraints in cvxpy are left out, since it is not known how near they are.
    """
    if region.spectraplexes:
        return region
    parts = split_off_spectraplexes(region)
    if parts is None or has_kink_in_reach(region, x, tol):
        return None
    relaxed, _ = parts
    for h in region.functions:
        if _is_in_reach(h, x, tol):
            relaxed = relaxed.meet(Region.sublevel(x.size, h.tangent(x)))
    for sign, bounds in ((-1.0, region.lower), (1.0, region.upper)):
        for i in np.flatnonzero(sign * (bounds - x) <= KINK_RADIUS * tol):
            relaxed = relaxed.meet(Region.rows(sign * np.eye(1, x.size, int(i)), sign * bounds[[i]]))
    return relaxed


def has_kink_in_reach(region: Region, x: Array, tol: float) -> bool:
    """Whether a constraint h(y) <= 0 that may be active near x has kinks, which no tangent models."""
    return any(h.has_kinks and _is_in_reach(h, x, tol) for h in region.functions)


def _is_in_reach(h: Function, x: Array, tol: float) -> bool:
    """Whether the boundary of h(y) <= 0 is near x, to first order."""
    return h.value(x) >= -KINK_RADIUS * tol * norm2(h.partials(x))


def _correction(model: LocalModel, c: Array, metric: Array, y: Array) -> Array:
    """Newton's correction after the prox step to y = S(x), or that step itself if it is longer."""
    x = model.x
    gradient = c @ model.field
    J = None
    if model.jacobians is not None:
        J = weighted_sum(c, model.jacobians)

    def gradient_change(move: Array) -> Array:
        if J is None:
            return c @ (model.field_at(x + move) - model.field)
        return times(J, move)

    def apply(d: Array) -> Array:
        """d - S'(x) d."""
        length = norm_inf(d)
        t = _DIFFERENCE_STEP
        if length != 0:
            t = _DIFFERENCE_STEP / length
        point = x + t * d
        region = _as_spectraplexes(model.problem.feasible_set(point), point, model.tol)
        if region is None:
            raise SubproblemError("T(x) changes its form beside x")
        moved_gradient = gradient + gradient_change(t * d)
        moved = minimise(Subproblem(Metric(metric), region, point, moved_gradient)).y
        return d - (moved - y) / t

    estimates = list(krylov_estimates(apply, y - x))
    return max(estimates[-1], y - x, key=model.space.norm)
