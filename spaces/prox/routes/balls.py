"""One ball, ellipsoid or hull among linear constraints: a root search in one number.

To minimise F(y) under h(y) <= 0, the routes minimise the blend

    t F(y) + (1 - t) c h(y),    0 < t <= 1,

over the other constraints alone. That is the Lagrangian with the multiplier (1 - t) c / t, where the constant
c balances the sizes of the two parts. The value of h at the blend's minimiser rises with t. So the answer
belongs to t = 1 if that meets the constraint, and else to the root.

The subproblem is to minimise slope @ y + D(y, anchor), plus any `terms`, over its `region`. D is the Bregman
distance of the function g, called the `geometry`. If g is quadratic, its Hessian is called the `metric`.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from typing import TypeAlias

import numpy as np

from spaces.backends import daqp
from spaces.numerics.allowances import ROUNDING
from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, SubproblemError
from spaces.numerics.matrices import add, norm2, norm_inf, times, to_dense
from spaces.numerics.roots import monotone_root
from spaces.prox.geometry import Metric
from spaces.prox.penalised import Penalised
from spaces.prox.routes.polyhedra import require_point, step_limits
from spaces.prox.subproblem import Answer, Proposals, Solver, Subproblem
from spaces.sets.functions import Function, Quadratic
from spaces.sets.gauges import HullExcess, NormExcess, ball_region
from spaces.sets.region import Region

Blend: TypeAlias = Callable[[float], Subproblem]
"""Takes t in (0, 1] to the subproblem for t objective + (1 - t) a multiple of the constraint."""

# Lower ends for t, which are tried in turn. t is tiny where the anchor is far or the set is thin.
_BRACKETS = (0.5, 1e-3, 1e-9, 1e-30)
# Unless the constraint's Hessian is definite, the blend is singular in floating point for a tinier t.
_SEMIDEFINITE_BRACKETS = (0.5, 1e-3, 1e-9, 1e-11)
_ROOT_ROUNDING = (
    4e-16  # A root search stops at a value this small beside its terms: two units in the last place.
)
_KEPT_ANSWERS = 3  # A root search ends at one of its last points. No more are kept, since they may be large.

_MOST_GUESSED_VARIABLES = 30  # Up to this many, a bare call of DAQP costs far less than a checked one.
_LEAST_GUESSED_SQUARE = 1e-6  # Of t. The bare calls are not scaled, so a smaller t is left to checked ones.
_GUESS_TOLERANCE = 1e-14  # The excess that a row may have in a bare call, relative to the anchor.

_APEX = 1e-9  # A section of a hull this near to its apex is taken for the apex.
_SECTION_TOLERANCE = 1e-15  # The best section is found to the rounding of the axis, which has length one.


def ellipsoid(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose answers for a quadratic geometry and one quadratic constraint, which blend into a quadratic."""
    H = subproblem.geometry.metric
    x = subproblem.anchor
    (h,) = subproblem.region.functions
    assert H is not None and isinstance(h, Quadratic) and h.Q is not None
    Q = h.Q
    other_constraints = subproblem.region.without_functions()
    normal = h.partials(x)

    # The constant c gives the two Hessians about the same size.
    ones = np.ones(x.size)
    balance = norm2(times(abs(H), ones))
    constraint_size = norm2(times(abs(Q), ones))
    if constraint_size != 0:
        balance /= constraint_size

    def blend(t: float) -> Subproblem:
        constraint_weight = (1 - t) * balance
        metric = Metric(add(t * H, constraint_weight * Q))
        slope = t * subproblem.slope + constraint_weight * normal
        terms = [(t * weight, term) for weight, term in subproblem.terms]
        return Subproblem(metric, other_constraints, x, slope, terms)

    if x.size <= _MOST_GUESSED_VARIABLES and not subproblem.terms:
        with suppress(SubproblemError):
            t = _guess(subproblem, h, balance)
            found = solve(blend(t))
            # The guess came from other arithmetic than this answer, so it is allowed more rounding.
            excess = _excess(h, found.y, ROUNDING)
            is_slack = t == 1 and excess < 0
            if excess == 0 or is_slack:
                yield _unblended(found, t, (1 - t) * balance / t)

    brackets = _SEMIDEFINITE_BRACKETS
    if Q.ndim == 1 and Q.min() > 0:
        brackets = _BRACKETS
    t, found = _search(h, blend, solve, brackets)
    yield _unblended(found, t, (1 - t) * balance / t)


def _guess(subproblem: Subproblem, h: Quadratic, balance: float) -> float:
    """The t at which an ellipsoid's constraint is just met, by unchecked calls of DAQP."""
    x = subproblem.anchor
    limits = step_limits(subproblem.region, x)
    tol = _GUESS_TOLERANCE * norm_inf(x)
    # DAQP's tolerances are absolute, so the objective is scaled to a Hessian of size one.
    H = to_dense(subproblem.geometry.metric)
    unit = norm_inf(H)
    H = H / unit
    slope = subproblem.slope / unit

    # In the step d from the anchor, the constraint is level + normal @ d + d @ Q @ d / 2.
    Q = to_dense(h.Q)
    normal = h.partials(x)
    level = h.value(x)
    noise = _ROOT_ROUNDING * float(np.abs(normal) @ np.abs(x))

    def excess(t_squared: float) -> float:
        t = t_squared**0.5
        constraint_weight = (1 - t) * balance / unit
        d = daqp.solve(
            t * H + constraint_weight * Q, t * slope + constraint_weight * normal, limits, tol
        ).point
        if d is None:
            return np.nan  # The root search then raises SubproblemError.
        value = level + float(d @ (normal + Q @ d / 2))
        if abs(value) <= noise:
            return 0.0
        return value

    return monotone_root(excess, _LEAST_GUESSED_SQUARE) ** 0.5


