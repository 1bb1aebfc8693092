"""Minimisers that need no solver: over a box, one row, simplices, or a ball of the generator's space.

The objective is slope @ y + D(y, x), with no other terms. `Geometry.box_prox` gives its minimiser within the
bounds, and most cases here reduce to that. These answers do not pass through the check, so a function that is
not sure of its answer returns None, which leaves the subproblem to the table of routes.

Here x is the subproblem's `anchor`, and D the Bregman distance of its `geometry`, a strictly convex g.
"""

from math import log1p

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.matrices import greatest, norm2, norm_inf, to_dense
from spaces.prox.geometry import BoxProx
from spaces.prox.subproblem import Answer, Relaxation, Subproblem
from spaces.sets.functions import Quadratic
from spaces.sets.gauges import Gauge, HullExcess
from spaces.sets.region import Region

_PROBE = 1e-7  # A multiplier this small beside the gradient shows the slope of the row's excess.
_MOST_SECANTS = 10  # A search that needs more steps is left to `dual.ascent`, which has safeguards.
_ROW_ROUNDING = 2e-15  # The rounding of a row's value, relative to its terms.


def solution(subproblem: Subproblem) -> Answer | None:
    """The minimiser if a formula gives it, and else None."""
    if subproblem.terms:
        return None
    geometry = subproblem.geometry
    region = subproblem.region
    x = subproblem.anchor
    # A feasible point is its own projection. That is worth a test only where a projection costs much.
    is_costly = geometry.metric is None or region.cvxpy
    if is_costly and norm2(subproblem.slope) == 0 and region.violation(x) == 0:
        return Answer(x.copy(), np.zeros(region.row_count + len(region.functions)))

    if region.functions or region.cvxpy:
        answer = _at_apex(subproblem)
        if answer is None:
            answer = _on_own_ball(subproblem)
        return answer
    if region.d.size:
        answer = _on_simplices(subproblem)
        if answer is not None:
            return answer
    if geometry.metric is None and geometry.explicit and region.row_count == 1:
        return _on_one_row(subproblem)
    return _within_bounds(subproblem)


def _within_bounds(subproblem: Subproblem) -> Answer | None:
    """The minimiser within the bounds alone, if it is cheap and happens to meet the rows."""
    geometry = subproblem.geometry
    region = subproblem.region
    if region.d.size:
        return None  # An equality would hardly ever hold by chance.
    if region.b.size and (geometry.metric is None or geometry.metric.ndim > 1):
        return None  # A try without the rows would cost too much.
    if not geometry.explicit and region.has_bounds:
        return None
    box_prox = geometry.box_prox(subproblem.anchor, region)
    if box_prox is None:
        return None
    y = box_prox(subproblem.slope)
    if not region.b.size:
        return Answer(y, multipliers=region.b)  # Both are empty.
    if greatest(region.A.dot(y) - region.b) == 0:
        return Answer(y, np.zeros(region.b.size))
    return None


def _on_one_row(subproblem: Subproblem) -> Answer | None:
    """The minimiser within the bounds under one inequality or equality, if a short search finds it."""
    geometry = subproblem.geometry
    region = subproblem.region
    box_prox = geometry.box_prox(subproblem.anchor, region)
    if box_prox is None:
        return None
    rows, sides = region.all_rows
    row = to_dense(rows)[0]
    side = sides.item()

    y = box_prox(subproblem.slope)
    excess = row.dot(y) - side
    rounding = _ROW_ROUNDING * (abs(row).dot(abs(y)) + abs(side))
    violation = excess
    if region.d.size:
        violation = abs(excess)
    if violation <= rounding < np.inf:
        return Answer(y, np.zeros(1))

    gradient_scale = norm_inf(geometry.partials(y))
    if gradient_scale == 0:
        gradient_scale = 1.0
    probe = _PROBE * np.sign(excess) * gradient_scale
    return _secant_search(subproblem, box_prox, row, side, probe, excess, rounding)


