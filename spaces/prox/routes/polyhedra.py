"""A quadratic over a polyhedron, by DAQP or Clarabel, and the proof that a polyhedron is empty.

Both solvers see the problem in the units of `Equilibrated`. Their answers show which rows R and which bounds
are active. On that face the minimiser u and its multipliers l solve the linear system

    H u + slope + R' l = 0    in the free coordinates,        R u = sides,

from which an answer can be refined until only rounding is left.

The quadratic is slope @ y + (y - anchor) @ H @ (y - anchor) / 2, and u is the scaled step from the anchor.
The functions that propose answers all take `solve`, a solver of simpler subproblems, which these do not need.
"""

import numpy as np
from scipy import sparse

from spaces.backends import clarabel, daqp, highs
from spaces.numerics.arrays import Array, Index
from spaces.numerics.errors import EmptySetError
from spaces.numerics.factorisations import factorised
from spaces.numerics.matrices import (
    is_dense,
    part,
    row_lengths,
    saddle,
    scale_rows,
    stack,
    times,
    to_dense,
    to_sparse,
)
from spaces.prox.evidence import is_ray
from spaces.prox.geometry import Metric
from spaces.prox.routes.conic import polyhedral_program
from spaces.prox.routes.equilibration import Equilibrated
from spaces.prox.subproblem import Proposals, Solver, Subproblem
from spaces.sets.region import Region

_TOLERANCES = (1e-15, 1e-13, 1e-11)  # DAQP's, in turn: a set without interior can be empty by rounding.
# The most variables for which DAQP is tried before Clarabel. It makes all data dense, so it falls behind
# sooner where they are sparse.
_MOST_FOR_DAQP_IF_DENSE = 2500
_MOST_FOR_DAQP_IF_SPARSE = 400
# The system of a face is shifted so that it can be factorised. The first shift suits rows that are dependent,
# and the second those that nearly are.
_SHIFTS = (1e-9, 1e-16)
_REFINEMENTS = 4  # Each removes most of the error that the shift leaves, and reuses the factors.


