"""Bounds and a few rows in any geometry: Newton's method on the rows' multipliers."""

from collections.abc import Callable
from contextlib import suppress
from math import atan, isnan

import numpy as np

from spaces.backends import daqp
from spaces.banach.base import Curvature
from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.errors import EmptySetError, SubproblemError
from spaces.numerics.factorisations import definite_solver
from spaces.numerics.matrices import add, diagonal_of, is_dense, norm_inf, scale_columns, to_dense
from spaces.numerics.roots import monotone_root
from spaces.prox.geometry import BoxProx, Metric
from spaces.prox.subproblem import Answer, Proposals, Solver, Subproblem
from spaces.sets.region import Region

Response = Callable[[Array, Array, Matrix], Array]
"""From a slope, its minimiser and some rows to how fast the rows' values fall with their multipliers."""
_MOST_ROWS = 400  # Active at once. Past that, a general solver is faster.
_MOST_SPARSE_ROWS = 100  # The same for a quadratic over sparse rows, where that solver keeps the sparsity.
_PATIENCE = 30  # Steps that do not reduce the excess.


def few_rows(subproblem: Subproblem, solve: Solver) -> Proposals:
    """`ascent`, where the minimiser within the bounds is cheap."""
    region, x = subproblem.region, subproblem.anchor
    if (box_prox := subproblem.geometry.box_prox(x, region)) is None:
        return
    last = None
    for last in ascent(subproblem, box_prox, by_curvature(region, subproblem.geometry.curvature)):
        yield last
    if (
        last is not None
        and (y := _within_rounding(subproblem, box_prox, last.multipliers, solve)) is not None
    ):
        yield Answer(y, last.multipliers)


def ascent(subproblem: Subproblem, box_prox: BoxProx, response: Response) -> Proposals:
    """Maximise the dual function, whose gradient is the rows' excess at the minimiser within the bounds."""
    region, k = subproblem.region, subproblem.region.b.size
    A, b = region.all_rows
    equal = np.arange(b.size) >= k

    def at(multipliers: Array) -> tuple[Array, Array]:
        y = box_prox(subproblem.slope + multipliers @ A)
        return y, A @ y - b

    multipliers = np.zeros(b.size)
    y, excess = at(multipliers)
    best, idle = np.inf, 0
    most = _MOST_ROWS if is_dense(A) or subproblem.geometry.metric is None else _MOST_SPARSE_ROWS
    for _ in range(200):
        held = equal | (multipliers > 0)
        error = norm_inf(np.where(held, excess, np.maximum(excess, 0)))
        size = max(norm_inf(b[held]), min(norm_inf(y), 1e30), 1e-3 * norm_inf(subproblem.anchor))
        best, idle = (error, 0) if error < 0.7 * best else (best, idle + 1)
        if error <= 1e-14 * size or (idle and error <= 1e-11 * size):
            yield Answer(y, multipliers)
            return
        if idle > _PATIENCE or not np.isfinite(error) or held.sum() > most:
            break
        held[np.argsort(-np.where(held, -np.inf, excess))[: min((~held & (excess > 0)).sum(), 100)]] = True
        step = np.zeros(b.size)
        floor = np.where(equal, -np.inf, -multipliers)
        # The shift copes with dependent rows, but beside one very flat coordinate it hides the others.
        rows, shift = A[np.flatnonzero(held)], 1e-10 if idle <= 15 else 1e-15
        M = response(subproblem.slope + multipliers @ A, y, rows)
        step[held] = _newton_step(M, excess[held], floor[held], shift)
        falling = (step < 0) & ~equal
        room = float((floor[falling] / step[falling]).min(initial=1e60))
        # With one row the line search can finish the work, at less cost than further curvatures.
        close = min(1e-15 * size / error, 0.05) if b.size == 1 else 0.05
        # A rough search on a piecewise linear slope needs no root finder, whose import is slow.
        secants = 8 if b.size > 1 and subproblem.geometry.metric is not None else 0
        rise = float(excess @ step)
        multipliers, y, excess = _search(at, multipliers, step, rise, max(room, 1.0), equal, close, secants)
    yield Answer(y, multipliers)  # Refused, it still is a start for the fallback.


