"""Sums of norms, and their balls: a shrinkage or a sort where that is all, and else another form of them.

For a sum of norms N over groups of coordinates, the shrinkage is the minimiser of

    weight * N(y) + slope @ y + D(y, x)    within the bounds.

For the 1-norm and a Euclidean distance, that is soft thresholding. A ball N(y) <= radius is the same problem,
with its multiplier as the weight. Where no shrinkage is known, the norms are rewritten for other routes.

Here x is the subproblem's `anchor`, and D the Bregman distance of its `geometry`, a strictly convex g.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import TypeAlias

import numpy as np

from spaces.banach.base import Curvature
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.matrices import greatest, norm_inf, water_level
from spaces.numerics.roots import monotone_root
from spaces.prox.routes.dual import HELD_STIFFNESS, ascent, by_curvature
from spaces.prox.subproblem import Answer, Proposals, Solver, Subproblem
from spaces.sets.functions import CvxpyFunction, Function, Quadratic, combine, terms_of
from spaces.sets.norm_sums import GroupNorm, NormBall

Shrinkage: TypeAlias = Callable[[Array, float], Array]
"""Takes a slope and a weight of the norm to the minimiser within the bounds."""

_NORMS = (GroupNorm, NormBall)
_MOST_OPENED_VARIABLES = 60  # Up to this many, a norm's pieces cost less than a conic program.
_NEAR_KINK = 1e-6  # Within this relative distance of its kink, a norm is too curved for Newton's method.
_ON_SPHERE = 1e-14  # A norm that misses the radius by this share of it meets it, but for rounding.
_IN_BALL = 1e-12  # The relative excess that an unchecked answer may have after a root search.
# The bracket of a ball's multiplier grows by this factor, up to about 1e12 times the first estimate.
_BRACKET_GROWTH = 4
_MOST_GROWTHS = 20
_KEPT_ANSWERS = 3  # A root search ends at one of its last points. No more are kept, since they may be large.


def has_norms(subproblem: Subproblem) -> bool:
    """Whether a term or a constraint is a sum of norms."""
    return any(isinstance(function, _NORMS) for function in subproblem.functions)


def classify(subproblem: Subproblem) -> str:
    """The key in the table of routes of a subproblem with norms, or "other norms" if it has none.

    Those in the table have one sum of norms, which has a shrinkage, and no other term.
    """
    region = subproblem.region
    norm, *other_norms = _norms(subproblem)
    terms = [term for _, term in subproblem.terms]
    is_term = terms == [norm]  # Otherwise the norm is that of a ball.
    has_other_terms = bool(terms) and not is_term
    if other_norms or has_other_terms or region.cvxpy or _shrinkage(subproblem, norm) is None:
        return "other norms"

    other_constraints = [h for h in region.functions if not isinstance(h, NormBall)]
    if other_constraints and not _is_diagonal_ellipsoid(subproblem, other_constraints):
        return "other norms"
    if not is_term:
        return "ball of norms"
    if other_constraints:
        return "ellipsoid"
    return "norm and rows"


def _is_diagonal_ellipsoid(subproblem: Subproblem, constraints: list[Function]) -> bool:
    """Whether the constraints are one quadratic whose blend with the geometry still has a shrinkage."""
    if len(constraints) != 1 or subproblem.geometry.metric is None:
        return False
    (h,) = constraints
    return isinstance(h, Quadratic) and h.Q is not None and h.Q.ndim == 1


def _norms(subproblem: Subproblem) -> list[GroupNorm]:
    """The sums of norms among the terms, and those of the balls."""
    norms = []
    for function in subproblem.functions:
        if isinstance(function, GroupNorm):
            norms.append(function)
        elif isinstance(function, NormBall):
            norms.append(function.norm)
    return norms


def solution(subproblem: Subproblem) -> Answer | None:
    """The minimiser for one such term or ball, if a shrinkage gives it and it happens to meet the rows."""
    region = subproblem.region
    function, *others = subproblem.functions
    norm = function
    if isinstance(function, NormBall):
        norm = function.norm
    if others or region.cvxpy or region.d.size or not isinstance(norm, GroupNorm):
        return None
    shrink = _shrinkage(subproblem, norm)
    if shrink is None:
        return None

    multipliers = 0 * region.b
    if isinstance(function, NormBall):
        weight = _multiplier(subproblem, function, partial(shrink, subproblem.slope))
        y = shrink(subproblem.slope, weight)
        if function.value(y) > _IN_BALL * function.radius:
            return None
        multipliers = np.append(multipliers, weight)
    else:
        weight, _ = subproblem.terms[0]
        y = shrink(subproblem.slope, weight)
    if region.b.size and greatest(region.A @ y - region.b) != 0:
        return None
    return Answer(y, multipliers)


def with_rows(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose the answer for a norm term and a few rows, by `ascent` with the shrinkage as its minimiser."""
    ((weight, norm),) = subproblem.terms
    assert isinstance(norm, GroupNorm)
    shrink = _shrinkage(subproblem, norm)
    assert shrink is not None

    def curvature(y: Array) -> Curvature:
        H, v, a = subproblem.geometry.curvature(y)
        # A group that has shrunk to its centre stays there under a small change of the slope.
        at_center = norm.spread(norm.sizes(norm.entries(y))) == 0
        stiffened = H.copy()
        stiffened[norm.at[at_center]] *= HELD_STIFFNESS
        return stiffened, v, a

    yield ascent(subproblem, lambda slope: shrink(slope, weight), by_curvature(subproblem.region, curvature))


