"""A quadratic over a large sparse polyhedron or over ellipsoids, by Clarabel."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from spaces.arrays import Array, Matrix
from spaces.clock import time_left, watch_clock
from spaces.errors import EmptySetError, SubproblemError
from spaces.functions import Quadratic
from spaces.matrices import largest, stack, to_dense, to_sparse
from spaces.region import Region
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
    diagonal = H if H.ndim == 1 else H.diagonal()
    if not diagonal.min() > 0:
        raise SubproblemError("the subproblem is not convex")
    scale = max(largest(program.slope / diagonal), min(region.violation(x), 1e100)) or 1.0
    blocks = linear_blocks(region, x)
    for h in ellipsoids:  # norm(R d)^2 / 2 <= u is the cone norm(R d, u/w - w/2) <= u/w + w/2.
        slope, u = h.partials(x), -h.value(x)
        w = np.sqrt(abs(u) + largest(slope) * scale) or 1.0
        rows = stack([np.array([slope, slope]) / w, root_of(h.Q)])
        sides = np.r_[u / w + w / 2, u / w - w / 2, np.zeros(x.size)]
        blocks.append(Block("SecondOrderConeT", x.size + 2, rows, sides))
    unit = float(np.median(diagonal))
    blocks = [block._replace(sides=block.sides / scale) for block in blocks]
    step, prices = solve_conic(H / unit, program.slope / (unit * scale), blocks)
    y = region.clip(x + scale * step)
    if region.violation(y) > 1e-7 * program.size(y):
        raise SubproblemError("Clarabel's answer is not feasible")
    return Solution(y, unit * scale * prices[region.d.size : region.row_count])


class Block(NamedTuple):
    """The constraint that sides - rows @ d lies in Clarabel's cone of this name and size."""

    cone: str
    size: int
    rows: Matrix
    sides: Array


def linear_blocks(region: Region, x: Array) -> list[Block]:
    """The region's equalities, then its inequalities and bounds, on the step d from x."""
    identity = sparse.eye_array(x.size, format="csr")
    rows, sides = [region.A], [region.b - region.A @ x]
    for sign, room in ((1, region.upper - x), (-1, x - region.lower)):
        finite = np.flatnonzero(room < np.inf)
        rows.append(sign * identity[finite])
        sides.append(room[finite])
    return [
        Block("ZeroConeT", region.d.size, region.E, region.d - region.E @ x),
        Block("NonnegativeConeT", sum(map(len, sides)), stack(rows), np.concatenate(sides)),
    ]


def solve_conic(H: Matrix, slope: Array, blocks: list[Block]) -> tuple[Array, Array]:
    """The minimiser of d @ H @ d / 2 + slope @ d, and the multipliers of all rows."""
    import clarabel

    settings = clarabel.DefaultSettings()
    for name, value in {"verbose": False, "time_limit": max(time_left(), 0.0), **CLARABEL_TOLERANCES}.items():
        setattr(settings, name, value)
    P = sparse.csc_matrix(sparse.triu(to_sparse(H)))
    A = sparse.csc_matrix(stack([block.rows for block in blocks]))
    b = np.concatenate([block.sides for block in blocks])
    cones = [getattr(clarabel, block.cone)(block.size) for block in blocks]
    found = clarabel.DefaultSolver(P, slope, A, b, cones, settings).solve()
    watch_clock()
    if str(found.status) == "PrimalInfeasible":
        raise EmptySetError("its constraints are inconsistent")
    if str(found.status) not in ("Solved", "AlmostSolved"):
        raise SubproblemError(f"Clarabel ended with the status {found.status}")
    return np.array(found.x), np.array(found.z)
