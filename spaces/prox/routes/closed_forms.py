"""Minimisers that need no solver: over a box, one row, simplices, or a ball of the generator's space."""

from math import log1p

import numpy as np

from spaces.numerics.matrices import greatest, norm2, norm_inf, to_dense
from spaces.prox.subproblem import Answer, Subproblem
from spaces.sets.functions import Quadratic
from spaces.sets.gauges import Gauge, HullExcess
from spaces.sets.region import Region

_PROBE = 1e-7  # Of the gradient: a multiplier so small shows the slope of the row's excess.
_SECANTS = 10
_ROUNDING = 2e-15  # Of a row's value, relative to its terms.


def solution(subproblem: Subproblem) -> Answer | None:
    """The minimiser, if a formula gives it."""
    geometry, region, x = subproblem.geometry, subproblem.region, subproblem.anchor
    if subproblem.terms:
        return None
    if (geometry.metric is None or region.cvxpy) and not norm2(subproblem.slope) and not region.violation(x):
        return Answer(x.copy(), np.zeros(region.row_count + len(region.functions)))
    if region.functions or region.cvxpy:
        return _at_apex(subproblem) or _on_own_ball(subproblem)
    if region.d.size and (answer := _on_simplices(subproblem)):
        return answer
    if region.row_count == 1 and geometry.metric is None and geometry.explicit:
        return _on_one_row(subproblem)
    if region.d.size:
        return None
    if region.b.size and (geometry.metric is None or geometry.metric.ndim > 1):
        return None  # A try without the rows would cost too much.
    if region.has_bounds and not geometry.explicit:
        return None
    if (box_prox := geometry.box_prox(x, region)) is None:
        return None
    y = box_prox(subproblem.slope)
    if not region.b.size:
        return Answer(y, region.b)
    return Answer(y, np.zeros(region.b.size)) if greatest(region.A.dot(y) - region.b) == 0 else None


def _on_one_row(subproblem: Subproblem) -> Answer | None:
    """Each multiplier gives the minimiser for some side of the row; a few secant steps find the right one.

    They are taken in logarithms, since near 0 an entry moves like a power of the multiplier.
    """
    geometry, region, x = subproblem.geometry, subproblem.region, subproblem.anchor
    if (box_prox := geometry.box_prox(x, region)) is None:
        return None
    row, side = to_dense(region.all_rows[0])[0], region.all_rows[1].item()
    y = box_prox(subproblem.slope)
    first, rounding = row.dot(y) - side, _ROUNDING * (abs(row).dot(abs(y)) + abs(side))
    if (first if region.b.size else abs(first)) <= rounding < np.inf:
        return Answer(y, np.zeros(1))
    multiplier, step, before = _PROBE * np.sign(first) * (norm_inf(geometry.partials(y)) or 1.0), 0.0, 0.0
    for _ in range(_SECANTS):
        excess = row.dot(y := box_prox(subproblem.slope + multiplier * row)) - side
        if abs(excess) <= min(rounding, _ROUNDING * (abs(row).dot(abs(y)) + abs(side))):
            return Answer(y, np.array([multiplier])) if geometry.inside(y) else None
        if not -np.inf < excess / first < 1 or (miss := log1p(-excess / first)) == before:
            break
        step, before = miss * step / (before - miss) if step else -miss, miss
        multiplier *= np.exp(step)
    return None


def _on_simplices(subproblem: Subproblem) -> Answer | None:
    region, y, tops = subproblem.region, np.empty(subproblem.anchor.size), []
    if region.simplices is None:
        return None
    for at, total in region.simplices:
        if (part := subproblem.geometry.on_simplex(subproblem.anchor, subproblem.slope, at, total)) is None:
            return None
        y[at] = part
        tops.append(at[part.argmax()])
    return Answer(y, -subproblem.gradient(y)[tops] * np.sqrt([at.size for at, _ in region.simplices]))


def _at_apex(subproblem: Subproblem) -> Answer | None:
    """The apex of a hull, if it is best in a half-space that holds the hull."""
    region = subproblem.region
    for h in region.functions:
        if isinstance(h, HullExcess) and subproblem.geometry.inside(h.apex):
            normal = -subproblem.gradient(h.apex)
            if h.is_supported_at_apex(normal) and not region.violation(h.apex):
                relaxation = subproblem.over(
                    Region.sublevel(region.size, Quadratic(None, normal, 0.0, h.apex))
                )
                found = Answer(h.apex.copy(), np.array([norm2(normal)]))
                none = np.zeros(region.row_count + len(region.functions))
                return Answer(found.y, none, relaxation=(relaxation, found))
    return None


def _on_own_ball(subproblem: Subproblem) -> Answer | None:
    """One ball or hull of the generator's space and nothing else: in a Hilbert space, or a ball about 0."""
    geometry, region = subproblem.geometry, subproblem.region
    if region.has_bounds or region.row_count or region.cvxpy:
        return None
    h, *others = region.functions
    if others or not isinstance(h, Gauge) or h.space != geometry.radial:
        return None
    if geometry.metric is None and (isinstance(h, HullExcess) or h.nearest(subproblem.anchor).center.any()):
        return None
    box_prox = geometry.box_prox(subproblem.anchor, region)
    assert box_prox is not None
    free = box_prox(subproblem.slope)
    if (y := h.project(free)) is free:
        return Answer(y, np.zeros(1))
    return Answer(y, np.array([h.multiplier(y, -subproblem.gradient(y))]))