def _within_rounding(
    subproblem: Subproblem, box_prox: BoxProx, multipliers: Array, solve: Solver
) -> Array | None:
    """A point on the active rows among the minimisers for all slopes within rounding of the last one.

    Where the generator is flat, as near 0 in l^10, rounding in a multiplier moves a coordinate by 0.01.
    """
    geometry, region, x = subproblem.geometry, subproblem.region, subproblem.anchor
    if geometry.metric is not None or geometry.curvature(x)[0].ndim > 1:
        return None
    A, (active,) = region.all_rows[0], np.nonzero(multipliers[: region.b.size])
    face = region.meet(Region.rows(region.A[active], region.b[active], equal=True))
    slope = subproblem.slope + multipliers @ A
    given, forces = np.abs(subproblem.slope) + np.abs(geometry.partials(x)), np.abs(multipliers) @ abs(A)
    if not norm_inf(forces) <= 1e4 * (norm_inf(given) + norm_inf(slope)) < np.inf:  # Vast multipliers cancel.
        return None
    sizes = given + forces
    for rounding in (1e-14, 1e-12):
        ends = box_prox(slope + rounding * sizes), box_prox(slope - rounding * sizes)
        box = Region.box(x.size, np.minimum(*ends), np.maximum(*ends))
        with suppress(EmptySetError, SubproblemError):
            y = solve(Subproblem(Metric(np.ones(x.size)), face.meet(box), box_prox(slope), 0 * x)).y
            if face.violation(y) <= 1e-12 * norm_inf(y):
                return y
    return None


def by_curvature(region: Region, curvature: Callable[[Array], Curvature]) -> Response:
    """The response of a minimiser within the region's bounds, from the objective's Hessian."""

    def response(slope: Array, y: Array, rows: Matrix) -> Array:
        H, v, a = curvature(y)
        free, h = (y > region.lower) & (y < region.upper), diagonal_of(H)
        if H.ndim == 1:  # Coordinates at a bound do not respond; a trace of them keeps the matrix definite.
            inverse = np.where(free, 1 / H, 1e-9 / np.maximum(H, H.mean()))
            bent, u = scale_columns(rows, inverse), v * inverse
        elif (solver := definite_solver(add(H, 1e9 * np.maximum(h, h.mean()) * ~free))) is not None:
            bent, u = solver(to_dense(rows).T).T, solver(v)
        else:
            raise SubproblemError("the generator's curvature is singular in floating point")
        M = to_dense(bent @ rows.T)
        return M - a / max(1 + a * (v @ u), 1e-9) * np.outer(rows @ u, rows @ u) if a else M

    return response


def _newton_step(M: Array, excess: Array, floor: Array, shift: float) -> Array:
    root = np.sqrt(np.maximum(M.diagonal(), 1e-300))
    if excess.size == 1:
        return np.maximum(excess / root**2, floor)
    scale = norm_inf(excess / root)
    M = M / np.outer(root, root) + shift * np.eye(root.size)
    limits = daqp.limits(np.empty((0, root.size)), np.empty(0), 0, (floor * root / scale, np.array(np.inf)))
    step, duals, _ = daqp.solve(M, -excess / root / scale, limits, 1e-13)
    if step is None:
        return np.maximum(excess / root**2, floor)
    # Exactly on the floor, or a multiplier's rounding would keep a slack row among the active ones.
    return np.where(duals < 0, floor, np.maximum(step * scale / root, floor))


def _search(
    at: Callable[[Array], tuple[Array, Array]],
    start: Array,
    step: Array,
    rise: float,
    room: float,
    equal: Index,
    close: float,
    secants: int,
) -> tuple[Array, Array, Array]:
    """Go along the step, at most `room` times it, to about where the dual function stops rising."""
    tried: dict[float, tuple[Array, Array, Array]] = {}

    def fall(t: float) -> float:
        if t and t not in tried:
            moved = start + t * step
            moved[~equal & (moved < 1e-15 * start)] = 0
            tried[t] = (moved, *at(moved))
        slope = float(tried[t][2] @ step) / rise if t else 1.0
        return 0.0 if -close <= slope <= 8 * close else -atan(-np.inf if isnan(slope) else slope)

    if not rise > 0:
        return start, *at(start)
    low, high = 0.0, 1.0
    while fall(high) < 0 and high < room:
        low, high = high, min(high * max(high, 4.0), room)
    for _ in range(secants):
        if not fall(low) < 0 < fall(high):
            break
        t = low + (high - low) * min(max(fall(low) / (fall(low) - fall(high)), 0.05), 0.7)
        low, high = (t, high) if fall(t) < 0 else (low, t)
    t = monotone_root(fall, low, high) or high
    fall(t)
    return tried[t]
