"""Sums of norms, and their balls: a shrinkage or a sort where that is all, and else another form of them."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.matrices import greatest, norm_inf, water_level
from spaces.numerics.roots import monotone_root
from spaces.prox.routes.dual import ascent, by_curvature
from spaces.prox.subproblem import Answer, Proposals, Solver, Subproblem
from spaces.sets.functions import CvxpyFunction, Function, Quadratic, combine, terms_of
from spaces.sets.norm_sums import GroupNorm, NormBall

_NORMS = (GroupNorm, NormBall)
_OPENED = 60  # Up to this many variables, a norm's pieces cost less than a conic program.


def occur(subproblem: Subproblem) -> bool:
    """Whether a term or a constraint is a sum of norms."""
    return any(isinstance(function, _NORMS) for function in subproblem.functions)


def kind(subproblem: Subproblem) -> str:
    """The class of the subproblem. Those in the table have one norm, which has a shrinkage."""
    region, terms, (norm, *more) = (
        subproblem.region,
        [term for _, term in subproblem.terms],
        _norms(subproblem),
    )
    if more or terms not in ([], [norm]) or region.cvxpy or _shrinkage(subproblem, norm) is None:
        return "other norms"
    match [h for h in region.functions if not isinstance(h, NormBall)]:
        case []:
            return "norm and rows" if terms else "ball of norms"
        case [Quadratic(Q=Q)] if subproblem.geometry.metric is not None and Q is not None and Q.ndim == 1:
            return "ellipsoid" if terms else "ball of norms"
    return "other norms"


def _norms(subproblem: Subproblem) -> list[GroupNorm]:
    return [h.norm if isinstance(h, NormBall) else h for h in subproblem.functions if isinstance(h, _NORMS)]


def solution(subproblem: Subproblem) -> Answer | None:
    """The minimiser for one such term or constraint, if the rows turn out not to matter."""
    region, (function, *others) = subproblem.region, subproblem.functions
    norm = function.norm if isinstance(function, NormBall) else function
    if others or region.cvxpy or region.d.size or not isinstance(norm, GroupNorm):
        return None
    if (shrunk := _shrinkage(subproblem, norm)) is None:
        return None
    if isinstance(function, NormBall):
        weight = _multiplier(subproblem, function, partial(shrunk, subproblem.slope))
        answer = Answer(shrunk(subproblem.slope, weight), np.append(0 * region.b, weight))
        if function.value(answer.y) > 1e-12 * function.radius:
            return None
    else:
        answer = Answer(shrunk(subproblem.slope, subproblem.terms[0][0]), 0 * region.b)
    return None if region.b.size and greatest(region.A @ answer.y - region.b) else answer


def with_rows(subproblem: Subproblem, solve: Solver) -> Proposals:
    """A norm term and a few rows: the shrinkage takes the place of the clip in the rows' dual problem."""
    ((weight, norm),) = subproblem.terms
    assert isinstance(norm, GroupNorm)
    shrunk = _shrinkage(subproblem, norm)
    assert shrunk is not None

    def curvature(y: Array) -> tuple[Matrix, Array, float]:
        H, v, a = subproblem.geometry.curvature(y)
        stiff = H.copy()
        stiff[norm.at[norm.spread(norm.sizes(norm.entries(y))) == 0]] *= 1e9  # These do not respond.
        return stiff, v, a

    return ascent(subproblem, lambda slope: shrunk(slope, weight), by_curvature(subproblem.region, curvature))


def ball(subproblem: Subproblem, solve: Solver) -> Proposals:
    """A ball of norms among other constraints: a root search for the weight that makes it a term."""
    region, functions = subproblem.region, subproblem.region.functions
    ((i, h),) = [(i, h) for i, h in enumerate(functions) if isinstance(h, NormBall)]
    rest = subproblem.over(replace(region, functions=functions[:i] + functions[i + 1 :]))

    @lru_cache(maxsize=3)
    def found(weight: float) -> Answer:
        return solve(replace(rest, terms=[(weight, h.norm)] if weight else []))

    answer = found(weight := _multiplier(subproblem, h, lambda weight: found(weight).y))
    yield Answer(answer.y, np.insert(answer.multipliers, region.row_count + i, weight))