def ball(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose the answer for a ball of norms among other constraints, by a root search in its multiplier."""
    region = subproblem.region
    functions = region.functions
    ((place, norm_ball),) = [(i, h) for i, h in enumerate(functions) if isinstance(h, NormBall)]
    without_ball = subproblem.over(replace(region, functions=functions[:place] + functions[place + 1 :]))

    @lru_cache(maxsize=_KEPT_ANSWERS)
    def with_norm_as_term(weight: float) -> Answer:
        if weight == 0:
            return solve(replace(without_ball, terms=[]))
        return solve(replace(without_ball, terms=[(weight, norm_ball.norm)]))

    multiplier = _multiplier(subproblem, norm_ball, lambda weight: with_norm_as_term(weight).y)
    found = with_norm_as_term(multiplier)
    yield Answer(found.y, np.insert(found.multipliers, region.row_count + place, multiplier))


def _shrinkage(subproblem: Subproblem, norm: GroupNorm) -> Shrinkage | None:
    """The shrinkage of this norm in the subproblem's geometry, or None if no formula is known."""
    H = subproblem.geometry.metric
    if H is None:
        return _shrinkage_of_dual_point(subproblem, norm)
    return _shrinkage_in_metric(subproblem, norm, H)


def _shrinkage_in_metric(subproblem: Subproblem, norm: GroupNorm, H: Matrix) -> Shrinkage | None:
    """The shrinkage for a positive diagonal metric H, and groups in the 2-norm or the maximum norm."""
    if H.ndim > 1 or norm.p not in (2, np.inf) or not H.item(H.argmin()) > 0:
        return None

    def shrink(slope: Array, weight: float) -> Array:
        unconstrained = subproblem.anchor - slope / H
        if weight == 0:
            return subproblem.region.clip(unconstrained)
        return norm.prox(unconstrained, H, weight, subproblem.region)

    return shrink


def _shrinkage_of_dual_point(subproblem: Subproblem, norm: GroupNorm) -> Shrinkage | None:
    """The shrinkage of a weighted 1-norm about 0, where each entry of g'(y) has the sign of that of y.

    The norm's subgradient is then known from the dual point g'(x) - slope, which is soft thresholded.
    """
    geometry = subproblem.geometry
    region = subproblem.region
    x = subproblem.anchor
    if not (geometry.keeps_signs and norm.single) or norm.center.any():
        return None
    box_prox = geometry.box_prox(x, region)
    if box_prox is None:
        return None
    at_anchor = geometry.partials(x)
    scales = np.zeros(x.size)
    scales[norm.at] = norm.scales

    def shrink(slope: Array, weight: float) -> Array:
        thresholds = weight * scales
        if geometry.positive:
            return box_prox(slope + thresholds)  # On positive points the norm is linear.
        dual_point = at_anchor - slope
        y = box_prox(slope + np.clip(dual_point, -thresholds, thresholds))
        # Rounding would leave the entries below their thresholds only near 0, so put them there exactly.
        return np.where(abs(dual_point) <= thresholds, region.clip(0 * y), y)

    return shrink


def _multiplier(subproblem: Subproblem, ball: NormBall, minimiser: Callable[[float], Array]) -> float:
    """The least weight of the ball's norm at which `minimiser(weight)` lies in the ball."""
    norm = ball.norm
    H = subproblem.geometry.metric
    unshrunk = minimiser(0.0)
    if ball.value(unshrunk) <= 0:
        return 0.0
    if H is not None:
        # If nothing else interferes, each group's norm falls by weight / stiffness until it is 0. A sort then
        # finds the weight at which they add up to the radius.
        stiffness = (H[norm.at] / norm.scales**2)[norm.starts]
        group_norms = norm.sizes(norm.entries(unshrunk))
        estimate = water_level(stiffness * group_norms, 1 / stiffness, ball.radius)
        if abs(ball.value(minimiser(estimate))) <= _ON_SPHERE * ball.radius:
            return estimate
    else:
        # This is slope - g'(x). A weight of about its size shrinks every entry to 0.
        slope_at_origin = subproblem.gradient(unshrunk) - subproblem.geometry.partials(unshrunk)
        estimate = norm_inf(slope_at_origin) / norm.scales.max()

    high = estimate
    for _ in range(_MOST_GROWTHS):
        high = _BRACKET_GROWTH * high
        if ball.value(minimiser(high)) <= 0:
            break
    return monotone_root(lambda weight: -ball.value(minimiser(weight)), 0.0, high)


def can_open(subproblem: Subproblem) -> bool:
    """Whether to try the norms as maxima and smooth functions before a conic program.

    The problem must be small. Each norm must have affine pieces, or be one distance that is off its kink.
    """
    x = subproblem.anchor
    if x.size > _MOST_OPENED_VARIABLES:
        return False
    for norm in _norms(subproblem):
        if norm.has_flat_pieces:
            continue
        if norm.counts.size != 1 or norm.kinked(x, _NEAR_KINK * norm_inf(x)).any():
            return False
    return True


def rewritten(subproblem: Subproblem, conic: bool) -> Subproblem:
    """The same subproblem with its norms in cvxpy if `conic`, and else as maxima and smooth functions."""
    region = subproblem.region
    n = subproblem.anchor.size
    # The norms go last, so that the subproblem's own maxima keep their places among the shares.
    terms = [(weight, term) for weight, term in subproblem.terms if not isinstance(term, GroupNorm)]
    for weight, term in subproblem.terms:
        if not isinstance(term, GroupNorm):
            continue
        if conic:
            terms.append((weight, CvxpyFunction(term.expression)))
        else:
            terms += terms_of(term.opened(n), weight)

    functions: list[Function] = []
    for h in region.functions:
        if not isinstance(h, NormBall):
            functions.append(h)
        elif conic:
            region = replace(region, cvxpy=(*region.cvxpy, h.constraints))
        else:
            minus_radius = Quadratic(None, np.zeros(n), -h.radius)
            functions.append(combine([h.norm.opened(n), minus_radius], [1, 1]))
    return replace(subproblem, terms=terms, region=replace(region, functions=tuple(functions)))


def restored(subproblem: Subproblem, answer: Answer) -> Answer:
    """Fit the shares and multipliers of an answer to the rewritten subproblem to the one that was given."""
    region = subproblem.region
    if answer.multipliers.size < region.row_count + len(region.functions):
        # The balls became cvxpy constraints, which have no multipliers. They get zeros.
        is_not_ball = [not isinstance(h, NormBall) for h in region.functions]
        has_multiplier = np.r_[np.ones(region.row_count, bool), is_not_ball]
        multipliers = np.zeros(has_multiplier.size)
        multipliers[has_multiplier] = answer.multipliers
        answer.multipliers = multipliers
    answer.shares = answer.shares[: len(subproblem.maxima)]
    return answer
