"""The check of a claim that a set with curved constraints is empty. No solver is called here.

With multipliers l >= 0 (of any sign for equalities), every feasible z has L(z) <= 0, where

    L(z) = sum l_i g_i(z)

runs over the rows and the convex functions. L lies above its tangent at any point y. So the set is empty if
that tangent is positive everywhere within the bounds. This is Farkas's lemma for the polyhedron that the
tangents at y cut out, and such multipliers exist where y is a point of least violation.

In a coordinate without a bound, the tangent's slope must vanish. As for a polyhedron, it counts as 0 if it
is a tiny share of its terms.
"""

import numpy as np

from spaces.numerics.allowances import ROUNDING
from spaces.numerics.arrays import Array
from spaces.numerics.matrices import diagonal_of, greatest, is_finite, times
from spaces.sets.functions import Function, Quadratic
from spaces.sets.region import Region

_PARALLEL = 1e-12  # Slopes that cancel to this relative error count as opposite.
_PARALLEL_IF_DIFFERENCED = 1e-8  # The same for a callable, whose slopes may be central differences.
# The tangent must be positive by this share of the terms of its value: some hundreds of their roundings.
_LEAST_MARGIN = 1e-13


def proves_empty(region: Region, y: Array, multipliers: Array) -> bool:
    """Whether the multipliers of the rows and functions, with the tangents at y, prove the region empty."""
    row_count = region.row_count
    of_rows = multipliers[:row_count]
    of_functions = multipliers[row_count:]
    if not is_finite(multipliers) or greatest(-np.r_[of_rows[: region.b.size], of_functions]) != 0:
        return False

    rows, sides = region.all_rows
    value = float(of_rows @ (rows @ y - sides))
    value_terms = float(abs(of_rows) @ (abs(rows) @ abs(y) + abs(sides)))
    slope = of_rows @ rows
    slope_terms = abs(of_rows) @ abs(rows)
    curvature = np.zeros(y.size)
    slope_rounding = np.zeros(y.size)
    parallel = _PARALLEL
    for multiplier, h in zip(of_functions, region.functions, strict=True):
        if multiplier == 0:
            continue
        partials = h.partials(y)
        value += multiplier * h.value(y)
        value_terms += multiplier * size_of_terms(h, y)
        slope = slope + multiplier * partials
        slope_terms = slope_terms + multiplier * abs(partials)
        hessian = h.hessian(y)
        if hessian is not None:
            curvature += multiplier * abs(diagonal_of(hessian))
            # This is how far the slope moves when y is rounded.
            slope_rounding += multiplier * ROUNDING * times(abs(hessian), abs(y))
        if h.is_opaque:
            parallel = _PARALLEL_IF_DIFFERENCED
    if not value > 0:
        return False

    # At the minimiser of one function, its slope is its only term. So one more term is the slope that L has
    # at the distance, along each coordinate, at which its curvature would double its value.
    slope_terms = slope_terms + np.sqrt(value * curvature)
    significant = ~(abs(slope) <= parallel * slope_terms + slope_rounding)  # NaN is significant.
    lowest_corner = np.where(slope > 0, region.lower, region.upper)
    fall = float(slope[significant] @ (y - lowest_corner)[significant])
    return bool(_LEAST_MARGIN * (value_terms + abs(fall)) < value - fall < np.inf)


def is_met_within_rounding(h: Function, y: Array) -> bool:
    """Whether h(y) <= 0, or h(y) is too small beside its terms to show that a set is empty."""
    return bool(h.value(y) <= _LEAST_MARGIN * size_of_terms(h, y) < np.inf)


def size_of_terms(h: Function, y: Array) -> float:
    """The size of the terms that are added to form h(y), to which its rounding is relative.

    Only a quadratic shows its terms. For any other function they are estimated from its derivatives.
    """
    if isinstance(h, Quadratic):
        d = abs(y - h.center)
        size = abs(h.r) + float(abs(h.c) @ d + abs(h.partials(y)) @ abs(y))
        if h.Q is not None:
            size += float(d @ times(abs(h.Q), d))
        return size
    steepness = abs(h.partials(y))
    size = abs(h.value(y)) + float(steepness @ abs(y))
    # Near y = 0, a constant such as a radius shows in neither of these. It is at least about what h changes
    # by over a unit step.
    return size + float(steepness.sum())
