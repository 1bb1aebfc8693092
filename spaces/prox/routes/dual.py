"""Bounds and a few rows in any geometry: Newton's method on the rows' multipliers.

For multipliers l of the rows A @ y <= b, let y(l) minimise the objective plus l @ A @ y within the bounds.
The dual function is concave. Its gradient is the excess e(l) = A @ y(l) - b, and its Hessian is

    -M = -A inverse(H) A',

where H is the objective's Hessian in the coordinates that are off their bounds. M is called the response,
since it says how fast the excess falls as the multipliers rise. Each step d maximises e @ d - d @ M @ d / 2
on a working set of rows, while no multiplier of an inequality falls below 0. A line search follows.

The objective is slope @ y + D(y, anchor), where D is the Bregman distance of the function called the
`geometry`. If that is quadratic, its Hessian is called the `metric`. DAQP is a solver of quadratic programs.
"""

from collections.abc import Callable
from contextlib import suppress
from math import atan, isnan
from typing import NamedTuple, TypeAlias

import numpy as np

from spaces.backends import daqp
from spaces.banach.base import Curvature
from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.errors import EmptySetError, SubproblemError
from spaces.numerics.factorisations import definite_solver
from spaces.numerics.matrices import add, diagonal_of, is_dense, norm_inf, scale_columns, to_dense
from spaces.numerics.roots import monotone_root
from spaces.numerics.stalls import StallCounter
from spaces.prox.geometry import BoxProx, Metric
from spaces.prox.subproblem import TINY, Answer, Proposals, Solver, Subproblem
from spaces.sets.region import Region

Response: TypeAlias = Callable[[Array, Array, Matrix], Array]
"""Takes a slope, its minimiser and some rows to the matrix M of those rows."""

# When the ascent gives up, and leaves the subproblem to a more general solver.
_MOST_STEPS = 200  # Only a safeguard, since stalls end a hopeless run sooner.
_MOST_ROWS = 400  # Active at once. Past that, a general solver is faster.
_MOST_SPARSE_ROWS = 100  # The same for a quadratic over sparse rows, where that solver keeps the sparsity.
_PROGRESS = 0.7  # A step makes progress if it cuts the error to this share of that at the last progress.
_PATIENCE = 30  # Steps in a row without progress. Changes of the active rows can take many.

# When it has converged. The error is relative to the sides and the point.
_CONVERGED = 1e-14  # This is the rounding of a row's value.
_CONVERGED_IF_STALLED = 1e-11  # An error this small that stops falling is rounding too.
_LARGEST_POINT = 1e30  # A point that has run off towards infinity must not excuse every error.
_ANCHOR_SHARE = 1e-3  # Where the sides and the point are near 0, this share of the anchor sets the scale.

# The Newton step.
_MOST_ENTERING_ROWS = 100  # The step costs the cube of the working set, which so grows only by degrees.
# A shift of M's diagonal copes with dependent rows, but beside one very flat coordinate it hides the others.
# So once half the patience is spent, it drops to rounding.
_SHIFT = 1e-10
_LATE_SHIFT = 1e-15
_STEP_TOLERANCE = 1e-13  # DAQP's, for a step that is scaled to size one.
# A coordinate on a bound or a kink does not respond. Leaving it a trace of a response keeps M definite.
_TRACE_OF_RESPONSE = 1e-9
HELD_STIFFNESS = 1e9
"""The factor on the curvature of a coordinate that is held in place, which leaves it that trace."""
_LEAST_DENOMINATOR = 1e-9  # In the rank-one update, where it vanishes if H + a v v' is singular.

# The line search. It reads the dual function's slope along the step, relative to the slope at the start.
_SLOPE_TOLERANCE = 0.05  # A rough search will do, since the next Newton step corrects it.
_ONE_ROW_ERROR = 1e-15  # With one row the search goes on to this relative error, just below `_CONVERGED`.
_SHORTFALL_FACTOR = 8  # A step that stops short surely ascends, so it may leave this many times more slope.
_LONGEST_STEP = 1e60  # It ends the search where the set is empty, and the dual function has no maximum.
_LEAST_GROWTH = 4.0  # A step that is too short grows by this factor, and from then on is squared.
_ROUGH_SECANTS = 8  # Secant steps to try before the root finder.
# A secant step is kept between these shares of the bracket, so that the bracket always shrinks.
_LEAST_SECANT_SHARE = 0.05
_GREATEST_SECANT_SHARE = 0.7
_CANCELLED = 1e-15  # A multiplier that a step cuts to this share of itself is 0 but for rounding.

