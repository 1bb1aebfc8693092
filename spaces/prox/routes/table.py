"""Minimising a convex function plus a Bregman distance over a set.

A subproblem is classified once, and `TABLE` gives its class a route and a fallback. A route only proposes
answers; the first that passes `evidence.check` is taken. Routes that reduce a subproblem to simpler ones hand
those back to the `solve` that they are given.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.matrices import MOST_DENSE_VARIABLES, add, is_finite, norm_inf
from spaces.prox.evidence import check, is_plainly_right
from spaces.prox.geometry import Metric
from spaces.prox.routes import (
    balls,
    closed_forms,
    conic,
    dual,
    exchange,
    gradient,
    lifting,
    newton,
    polyhedra,
    semidefinite,
)
from spaces.prox.routes import shrinkage as norms
from spaces.prox.subproblem import Answer, Proposals, Solver, Subproblem
from spaces.sets.functions import Quadratic
from spaces.sets.gauges import HullExcess, NormExcess, SquareExcess
from spaces.sets.region import Region

__all__ = ["Answer", "Subproblem", "minimise", "nearest"]

_SMALL = 120  # Up to this many variables, nothing is faster than DAQP.
_EXACT, _ITERATIVE = 1e-7, 1e-4  # The bound is about the root of a route's error in the objective.


class Row(NamedTuple):
    """How one class of subproblems is solved, and the relative error that the check allows it."""

    route: Callable[[Subproblem, Solver], Proposals]
    fallback: Callable[[Subproblem, Solver], Proposals] | None
    accuracy: float = _ITERATIVE


TABLE = {
    "small polyhedron": Row(polyhedra.by_daqp, polyhedra.by_clarabel, _EXACT),
    "polyhedron, diagonal metric": Row(dual.few_rows, polyhedra.by_either),
    "polyhedron, full metric": Row(polyhedra.by_either, None),
    "polyhedron, other geometry": Row(dual.few_rows, newton.quadratic_models),
    "small polyhedron, implicit geometry": Row(newton.quadratic_models, dual.few_rows),
    "ellipsoid": Row(balls.ellipsoid, newton.quadratic_models),
    "centred ball": Row(balls.centred_ball, newton.quadratic_models),
    "ball of a p-norm": Row(balls.power_ball, newton.quadratic_models),
    "hull": Row(balls.hull, exchange.tangents),
    "affine maxima": Row(lifting.epigraph, conic.by_cvxpy),
    "affine maxima, other geometry": Row(lifting.epigraph, newton.quadratic_models),
    "norm and rows": Row(norms.with_rows, None),
    "ball of norms": Row(norms.ball, None),
    "spectraplex": Row(semidefinite.by_eigenvalues, conic.by_cvxpy),
    "spectraplex, other geometry": Row(semidefinite.by_eigenvalues, newton.quadratic_models),
    "cvxpy": Row(conic.by_cvxpy, None),
    "smooth": Row(newton.quadratic_models, exchange.tangents),
    "large callable": Row(gradient.proximal, exchange.tangents),
    "nested maxima": Row(exchange.smooth_pieces, exchange.tangents),
}


@np.errstate(all="ignore")
def minimise(subproblem: Subproblem, rough: bool = False) -> Answer:
    """The checked answer. Raises `EmptySetError` with proof, and `SubproblemError` on failure.

    With `rough`, the best feasible answer is taken however large its `error`.
    """
    geometry, region, x = subproblem.geometry, subproblem.region, subproblem.anchor
    region.check_bounds(x)
    if geometry.metric is None and geometry.radial is None:
        low, high = geometry.ends
        if (region.upper.min() <= low or region.lower.max() >= high) and not geometry.inside(region.clip(x)):
            entries = "positive entries" if (low, high) == (0, np.inf) else f"entries in ({low:g}, {high:g})"
            raise EmptySetError(f"the set has no point with {entries}, as the generator needs")
        if geometry.semidefinite and not semidefinite.applies(subproblem):
            subproblem = subproblem.over(semidefinite.without_implied(subproblem))
    try:
        answer = _solve(subproblem, rough)
    except SubproblemError:  # An empty set is often first seen as a failure; the plainest steps tell.
        polyhedra.require_point(region := geometry.within(region), x)
        if not region.polyhedral:
            _solve(Subproblem(Metric(np.ones(x.size)), region, x, 0 * x, compiled=subproblem.compiled))
        raise
    if not is_finite(answer.y):
        raise SubproblemError("the minimiser is not finite")
    return answer


def nearest(region: Region, x: np.ndarray) -> np.ndarray:
    """The projection of x in the plain 2-norm."""
    return minimise(Subproblem(Metric(np.ones(x.size)), region, x, np.zeros(x.size))).y


def classify(subproblem: Subproblem) -> str:
    """The subproblem's key in `TABLE`; or "other norms", which have to be rewritten first."""
    H, region, terms = subproblem.geometry.metric, subproblem.region, subproblem.terms
    if not terms and region.polyhedral:
        if H is None:
            plain = subproblem.geometry.explicit or region.size > _SMALL
            return "polyhedron, other geometry" if plain else "small polyhedron, implicit geometry"
        if region.size <= _SMALL:
            return "small polyhedron"
        return "polyhedron, diagonal metric" if H.ndim == 1 else "polyhedron, full metric"
    if semidefinite.applies(subproblem):
        return "spectraplex, other geometry" if H is None else "spectraplex"
    if norms.occur(subproblem):
        return norms.kind(subproblem)
    functions = subproblem.functions
    uses_cvxpy = bool(region.cvxpy) or any(function.uses_cvxpy for function in functions)
    if not all(term.is_piecewise_smooth for _, term in terms) or any(h.has_kinks for h in region.functions):
        return "nested maxima"
    if all(term.is_polyhedral or term.uses_cvxpy for _, term in terms):
        if not region.functions and not uses_cvxpy:
            return "affine maxima, other geometry" if H is None else "affine maxima"
        if not region.functions and H is not None:
            return "cvxpy"
        if len(region.functions) == 1 and not uses_cvxpy and (kind := _kind_of_ball(subproblem)):
            return kind
    large = region.size > MOST_DENSE_VARIABLES and any(term.is_opaque for _, term in terms)
    return "large callable" if large and not any(term.has_kinks for _, term in terms) else "smooth"