def by_daqp(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose DAQP's answers, each followed by its refinements. This suits small or dense data."""
    region = subproblem.region
    n = region.size
    scaled = Equilibrated(subproblem, subproblem.geometry.metric)
    bounds = None
    if region.has_bounds:
        bounds = (scaled.lower, scaled.upper)
    limits = daqp.limits(scaled.rows, scaled.sides, region.d.size, bounds)
    H = to_dense(scaled.H)
    for tol in _TOLERANCES:
        # The sides were measured from the anchor, and so carry its rounding.
        u, duals, infeasible = daqp.solve(H, scaled.slope, limits, tol * (1 + scaled.rounding))
        if u is None:
            continue
        if bounds is None:
            bound_duals = np.zeros(n)
            multipliers = duals
        else:
            bound_duals = duals[:n]
            multipliers = duals[n:]
        at_lower = bound_duals < 0
        at_upper = bound_duals > 0
        yield scaled.answer(u, multipliers, at_lower, at_upper)
        yield from _on_face(scaled, u, multipliers, multipliers > 0, at_lower, at_upper)
    if infeasible:  # Even at the loosest tolerance.
        require_point(region, subproblem.anchor)


def by_clarabel(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose the minimiser on the face that Clarabel's point shows, and then that point itself.

    This suits large sparse data. The variables are first scaled to even out the Hessian's diagonal, and if
    that fails, to balance the matrix of the rows.
    """
    region = subproblem.region
    row_count = region.row_count
    for by_rows in (False, True):
        scaled = Equilibrated(subproblem, subproblem.geometry.metric, by_rows)
        program = polyhedral_program(scaled.rows, scaled.sides, region.b.size, scaled.lower, scaled.upper)
        program.P = scaled.H
        program.c = scaled.slope
        u, slack, dual, infeasible = clarabel.solve(program)
        if infeasible:
            require_point(region, subproblem.anchor)
            continue
        # An interior point drives either the dual or the slack of each constraint to 0.
        active = dual > slack
        at_lower, at_upper = _active_bounds(scaled, active[row_count:])
        multipliers = dual[:row_count]
        yield from _on_face(scaled, u, multipliers, active[:row_count], at_lower, at_upper)
        yield scaled.answer(u, multipliers, u < scaled.lower, u > scaled.upper)


def _active_bounds(scaled: Equilibrated, active: Index) -> tuple[Index, Index]:
    """Masks of the coordinates on their lower and on their upper bounds.

    `active` has an entry for each finite lower bound, and then for each finite upper bound.
    """
    has_lower = np.isfinite(scaled.lower)
    has_upper = np.isfinite(scaled.upper)
    lower_count = has_lower.sum()
    at_lower = np.zeros(has_lower.size, bool)
    at_upper = np.zeros(has_upper.size, bool)
    at_lower[has_lower] = active[:lower_count]
    at_upper[has_upper] = active[lower_count:]
    return at_lower, at_upper


def by_either(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose DAQP's answers if it is the faster solver at this size and density, and then Clarabel's."""
    H = subproblem.geometry.metric
    assert H is not None
    rows, _ = subproblem.region.all_rows
    most_for_daqp = _MOST_FOR_DAQP_IF_SPARSE
    if (is_dense(H) and H.ndim == 2) or is_dense(rows):
        most_for_daqp = _MOST_FOR_DAQP_IF_DENSE
    if subproblem.anchor.size <= most_for_daqp:
        yield from by_daqp(subproblem, solve)
    yield from by_clarabel(subproblem, solve)


def _on_face(
    scaled: Equilibrated, u: Array, multipliers: Array, active: Index, at_lower: Index, at_upper: Index
) -> Proposals:
    """Propose the minimiser on a face, by iterative refinement of a solver's answer.

    Args:
        scaled: the problem.
        u: the solver's point.
        multipliers: the solver's multipliers of the rows.
        active: marks the inequalities that hold with equality on the face.
        at_lower: marks the coordinates that are fixed at their lower bounds.
        at_upper: marks those that are fixed at their upper bounds.
    """
    active = active.copy()
    active[scaled.region.b.size :] = True  # The equalities hold on every face.
    (face_rows,) = np.nonzero(active)
    (free,) = np.nonzero(~(at_lower | at_upper))

    # Without its fixed coordinates a row is shorter, so it is brought back to length one.
    R = part(scaled.rows, face_rows, free)
    lengths = row_lengths(R)
    lengths[lengths == 0] = np.inf  # The bounds alone decide such a row.
    R = scale_rows(1 / lengths, R)
    H = scaled.H
    if H.ndim == 1:
        H = to_sparse(H)
    free_H = part(H, free, free)

    for shift in _SHIFTS:
        solver = factorised(saddle(free_H, R, R, shift))
        if solver is None:
            continue
        point = np.where(at_lower, scaled.lower, np.where(at_upper, scaled.upper, u))
        duals = np.where(active, multipliers, 0.0)
        for _ in range(_REFINEMENTS):
            gradient = times(scaled.H, point) + scaled.slope + duals @ scaled.rows
            excess = scaled.rows @ point - scaled.sides
            correction = solver(np.r_[gradient[free], excess[face_rows] / lengths])
            point[free] -= correction[: free.size]
            duals[face_rows] -= correction[free.size :] / lengths
        yield scaled.answer(point, duals, at_lower, at_upper)


def require_point(region: Region, x: Array) -> None:
    """Raise `EmptySetError` if the rows and bounds are proved to have no common point.

    The proof is a ray, as in Farkas's lemma: multipliers that combine the rows into one inequality that no
    point within the bounds meets. They are those of the linear program for the rows' least largest excess:

        minimise t >= 0  with  rows @ u - t <= sides  and u within the bounds.

    x is any point, and only sets the origin and the scale of u.
    """
    row_count = region.row_count
    if not row_count:
        return
    n = region.size
    inequalities = region.b.size
    ones = np.ones(n)
    # Only the scaled rows and bounds are wanted, so the objective is just that of a projection.
    scaled = Equilibrated(Subproblem(Metric(ones), region, region.clip(x), 0 * ones), ones, by_rows=True)

    # An equality enters as two opposite inequalities.
    rows = stack([scaled.rows, -scaled.rows[inequalities:]])
    sides = np.r_[scaled.sides, -scaled.sides[inequalities:]]
    rows = sparse.hstack([to_sparse(rows), -np.ones((sides.size, 1))])
    no_equalities = (np.empty((0, n + 1)), np.empty(0))
    cost = np.r_[0 * ones, 1]
    found = highs.vertex(
        cost, (rows, sides), no_equalities, np.r_[scaled.lower, 0], np.r_[scaled.upper, np.inf]
    )
    if found is None:
        return

    _, multipliers = found
    ray = multipliers[:row_count]
    ray[inequalities:] -= multipliers[row_count:]  # This joins the two halves of each equality.
    # HiGHS is not trusted: the ray is taken back to the region's own units, and checked there.
    if is_ray(region, ray * scaled.row_units):
        raise EmptySetError("its constraints are inconsistent")


def step_limits(region: Region, x: Array) -> daqp.Limits:
    """The region's rows and bounds as DAQP's limits on the step from x, unscaled."""
    rows, sides = region.all_rows
    return daqp.limits(rows, sides - rows.dot(x), region.d.size, (region.lower - x, region.upper - x))