# The repair of an answer in a flat geometry.
_MOST_CANCELLATION = 1e4  # Multipliers that exceed the data by more only cancel, and show no real rounding.
_SLOPE_ROUNDINGS = (1e-14, 1e-12)  # Relative changes of the slope that count as rounding, tried in turn.
_ON_FACE = 1e-12  # The relative excess that the repaired point may have.


def few_rows(subproblem: Subproblem, solve: Solver) -> Proposals:
    """Propose the answer of `ascent`, and then a repair of it; nothing if the geometry has no `box_prox`."""
    geometry = subproblem.geometry
    box_prox = geometry.box_prox(subproblem.anchor, subproblem.region)
    if box_prox is None:
        return
    answer = ascent(subproblem, box_prox, by_curvature(subproblem.region, geometry.curvature))
    yield answer
    repaired = _within_rounding(subproblem, box_prox, answer.multipliers, solve)
    if repaired is not None:
        yield Answer(repaired, answer.multipliers)


class _DualPoint(NamedTuple):
    """The multipliers l, the minimiser y(l), and its excess e(l)."""

    multipliers: Array
    y: Array
    excess: Array


class _DualFunction:
    """The dual function of a subproblem's rows.

    Attributes:
        slope: the linear part of the objective.
        box_prox: the minimiser without the rows, for any slope.
        A, b: the rows and their sides, with the inequalities first.
        is_equality: marks the rows whose multipliers may have either sign.
    """

    def __init__(self, subproblem: Subproblem, box_prox: BoxProx) -> None:
        self.slope = subproblem.slope
        self.box_prox = box_prox
        self.A, self.b = subproblem.region.all_rows
        self.is_equality = np.arange(self.b.size) >= subproblem.region.b.size

    def at(self, multipliers: Array) -> _DualPoint:
        """The minimiser and the excess for these multipliers."""
        y = self.box_prox(self.slope + multipliers @ self.A)
        return _DualPoint(multipliers, y, self.A @ y - self.b)

    def newton_step(
        self, point: _DualPoint, working: Index, response: Response, shift: float
    ) -> tuple[Array, float]:
        """Newton's step in the multipliers of the rows that `working` marks.

        Returns the step, and the greatest multiple of it that keeps the signs of the multipliers.
        """
        least_step = np.where(self.is_equality, -np.inf, -point.multipliers)
        M = response(self.slope + point.multipliers @ self.A, point.y, self.A[np.flatnonzero(working)])
        step = np.zeros(self.b.size)
        step[working] = _maximise_model(M, point.excess[working], least_step[working], shift)
        falling = (step < 0) & ~self.is_equality
        longest = float((least_step[falling] / step[falling]).min(initial=_LONGEST_STEP))
        return step, max(longest, 1.0)


def ascent(subproblem: Subproblem, box_prox: BoxProx, response: Response) -> Answer:
    """Maximise the dual function of the subproblem's rows.

    Args:
        subproblem: gives the rows and the slope.
        box_prox: takes a slope to the minimiser under all constraints but the rows.
        response: gives the matrix M.

    Returns:
        The last iterate, converged or not. If the check refuses it, it still is a start for the fallback.
    """
    dual = _DualFunction(subproblem, box_prox)
    row_count = dual.b.size
    is_quadratic = subproblem.geometry.metric is not None
    most_active = _MOST_ROWS
    if is_quadratic and not is_dense(dual.A):
        most_active = _MOST_SPARSE_ROWS
    secants = 0
    if is_quadratic and row_count > 1:
        # A rough search on a piecewise linear slope needs no root finder, whose import is slow.
        secants = _ROUGH_SECANTS
    least_size = _ANCHOR_SHARE * norm_inf(subproblem.anchor)

    point = dual.at(np.zeros(row_count))
    stalls = StallCounter(_PROGRESS)
    for _ in range(_MOST_STEPS):
        # An active row must hold with equality, and any other must not be exceeded.
        active = dual.is_equality | (point.multipliers > 0)
        error = norm_inf(np.where(active, point.excess, np.maximum(point.excess, 0)))
        size = max(norm_inf(dual.b[active]), min(norm_inf(point.y), _LARGEST_POINT), least_size)
        stalls.record(error)
        if error <= _CONVERGED * size or (stalls.count > 0 and error <= _CONVERGED_IF_STALLED * size):
            break
        if stalls.count > _PATIENCE or not np.isfinite(error) or active.sum() > most_active:
            break

        shift = _SHIFT
        if stalls.count > _PATIENCE / 2:
            shift = _LATE_SHIFT
        step, longest = dual.newton_step(point, _working_set(active, point.excess), response, shift)
        tolerance = _SLOPE_TOLERANCE
        if row_count == 1:
            # With one row the line search can finish the work, at less cost than further curvatures.
            tolerance = min(_ONE_ROW_ERROR * size / error, _SLOPE_TOLERANCE)
        point = _line_search(dual, point, step, longest, tolerance, secants)
    return Answer(point.y, point.multipliers)


