"""Balls, ellipsoids and hulls: closed forms, or a root search in one multiplier."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache

import daqp
import numpy as np

from spaces.arrays import Array
from spaces.errors import EmptySetError, SubproblemError
from spaces.functions import CvxpyFunction, Function, Quadratic
from spaces.gauges import HullExcess, NormExcess, ball_region, crossing
from spaces.geometry import Metric
from spaces.matrices import add, largest, length, times, to_dense
from spaces.penalised import Penalised
from spaces.routes.dense import step_limits
from spaces.routes.lifting import is_polyhedral
from spaces.routes.program import Program, Solution, Solver, total


def closed_form(program: Program, solve: Solver) -> Solution | None:
    """One ball or hull and nothing else, in the Hilbert space of the generator."""
    geometry, region, space = program.geometry, program.region, program.geometry.radial
    if space is None or geometry.metric is None or program.function or len(region.functions) != 1:
        return None
    if region.bounded or region.row_count or region.cvxpy:
        return None
    h = region.functions[0]
    y = solve(program.over(replace(region, functions=()))).y
    if isinstance(h, HullExcess) and h.space == space:
        ball = h.nearest(y)
    elif isinstance(h, Quadratic) and h.Q is space.gram and h.r < 0 and not h.c.any():
        ball = NormExcess(space, h.center, np.sqrt(-2 * h.r))
    else:
        return None
    if (reach := space.norm(y - ball.center)) > ball.radius:
        y = ball.center + (y - ball.center) * (ball.radius / reach)
    return Solution(y, region.b)


def inactive(program: Program, solve: Solver) -> Solution | None:
    """The solution without the region's functions, if it meets them all."""
    functions = program.region.functions
    if not functions or (len(functions) == 1 and _has_root_search(program)):
        return None
    relaxed = solve(program.over(replace(program.region, functions=())))
    return relaxed if all(h.value(relaxed.y) <= 0 for h in functions) else None


def _has_root_search(program: Program) -> bool:
    h, geometry = program.region.functions[0], program.geometry
    if isinstance(h, NormExcess):
        return not program.function and h.space == geometry.radial and not h.center.any()
    flat = all(is_polyhedral(term) or isinstance(term, CvxpyFunction) for _, term in program.terms)
    return isinstance(h, Quadratic) and geometry.metric is not None and flat


def hull(program: Program, solve: Solver) -> Solution | None:
    """A hull is a union of balls: search along its axis for the one that holds the best point."""
    region = program.region
    if len(region.functions) != 1 or not isinstance(h := region.functions[0], HullExcess):
        return None
    if program.geometry.metric is None or program.function or not h.space.is_hilbert:
        return None
    rest = replace(region, functions=())

    @lru_cache(maxsize=3)
    def found(t: float) -> Solution:
        ball = h.section(t)
        return solve(program.over(rest.meet(ball_region(h.space, ball.center, ball.radius))))

    try:
        t = crossing(lambda t: h.drift(t, found(t).y), 1e-9, 1.0, 1e-15)
        return found(t if t > 1e-9 else 0.0)
    except EmptySetError:  # Some of the balls miss the other constraints, which says nothing of the hull.
        return None


def centred(program: Program, solve: Solver) -> Solution | None:
    """A ball about 0 in the generator's own norm: its multiplier only shrinks the dual point."""
    region, geometry = program.region, program.geometry
    if len(region.functions) != 1 or not isinstance(region.functions[0], NormExcess):
        return None
    if not _has_root_search(program):
        return None
    rest, origin = replace(region, functions=()), np.zeros(region.size)
    slope = program.slope - geometry.partials(program.anchor)

    def blended(t: float) -> Program:
        return (
            program.over(rest) if t == 1 else Program(geometry, rest, origin, t * slope, None, program.memory)
        )

    return _root_search(region.functions[0], blended, solve, 0.0)


def one_lp_ball(program: Program, solve: Solver) -> Solution | None:
    """A diagonal metric and one ball of a p-norm: with its multiplier, the coordinates separate."""
    H, x, region = program.geometry.metric, program.anchor, program.region
    if H is None or H.ndim > 1 or program.function or region.cvxpy or len(region.functions) != 1:
        return None
    if not isinstance(ball := region.functions[0], NormExcess) or ball.space.gram.ndim > 1:
        return None
    rest, p = replace(region, functions=()), ball.space.p
    force = max(length(program.slope), length(H * (x - ball.center)), H.min() * ball.radius)
    b = ball.space.gram * (force / ball.space.gram.max() / np.float64(ball.radius) ** (p - 1))
    if not 0 < b.min() <= b.max() < np.inf:
        return None

    def blended(t: float) -> Program:
        if t == 1:
            return program.over(rest)
        geometry = Penalised(t * H, (1 - t) * b, p, ball.center)
        # From the centre, where the power has no slope, nothing cancels.
        return Program(geometry, rest, ball.center, t * (program.slope + H * (ball.center - x)))

    return _root_search(ball, blended, solve, 1e-30)


