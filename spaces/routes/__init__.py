"""Minimising a convex function plus a Bregman distance over a set, by the cheapest route that fits.

A route returns None if the program is not of its kind, and raises `SubproblemError` if it fails; the next
one is then tried. Routes that reduce a program to simpler ones hand those back to `_solve`.
"""

from dataclasses import replace

import numpy as np

from spaces.clock import watch_clock
from spaces.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.functions import Quadratic, combine
from spaces.geometry import Metric
from spaces.matrices import add, is_finite, largest
from spaces.routes import balls, conic, dense, direct, dual, exchange, gradient, lifting, modelled, newton
from spaces.routes.program import Program, Solution, total

__all__ = ["Program", "Solution", "minimise"]

_PLAIN = (
    direct.at_rest,
    direct.closed_form,
    dense.small,
    dual.few_rows,
    dense.medium,
    conic.clarabel,
    newton.from_anchor,
)
_GENERAL = (
    direct.at_rest,
    balls.closed_form,
    balls.inactive,
    balls.hull,
    balls.centred,
    balls.one_ellipsoid,
    balls.one_lp_ball,
    lifting.epigraph,
    modelled.cvxpy_model,
    exchange.kinks,
    exchange.known_kinks,
    newton.from_anchor,
    gradient.proximal,
    balls.few_ellipsoids,
    newton.from_scipy,
    conic.clarabel,
    exchange.last_resort,
)


def minimise(program: Program) -> Solution:
    """The solution. Raises `EmptySetError` if the region is empty, and `SubproblemError` on failure."""
    region = program.region
    region.check_bounds(program.anchor)
    if program.geometry.positive and region.upper.min() <= 0:
        raise EmptySetError("the set has no point with positive entries, as the generator needs")
    with np.errstate(all="ignore"):
        try:
            solution = _solve(program)
        except SubproblemError:  # An empty set is often first seen as a failure; the plainest program tells.
            ones = np.ones(region.size)
            if program.geometry.positive:
                region = region.meet(region.box(region.size, 0 * ones, np.inf * ones))
            _solve(Program(Metric(ones), region, program.anchor, 0 * ones))
            raise
    if not is_finite(solution.y):
        raise SubproblemError("the minimiser is not finite")
    return solution


def _solve(program: Program) -> Solution:
    watch_clock()
    if program.function is not None:
        program = _absorbed(program)
    failure: Exception = SubproblemError("no route applies to this subproblem")
    for route in _PLAIN if program.plain else _GENERAL:
        try:
            if (solution := route(program, _solve)) is not None:
                return solution
        except EmptySetError as error:
            # With the anchor almost inside, the set may only be too thin for this route.
            region, x = program.region, program.anchor
            if not region.functions or (outside := region.violation(x)) > 1e-9 * max(largest(x), 1.0):
                raise
            failure = error if outside else failure
        except (SubproblemError, EvaluationError) as error:
            failure = failure if isinstance(failure, EvaluationError | EmptySetError) else error
    raise failure


def _absorbed(program: Program) -> Program:
    """The same program, with affine terms in the slope and, where it can be, quadratic ones in the metric."""
    assert program.function is not None
    geometry, slope, others = program.geometry, program.slope, []
    if not isinstance(program.function, Quadratic):
        program = replace(program, function=combine([program.function], [1.0]))
    for w, term in program.terms:
        if isinstance(term, Quadratic) and (term.Q is None or geometry.metric is not None):
            slope = slope + w * term.partials(program.anchor)
            geometry = geometry if term.Q is None else Metric(add(geometry.metric, w * term.Q))
        else:
            others.append((w, term))
    return Program(
        geometry, program.region, program.anchor, slope, total(others), program.memory, program.start
    )
