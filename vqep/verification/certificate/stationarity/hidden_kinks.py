"""The test of a short prox step at a hidden kink, where no Newton correction can confirm it.

A prox step is short if x is nearly stationary, but also if the metric dwarfs the slope that is left.
Both causes are common at a kink: differences take its jump for curvature, and the slope that its subgradients
leave over can be a tiny part of the gradient.

The values of f depend on no metric. If a solution is within the tolerance, they soon stop falling. So
x is not certified if they fall steadily along a ray in T(x), many tolerances out, by more than their noise.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from spaces.numerics.allowances import ROUNDING
from spaces.numerics.arrays import Array
from spaces.numerics.differences import noise_of, value_or_nan
from vqep.verification.certificate.stationarity.local import LocalModel

# In tolerances: where the values are compared. A ray that passes a solution at an angle falls a little beyond
# it, so they reach well past the tolerance.
_STATIONS = (4, 8, 16, 32)
# Noise is measured over so small a share of the ray that curvature hardly shows. The estimate is rough, and
# is therefore enlarged.
_NOISE_STEPS_IN_A_RAY = 1000
_NOISE_SAFETY = 4


def end_of_steady_fall(model: LocalModel, criteria: Array, start: Array, direction: Array) -> Array | None:
    """The last point tested on a ray, if every criterion falls all the way there within T(x); else None.

    Args:
        model: the problem near x.
        criteria: the weights c, as rows, under each of which c @ f must fall.
        start, direction: the ray, which begins within the tolerance of x.
    """
    length = model.space.norm(direction)
    if not length > 0:  # Unlike `length == 0`, this holds for NaN.
        return None
    stride = model.tol / length * direction
    points = [model.region.clip(start + station * stride) for station in _STATIONS]
    end = points[-1]
    sizes = np.abs(model.x) + np.abs(end)
    moved = end != start
    if not moved.any() or model.region.violation(end) > ROUNDING * sizes[moved].min():
        return None

    def values_from(origin: Array, y: Array) -> Array:
        return model.f.value(origin, y, model.space)

    # Each leg is judged from its own start. The curvature of an operator lies in the first argument of f, so
    # f(x, .) would fall for ever along the slope that is left at any x near a solution.
    changes = []
    for here, there in pairwise(points):
        change = value_or_nan(partial(values_from, here), there)
        changes.append(change + np.zeros(model.cone.m))  # This spreads a single NaN over the components.
    falls = -np.array(changes) @ criteria.T
    if not (falls > 0).all():
        return None
    noise = noise_of(partial(values_from, model.x), points[1], (end - start) / _NOISE_STEPS_IN_A_RAY)
    rounding = ROUNDING * (np.abs(model.field) @ (sizes * moved) + np.abs(np.sum(changes, axis=0)))
    allowances = np.abs(criteria) @ np.maximum(rounding, _NOISE_SAFETY * noise)
    if (falls > allowances).all():
        return end
    return None
