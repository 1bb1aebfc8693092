"""Bounds and a few rows in any geometry: Newton's method on the rows' multipliers."""

from collections.abc import Callable
from contextlib import suppress
from math import atan, isnan

import daqp
import numpy as np

from spaces.arrays import Array, Index
from spaces.errors import EmptySetError, SubproblemError
from spaces.gauges import crossing
from spaces.geometry import Metric, Responder
from spaces.matrices import definite_solver, largest, to_dense
from spaces.region import Region
from spaces.routes.program import Program, Solution, Solver

_MOST_ROWS = 400


def few_rows(program: Program, solve: Solver) -> Solution | None:
    """Maximise the dual function, whose gradient is the rows' excess at the minimiser within the bounds."""
    region, k = program.region, program.region.b.size
    if (respond := program.geometry.responder(program.anchor, region)) is None:
        return None
    A, b = region.all_rows
    equal = np.arange(b.size) >= k

    def at(multipliers: Array) -> tuple[Array, Array]:
        y = respond(program.slope + multipliers @ A)
        return y, A @ y - b

    multipliers = np.zeros(b.size)
    y, excess = at(multipliers)
    best, idle = np.inf, 0
    after_daqp = program.geometry.metric is not None and y.size <= 120
    patience = 10 if after_daqp else 30
    for _ in range(200):
        held = equal | (multipliers > 0)
        error = largest(np.where(held, excess, np.maximum(excess, 0)))
        size = max(largest(b[held]), min(largest(y), 1e30), 1e-3 * largest(program.anchor))
        best, idle = (error, 0) if error < 0.7 * best else (best, idle + 1)
        if error <= 1e-14 * size or (idle and error <= 1e-11 * size):
            return Solution(y, multipliers[:k])
        if idle > patience or not np.isfinite(error) or held.sum() > _MOST_ROWS:
            break
        held[np.argsort(-np.where(held, -np.inf, excess))[: min((~held & (excess > 0)).sum(), 100)]] = True
        step = np.zeros(b.size)
        floor = np.where(equal, -np.inf, -multipliers)
        # The shift copes with dependent rows, but beside one very flat coordinate it hides the others.
        rows, shift = to_dense(A[np.flatnonzero(held)]), 1e-10 if idle <= 15 else 1e-15
        step[held] = _newton_step(program, y, rows, excess[held], floor[held], shift)
        falling = (step < 0) & ~equal
        room = float((floor[falling] / step[falling]).min(initial=1e60))
        # With one row the line search can finish the work, at less cost than further curvatures.
        close = min(1e-15 * size / error, 0.05) if b.size == 1 else 0.05
        rise = float(excess @ step)
        multipliers, y, excess = _search(at, multipliers, step, rise, max(room, 1.0), equal, close)
    if (found := _within_rounding(program, respond, multipliers, solve)) is not None:
        return Solution(found, multipliers[:k])
    if np.isfinite(y).all() and region.violation(y) < region.violation(program.anchor) + 0.1 * largest(y):
        program.start = y
    raise SubproblemError("the search for the multipliers did not converge")


def _within_rounding(program: Program, respond: Responder, multipliers: Array, solve: Solver) -> Array | None:
    """A point on the active rows among the minimisers for all slopes within rounding of the last one.

    Where the generator is flat, as near 0 in l^10, rounding in a multiplier moves a coordinate by 0.01.
    """
    geometry, region, x = program.geometry, program.region, program.anchor
    if geometry.metric is not None or geometry.curvature(x)[0].ndim > 1:
        return None
    A, (active,) = region.all_rows[0], np.nonzero(multipliers[: region.b.size])
    face = region.meet(Region.rows(region.A[active], region.b[active], equal=True))
    slope = program.slope + multipliers @ A
    given, pulls = np.abs(program.slope) + np.abs(geometry.partials(x)), np.abs(multipliers) @ abs(A)
    if not largest(pulls) <= 1e4 * (largest(given) + largest(slope)) < np.inf:  # Vast multipliers cancel.
        return None
    sizes = given + pulls
    for rounding in (1e-14, 1e-12):
        ends = respond(slope + rounding * sizes), respond(slope - rounding * sizes)
        box = Region.box(x.size, np.minimum(*ends), np.maximum(*ends))
        with suppress(EmptySetError, SubproblemError):
            y = solve(Program(Metric(np.ones(x.size)), face.meet(box), respond(slope), 0 * x)).y
            if face.violation(y) <= 1e-12 * largest(y):
                return y
    return None


def _newton_step(program: Program, y: Array, rows: Array, excess: Array, floor: Array, shift: float) -> Array:
    H, v, a = program.geometry.curvature(y)
    if H.ndim == 1:
        free = (y > program.region.lower) & (y < program.region.upper)
        # Coordinates at a bound do not respond; a trace of them keeps the matrix definite.
        inverse = np.where(free, 1 / H, 1e-9 / np.maximum(H, H.mean()))
        bent, u = rows * inverse, v * inverse
    else:
        solver = definite_solver(H)
        assert solver is not None
        bent, u = solver(rows.T).T, solver(v)
    M = bent @ rows.T
    if a:
        M -= a / max(1 + a * (v @ u), 1e-9) * np.outer(rows @ u, rows @ u)
    root = np.sqrt(np.maximum(M.diagonal(), 1e-300))
    if excess.size == 1:
        return np.maximum(excess / root**2, floor)
    scale = largest(excess / root)
    M = M / np.outer(root, root) + shift * np.eye(root.size)
    step, _, flag, _ = daqp.solve(
        M, -excess / root / scale, np.empty((0, root.size)), np.full(root.size, np.inf), floor * root / scale,
        np.zeros(root.size, dtype=np.intc), primal_tol=1e-13, zero_tol=1e-14, sing_tol=1e-14,
    )  # fmt: skip
    step = step * scale / root if flag == 1 else excess / root**2
    return np.where(step <= floor * (1 - 1e-12), floor, step)


def _search(
    at: Callable[[Array], tuple[Array, Array]],
    start: Array,
    step: Array,
    rise: float,
    room: float,
    equal: Index,
    close: float,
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
    t = crossing(fall, low, high) or high
    fall(t)
    return tried[t]