def _working_set(active: Index, excess: Array) -> Index:
    """The mask of the active rows, and of those others that are exceeded the most."""
    exceeded_count = (~active & (excess > 0)).sum()
    most_exceeded_first = np.argsort(-np.where(active, -np.inf, excess))
    working = active.copy()
    working[most_exceeded_first[: min(exceeded_count, _MOST_ENTERING_ROWS)]] = True
    return working


def _maximise_model(M: Array, excess: Array, least_step: Array, shift: float) -> Array:
    """The d >= least_step that maximises excess @ d - d @ M @ d / 2.

    `least_step` is the step that takes a multiplier to 0, or -inf for an equality. DAQP sees the diagonal of
    M raised by the share `shift`, since dependent rows make M singular.
    """
    root_diagonal = np.sqrt(np.maximum(M.diagonal(), TINY))
    if excess.size > 1:
        # DAQP's tolerances are absolute, so it gets a matrix with a unit diagonal and a slope of size one.
        n = root_diagonal.size
        scaled_excess = excess / root_diagonal
        scale = norm_inf(scaled_excess)
        scaled_M = M / np.outer(root_diagonal, root_diagonal) + shift * np.eye(n)
        bounds = (least_step * root_diagonal / scale, np.array(np.inf))
        limits = daqp.limits(np.empty((0, n)), np.empty(0), 0, bounds)  # It has bounds, but no rows.
        found = daqp.solve(scaled_M, -scaled_excess / scale, limits, _STEP_TOLERANCE)
        if found.point is not None:
            step = np.maximum(found.point * scale / root_diagonal, least_step)
            # DAQP's own multiplier is negative where d is on its bound. The row's multiplier must then land
            # exactly on 0, or its rounding would keep a slack row among the active ones.
            return np.where(found.multipliers < 0, least_step, step)
    # The step for M's diagonal alone is exact for one row, and still ascends where DAQP has failed.
    return np.maximum(excess / root_diagonal**2, least_step)


def _line_search(
    dual: _DualFunction, start: _DualPoint, step: Array, longest: float, tolerance: float, secants: int
) -> _DualPoint:
    """Go along the step to about where the dual function stops rising.

    Args:
        dual: the function.
        start: the present iterate.
        step: the direction, in the multipliers.
        longest: the greatest multiple t of the step that may be taken.
        tolerance: a slope counts as 0 if it has fallen to about this share of that at the start.
        secants: how many secant steps to take before the root finder.
    """
    first_slope = float(start.excess @ step)
    if not first_slope > 0:  # Rounding or NaN has spoilt the step.
        return dual.at(start.multipliers)
    tried: dict[float, _DualPoint] = {}

    def overshoot(t: float) -> float:
        """A rising function of t that is negative before the maximum, 0 near it, and positive past it."""
        relative_slope = 1.0
        if t != 0:
            if t not in tried:
                multipliers = start.multipliers + t * step
                multipliers[~dual.is_equality & (multipliers < _CANCELLED * start.multipliers)] = 0
                tried[t] = dual.at(multipliers)
            relative_slope = float(tried[t].excess @ step) / first_slope
        if isnan(relative_slope):
            relative_slope = -np.inf  # A point that is not finite counts as far too far.
        if -tolerance <= relative_slope <= _SHORTFALL_FACTOR * tolerance:
            return 0.0
        return -atan(relative_slope)  # The arc tangent keeps the values finite for the root finder.

    low, high = _bracket(overshoot, longest, secants)
    t = monotone_root(overshoot, low, high)
    if t == 0:
        t = high
    overshoot(t)  # This makes sure that the point at t has been computed.
    return tried[t]


