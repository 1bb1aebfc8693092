"""A smooth function of many variables: proximal gradient steps in the subproblem's own geometry."""

from dataclasses import replace

from spaces.numerics.differences import value_or_nan
from spaces.numerics.matrices import norm_inf
from spaces.prox.subproblem import Answer, Proposals, Solver, Subproblem
from spaces.sets.functions import sum_of


def proximal(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Replace the terms by their tangent plus L times the distance; L follows the curvature met."""
    function, geometry = sum_of(subproblem.terms), subproblem.geometry
    y, L, last = subproblem.anchor, 1.0, float("inf")
    slope = function.partials(y)
    for _ in range(2000):
        model = replace(subproblem, anchor=y, slope=(slope + subproblem.gradient(y)) / (1 + L), terms=())
        found = solve(model)
        step = found.y - y
        moved = norm_inf(step) * (1 + L) / subproblem.size(y)
        if moved <= 1e-13 or last <= moved <= 1e-9:
            conic = found.conic and found.conic._replace(gradient=found.conic.gradient * (1 + L))
            yield Answer(found.y, found.multipliers * (1 + L), conic=conic)
            return
        ahead = value_or_nan(function.partials, found.y)
        change = geometry.partials(found.y) - geometry.partials(y)
        met = float((ahead - slope) @ step) / (float(change @ step) or 1e-300)
        if met <= 1.5 * L + 0.5:
            y, slope, last = found.y, ahead, moved
        L = max(met, L / 2) if met <= 10 * (1 + L) else 10 * (1 + L)
        if L > 1e7:
            return
