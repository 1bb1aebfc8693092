"""A quadratic over a large sparse polyhedron or over ellipsoids, by Clarabel."""

import numpy as np
from scipy import sparse

from spaces.arrays import Matrix
from spaces.clock import time_left, watch_clock
from spaces.errors import EmptySetError, SubproblemError
from spaces.functions import Quadratic
from spaces.matrices import largest, to_dense, to_sparse
from spaces.routes.program import Program, Solution, Solver

CLARABEL_TOLERANCES = {
    **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-13),
    **dict.fromkeys(("reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas"), 1e-8),
}
"""Aim at rounding; "almost solved" then means what Clarabel calls solved by default."""


def root_of(Q: Matrix) -> Matrix:
    """A sparse R with R' R = Q, for a positive semidefinite Q."""
    if Q.ndim == 1:
        return to_sparse(np.sqrt(np.maximum(Q, 0)))
    values, vectors = np.linalg.eigh(to_dense(Q))
    return sparse.csr_array((vectors * np.sqrt(np.maximum(values, 0))).T)


def clarabel(program: Program, solve: Solver) -> Solution | None:
    """Solve for the step from the anchor, scaled to a size of about one."""
    H, region, x = program.geometry.metric, program.region, program.anchor
    ellipsoids = [h for h in region.functions if isinstance(h, Quadratic)]
    if H is None or program.function or region.cvxpy or len(ellipsoids) < len(region.functions):
        return None
    import clarabel

    diagonal = H if H.ndim == 1 else H.diagonal()
    if not diagonal.min() > 0:
        raise SubproblemError("the subproblem is not convex")
    scale = max(largest(program.slope / diagonal), min(region.violation(x), 1e100)) or 1.0
    identity = sparse.eye_array(x.size, format="csr")
    blocks, sides = [region.E, region.A], [region.d - region.E @ x, region.b - region.A @ x]
    for sign, room in ((1, region.upper - x), (-1, x - region.lower)):
        finite = np.flatnonzero(room < np.inf)
        blocks.append(sign * identity[finite])
        sides.append(room[finite])
    cones = [clarabel.ZeroConeT(region.d.size), clarabel.NonnegativeConeT(sum(map(len, sides[1:])))]
    for h in ellipsoids:  # norm(R d)^2 / 2 <= u is the cone norm(R d, u/w - w/2) <= u/w + w/2.
        slope, u, R = h.partials(x), -h.value(x), root_of(h.Q)
        w = np.sqrt(abs(u) + largest(slope) * scale) or 1.0
        blocks += [np.array([slope, slope]) / w, R]
        sides += [u / w + np.array([w, -w]) / 2, np.zeros(x.size)]
        cones.append(clarabel.SecondOrderConeT(x.size + 2))
    settings = clarabel.DefaultSettings()
    for name, value in {"verbose": False, "time_limit": max(time_left(), 0.0), **CLARABEL_TOLERANCES}.items():
        setattr(settings, name, value)
    unit = float(np.median(diagonal))
    P = sparse.csc_matrix(sparse.triu(to_sparse(H / unit)))
    A = sparse.csc_matrix(sparse.vstack([sparse.csr_array(block) for block in blocks]))
    b = np.concatenate(sides) / scale
    found = clarabel.DefaultSolver(P, program.slope / (unit * scale), A, b, cones, settings).solve()
    watch_clock()
    if str(found.status) == "PrimalInfeasible":
        raise EmptySetError("its constraints are inconsistent")
    y = region.clip(x + scale * np.array(found.x))
    if str(found.status) not in ("Solved", "AlmostSolved") or region.violation(y) > 1e-7 * program.size(y):
        raise SubproblemError(f"Clarabel ended with the status {found.status}")
    return Solution(y, unit * scale * np.array(found.z)[region.d.size : region.row_count])
