"""A product of spectraplexes with a few rows, in a geometry that sees matrices by their eigenvalues."""

from dataclasses import replace

import numpy as np

from spaces.banach.symmetric_matrices import Semidefinite, composed, eigen, order_of, resolvable, triangle
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.matrices import norm2, norm_inf, to_dense
from spaces.prox.geometry import BoxProx
from spaces.prox.routes.dual import ascent
from spaces.prox.subproblem import Answer, Proposals, Solver, Subproblem
from spaces.sets.functions import Quadratic
from spaces.sets.region import Region

_PROBE = 1e-6  # The change of a slope by which a response is measured, relative to the slopes at hand.


def applies(subproblem: Subproblem) -> bool:
    """Whether `by_eigenvalues` does."""
    blocks = subproblem.region.cvxpy and not subproblem.terms and subproblem.region.spectraplexes
    return bool(blocks) and all(subproblem.geometry.spectral(at) for at, _ in blocks or ())


def without_implied(subproblem: Subproblem) -> Region:
    """The region without those matrix constraints that the geometry's domain keeps by itself."""
    implied = [Semidefinite(at.start, at.stop) for at in subproblem.geometry.semidefinite]
    return replace(subproblem.region, cvxpy=tuple(c for c in subproblem.region.cvxpy if c not in implied))


def spectraplex_prox(subproblem: Subproblem, solve: Solver) -> BoxProx:
    """The map from a slope to the minimiser without the rows: the eigenvalues take a step on a simplex."""
    geometry, base, blocks = subproblem.geometry, subproblem.geometry.partials(subproblem.anchor), []
    for at, trace in subproblem.region.spectraplexes or ():
        inner, k = geometry.spectral(at), order_of(at.stop - at.start)
        assert inner is not None
        plane = Region.rows(np.ones((1, k)), np.array([trace]), equal=True)
        simplex = plane.meet(Region.box(k, np.zeros(k), np.array(np.inf)))
        blocks.append((at, inner, simplex, np.full(k, trace / k)))

    def respond(slope: Array) -> Array:
        y = np.empty(slope.size)
        for at, inner, simplex, middle in blocks:
            values, vectors = eigen((base - slope)[at] / triangle(middle.size)[3])
            found = solve(Subproblem(inner, simplex, middle, values[-1] - values)).y
            y[at] = composed(resolvable(found) if inner.positive else found, vectors)
        return y

    return respond


def by_eigenvalues(subproblem: Subproblem, solve: Solver) -> Proposals:
    """The evidence is about a half-space that holds the spectraplexes, and supports them at the answer."""
    region, prox = subproblem.region, spectraplex_prox(subproblem, solve)
    rows = replace(Region.whole(region.size), A=region.A, b=region.b)
    unit = norm_inf(subproblem.slope) + norm_inf(subproblem.geometry.partials(subproblem.anchor))

    def response(slope: Array, y: Array, held: Matrix) -> Array:
        held, h = to_dense(held), _PROBE * max(unit, norm_inf(slope))
        M = held @ np.array([y - prox(slope + h * row) for row in held]).T / h
        return (M + M.T) / 2 + _PROBE * (M.diagonal().max() + _PROBE / unit) * np.eye(len(M))

    if rows.b.size:
        answers = ascent(subproblem.over(rows), prox, response)
    else:
        answers = iter([Answer(prox(subproblem.slope), rows.b)])
    for found in answers:
        normal, level = -subproblem.gradient(found.y) - found.multipliers @ rows.A, 0.0
        for at, trace in region.spectraplexes or ():
            level += trace * eigen(normal[at] / triangle(order_of(at.stop - at.start))[3])[0][-1]
        support = Region.sublevel(region.size, Quadratic(None, normal, -level))
        evidence = Answer(found.y, np.r_[found.multipliers, norm2(normal)])
        multipliers = np.r_[found.multipliers, np.zeros(region.d.size)]
        yield Answer(found.y, multipliers, relaxation=(subproblem.over(rows.meet(support)), evidence))
