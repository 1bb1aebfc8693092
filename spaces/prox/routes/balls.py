"""One ball, ellipsoid or hull among linear constraints: a root search in one number."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from spaces.backends import daqp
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

_BRACKETS = (0.5, 1e-3, 1e-9, 1e-30)  # Of t, in turn. It is tiny where the anchor is far or the set is thin.
_APEX = 1e-9  # A section of a hull this near to its apex is taken for the apex.
_TINY = 30  # Up to this many variables, a bare call of DAQP costs far less than a checked one.

Blend = Callable[[float], Subproblem]
"""Takes t in (0, 1] to the subproblem for t objective + (1 - t) a multiple of the constraint."""


def ellipsoid(subproblem: Subproblem, solve: Solver) -> Proposals:
    """A quadratic generator and one quadratic constraint, which blend into a quadratic."""
    H, x, (h,) = subproblem.geometry.metric, subproblem.anchor, subproblem.region.functions
    assert H is not None and isinstance(h, Quadratic) and h.Q is not None
    rest, normal, ones, Q = subproblem.region.without_functions(), h.partials(x), np.ones(x.size), h.Q
    balance = norm2(times(abs(H), ones)) / (norm2(times(abs(Q), ones)) or 1.0)

    def blend(t: float) -> Subproblem:
        s, terms = (1 - t) * balance, [(t * w, term) for w, term in subproblem.terms]
        return Subproblem(Metric(add(t * H, s * Q)), rest, x, t * subproblem.slope + s * normal, terms)

    def answer(t: float, found: Answer) -> Answer:
        return _unblended(found, t, (1 - t) * balance / t)

    if x.size <= _TINY and not subproblem.terms:
        with suppress(SubproblemError):
            t = _guess(subproblem, h, to_dense(H), balance)
            found = solve(blend(t))
            if not (excess := _excess(h, found.y, 4e-15)) or (t == 1 and excess < 0):
                yield answer(t, found)
    definite = Q.ndim == 1 and Q.min() > 0  # Else the blend is singular for a tiny t.
    yield answer(*_search(h, blend, solve, _BRACKETS if definite else (*_BRACKETS[:-1], 1e-11)))


def _guess(subproblem: Subproblem, h: Quadratic, H: Array, balance: float) -> float:
    """The t at which the constraint is just met, by unchecked calls of DAQP."""
    x, region, unit = subproblem.anchor, subproblem.region, norm_inf(H)
    limits, tol = step_limits(region, x), 1e-14 * norm_inf(x)
    H, slope, Q, normal = H / unit, subproblem.slope / unit, to_dense(h.Q), h.partials(x)
    level, noise = h.value(x), 4e-16 * float(np.abs(normal) @ np.abs(x))

    def excess(square: float) -> float:
        t = square**0.5
        s = (1 - t) * balance / unit
        d = daqp.solve(t * H + s * Q, t * slope + s * normal, limits, tol).point
        value = np.nan if d is None else level + float(d @ (normal + Q @ d / 2))
        return 0.0 if abs(value) <= noise else value

    return monotone_root(excess, 1e-6) ** 0.5


def centred_ball(subproblem: Subproblem, solve: Solver) -> Proposals:
    """A ball about 0 in the generator's own norm: its multiplier only shrinks the dual point."""
    geometry, rest = subproblem.geometry, subproblem.region.without_functions()
    slope, origin = subproblem.slope - geometry.partials(subproblem.anchor), np.zeros(rest.size)
    yield _by_blending(subproblem, lambda t: Subproblem(geometry, rest, origin, t * slope), solve)


def power_ball(subproblem: Subproblem, solve: Solver) -> Proposals:
    """A diagonal metric and one ball of a p-norm: with its multiplier, the coordinates separate."""
    H, x, (ball,) = subproblem.geometry.metric, subproblem.anchor, subproblem.region.functions
    assert H is not None and isinstance(ball, NormExcess)
    rest, slope = subproblem.region.without_functions(), subproblem.slope + H * (ball.center - x)
    force = max(norm2(subproblem.slope), norm2(H * (x - ball.center)), H.min() * ball.radius)

    def blend(t: float) -> Subproblem:  # From the centre, where the power has no slope, nothing cancels.
        return Subproblem(Penalised(t * H, ball, (1 - t) * force), rest, ball.center, t * slope)

    yield _by_blending(subproblem, blend, solve)


def hull(subproblem: Subproblem, solve: Solver) -> Proposals:
    """A hull is a union of balls: search along its axis for the one that holds the best point."""
    (h,), rest = subproblem.region.functions, subproblem.region.without_functions()
    assert isinstance(h, HullExcess)

    @lru_cache(maxsize=3)
    def found(t: float) -> Answer:
        ball = h.section(t)
        return solve(subproblem.over(rest.meet(ball_region(h.space, ball.center, ball.radius))))

    with suppress(
        EmptySetError
    ):  # Some of the balls miss the other constraints, which says nothing of the hull.
        t = monotone_root(lambda t: h.drift(t, found(t).y), _APEX, 1.0, 1e-15)
        found(t).multipliers[-1] *= t * h.radius  # The ball's function is half a square.
        yield found(t)


def _by_blending(subproblem: Subproblem, blend: Blend, solve: Solver) -> Answer:
    (h,), unblended = subproblem.region.functions, subproblem.over(subproblem.region.without_functions())
    t, found = _search(h, lambda t: unblended if t == 1 else blend(t), solve, _BRACKETS)
    if t == 1:
        return _unblended(found, t, 0.0)
    return _unblended(
        found, t, h.multiplier(found.y, blend(t).gradient(found.y) / t - subproblem.gradient(found.y))
    )


def _unblended(found: Answer, t: float, multiplier: float) -> Answer:
    return replace(found, multipliers=np.append(found.multipliers / t, multiplier))


def _excess(h: Function, y: Array, rounding: float = 4e-16) -> float:
    value = h.value(y)
    return 0.0 if abs(value) <= rounding * float(np.abs(h.partials(y)) @ np.abs(y)) else value


def _search(h: Function, blend: Blend, solve: Solver, brackets: tuple[float, ...]) -> tuple[float, Answer]:
    """The greatest t whose minimiser meets the constraint, and that minimiser."""

    @lru_cache(maxsize=3)  # No more, since the points may be large.
    def found(t: float) -> Answer:
        return solve(blend(t))

    @cache
    def excess(square: float) -> float:  # On one face of the other constraints, a ball's is affine in t^2.
        return _excess(h, found(square**0.5).y)

    high = 1.0
    for low in brackets if excess(high) > 0 else ():
        if excess(low**2) <= 0:
            high = monotone_root(excess, low**2, high)
            break
        high = low**2
    else:
        if excess(high) > 0:  # Then y minimises the function, whose tangent there shows if the set is empty.
            y, rest = found(high**0.5).y, blend(1.0).region
            require_point(rest.meet(Region.sublevel(y.size, h.tangent(y))), y)
    return high**0.5, found(high**0.5)