def _bracket(rising: Callable[[float], float], longest: float, secants: int) -> tuple[float, float]:
    """An interval in [0, longest] with the root of a rising function, or that ends at `longest` before it."""
    low = 0.0
    high = 1.0
    while rising(high) < 0 and high < longest:
        low = high
        high = min(high * max(high, _LEAST_GROWTH), longest)
    for _ in range(secants):
        at_low = rising(low)
        at_high = rising(high)
        if not at_low < 0 < at_high:
            break
        share = min(max(at_low / (at_low - at_high), _LEAST_SECANT_SHARE), _GREATEST_SECANT_SHARE)
        t = low + (high - low) * share
        if rising(t) < 0:
            low = t
        else:
            high = t
    return low, high


def by_curvature(region: Region, curvature: Callable[[Array], Curvature]) -> Response:
    """The response of a minimiser within the region's bounds, from the objective's Hessian H + a v v'."""

    def response(slope: Array, y: Array, rows: Matrix) -> Array:
        H, v, a = curvature(y)
        free = (y > region.lower) & (y < region.upper)
        # Form rows @ inverse(H) and inverse(H) @ v, with the coordinates on a bound all but held in place.
        if H.ndim == 1:
            inverse = np.where(free, 1 / H, _TRACE_OF_RESPONSE / np.maximum(H, H.mean()))
            solved_rows = scale_columns(rows, inverse)
            solved_v = v * inverse
        else:
            diagonal = diagonal_of(H)
            stiffening = HELD_STIFFNESS * np.maximum(diagonal, diagonal.mean()) * ~free
            solver = definite_solver(add(H, stiffening))
            if solver is None:
                raise SubproblemError("the generator's curvature is singular in floating point")
            solved_rows = solver(to_dense(rows).T).T
            solved_v = solver(v)
        M = to_dense(solved_rows @ rows.T)
        if a == 0:
            return M
        # The formula of Sherman and Morrison adds the rank-one part.
        denominator = max(1 + a * (v @ solved_v), _LEAST_DENOMINATOR)
        column = rows @ solved_v
        return M - a / denominator * np.outer(column, column)

    return response


def _within_rounding(
    subproblem: Subproblem, box_prox: BoxProx, multipliers: Array, solve: Solver
) -> Array | None:
    """A point on the active rows among the minimisers for all slopes within rounding of the last one.

    Where the generator is flat, as near 0 in l^10, rounding in a multiplier moves a coordinate by 0.01, so
    that no multiplier in floating point meets the rows. Returns None if no such point is found.
    """
    geometry = subproblem.geometry
    region = subproblem.region
    x = subproblem.anchor
    if geometry.metric is not None:
        return None  # A quadratic is nowhere flat.
    H, _, _ = geometry.curvature(x)
    if H.ndim > 1:
        return None  # The minimisers form a box only if the coordinates separate.

    A, _ = region.all_rows
    (active,) = np.nonzero(multipliers[: region.b.size])
    face = region.meet(Region.rows(region.A[active], region.b[active], equal=True))
    slope = subproblem.slope + multipliers @ A
    data_magnitudes = np.abs(subproblem.slope) + np.abs(geometry.partials(x))
    row_magnitudes = np.abs(multipliers) @ abs(A)
    largest_allowed = _MOST_CANCELLATION * (norm_inf(data_magnitudes) + norm_inf(slope))
    if not norm_inf(row_magnitudes) <= largest_allowed < np.inf:
        return None

    magnitudes = data_magnitudes + row_magnitudes
    for rounding in _SLOPE_ROUNDINGS:
        one_end = box_prox(slope + rounding * magnitudes)
        other_end = box_prox(slope - rounding * magnitudes)
        box = Region.box(x.size, np.minimum(one_end, other_end), np.maximum(one_end, other_end))
        with suppress(EmptySetError, SubproblemError):
            projection = Subproblem(Metric(np.ones(x.size)), face.meet(box), box_prox(slope), 0 * x)
            y = solve(projection).y
            if face.violation(y) <= _ON_FACE * norm_inf(y):
                return y
    return None
