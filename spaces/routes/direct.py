"""Closed forms: a box, or a product of simplices."""

import numpy as np

from spaces.routes.program import Program, Solution, Solver


def at_rest(program: Program, solve: Solver) -> Solution | None:
    """The anchor, where nothing moves it. Only before a costly route is that worth the test."""
    region, x = program.region, program.anchor
    costly = program.geometry.metric is None or region.cvxpy
    if not costly or program.function or program.slope.any() or region.violation(x):
        return None
    return Solution(x.copy(), np.zeros(region.b.size))


def closed_form(program: Program, solve: Solver) -> Solution | None:
    """The minimiser within bounds alone or on simplices."""
    geometry, region, x, slope = program.geometry, program.region, program.anchor, program.slope
    if not region.row_count:
        respond = geometry.responder(x, region)
        return None if respond is None else Solution(respond(slope), region.b)
    if region.b.size or (factors := region.simplices) is None:
        return None
    y = np.empty(x.size)
    for at, total in factors:
        if (part := geometry.on_simplex(x, slope, at, total)) is None:
            return None
        y[at] = part
    return Solution(y, region.b)
