"""Newton's correction on spectraplexes: sets of positive semidefinite matrices with a given trace.

Their faces are curved, so no list of active constraints describes them. But the projection P onto them is
exact, by an eigendecomposition. So Newton's method is applied to the equation that the prox step stays put,

    x = S(x),    with S(x) = P(x - c @ F(x) / L).

The correction d solves d - S'(x) d = S(x) - x. GMRES finds it, with each S'(x) d by a forward difference.
"""

from spaces.banach.symmetric_matrices import order_of, triangle
from spaces.numerics.arrays import Array
from spaces.numerics.errors import EvaluationError
from spaces.numerics.matrices import norm_inf, times, weighted_sum
from spaces.prox.geometry import Metric
from spaces.prox.routes.table import Subproblem, minimise
from spaces.sets.region import Region
from vqep.verification.certificate.stationarity.krylov import krylov_estimates
from vqep.verification.certificate.stationarity.local import LocalModel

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


def corrected_on_spectraplexes(model: LocalModel, c: Array, metric: Array, y: Array) -> Array | None:
    """The correction after the prox step to y = S(x), or that step itself if it is longer.

    Returns None if T moves with x, or if f is undefined beside x.
    """
    if model.problem.moving is not None:
        return None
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
        moved_gradient = gradient + gradient_change(t * d)
        moved = minimise(Subproblem(Metric(metric), model.region, x + t * d, moved_gradient)).y
        return d - (moved - y) / t

    try:
        estimates = list(krylov_estimates(apply, y - x))
    except EvaluationError:
        return None
    return max(estimates[-1], y - x, key=model.space.norm)
