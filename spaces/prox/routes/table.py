"""Minimising a convex function plus a Bregman distance over a set.

A subproblem is classified once, and `TABLE` gives its class a route and a fallback. A route only proposes
answers; the first that passes `evidence.check` is taken. Routes that reduce a subproblem to simpler ones hand
those back to the `solve` that they are given.

To add a route, write a generator of answers with the signature `Route`, give it a row in `TABLE`, and let
`classify` return that row's key.

The subproblem is to minimise slope @ y + D(y, anchor), plus any `terms`, over its `region`. D is the Bregman
distance of the function g, called the `geometry`. If g is quadratic, its Hessian is called the `metric`.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from spaces.banach.symmetric_matrices import order_of, triangle
from spaces.numerics.arrays import Array
from spaces.numerics.clock import watch_clock
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.matrices import MOST_DENSE_VARIABLES, add, is_finite, norm_inf
from spaces.prox.evidence import check, is_plainly_right
from spaces.prox.geometry import Geometry, Metric
from spaces.prox.routes import (
    balls,
    closed_forms,
    conic,
    dual,
    exchange,
    gradient,
    least_violation,
    lifting,
    newton,
    polyhedra,
    semidefinite,
    shrinkage,
)
from spaces.prox.routes.least_violation import Finding
from spaces.prox.subproblem import Answer, Proposals, Solver, Subproblem
from spaces.prox.translation import large_entries, translated
from spaces.sets.functions import Quadratic
from spaces.sets.gauges import HullExcess, NormExcess, SquareExcess
from spaces.sets.region import Region

__all__ = ["Answer", "Subproblem", "minimise", "nearest"]

Route: TypeAlias = Callable[[Subproblem, Solver], Proposals]
"""Proposes answers to a subproblem, and may hand simpler subproblems to the solver."""

_SMALL = 120  # Up to this many variables, nothing is faster than DAQP.
# The check's bound is about the square root of a route's error in the objective. So these ask for an
# objective that is right to rounding, and for one that is right to about eight digits.
_EXACT = 1e-7
_ITERATIVE = 1e-4
# A refused answer is still a start if it is further out than the anchor by less than this share of its size.
_START_MARGIN = 0.1


class Row(NamedTuple):
    """How one class of subproblems is solved.

    Attributes:
        route: what is tried first.
        fallback: what is tried if the route fails, or if the check refuses all its answers.
        accuracy: the relative error that the check allows.
    """

    route: Route
    fallback: Route | None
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
    "norm and rows": Row(shrinkage.with_rows, None),
    "ball of norms": Row(shrinkage.ball, None),
    "spectraplex": Row(semidefinite.by_eigenvalues, conic.by_cvxpy),
    "spectraplex, other geometry": Row(semidefinite.by_eigenvalues, newton.quadratic_models),
    "cvxpy": Row(conic.by_cvxpy, None),
    "smooth": Row(newton.quadratic_models, exchange.tangents),
    "large callable": Row(gradient.proximal, exchange.tangents),
    "nested maxima": Row(exchange.smooth_pieces, exchange.tangents),
}


@np.errstate(all="ignore")
def minimise(subproblem: Subproblem, rough: bool = False) -> Answer:
    """The minimiser of the subproblem, from a formula or else checked.

    Args:
        subproblem: what to minimise.
        rough: if no answer passes the check, take the best feasible one, however large its `error`.

    Raises:
        EmptySetError: the region is proved to have no point in the geometry's domain.
        SubproblemError: no route found an answer, and the region is not known to be empty.
    """
    geometry = subproblem.geometry
    subproblem.region.check_bounds(subproblem.anchor)
    posed = subproblem
    # A quadratic, or a function of a norm, is defined everywhere. Any other g may have a smaller domain.
    if geometry.metric is None and geometry.radial is None:
        _require_bounds_meet_domain(subproblem)
        if geometry.semidefinite and not semidefinite.applies(subproblem):
            posed = subproblem.over(semidefinite.without_implied(subproblem))
    try:
        answer = _solve_here_or_moved(posed, rough)
    except SubproblemError:
        _require_point(subproblem)  # An empty set is often first seen as a failure.
        raise
    except EmptySetError:
        # A route's tangents carry the rounding of their functions, which can cut off all of a thin set.
        region = geometry.within(subproblem.region)
        if least_violation.search(region, subproblem.anchor, _solve) is Finding.HAS_POINT:
            raise SubproblemError("the set is too thin for its tangents to be of use") from None
        raise
    if not is_finite(answer.y):
        raise SubproblemError("the minimiser is not finite")
    return answer


def _solve_here_or_moved(subproblem: Subproblem, rough: bool) -> Answer:
    """The minimiser. If the routes fail beside entries that dwarf the rest, they try again without those."""
    try:
        return _solve(subproblem, rough)
    except SubproblemError:
        origin = large_entries(subproblem)
        if not origin.any():
            raise
    answer = _solve(translated(subproblem, origin), rough)
    return replace(answer, y=subproblem.region.clip(origin + answer.y))


def nearest(region: Region, x: Array) -> Array:
    """The projection of x on the region, in the plain 2-norm; but in Frobenius's for a spectraplex."""
    weights = np.ones(x.size)
    if region.cvxpy:
        # In that norm the projection is one eigendecomposition, and in any other it takes a conic solver.
        for at, _ in region.spectraplexes or ():
            weights[at] = triangle(order_of(at.stop - at.start)).counts
    return minimise(Subproblem(Metric(weights), region, x, np.zeros(x.size))).y