def _secant_search(
    subproblem: Subproblem,
    box_prox: BoxProx,
    row: Array,
    side: float,
    multiplier: float,
    first_excess: float,
    first_rounding: float,
) -> Answer | None:
    """Search for the multiplier l at which y(l) = box_prox(slope + l row) meets row @ y = side.

    With e(l) = row @ y(l) - side, the share of the excess that l removes is 1 - e(l) / e(0). The secant steps
    seek a zero of its logarithm as a function of log |l|, since near 0 an entry moves like a power of l.

    Args:
        subproblem: gives the slope and the geometry.
        box_prox: the minimiser within the bounds, for any slope.
        row: the one row.
        side: its right-hand side.
        multiplier: the first l to try, which must have the right sign.
        first_excess: e(0).
        first_rounding: the rounding of e(0).

    Returns:
        The answer, or None if the steps do not reach it.
    """
    log_step = 0.0
    last_log_share = 0.0
    for _ in range(_MOST_SECANTS):
        y = box_prox(subproblem.slope + multiplier * row)
        excess = row.dot(y) - side
        rounding = _ROW_ROUNDING * (abs(row).dot(abs(y)) + abs(side))
        if abs(excess) <= min(first_rounding, rounding):
            if subproblem.geometry.inside(y):
                return Answer(y, np.array([multiplier]))
            return None

        share_left = excess / first_excess
        if not -np.inf < share_left < 1:
            return None  # Nothing is removed, or the point is not finite, so there is no logarithm.
        log_share = log1p(-share_left)
        if log_share == last_log_share:
            return None
        if log_step == 0:
            # With only one point known, take the share to be proportional to l.
            log_step = -log_share
        else:
            last_change = last_log_share - log_share
            log_step = log_share * log_step / last_change
        last_log_share = log_share
        multiplier *= np.exp(log_step)
    return None


def _on_simplices(subproblem: Subproblem) -> Answer | None:
    """The minimiser over a product of simplices, if the geometry has a formula for each factor."""
    simplices = subproblem.region.simplices
    if simplices is None:
        return None
    y = np.empty(subproblem.anchor.size)
    largest_entries = []
    for at, total in simplices:
        part = subproblem.geometry.on_simplex(subproblem.anchor, subproblem.slope, at, total)
        if part is None:
            return None
        y[at] = part
        largest_entries.append(at[part.argmax()])
    # A factor's largest entry is off its bound, so there the sum's multiplier alone cancels the gradient.
    # The region keeps its rows at length one, which a row of k ones reaches when divided by sqrt(k).
    row_lengths = np.sqrt([at.size for at, _ in simplices])
    return Answer(y, -subproblem.gradient(y)[largest_entries] * row_lengths)


def _at_apex(subproblem: Subproblem) -> Answer | None:
    """The apex of a hull, if it is feasible, and is best even in a half-space that holds the hull."""
    region = subproblem.region
    for h in region.functions:
        if not (isinstance(h, HullExcess) and subproblem.geometry.inside(h.apex)):
            continue
        normal = -subproblem.gradient(h.apex)
        if h.is_supported_at_apex(normal) and region.violation(h.apex) == 0:
            # The hull has no gradient at its apex, so the evidence is about the half-space.
            half_space = Region.sublevel(region.size, Quadratic(None, normal, 0.0, h.apex))
            found = Answer(h.apex.copy(), np.array([norm2(normal)]))
            multipliers = np.zeros(region.row_count + len(region.functions))
            return Answer(found.y, multipliers, relaxation=Relaxation(subproblem.over(half_space), found))
    return None


def _on_own_ball(subproblem: Subproblem) -> Answer | None:
    """The minimiser over one ball or hull of the generator's space, with no other constraint.

    It is the minimiser without the constraint, drawn towards the centre. That holds for any ball or hull in
    a Hilbert space, but otherwise only for a ball about 0.
    """
    geometry = subproblem.geometry
    region = subproblem.region
    if region.has_bounds or region.row_count or region.cvxpy:
        return None
    h, *others = region.functions
    if others or not isinstance(h, Gauge) or h.space != geometry.radial:
        return None
    if geometry.metric is None and (isinstance(h, HullExcess) or h.nearest(subproblem.anchor).center.any()):
        return None
    box_prox = geometry.box_prox(subproblem.anchor, region)
    assert box_prox is not None
    unconstrained = box_prox(subproblem.slope)
    y = h.project(unconstrained)
    if y is unconstrained:
        return Answer(y, np.zeros(1))
    return Answer(y, np.array([h.multiplier(y, -subproblem.gradient(y))]))