def centred_ball(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose the answer for a ball about 0 in the norm of which the geometry g is a function.

    The ball is then a sublevel set of g itself, so its multiplier only shrinks the dual point.
    """
    geometry = subproblem.geometry
    other_constraints = subproblem.region.without_functions()
    # Up to a constant, the objective is g(y) + slope @ y, and g(y) is the distance from the origin.
    slope = subproblem.slope - geometry.partials(subproblem.anchor)
    origin = np.zeros(other_constraints.size)

    def blend(t: float) -> Subproblem:
        return Subproblem(geometry, other_constraints, origin, t * slope)

    yield _by_blending(subproblem, blend, solve)


def power_ball(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose the answer for a diagonal metric and one ball of a p-norm.

    The blend holds the p-th power of the norm, in which the coordinates separate.
    """
    H = subproblem.geometry.metric
    x = subproblem.anchor
    (ball,) = subproblem.region.functions
    assert H is not None and isinstance(ball, NormExcess)
    other_constraints = subproblem.region.without_functions()
    # The blend is anchored at the centre. The power has no slope there, so nothing cancels.
    slope_at_center = subproblem.slope + H * (ball.center - x)
    gradient_scale = max(norm2(subproblem.slope), norm2(H * (x - ball.center)), H.min() * ball.radius)

    def blend(t: float) -> Subproblem:
        geometry = Penalised(t * H, ball, (1 - t) * gradient_scale)
        return Subproblem(geometry, other_constraints, ball.center, t * slope_at_center)

    yield _by_blending(subproblem, blend, solve)


def hull(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose the answer for the hull of a point and a ball.

    The hull is a union of balls, its sections. Here t is the share of the way from the apex along the axis,
    and the search is for the section that holds the best point.
    """
    (h,) = subproblem.region.functions
    assert isinstance(h, HullExcess)
    other_constraints = subproblem.region.without_functions()

    @lru_cache(maxsize=_KEPT_ANSWERS)
    def best_in_section(t: float) -> Answer:
        section = h.section(t)
        ball = ball_region(h.space, section.center, section.radius)
        return solve(subproblem.over(other_constraints.meet(ball)))

    def drift(t: float) -> float:
        # Times the ball's multiplier, this is the derivative in t of the least objective on the section.
        return h.drift(t, best_in_section(t).y)

    # Some of the balls miss the other constraints, which says nothing of the hull.
    with suppress(EmptySetError):
        t = monotone_root(drift, _APEX, 1.0, _SECTION_TOLERANCE)
        answer = best_in_section(t)
        # The ball's function is half a square, whose slope is the section's radius times that of the hull's.
        answer.multipliers[-1] *= t * h.radius
        yield answer


def _by_blending(subproblem: Subproblem, blend: Blend, solve: Solver) -> Answer:
    """The answer, for a blend that holds some increasing function of the constraint in place of it."""
    (h,) = subproblem.region.functions
    without_ball = subproblem.over(subproblem.region.without_functions())

    def blend_or_objective(t: float) -> Subproblem:
        if t == 1:
            return without_ball
        return blend(t)

    t, found = _search(h, blend_or_objective, solve, _BRACKETS)
    if t == 1:
        return _unblended(found, t, 0.0)
    # No formula in t gives the multiplier, so read it off what the blend adds to the gradient.
    normal = blend(t).gradient(found.y) / t - subproblem.gradient(found.y)
    return _unblended(found, t, h.multiplier(found.y, normal))


def _unblended(found: Answer, t: float, multiplier: float) -> Answer:
    """The answer to the blend at t as one to the subproblem, where the ball has this multiplier."""
    return replace(found, multipliers=np.append(found.multipliers / t, multiplier))


def _excess(h: Function, y: Array, rounding: float) -> float:
    """h(y), or 0 if a relative change of y by `rounding` could account for it."""
    value = h.value(y)
    if abs(value) <= rounding * float(np.abs(h.partials(y)) @ np.abs(y)):
        return 0.0
    return value


def _search(h: Function, blend: Blend, solve: Solver, brackets: tuple[float, ...]) -> tuple[float, Answer]:
    """The greatest t at which the blend's minimiser meets h(y) <= 0, and that minimiser.

    `brackets` are the lower ends to try for t. If even the last is too large, it is returned with its
    infeasible minimiser, unless the region can be proved empty.
    """

    @lru_cache(maxsize=_KEPT_ANSWERS)
    def minimiser(t: float) -> Answer:
        return solve(blend(t))

    # The search is in t^2, since on one face of the other constraints a ball's excess is affine in that.
    @cache
    def excess(t_squared: float) -> float:
        return _excess(h, minimiser(t_squared**0.5).y, _ROOT_ROUNDING)

    high_squared = 1.0
    if not excess(high_squared) > 0:  # NaN also ends here, and the check refuses that answer.
        return 1.0, minimiser(1.0)
    for low in brackets:
        if excess(low**2) <= 0:
            t = monotone_root(excess, low**2, high_squared) ** 0.5
            return t, minimiser(t)
        high_squared = low**2

    t = high_squared**0.5
    if excess(high_squared) > 0:
        # t is so small that y minimises h itself, whose tangent there shows whether the set is empty.
        y = minimiser(t).y
        other_constraints = blend(1.0).region
        require_point(other_constraints.meet(Region.sublevel(y.size, h.tangent(y))), y)
    return t, minimiser(t)