@np.errstate(all="ignore")
def is_proved_empty(region: Region, x: Array, may_project: bool) -> bool:
    """Whether the region can be proved to have no point, by `_require_point` from x."""
    try:
        region.check_bounds(x)
        _require_point(Subproblem(Metric(np.ones(x.size)), region, x, np.zeros(x.size)), may_project)
    except EmptySetError:
        return True
    except (SubproblemError, EvaluationError):
        return False
    return False


def _require_bounds_meet_domain(subproblem: Subproblem) -> None:
    """Raise `EmptySetError` if a bound keeps some coordinate out of the geometry's domain."""
    geometry = subproblem.geometry
    region = subproblem.region
    low, high = geometry.ends
    reaches_an_end = region.upper.min() <= low or region.lower.max() >= high
    # An end may itself belong to the domain, so ask the geometry about a point within the bounds.
    if not reaches_an_end or geometry.inside(region.clip(subproblem.anchor)):
        return
    entries = f"entries in ({low:g}, {high:g})"
    if low == 0 and high == np.inf:
        entries = "positive entries"
    raise EmptySetError(f"the set has no point with {entries}, as the generator needs")


def _require_point(subproblem: Subproblem, may_project: bool = True) -> None:
    """Raise `EmptySetError` if a ray, a least violation or a projection proves the region empty.

    Only the projection copes with kinks and cvxpy constraints, but it is slow where it fails.
    """
    region = subproblem.geometry.within(subproblem.region)
    x = subproblem.anchor
    polyhedra.require_point(region, x)
    finding = least_violation.search(region, x, _solve)
    if finding is Finding.EMPTY:
        raise EmptySetError("its constraints are inconsistent")
    if finding is Finding.UNDECIDED and may_project and not region.polyhedral:
        _solve(Subproblem(Metric(np.ones(x.size)), region, x, 0 * x, compiled=subproblem.compiled))


def classify(subproblem: Subproblem) -> str:
    """The subproblem's key in `TABLE`; or "other norms", which have to be rewritten first."""
    geometry = subproblem.geometry
    if not subproblem.terms and subproblem.region.polyhedral:
        return _classify_polyhedron(geometry, subproblem.region.size)
    if semidefinite.applies(subproblem):
        if geometry.metric is None:
            return "spectraplex, other geometry"
        return "spectraplex"
    if shrinkage.has_norms(subproblem):
        return shrinkage.classify(subproblem)
    if _has_nested_kinks(subproblem):
        return "nested maxima"
    key = _classify_without_smooth_terms(subproblem)
    if key is not None:
        return key
    if subproblem.region.size > MOST_DENSE_VARIABLES and _is_smooth_callable(subproblem):
        return "large callable"
    return "smooth"


