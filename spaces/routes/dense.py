"""A quadratic over a polyhedron, by DAQP."""

from functools import lru_cache

import daqp
import numpy as np

from spaces.arrays import Array, Index
from spaces.errors import EmptySetError, SubproblemError
from spaces.matrices import greatest, is_dense, largest, to_dense
from spaces.region import Region
from spaces.routes.program import Program, Solution, Solver

_EQUALITY = 5
_EMPTY = (-1, -6)  # Infeasible, and inconsistent equalities.
_NOT_CONVEX = -5


@lru_cache(maxsize=8)
def _identity(n: int) -> Array:
    return np.eye(n)


def small(program: Program, solve: Solver) -> Solution | None:
    """DAQP, at the sizes where nothing is faster."""
    return _daqp(program) if program.anchor.size <= 120 else None


def medium(program: Program, solve: Solver) -> Solution | None:
    """DAQP, at the sizes where it is still faster than a sparse solver, or the data are dense."""
    H, n = program.geometry.metric, program.anchor.size
    full = H is not None and ((is_dense(H) and H.ndim == 2) or is_dense(program.region.all_rows[0]))
    return _daqp(program) if 120 < n <= (2500 if full else 400) else None


def step_limits(region: Region, x: Array) -> tuple[Array, Array, Array, Index]:
    """DAQP's rows, upper and lower sides and senses for the step from x, with no scaling."""
    rows, sides = region.all_rows
    slack, first_equality = sides - rows @ x, x.size + region.b.size
    upper, lower = np.concatenate([region.upper - x, slack]), np.concatenate([region.lower - x, slack])
    lower[x.size : first_equality] = -np.inf
    sense = np.zeros(upper.size, dtype=np.intc)
    sense[first_equality:] = _EQUALITY
    return to_dense(rows), upper, lower, sense


def _daqp(program: Program) -> Solution | None:
    """Solve for the step from the anchor, scaled so that the Hessian has a unit diagonal."""
    H, region, x = program.geometry.metric, program.region, program.anchor
    if H is None:
        return None
    diagonal, n, k = H if H.ndim == 1 else H.diagonal(), x.size, region.b.size
    least = diagonal.item(diagonal.argmin())
    if not least > 0:
        raise SubproblemError("the subproblem is not convex")
    root = np.sqrt(diagonal)
    rows, sides = region.all_rows
    slack = sides - rows @ x
    rows = to_dense(rows) / root
    lengths = np.sqrt(np.vecdot(rows, rows))
    lengths[lengths == 0] = 1
    rows /= lengths[:, None]
    first = n if region.bounded else 0
    upper, lower = np.empty(first + slack.size), np.empty(first + slack.size)
    upper[first:], lower[first : first + k] = slack / lengths, -np.inf
    sense = np.zeros(upper.size, dtype=np.intc)
    if region.d.size:
        lower[first + k :], sense[first + k :] = upper[first + k :], _EQUALITY
    if first:
        upper[:n], lower[:n] = (region.upper - x) * root, (region.lower - x) * root
    slope = program.slope / root
    # DAQP's tolerances are absolute, so the step is also scaled to a size of about one.
    scale = max(largest(slope), greatest(-upper), greatest(lower))
    if not scale:
        return Solution(x.copy(), np.zeros(k))
    if not scale < np.inf:
        raise SubproblemError("the subproblem's data are not finite")
    hessian = _identity(n) if H.ndim == 1 else to_dense(H) / np.outer(root, root)
    size = largest(x)
    rounding = size * least**0.5 / scale
    for tol in (1e-15, 1e-13, 1e-11):
        step, _, flag, info = daqp.solve(
            hessian, slope / scale, rows, upper / scale, lower / scale, sense.copy(),
            primal_tol=tol * (1 + rounding), dual_tol=1e-14, iter_limit=200 + 10 * (n + k),
        )  # fmt: skip
        if flag == 1:
            y = region.clip(x + step * scale / root)
            excess = region.all_rows[0] @ y - sides
            worst = 1e9 * max(greatest(excess), largest(excess[k:]))
            if worst <= size or worst <= max(largest(y), 1e-3 * scale / greatest(root)):
                return Solution(y, np.maximum(info["lam"][first : first + k], 0) * scale / lengths[:k])
        elif flag == _NOT_CONVEX:
            raise SubproblemError("the subproblem is not convex")
    if flag in _EMPTY and H.ndim == 1 and root.max() == root.min():  # A skewed metric can fake emptiness.
        raise EmptySetError("its constraints are inconsistent")
    raise SubproblemError(f"DAQP ended with exit flag {flag}")
