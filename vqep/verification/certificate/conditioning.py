"""The distance that a short step hides when the problem is ill-conditioned.

On a fine mesh, a smooth error of size one can give a scaled step of 1e-8. Newton's step on the face where
the scaled step ended sees it.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from spaces.arrays import Array, Matrix
from spaces.matrices import (
    add,
    factorised,
    is_dense,
    largest,
    part,
    row_lengths,
    saddle,
    scale_rows,
    to_dense,
    weighted_sum,
)
from spaces.routes import Solution
from vqep.verification.certificate.local import LocalModel

ALLOWED = 30.0
"""The condition number up to which the scaled step itself is the residual."""
_SHIFT = 1e-9


def hidden_distance(model: LocalModel, weights: Array, solution: Solution, residual: float) -> float:
    """The length of Newton's step over `ALLOWED`; 0 where a curved constraint is active."""
    region, x, y = model.region, model.x, solution.y
    if residual <= 4 * ALLOWED * _SHIFT * model.tol or region.cvxpy:
        return 0.0
    if any(h.value(y) > -model.tol * largest(h.partials(y)) for h in region.functions):
        return 0.0
    margin = 1e-13 * model.size
    free = np.flatnonzero((y > region.lower + margin) & (y < region.upper - margin) | np.zeros(x.size, bool))
    if not free.size:
        return 0.0
    scale = 1 / np.sqrt(model.metric(weights)[free])
    active = np.flatnonzero(np.concatenate([solution.multipliers > 0, np.ones(region.d.size, bool)]))
    rows = scale_rows(scale, part(region.all_rows[0], active, free).T).T
    rows = scale_rows(1 / np.maximum(row_lengths(rows), 1e-300), rows)
    step, given = np.zeros(x.size), (y - x)[free] / scale
    if model.jacobians is not None:
        J = weighted_sum(weights, model.jacobians)
        J = to_dense(J) if J.ndim == 1 else J
        step[free] = scale * _direct(
            scale_rows(scale, scale_rows(scale, part(J, free, free).T).T), rows, given
        )
    else:

        def apply(u: Array) -> Array:
            move = np.zeros(x.size)
            move[free] = scale * u
            t = model.reach / (largest(move) or 1.0)
            return scale * (weights @ (model.field_at(x + t * move) - model.field))[free] / t

        step[free] = scale * _iterative(apply, to_dense(rows), given)
    step = region.clip(x + step) - x
    rise, room = region.A @ step, np.maximum(region.b - region.A @ x, 0)
    blocking = (solution.multipliers <= 0) & (rise > room)
    return float((room[blocking] / rise[blocking]).min(initial=1.0)) * model.space.norm(step) / ALLOWED


def _direct(B: Matrix, rows: Matrix, given: Array) -> Array:
    """inverse(B + shift) B inverse(B + shift) given, on the face: a continuum of solutions adds nothing."""
    rows = to_dense(rows) if is_dense(B) else rows
    solve = factorised(saddle(add(B, np.full(given.size, _SHIFT)), rows, rows, 1e-14))
    if solve is None:
        return given
    level = np.zeros(rows.shape[0])
    once = solve(np.concatenate([given, level]))[: given.size]
    return solve(np.concatenate([B @ once, level]))[: given.size]


def _iterative(apply: Callable[[Array], Array], rows: Array, given: Array) -> Array:
    n, normals = given.size, np.linalg.qr(rows.T)[0]

    def along(u: Array) -> Array:
        return u - normals @ (u @ normals) if normals.size else u

    operator = LinearOperator((n, n), lambda u: along(apply(along(u))) + 1e-7 * u, dtype=float)
    return gmres(operator, along(given), rtol=0.05, restart=max(min(n, 200, 10**7 // n), 5), maxiter=1)[0]