def _classify_polyhedron(geometry: Geometry, n: int) -> str:
    """The key of a subproblem in n variables that has no terms, and only bounds and rows."""
    if geometry.metric is None:
        if geometry.explicit or n > _SMALL:
            return "polyhedron, other geometry"
        return "small polyhedron, implicit geometry"
    if n <= _SMALL:
        return "small polyhedron"
    if geometry.metric.ndim == 1:
        return "polyhedron, diagonal metric"
    return "polyhedron, full metric"


def _has_nested_kinks(subproblem: Subproblem) -> bool:
    """Whether a constraint has kinks, or a term has more than those of one finite maximum."""
    for _, term in subproblem.terms:
        if not term.is_piecewise_smooth:
            return True
    return any(constraint.has_kinks for constraint in subproblem.region.functions)


def _is_smooth_callable(subproblem: Subproblem) -> bool:
    """Whether the terms have no kinks, and the Hessian of one of them would have to come from differences."""
    terms = [term for _, term in subproblem.terms]
    return any(term.is_opaque for term in terms) and not any(term.has_kinks for term in terms)


def _classify_without_smooth_terms(subproblem: Subproblem) -> str | None:
    """The key of a subproblem whose terms are all polyhedral or in cvxpy, if a special route suits it."""
    for _, term in subproblem.terms:
        if not (term.is_polyhedral or term.uses_cvxpy):
            return None
    region = subproblem.region
    has_metric = subproblem.geometry.metric is not None
    if region.cvxpy or any(function.uses_cvxpy for function in subproblem.functions):
        if has_metric and not region.functions:
            return "cvxpy"
        return None
    if not region.functions:
        if has_metric:
            return "affine maxima"
        return "affine maxima, other geometry"
    if len(region.functions) == 1:
        return _classify_ball(subproblem)
    return None


def _classify_ball(subproblem: Subproblem) -> str | None:
    """The key of a subproblem with one curved constraint, if a search in one number solves it."""
    (constraint,) = subproblem.region.functions
    H = subproblem.geometry.metric
    if _is_centred_ball(subproblem):
        return "centred ball"
    if H is None:
        return None
    if isinstance(constraint, Quadratic) and constraint.Q is not None:
        return "ellipsoid"
    if subproblem.terms:
        return None
    if (
        isinstance(constraint, NormExcess)
        and H.ndim == 1
        and constraint.space.separable_power not in (None, 2)
    ):
        return "ball of a p-norm"
    if isinstance(constraint, HullExcess) and constraint.space.is_hilbert:
        return "hull"
    return None


def _is_centred_ball(subproblem: Subproblem) -> bool:
    """Whether the one curved constraint is a ball about 0 in the geometry's own norm, and best seen so."""
    (constraint,) = subproblem.region.functions
    if subproblem.terms or not isinstance(constraint, SquareExcess | NormExcess):
        return False
    if isinstance(constraint, SquareExcess):
        # A ball of a Hilbert space counts as an ellipsoid, unless the metric is full and there are no rows.
        H = subproblem.geometry.metric
        if H is None or H.ndim != 2 or subproblem.region.row_count:
            return False
    return constraint.space == subproblem.geometry.radial and not constraint.center.any()


def _solve(subproblem: Subproblem, rough: bool = False) -> Answer:
    """The minimiser, by a formula if there is one and else by the table. Routes get this as their solver."""
    watch_clock()
    if subproblem.terms:
        subproblem = _absorbed(subproblem)
    answer = closed_forms.solution(subproblem)
    if answer is not None:
        return answer
    has_functions = subproblem.terms or subproblem.region.functions
    if has_functions and shrinkage.has_norms(subproblem):
        return _solve_with_norms(subproblem, rough)
    return _solve_by_row(subproblem, TABLE[classify(subproblem)], rough)


def _solve_by_row(subproblem: Subproblem, row: Row, rough: bool) -> Answer:
    """The first answer of the row's route, or else of its fallback, that passes the check."""
    trial = _Trial(row.accuracy, quick_check=row.route is polyhedra.by_daqp and not rough)
    answer = trial.first_accepted(row.route, subproblem)
    if answer is None and row.fallback is not None:
        if trial.last is not None and _is_good_start(subproblem, trial.last.y):
            subproblem = replace(subproblem, start=trial.last.y)
        answer = trial.first_accepted(row.fallback, subproblem)
    if answer is not None:
        return answer
    if rough and trial.best is not None:
        return trial.best
    if trial.failure is not None:
        raise trial.failure
    raise SubproblemError("no answer to the subproblem passed its check")


