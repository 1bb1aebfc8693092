"""A smooth function of many variables: proximal gradient steps in the subproblem's own geometry.

To minimise f(y) + s @ y + D(y, x), a step from z replaces f by its tangent at z plus L D(y, z). Up to a
constant and the factor 1 + L, what is left is the subproblem without terms

    minimise  (f'(z) + s + g'(z) - g'(x)) @ y / (1 + L) + D(y, z).

L estimates the curvature of f relative to that of g, and follows what each step meets. No Hessian is needed.

Here x is the subproblem's `anchor`, and D the Bregman distance of its `geometry`, a strictly convex g.
"""

from dataclasses import replace
from math import inf

from spaces.numerics.differences import value_or_nan
from spaces.numerics.matrices import norm_inf
from spaces.prox.subproblem import TINY, Answer, Proposals, Solver, Subproblem
from spaces.sets.functions import sum_of

_MOST_STEPS = 2000  # The steps converge only linearly, but each is cheap.
_CONVERGED = 1e-13  # A relative step this short is rounding.
_NOISY = 1e-9  # A relative step this short that stops shrinking is the noise of the gradient.
# Gradient steps converge while the true curvature is below twice the model's. This ratio leaves a margin.
_CURVATURE_MARGIN = 1.5
_MOST_GROWTH = 10  # Of 1 + L in one step. A long step can meet far more curvature than there is nearby.
_LARGEST_CURVATURE = 1e7  # Past this, f has a kink or the steps are too short, and the fallback takes over.


def proximal(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose the point at which the proximal gradient steps settle, if they do."""
    f = sum_of(subproblem.terms)
    geometry = subproblem.geometry
    z = subproblem.anchor
    slope = f.partials(z)
    L = 1.0
    last_moved = inf
    for _ in range(_MOST_STEPS):
        model_slope = (slope + subproblem.gradient(z)) / (1 + L)
        found = solve(replace(subproblem, anchor=z, slope=model_slope, terms=()))
        step = found.y - z
        # The factor 1 + L keeps a step that is short only because L is large from passing for convergence.
        moved = norm_inf(step) * (1 + L) / subproblem.size(z)
        if moved <= _CONVERGED or last_moved <= moved <= _NOISY:
            yield _rescaled(found, 1 + L)
            return

        # The curvature met is NaN if the step has left the domain of f, and the step is then not taken.
        next_slope = value_or_nan(f.partials, found.y)
        geometry_curvature = float((geometry.partials(found.y) - geometry.partials(z)) @ step)
        if geometry_curvature == 0:
            geometry_curvature = TINY
        curvature_met = float((next_slope - slope) @ step) / geometry_curvature

        # Take the step if 1 + curvature_met is within the margin of 1 + L.
        if curvature_met <= _CURVATURE_MARGIN * L + (_CURVATURE_MARGIN - 1):
            z = found.y
            slope = next_slope
            last_moved = moved
        L = _next_estimate(L, curvature_met)
        if L > _LARGEST_CURVATURE:
            return


def _next_estimate(L: float, curvature_met: float) -> float:
    """The curvature that the last step met, but not too far from the estimate L before it."""
    highest = _MOST_GROWTH * (1 + L)
    if not curvature_met <= highest:  # NaN counts as too high.
        return highest
    # One flat direction says little of the others, so L falls by at most half.
    return max(curvature_met, L / 2)


def _rescaled(found: Answer, factor: float) -> Answer:
    """The same point, with the evidence for an objective that is `factor` times as large."""
    conic = found.conic
    if conic is not None:
        conic = conic._replace(gradient=conic.gradient * factor)
    return Answer(found.y, found.multipliers * factor, conic=conic)
