"""The distance that a short step hides when the problem is ill-conditioned.

On a fine mesh, a smooth error of size one can give a scaled step of 1e-8. Newton's step on the face where
the scaled step ended sees it.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from spaces.arrays import Array, Matrix
from spaces.matrices import (
    add,
    damped_solve,
    is_dense,
    largest,
    length,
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


def hidden_distance(
    model: LocalModel, weights: Array, fixed: bool, solution: Solution, residual: float
) -> float:
    """The length of Newton's step over `ALLOWED`; 0 where a curved constraint is active.

    Unless the weights are `fixed`, what a slight change of them explains is no error.
    """
    region, x, y = model.region, model.x, solution.y
    if residual <= 4 * ALLOWED * _SHIFT * model.tol or region.cvxpy:
        return 0.0
    if any(h.value(y) > -model.tol * largest(h.partials(y)) for h in region.functions):
        return 0.0
    margin = 1e-13 * model.size
    free = np.flatnonzero((y > region.lower + margin) & (y < region.upper - margin))
    if not free.size:
        return 0.0
    scale = 1 / np.sqrt(model.metric(weights)[free])
    active = np.flatnonzero(np.concatenate([solution.multipliers > 0, np.ones(region.d.size, bool)]))
    rows = scale_rows(scale, part(region.all_rows[0], active, free).T).T
    rows = scale_rows(1 / np.maximum(row_lengths(rows), 1e-300), rows)
    given, distance = (y - x)[free] / scale, np.inf
    if not fixed and active.size * free.size <= 10**6:
        given = _unexplained(model, weights, scale * model.field[:, free], to_dense(rows), given)

    def widened(u: Array) -> Array:
        move = np.zeros(x.size)
        move[free] = scale * u
        return move

    def apply(u: Array) -> Array:
        t = 1 / (largest((move := widened(u)) / model.reach) or 1.0)
        return scale * (weights @ (model.field_at(x + t * move) - model.field))[free] / t

    if model.jacobians is None:
        estimates = _iterative(apply, to_dense(rows), given)
    else:
        J = weighted_sum(weights, model.jacobians)
        B = scale_rows(scale, scale_rows(scale, part(to_dense(J) if J.ndim == 1 else J, free, free).T).T)
        estimates = _direct(B, rows, given)
    for estimate in estimates:
        step = region.clip(x + widened(estimate)) - x
        rise, room = region.A @ step, np.maximum(region.b - region.A @ x, 0)
        blocking = (solution.multipliers <= 0) & (rise > room)
        reach = float((room[blocking] / rise[blocking]).min(initial=1.0))
        distance = reach * model.space.norm(step) / ALLOWED
        if model.jacobians is None and not model.thorough and distance > 10 * model.tol:
            break
        if model.jacobians is not None and distance <= model.tol / 10:
            break
    return distance


def _unexplained(model: LocalModel, weights: Array, slopes: Array, rows: Array, given: Array) -> Array:
    """The part of the step that no small relative change of the weights removes."""
    shifts = np.diag(weights) - np.outer(weights * model.cone.e, weights)  # Each keeps c @ e.
    columns = np.r_[shifts @ slopes, rows]
    lengths = np.maximum(row_lengths(columns), 1e-300)
    amounts = np.linalg.lstsq(columns.T / lengths, given, rcond=1e-9)[0] / lengths
    change = amounts[: weights.size]
    possible = largest(change) <= 1e-3 and model.cone.dual().contains(weights + change @ shifts, 1e-9)
    return given - amounts @ columns if possible else given


def _direct(B: Matrix, rows: Matrix, given: Array) -> Iterator[Array]:
    """The step by a shifted solve; then by least squares, to which a continuum of solutions adds nothing."""
    rows = to_dense(rows) if is_dense(B) else rows
    side = np.concatenate([given, np.zeros(rows.shape[0])])
    for matrix, damping in ((add(B, np.full(given.size, _SHIFT)), 0.0), (B, _SHIFT)):
        found = damped_solve(saddle(matrix, rows, rows, 1e-14), side, damping)
        if found is not None or damping:
            yield given if found is None else found[: given.size]


def _iterative(apply: Callable[[Array], Array], rows: Array, given: Array) -> Iterator[Array]:
    """The step by a short run of GMRES, then by a long one.

    What a run leaves over is enlarged by the condition number that its pace shows.
    """
    n, normals = given.size, np.linalg.qr(rows.T)[0]

    def along(u: Array) -> Array:
        return u - normals @ (u @ normals) if normals.size else u

    side, operator = (
        along(given),
        LinearOperator((n, n), lambda u: along(apply(along(u))) + 1e-7 * u, dtype=float),
    )
    for budget in (20, 300):
        restart = max(min(n, budget, 10**7 // n), 5)
        step, unfinished = gmres(operator, side, rtol=1e-3, restart=restart, maxiter=budget // restart)
        if not unfinished:
            yield step
            return
        left = side - operator @ step
        pace = max(np.log(length(side) / length(left)), 0.0) / (2 * budget)
        yield step + left / (pace**2 + 1e-8)