class _Trial:
    """Puts the answers of routes to the check, and remembers what it refused.

    Attributes:
        accuracy: the relative error that an answer may have.
        quick_check: whether to try `is_plainly_right` before the full check.
        last: the answer that was refused last.
        best: the feasible refused answer with the least error.
        least_error: the relative error of that answer.
        failure: the error to report if no route succeeds.
    """

    def __init__(self, accuracy: float, quick_check: bool) -> None:
        self.accuracy = accuracy
        self.quick_check = quick_check
        self.last: Answer | None = None
        self.best: Answer | None = None
        self.least_error = np.inf
        self.failure: SubproblemError | EvaluationError | None = None

    def first_accepted(self, route: Route, subproblem: Subproblem) -> Answer | None:
        """The route's first answer that passes, or None if the route fails or runs out of answers.

        An answer that is accurate only beside its largest entries is held back, in case a better one follows.
        """
        reserve = None
        try:
            for answer in route(subproblem, _solve):
                self.last = answer
                if self.quick_check and is_plainly_right(subproblem, answer, self.accuracy):
                    return answer
                error = check(subproblem, answer)
                if error <= self.accuracy:
                    if answer.entry_error <= self.accuracy:
                        return answer
                    if reserve is None or answer.entry_error < reserve.entry_error:
                        reserve = answer
                elif error < self.least_error:
                    self.best = answer
                    self.least_error = error
        except (SubproblemError, EvaluationError) as failure:
            # An error in the user's own function says more than any later failure of a route.
            if not isinstance(self.failure, EvaluationError):
                self.failure = failure
        return reserve


def _is_good_start(subproblem: Subproblem, y: Array) -> bool:
    """Whether a refused answer is about as near to the region as the anchor is."""
    if not is_finite(y):
        return False
    region = subproblem.region.without_cvxpy()
    return region.violation(y) < region.violation(subproblem.anchor) + _START_MARGIN * norm_inf(y)


def _solve_with_norms(subproblem: Subproblem, rough: bool) -> Answer:
    """The minimiser of a subproblem with sums of norms, by the cheapest of four means that succeeds.

    The last two rewrite the norms, and their answers are checked in the rewritten form.
    """
    answer = shrinkage.solution(subproblem)
    if answer is not None:
        return answer
    row = TABLE.get(classify(subproblem))
    if row is not None:
        # The rewritten forms below take the place of the row's fallback.
        with suppress(SubproblemError):
            return _solve_by_row(subproblem, row._replace(fallback=None), rough=False)
    if shrinkage.can_open(subproblem):
        with suppress(SubproblemError):
            in_pieces = shrinkage.rewritten(subproblem, conic=False)
            return shrinkage.restored(subproblem, _solve(in_pieces))
    in_cvxpy = shrinkage.rewritten(subproblem, conic=True)
    return shrinkage.restored(subproblem, _solve(in_cvxpy, rough))


def _absorbed(subproblem: Subproblem) -> Subproblem:
    """The same subproblem, with affine terms in the slope and, if there is a metric, quadratics in it."""
    geometry = subproblem.geometry
    slope = subproblem.slope
    other_terms = []
    for weight, term in subproblem.terms:
        if isinstance(term, Quadratic) and (term.Q is None or geometry.metric is not None):
            # A quadratic is its tangent at the anchor, plus the Bregman distance of its own Hessian.
            slope = slope + weight * term.partials(subproblem.anchor)
            if term.Q is not None:
                geometry = Metric(add(geometry.metric, weight * term.Q))
        elif weight < 0 and term.has_kinks:
            raise SubproblemError("the subproblem is not convex")
        else:
            other_terms.append((weight, term))
    return Subproblem(
        geometry,
        subproblem.region,
        subproblem.anchor,
        slope,
        other_terms,
        subproblem.compiled,
        subproblem.start,
    )
