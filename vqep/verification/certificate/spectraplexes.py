"""Newton's correction on spectraplexes, whose faces are curved: that of the equation x = P(x - F(x) / L)."""

from spaces.banach.symmetric_matrices import order_of, triangle
from spaces.numerics.arrays import Array
from spaces.numerics.errors import EvaluationError
from spaces.numerics.matrices import norm_inf, times, weighted_sum
from spaces.prox.geometry import Metric
from spaces.prox.routes.table import Subproblem, minimise
from spaces.sets.region import Region
from vqep.verification.certificate.correction import krylov_steps
from vqep.verification.certificate.local import LocalModel

_PROBE = 1e-7  # Of the differences of a projection.


def spectral_metric(region: Region, metric: Array) -> Array:
    """The metric, raised on each spectraplex to a multiple of Frobenius's, in which a step is exact."""
    if not region.cvxpy or not region.spectraplexes:
        return metric
    raised = metric.copy()
    for at, _ in region.spectraplexes:
        counts = triangle(order_of(at.stop - at.start))[3]
        raised[at] = counts * (metric[at] / counts).max()
    return raised


def corrected_on_spectraplexes(model: LocalModel, c: Array, metric: Array, y: Array) -> Array | None:
    """The correction after the prox step to y; None if T(x) moves, or f is undefined beside x."""
    if model.problem.moving is not None:
        return None
    x, F, J = model.x, c @ model.field, model.jacobians and weighted_sum(c, model.jacobians)

    def apply(d: Array) -> Array:
        t = _PROBE / (norm_inf(d) or 1.0)
        change = times(J, t * d) if J is not None else c @ (model.field_at(x + t * d) - model.field)
        moved = minimise(Subproblem(Metric(metric), model.region, x + t * d, F + change)).y
        return d - (moved - y) / t

    try:
        *_, found = krylov_steps(apply, y - x)
    except EvaluationError:
        return None
    return max(found, y - x, key=model.space.norm)
