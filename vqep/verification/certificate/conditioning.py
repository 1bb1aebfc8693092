"""The distance that a short step hides when the problem is ill-conditioned.

On a fine mesh, a smooth error of size one can give a scaled step of 1e-8. Newton's step on the face where
the scaled step ended sees it.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from spaces.arrays import Array, Index, Matrix
from spaces.functions import Quadratic
from spaces.gauges import NormExcess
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
    times,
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
    """The length of Newton's step over `ALLOWED`; 0 where cvxpy's own noise would be all it shows.

    Unless the weights are `fixed`, what a slight change of them explains is no error.
    """
    region, x, y = model.region, model.x, solution.y
    if residual <= 4 * ALLOWED * _SHIFT * model.tol or model.modelled:
        return 0.0
    margin = 1e-13 * model.size
    free = np.flatnonzero((y > region.lower + margin) & (y < region.upper - margin))
    if not free.size:
        return 0.0
    flat, k = model.outline, region.b.size
    room = np.maximum(flat.b - flat.A @ x, 0)
    active = np.concatenate([solution.multipliers > 0, room[k:] <= model.tol, np.ones(region.d.size, bool)])
    if (bend := _bend(model, weights, free, active)) is None:
        return 0.0
    for _ in range(3):  # A row that blocks the step joins the face.
        rows = part(flat.all_rows[0], np.flatnonzero(active), free)
        for move in _steps(model, weights, fixed, y, free, rows, bend):
            step = region.clip(x + move) - x
            rise = flat.A @ step
            reach = np.where(~active[: room.size] & (rise > room), room / rise, 1.0)
            distance = float(reach.min(initial=1.0)) * model.space.norm(step) / ALLOWED
            if model.jacobians is None and not model.thorough and distance > 10 * model.tol:
                break
            if model.jacobians is not None and model.space.norm(step) / ALLOWED <= model.tol / 10:
                break
        if distance > model.tol or model.space.norm(step) / ALLOWED <= model.tol:
            break
        active[np.argmin(reach)] = True
    return distance


def _bend(model: LocalModel, weights: Array, free: Index, active: Index) -> Matrix | None:
    """The curvature of the active constraints under their multipliers; None where it is too dear."""
    region, x, flat = model.region, model.x, model.outline
    bend, at = np.zeros(x.size), np.flatnonzero(active)
    curved = [(i, h) for i, h in enumerate(region.functions, region.b.size) if active[i]]
    if not curved:
        return bend
    if at.size * free.size > 10**7 or (
        x.size > 300 and not all(isinstance(h, Quadratic | NormExcess) for _, h in curved)
    ):
        return None
    prices = np.zeros(active.size)
    normals = to_dense(part(flat.all_rows[0], at, free))
    prices[at] = np.linalg.lstsq(normals.T, -(weights @ model.field)[free], rcond=1e-9)[0]
    for i, h in curved:
        if prices[i] > 0 and (H := h.hessian(x)) is not None:
            bend = add(bend, prices[i] / (length(h.partials(x)) or 1.0) * H)
    return bend if np.isfinite(abs(bend).sum()) else None


def _steps(
    model: LocalModel, weights: Array, fixed: bool, y: Array, free: Index, rows: Matrix, bend: Matrix
) -> Iterator[Array]:
    """Ever better estimates of Newton's step in the free coordinates, along these rows."""
    x, scale = model.x, 1 / np.sqrt(model.metric(weights)[free])
    rows = scale_rows(scale, rows.T).T
    rows = scale_rows(1 / np.maximum(row_lengths(rows), 1e-300), rows)
    force = (y - x) * model.metric(weights) + times(bend, y - x)
    given = scale * force[free]
    if not fixed and rows.shape[0] * free.size <= 10**6:
        given = _unexplained(model, weights, scale * model.field[:, free], to_dense(rows), given)

    def widened(u: Array) -> Array:
        move = np.zeros(x.size)
        move[free] = scale * u
        return move

    def apply(u: Array) -> Array:
        t = 1 / (largest((move := widened(u)) / model.reach) or 1.0)
        return scale * (weights @ (model.field_at(x + t * move) - model.field) / t + times(bend, move))[free]

    if model.jacobians is None:
        return map(widened, _iterative(apply, to_dense(rows), given))
    J = add(weighted_sum(weights, model.jacobians), bend)
    B = part(to_dense(J) if J.ndim == 1 else J, free, free)
    return map(widened, _direct(scale_rows(scale, scale_rows(scale, B.T).T), rows, given))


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

    side = along(given)
    operator = LinearOperator((n, n), lambda u: along(apply(along(u))) + 1e-7 * u, dtype=float)
    for budget in (20, 300):
        restart = max(min(n, budget, 10**7 // n), 5)
        step, unfinished = gmres(operator, side, rtol=1e-3, restart=restart, maxiter=budget // restart)
        if not unfinished:
            yield step
            return
        left = side - operator @ step
        pace = max(np.log(length(side) / length(left)), 0.0) / (2 * budget)
        yield step + left / (pace**2 + 1e-8)
