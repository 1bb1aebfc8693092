"""A product of spectraplexes with a few rows, in a geometry that sees matrices by their eigenvalues.

A spectraplex holds the positive semidefinite matrices with a given trace, whose eigenvalues form a simplex.
If g depends only on the eigenvalues, the minimiser of slope @ y + D(y, x) over it has the eigenvectors of the
dual point g'(x) - slope, and its eigenvalues minimise the same kind of function over the simplex. That takes
the place of the minimiser within the bounds in `dual.ascent`, which finds the multipliers of the rows.

Here x is the subproblem's `anchor`, and D the Bregman distance of its `geometry`, a strictly convex g.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spaces.banach.symmetric_matrices import Semidefinite, composed, eigen, order_of, resolvable, triangle
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.matrices import norm2, norm_inf, to_dense
from spaces.prox.geometry import BoxProx, Geometry
from spaces.prox.routes.dual import Response, ascent
from spaces.prox.subproblem import Answer, Proposals, Relaxation, Solver, Subproblem
from spaces.sets.factors import SpectraplexFactor
from spaces.sets.functions import Quadratic
from spaces.sets.region import Region

_PROBE = 1e-6  # The change of a slope by which a response is measured, relative to the slopes at hand.


class _Block(NamedTuple):
    """One matrix of the product.

    Attributes:
        at: the coordinates of its upper triangle.
        geometry: g as a function of its eigenvalues.
        simplex: the set of its eigenvalues.
        center: the centre of that simplex.
    """

    at: slice
    geometry: Geometry
    simplex: Region
    center: Array


def applies(subproblem: Subproblem) -> bool:
    """Whether `by_eigenvalues` can solve the subproblem."""
    if not subproblem.region.cvxpy or subproblem.terms:
        return False
    spectraplexes = subproblem.region.spectraplexes
    if not spectraplexes:
        return False
    return all(subproblem.geometry.spectral(at) is not None for at, _ in spectraplexes)


def without_implied(subproblem: Subproblem) -> Region:
    """The region without those matrix constraints that the geometry's domain keeps by itself."""
    implied = [Semidefinite(at.start, at.stop) for at in subproblem.geometry.semidefinite]
    others = tuple(constraint for constraint in subproblem.region.cvxpy if constraint not in implied)
    return replace(subproblem.region, cvxpy=others)


def by_eigenvalues(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose the minimiser over the spectraplexes and the rows.

    The evidence is about a half-space that holds the spectraplexes, and supports them at the answer.
    """
    region = subproblem.region
    spectraplexes = region.spectraplexes
    assert spectraplexes is not None
    prox = _spectraplex_prox(subproblem, spectraplexes, solve)
    # The region's equalities are the traces, which `prox` keeps. That leaves the inequalities.
    rows = replace(Region.whole(region.size), A=region.A, b=region.b)
    if rows.b.size:
        found = ascent(subproblem.over(rows), prox, _by_differences(subproblem, prox))
    else:
        found = Answer(prox(subproblem.slope), multipliers=np.zeros(0))

    # Over a spectraplex, a linear function is at most the trace times its matrix's greatest eigenvalue.
    normal = -subproblem.gradient(found.y) - found.multipliers @ rows.A
    support = 0.0
    for at, trace in spectraplexes:
        eigenvalues, _ = _eigen_of_partials(normal[at])
        support += trace * eigenvalues[-1]
    half_space = Region.sublevel(region.size, Quadratic(None, normal, -support))
    evidence = Answer(found.y, np.r_[found.multipliers, norm2(normal)])
    relaxation = Relaxation(subproblem.over(rows.meet(half_space)), evidence)
    yield Answer(found.y, np.r_[found.multipliers, np.zeros(region.d.size)], relaxation=relaxation)


def _spectraplex_prox(
    subproblem: Subproblem, spectraplexes: list[SpectraplexFactor], solve: Solver
) -> BoxProx:
    """The map from a slope to the minimiser without the rows: the eigenvalues take a step on a simplex."""
    at_anchor = subproblem.geometry.partials(subproblem.anchor)
    blocks = []
    for at, trace in spectraplexes:
        geometry = subproblem.geometry.spectral(at)
        assert geometry is not None
        order = order_of(at.stop - at.start)
        plane = Region.rows(np.ones((1, order)), np.array([trace]), equal=True)
        simplex = plane.meet(Region.box(order, np.zeros(order), np.array(np.inf)))
        blocks.append(_Block(at, geometry, simplex, np.full(order, trace / order)))

    def minimiser(slope: Array) -> Array:
        y = np.empty(slope.size)
        dual_point = at_anchor - slope
        for block in blocks:
            dual_values, vectors = _eigen_of_partials(dual_point[block.at])
            # On a simplex, a common shift of the slope changes nothing. By symmetry, g' at the centre is one.
            simplex_slope = dual_values[-1] - dual_values
            values = solve(Subproblem(block.geometry, block.simplex, block.center, simplex_slope)).y
            if block.geometry.positive:
                values = resolvable(values)
            y[block.at] = composed(values, vectors)
        return y

    return minimiser


def _eigen_of_partials(partials: Array) -> tuple[Array, Array]:
    """The rising eigenvalues, and the eigenvectors, of the gradient with these partial derivatives."""
    # A coordinate off the diagonal stands for two entries, so its partial derivative is twice the entry's.
    _, _, _, multiplicities = triangle(order_of(partials.size))
    return eigen(partials / multiplicities)


def _by_differences(subproblem: Subproblem, prox: BoxProx) -> Response:
    """The response of the minimiser to the rows' multipliers, by one forward difference for each row."""
    data_scale = norm_inf(subproblem.slope) + norm_inf(subproblem.geometry.partials(subproblem.anchor))

    def response(slope: Array, y: Array, rows: Matrix) -> Array:
        rows = to_dense(rows)
        probe = _PROBE * max(data_scale, norm_inf(slope))
        changes = np.array([y - prox(slope + probe * row) for row in rows])
        M = rows @ changes.T / probe
        # The true M is symmetric and semidefinite. A shift as large as the differences' error keeps it so.
        shift = _PROBE * (M.diagonal().max() + _PROBE / data_scale)
        return (M + M.T) / 2 + shift * np.eye(len(M))

    return response