def _shrinkage(subproblem: Subproblem, norm: GroupNorm) -> Callable[[Array, float], Array] | None:
    """The map from a slope and a weight of the norm to the minimiser within the bounds."""
    geometry, region, x = subproblem.geometry, subproblem.region, subproblem.anchor
    if (H := geometry.metric) is not None:
        if H.ndim > 1 or norm.p not in (2, np.inf) or not H.item(H.argmin()) > 0:
            return None
        return lambda slope, weight: (
            norm.prox(x - slope / H, H, weight, region) if weight else region.clip(x - slope / H)
        )
    if not (geometry.keeps_signs and norm.single) or norm.center.any():
        return None
    if (box_prox := geometry.box_prox(x, region)) is None:
        return None
    base, reach = geometry.partials(x), np.zeros(x.size)
    reach[norm.at] = norm.scales

    def shrunk(slope: Array, weight: float) -> Array:
        force, most = base - slope, weight * reach
        if geometry.positive:
            return box_prox(slope + most)
        y = box_prox(slope + np.clip(force, -most, most))
        return np.where(abs(force) <= most, region.clip(0 * y), y)

    return shrunk


def _multiplier(subproblem: Subproblem, ball: NormBall, shrunk: Callable[[float], Array]) -> float:
    """The weight at which the minimiser just meets the ball: by a sort, or else by a root search."""
    norm, H, free = ball.norm, subproblem.geometry.metric, shrunk(0.0)
    if ball.value(free) <= 0:
        return 0.0
    if H is not None:
        stiffness = (H[norm.at] / norm.scales**2)[norm.starts]
        high = water_level(stiffness * norm.sizes(norm.entries(free)), 1 / stiffness, ball.radius)
        if abs(ball.value(shrunk(high))) <= 1e-14 * ball.radius:
            return high
    else:
        high = norm_inf(subproblem.gradient(free) - subproblem.geometry.partials(free)) / norm.scales.max()
    for _ in range(20):
        if ball.value(shrunk(high := 4 * high)) <= 0:
            break
    return monotone_root(lambda weight: -ball.value(shrunk(weight)), 0.0, high)


def can_open(subproblem: Subproblem) -> bool:
    """Whether the problem is small, and each norm has affine pieces or is one distance, off its kink."""
    x, curved = subproblem.anchor, [norm for norm in _norms(subproblem) if not norm.has_flat_pieces]
    smooth = all(norm.counts.size == 1 and not norm.kinked(x, 1e-6 * norm_inf(x)).any() for norm in curved)
    return x.size <= _OPENED and smooth


def rewritten(subproblem: Subproblem, conic: bool) -> Subproblem:
    """The same subproblem with its norms as maxima and smooth functions, or else in cvxpy."""
    region, n = subproblem.region, subproblem.anchor.size
    terms = [(w, term) for w, term in subproblem.terms if not isinstance(term, GroupNorm)]
    for w, term in subproblem.terms:
        if isinstance(term, GroupNorm):
            terms += terms_of(CvxpyFunction(term.expression) if conic else term.opened(n), w)
    functions: list[Function] = []
    for h in region.functions:
        if isinstance(h, NormBall) and conic:
            region = replace(region, cvxpy=(*region.cvxpy, h.constraints))
        elif isinstance(h, NormBall):
            functions.append(combine([h.norm.opened(n), Quadratic(None, np.zeros(n), -h.radius)], [1, 1]))
        else:
            functions.append(h)
    return replace(subproblem, terms=terms, region=replace(region, functions=tuple(functions)))


def restored(subproblem: Subproblem, answer: Answer) -> Answer:
    """An answer to the rewritten subproblem, with the shares and multipliers of the one that was given."""
    region = subproblem.region
    if answer.multipliers.size < region.row_count + len(region.functions):
        kept = np.r_[np.ones(region.row_count, bool), [not isinstance(h, NormBall) for h in region.functions]]
        own, answer.multipliers = answer.multipliers, np.zeros(kept.size)
        answer.multipliers[kept] = own
    answer.shares = answer.shares[: len(subproblem.maxima)]
    return answer