def _kind_of_ball(subproblem: Subproblem) -> str | None:
    geometry, (h,) = subproblem.geometry, subproblem.region.functions
    H = geometry.metric
    full = H is not None and H.ndim == 2 and not (subproblem.terms or subproblem.region.row_count)
    match h:
        case SquareExcess() if full and h.space == geometry.radial and not h.center.any():
            return "centred ball"
        case Quadratic() if H is not None and h.Q is not None:
            return "ellipsoid"
        case _ if subproblem.terms:
            return None
        case NormExcess() if h.space == geometry.radial and not h.center.any():
            return "centred ball"
        case NormExcess() if H is not None and H.ndim == 1 and h.space.separable_power not in (None, 2):
            return "ball of a p-norm"
        case HullExcess() if H is not None and h.space.is_hilbert:
            return "hull"
    return None


def _solve(subproblem: Subproblem, rough: bool = False) -> Answer:
    watch_clock()
    if subproblem.terms:
        subproblem = _absorbed(subproblem)
    if (answer := closed_forms.solution(subproblem)) is not None:
        return answer
    if (subproblem.terms or subproblem.region.functions) and norms.occur(subproblem):
        return norms.solution(subproblem) or _with_norms(subproblem, rough)
    return _checked(subproblem, TABLE[classify(subproblem)], rough)


def _checked(subproblem: Subproblem, row: Row, rough: bool) -> Answer:
    route, fallback, accuracy = row
    failure: Exception = SubproblemError("no answer to the subproblem passed its check")
    answer, best, least = None, None, np.inf
    plain = route is polyhedra.by_daqp and not rough
    for way in (route, fallback) if fallback else (route,):
        try:
            for answer in way(subproblem, _solve):
                if plain and is_plainly_right(subproblem, answer, accuracy):
                    return answer
                if (error := check(subproblem, answer)) <= accuracy:
                    return answer
                if error < least:
                    best, least = answer, error
        except (SubproblemError, EvaluationError) as error:
            failure = failure if isinstance(failure, EvaluationError) else error
        if fallback and answer is not None and _is_start(subproblem, answer.y):
            subproblem = replace(subproblem, start=answer.y)
    if best is None or not rough:
        raise failure
    return best


def _is_start(subproblem: Subproblem, y: np.ndarray) -> bool:
    """Whether a refused answer is about as near to the region as the anchor is."""
    region = subproblem.region.without_cvxpy()
    return is_finite(y) and region.violation(y) < region.violation(subproblem.anchor) + 0.1 * norm_inf(y)


def _with_norms(subproblem: Subproblem, rough: bool) -> Answer:
    """By a shrinkage; else in another form, whose answer is checked in that form."""
    if (row := TABLE.get(classify(subproblem))) is not None:
        with suppress(SubproblemError):
            return _checked(subproblem, row._replace(fallback=None), False)
    if norms.can_open(subproblem):
        with suppress(SubproblemError):
            return norms.restored(subproblem, _solve(norms.rewritten(subproblem, conic=False)))
    return norms.restored(subproblem, _solve(norms.rewritten(subproblem, conic=True), rough))


def _absorbed(subproblem: Subproblem) -> Subproblem:
    """The same subproblem, with affine terms in the slope and, if there is a metric, quadratics in it."""
    geometry, slope, others = subproblem.geometry, subproblem.slope, []
    for w, term in subproblem.terms:
        if isinstance(term, Quadratic) and (term.Q is None or geometry.metric is not None):
            slope = slope + w * term.partials(subproblem.anchor)
            geometry = geometry if term.Q is None else Metric(add(geometry.metric, w * term.Q))
        elif w < 0 and term.has_kinks:
            raise SubproblemError("the subproblem is not convex")
        else:
            others.append((w, term))
    return Subproblem(
        geometry, subproblem.region, subproblem.anchor, slope, others, subproblem.compiled, subproblem.start
    )