def one_ellipsoid(program: Program, solve: Solver) -> Solution | None:
    """A quadratic generator and one quadratic constraint, where each blended program is a cheap one."""
    cheap = len(program.region.functions) == 1 and _has_root_search(program)
    return _ellipsoid(program, solve) if cheap else None


def few_ellipsoids(program: Program, solve: Solver) -> Solution | None:
    """Nested root searches, which need no interior point."""
    return _ellipsoid(program, solve) if 1 <= len(program.region.functions) <= 3 else None


def _ellipsoid(program: Program, solve: Solver) -> Solution | None:
    """Minimise t objective + (1 - t) constraint, with t such that the constraint is just met."""
    H, x, (h, *others) = program.geometry.metric, program.anchor, program.region.functions
    if H is None or not isinstance(h, Quadratic) or h.Q is None:
        return None
    rest, pull = replace(program.region, functions=tuple(others)), h.partials(x)
    ones, Q = np.ones(x.size), h.Q
    balance = length(times(abs(H), ones)) / (length(times(abs(h.Q), ones)) or 1.0)

    def blended(t: float) -> Program:
        s = (1 - t) * balance
        function = total([(t * w, term) for w, term in program.terms])
        return Program(
            Metric(add(t * H, s * Q)), rest, x, t * program.slope + s * pull, function, program.memory
        )

    if x.size <= 30 and not (others or program.function or rest.cvxpy):
        with suppress(SubproblemError):
            t = _guess(program, h, to_dense(H), balance)
            solution = solve(blended(t))
            if not (excess := _excess(h, solution.y, 4e-15)) or (t == 1 and excess < 0):
                solution.multipliers = solution.multipliers / t
                return solution
    return _root_search(h, blended, solve, 1e-30 if h.Q.ndim == 1 and h.Q.min() > 0 else 1e-11)


def _guess(program: Program, h: Quadratic, H: Array, balance: float) -> float:
    """That t by bare calls of DAQP, which at this size cost far less than a scaled and checked one."""
    x, unit = program.anchor, largest(H)
    limits, tol = step_limits(program.region, x), 1e-14 * largest(x)
    H, slope, Q, pull = H / unit, program.slope / unit, to_dense(h.Q), h.partials(x)
    level, noise = h.value(x), 4e-16 * float(np.abs(pull) @ np.abs(x))

    def excess(square: float) -> float:
        t = square**0.5
        s = (1 - t) * balance / unit
        d, _, flag, _ = daqp.solve(t * H + s * Q, t * slope + s * pull, *limits, primal_tol=tol)
        value = level + float(d @ (pull + Q @ d / 2)) if flag == 1 else np.nan
        return 0.0 if abs(value) <= noise else value

    return crossing(excess, 1e-6) ** 0.5


def _excess(h: Function, y: Array, rounding: float = 4e-16) -> float:
    value = h.value(y)
    return 0.0 if abs(value) <= rounding * float(np.abs(h.partials(y)) @ np.abs(y)) else value


def _root_search(h: Function, blended: Callable[[float], Program], solve: Solver, least: float) -> Solution:
    @lru_cache(maxsize=3)  # No more, since the points may be large.
    def found(t: float) -> Solution:
        return solve(blended(t))

    @cache
    def excess(t: float) -> float:
        return _excess(h, found(t).y)

    low = 0.5 if excess(1.0) <= 0 or excess(0.5) <= 0 else least
    # On one face of the other constraints, a ball's excess is affine in the square of t.
    t = max(crossing(lambda s: excess(s**0.5), low**2, 1.0 if low == 0.5 else 0.25) ** 0.5, least)
    value, solution = excess(t), found(t)
    if t <= 1.01 * least and value > 0:
        size = np.abs(solution.y) + 1e-4 * length(found(1.0).y - solution.y)
        if value > 1e-10 * float(np.abs(h.partials(solution.y)) @ size):
            raise EmptySetError("a ball or ellipsoid misses the rest of its constraints")
    solution.multipliers = solution.multipliers / max(t, 1e-30)
    return solution
