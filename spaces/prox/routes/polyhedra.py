"""A quadratic over a polyhedron, by DAQP or Clarabel, and the proof that a polyhedron is empty."""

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
_SHIFTS = (1e-9, 1e-16)  # The first suits rows that are dependent, and the second those that nearly are.


def by_daqp(subproblem: Subproblem, solve: Solver) -> Proposals:
    """For small or dense data."""
    scaled, region = Equilibrated(subproblem, subproblem.geometry.metric), subproblem.region
    bounds, n = (scaled.lower, scaled.upper) if region.has_bounds else None, region.size
    limits = daqp.limits(scaled.rows, scaled.sides, region.d.size, bounds)
    H = to_dense(scaled.H)
    for tol in _TOLERANCES:
        u, duals, infeasible = daqp.solve(H, scaled.slope, limits, tol * (1 + scaled.rounding))
        if u is not None:
            held, multipliers = (duals[:n], duals[n:]) if bounds else (np.zeros(n), duals)
            at_lower, at_upper = held < 0, held > 0
            yield scaled.answer(u, multipliers, at_lower, at_upper)
            yield from _on_face(scaled, u, multipliers, multipliers > 0, at_lower, at_upper)
    if infeasible:
        require_point(region, subproblem.anchor)


def by_clarabel(subproblem: Subproblem, solve: Solver) -> Proposals:
    """For large sparse data. The interior point shows the active face, on which the answer is exact."""
    region = subproblem.region
    for by_rows in (False, True):
        scaled = Equilibrated(subproblem, subproblem.geometry.metric, by_rows)
        program = polyhedral_program(scaled.rows, scaled.sides, region.b.size, scaled.lower, scaled.upper)
        program.P, program.c = scaled.H, scaled.slope
        u, slack, dual, infeasible = clarabel.solve(program)
        if infeasible:
            require_point(region, subproblem.anchor)
            continue
        active, at_lower, at_upper = dual > slack, np.isfinite(scaled.lower), np.isfinite(scaled.upper)
        count = region.row_count
        at_lower[at_lower], at_upper[at_upper] = np.split(active[count:], [at_lower.sum()])
        yield from _on_face(scaled, u, dual[:count], active[:count], at_lower, at_upper)
        yield scaled.answer(u, dual[:count], u < scaled.lower, u > scaled.upper)


def by_either(subproblem: Subproblem, solve: Solver) -> Proposals:
    """By the solver that is faster at this size and density."""
    H, rows = subproblem.geometry.metric, subproblem.region.all_rows[0]
    assert H is not None
    dense = (is_dense(H) and H.ndim == 2) or is_dense(rows)
    if subproblem.anchor.size <= (2500 if dense else 400):
        yield from by_daqp(subproblem, solve)
    yield from by_clarabel(subproblem, solve)


def _on_face(
    scaled: Equilibrated, u: Array, multipliers: Array, active: Index, at_lower: Index, at_upper: Index
) -> Proposals:
    """The minimiser with these rows and bounds as equalities, refined from a solver's answer."""
    (free,), active = np.nonzero(~(at_lower | at_upper)), active.copy()
    active[scaled.region.b.size :] = True
    (on,), H = np.nonzero(active), scaled.H
    rows = part(scaled.rows, on, free)
    lengths = row_lengths(rows)
    lengths[lengths == 0] = np.inf  # The bounds alone decide such a row.
    rows, curvature = scale_rows(1 / lengths, rows), part(to_sparse(H) if H.ndim == 1 else H, free, free)
    for shift in _SHIFTS:
        if (solver := factorised(saddle(curvature, rows, rows, shift))) is None:
            continue
        v = np.where(at_lower, scaled.lower, np.where(at_upper, scaled.upper, u))
        duals = np.where(active, multipliers, 0.0)
        for _ in range(4):
            gradient = times(H, v) + scaled.slope + duals @ scaled.rows
            step = solver(np.r_[gradient[free], (scaled.rows @ v - scaled.sides)[on] / lengths])
            v[free] -= step[: free.size]
            duals[on] -= step[free.size :] / lengths
        yield scaled.answer(v, duals, at_lower, at_upper)


def require_point(region: Region, x: Array) -> None:
    """Raise `EmptySetError` if a checked ray shows that the rows and bounds have no common point.

    The ray is made of the multipliers of the linear program that minimises the rows' largest excess.
    """
    n, k, count = region.size, region.b.size, region.row_count
    if not count:
        return
    ones = np.ones(n)
    scaled = Equilibrated(Subproblem(Metric(ones), region, region.clip(x), 0 * ones), ones, by_rows=True)
    rows, sides = stack([scaled.rows, -scaled.rows[k:]]), np.r_[scaled.sides, -scaled.sides[k:]]
    rows = sparse.hstack([to_sparse(rows), -np.ones((sides.size, 1))])
    bounds = np.r_[scaled.lower, 0], np.r_[scaled.upper, np.inf]
    if found := highs.vertex(np.r_[0 * ones, 1], (rows, sides), (np.empty((0, n + 1)), np.empty(0)), *bounds):
        ray = found[1]
        ray[k:count] -= ray[count:]
        if is_ray(region, ray[:count] * scaled.row_units):
            raise EmptySetError("its constraints are inconsistent")


def step_limits(region: Region, x: Array) -> daqp.Limits:
    """The region's rows and bounds on the step from x, unscaled."""
    rows, sides = region.all_rows
    return daqp.limits(rows, sides - rows.dot(x), region.d.size, (region.lower - x, region.upper - x))
