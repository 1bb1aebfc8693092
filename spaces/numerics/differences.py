"""Derivatives by finite differences, for functions that come without them.

With a step h, and a relative error eps in the values of f:

    forward   (f(x + h) - f(x)) / h          errs by about h + eps / h,    least at h = eps^(1/2)
    central   (f(x + h) - f(x - h)) / 2h     errs by about h^2 + eps / h,  least at h = eps^(1/3)

A step is rounded to (x + h) - x, so that the divisor is the step that was really taken. A probe may leave the
function's domain, and then the other side is used.

The second difference f(x + h) - 2 f(x) + f(x - h) is of the order of h^2 where f is smooth, but of h across a
kink. That is how kinks are recognised here.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.errors import EmptySetError, EvaluationError
from spaces.numerics.matrices import norm_inf
from spaces.numerics.sampler import Sampler

Value: TypeAlias = Any
"""What a function returns: a number or an array. A single NaN stands for either where it has no value."""

# A dense Jacobian costs one evaluation for each variable, and n^2 in memory.
MOST_DIFFERENCED_VARIABLES = 500
"""The most variables for which a dense Jacobian is taken."""

# Steps, relative to the size of an entry. The first two are about eps^(1/2) and eps^(1/3) for full
# precision. The third is longer than the first, for a function with noise, such as one with an inner solve.
_FORWARD_STEP = 1.5e-8
_CENTRAL_STEP = 4e-6
_NOISY_STEP = 1e-6
# In `forward_jacobian` the steps shrink with the point, but not below those for a point of this size.
_SMALLEST_SIZE = 1e-4

# One-sided slopes that differ by this share of their mean, far more than a smooth function's do as a rule,
# are examined for a kink.
_SUSPECT_BEND = 1e-3
# The step is then shortened by this factor, which misses most kinks and still leaves eight digits.
_REFINEMENT = 128
# The refined slope is believed if it moved as a kink predicts, to within this share of the bend.
_KINK_MATCH = 0.01

# `has_kink_near` looks five central steps far, so that it sees the kinks which such a step can cross.
_KINK_RADIUS = 2e-5
# What it forgives a smooth function: a share of the second difference for terms of higher order, a share
# of the first differences for a kink too slight to matter, and a share of the value for rounding.
_HIGHER_ORDER_SHARE = 0.1
_SLIGHT_KINK = 1e-4
_VALUE_ROUNDING = 1e-13

# Gradient sampling. The points lie some twenty steps from x, so that the steps from most of them cross no
# kink. Each point costs 2n + 1 evaluations, which is what limits their number.
_SAMPLE_RADIUS = 2e-7
_SAMPLE_STEP = 1e-8
_MOST_SAMPLES = 60
# A tangent that passes this near f(x), as a share of the change over one step, ends the sampling.
_TOUCHING = 1e-5

# So many random coordinates are moved alone, as a cheap look at a large function's structure.
_TRIAL_COORDINATES = 8
# A stencil costs at least one evaluation for each diagonal. This allows the 27 of a cube's neighbours.
_MOST_DIAGONALS = 40
# A stencil's Jacobian must predict a random move to this share of its terms, which allows for truncation,
# plus this share of the values, which allows for rounding. A missed diagonal errs by a whole term.
_STENCIL_MISMATCH = 1e-3
_STENCIL_ROUNDING = 1e-14

# Five values give three second differences, so that one which is 0 by chance does not hide the noise.
_NOISE_PROBES = 5
# Differences that fall to this share with their order come from a smooth function, and not from noise.
_SMOOTH_FALL = 0.1
# Each order takes about three digits off the curvature, so the fifth leaves only rounding. Eight values give
# three such differences, which noise is most unlikely to make small all at once.
_HIGHER_ORDER = 5
_CURVATURE_PROBES = 8


@np.errstate(all="ignore")
def value_or_nan(function: Callable[[Array], Value], x: Array) -> Value:
    """function(x), or NaN at a probe outside the function's domain."""
    try:
        return function(x)
    except EvaluationError:
        return np.nan


def jacobian(function: Callable[[Array], Value], x: Array, value: Value | None = None) -> Array:
    """The partial derivatives at x, in the last axis: a gradient for a scalar function, else a matrix.

    The differences are central. If `value`, the function's at x, is given, they are forward, at half the
    cost. At the edge of the function's domain the side that exists is used.
    """
    is_forward = value is not None
    relative_step = _FORWARD_STEP
    if value is None:
        value = function(x)
        relative_step = _CENTRAL_STEP

    columns = []
    for i in range(x.size):
        h = (x[i] + relative_step * max(1.0, abs(x[i]))) - x[i]
        step = np.zeros(x.size)
        step[i] = h
        forward = (value_or_nan(function, x + step) - value) / h
        if not np.isfinite(forward).all():
            # If this side has no value either, the function's own error is raised.
            columns.append((value - function(x - step)) / h)
            continue
        if is_forward:
            columns.append(forward)
            continue
        backward = (value - value_or_nan(function, x - step)) / h
        if not np.isfinite(backward).all():
            columns.append(forward)
            continue
        slope = (forward + backward) / 2
        bend = np.abs(forward - backward)
        if np.count_nonzero(bend > _SUSPECT_BEND * np.abs(slope)):
            slope = _slope_beside_kink(function, x, step, h, slope, bend)
        columns.append(slope)
    return np.array(columns).T


def _slope_beside_kink(
    function: Callable[[Array], Value], x: Array, step: Array, h: float, slope: Value, bend: Value
) -> Value:
    """A central slope, corrected in the components that have a kink within the step but not at x.

    Args:
        function, x: the function, and the point of the derivative.
        step, h: the step along one coordinate, and its length.
        slope: the mean of the forward and the backward slope.
        bend: the absolute difference of those two.
    """
    short_step = step / _REFINEMENT
    change = value_or_nan(function, x + short_step) - value_or_nan(function, x - short_step)
    refined = change * (_REFINEMENT / 2 / h)
    # Such a kink spoils just one of the two slopes, so it shifts their mean by half the bend, and the short
    # step undoes exactly that. Any other change is noise, of which the long step has less.
    is_explained = np.abs(np.abs(refined - slope) - bend / 2) < _KINK_MATCH * bend
    return np.where(is_explained, refined, slope)


def has_kink_near(function: Callable[[Array], Value], x: Array) -> bool:
    """Whether a kink lies near enough to x to spoil differences there.

    Halving the step divides a smooth function's second difference by four, but not one across a kink.
    """
    # The cosines make a fixed direction without a pattern, which is unlikely to run along a kink.
    move = _KINK_RADIUS * np.maximum(np.abs(x), 1.0) * np.cos(np.arange(x.size))
    value = function(x)
    ahead = value_or_nan(function, x + move) - value
    behind = value_or_nan(function, x - move) - value
    half_ahead = value_or_nan(function, x + 0.5 * move) - value
    half_behind = value_or_nan(function, x - 0.5 * move) - value

    wide = ahead + behind
    narrow = half_ahead + half_behind
    variation = np.abs(ahead) + np.abs(behind)
    allowed = _HIGHER_ORDER_SHARE * np.abs(wide) + _SLIGHT_KINK * variation + _VALUE_ROUNDING * np.abs(value)
    return bool(np.any(np.abs(wide - 4 * narrow) > allowed))


def lower_tangent(function: Callable[[Array], float], x: Array) -> tuple[Array, float]:
    """The slope, and the value at x, of a tangent that stays below a convex function.

    Differences across a kink mix the pieces' slopes, and such a plane cuts into the function. So near a kink
    tangents are taken at smooth points close by, as in Burke, Lewis and Overton's gradient sampling, and the
    one that is highest at x is returned. If no smooth point is found, the plain differences are.
    """
    if not has_kink_near(function, x):
        return jacobian(function, x), function(x)
    scale = np.maximum(np.abs(x), 1.0)
    value = function(x)
    best_slope = jacobian(function, x)
    best_height = -np.inf
    largest_change = 0.0
    samples = x + _SAMPLE_RADIUS * scale * Sampler().normal(size=(_MOST_SAMPLES, x.size))
    for point in (x, *samples):
        steps = (point + _SAMPLE_STEP * scale) - point
        middle = value_or_nan(function, point)
        ahead = _values_along_axes(function, point, steps)
        behind = _values_along_axes(function, point, -steps)
        slope = (ahead - behind) / steps / 2
        # `fmax` passes over the NaN of a point outside the domain.
        largest_change = np.fmax(largest_change, norm_inf(ahead - behind))

        is_smooth = norm_inf(ahead + behind - 2 * middle) <= _SLIGHT_KINK * largest_change
        height = middle + slope @ (x - point)
        if is_smooth and height > best_height:
            best_slope = slope
            best_height = height
        if best_height >= value - _TOUCHING * largest_change:
            break
    if best_height == -np.inf:
        return best_slope, value
    return best_slope, best_height


def _values_along_axes(function: Callable[[Array], float], x: Array, steps: Array) -> Array:
    """For each i, the function's value when only coordinate i takes its step; NaN where there is none."""
    return np.array([value_or_nan(function, x + move) for move in np.diag(steps)])


def dependence(function: Callable[[Array], Array], x: Array, moves: Array, most: int) -> Index | None:
    """The coordinates that the function depends on near x, or None if there are more than `most`.

    A group of coordinates is moved at once, each by its entry of `moves`. If the value changes, the group is
    halved and each half is tried. So k coordinates among n take about k log n evaluations.
    """
    value = function(x)

    def matters(group: Index) -> bool:
        moved = x.copy()
        moved[group] += moves[group]
        return not np.array_equal(value_or_nan(function, moved), value)

    if x.size > 2 * most:
        # If every one of some random coordinates matters, then very likely more than half of all do.
        trials = Sampler().integers(x.size, size=_TRIAL_COORDINATES)
        if all(matters(np.array([i])) for i in trials):
            return None

    found: list[int] = []
    groups = [np.arange(x.size)]
    while groups:
        group = groups.pop()
        if not matters(group):
            continue
        if group.size > 1:
            groups += np.array_split(group, 2)
        else:
            found.extend(group)
        if len(found) > most:
            return None
    return np.array(sorted(found), int)


def differenced(function: Callable[[Array], Array], x: Array, value: Array, upper: Array) -> Matrix | None:
    """The Jacobian of a map from R^n to R^n, with the arguments of `forward_jacobian`.

    It is dense for a small n. For a large n it is sparse if it has few diagonals, and None otherwise.
    """
    if x.size <= MOST_DIFFERENCED_VARIABLES:
        return forward_jacobian(function, x, value, upper)
    return _stencil_jacobian(function, x, value, _steps(x, upper, least_size=1.0))


def forward_jacobian(function: Callable[[Array], Array], x: Array, value: Array, upper: Array) -> Array:
    """The dense Jacobian, by one-sided differences. A column is 0 if neither side has a value.

    Args:
        function: a map of vectors, whose values may have some noise.
        x, value: the point, and the function's value there.
        upper: upper bounds on x. A step that would cross one is first tried backwards.
    """
    # An entry near 0 takes its step from the size of the whole point, or from 1 if that is less.
    least_size = min(max(norm_inf(x), _SMALLEST_SIZE), 1.0)
    columns = np.zeros((x.size, value.size))
    for i, step in enumerate(_steps(x, upper, least_size)):
        for h in (step, -step):
            moved = x.copy()
            moved[i] += h
            with suppress(EvaluationError, EmptySetError):
                columns[i] = (function(moved) - value) / (moved[i] - x[i])
                break
    return columns.T


def _steps(x: Array, upper: Array, least_size: float) -> Array:
    """A step for each coordinate, relative to its size: forwards, or backwards at an upper bound."""
    lengths = _NOISY_STEP * np.maximum(np.abs(x), least_size)
    moved = np.where(x + lengths > upper, x - lengths, x + lengths)
    return moved - x


def _stencil_jacobian(
    function: Callable[[Array], Array], x: Array, value: Array, steps: Array
) -> Matrix | None:
    """The sparse Jacobian if it has few diagonals, as on a regular grid; else None.

    Single coordinates reveal the diagonals. Columns that share no row are then moved together, as Curtis,
    Powell and Reid do in "On the estimation of sparse Jacobian matrices". One random move checks the result.
    """
    n = x.size
    sampler = Sampler()

    def change_over(factors: Array) -> Array:
        """The function's change when each coordinate moves by its factor times its step."""
        return function(x + factors * steps) - value

    # The entry in row i and column j lies on the diagonal with the offset i - j.
    seen_offsets = {0}
    for j in sampler.integers(n, size=_TRIAL_COORDINATES):
        unit_vector = np.eye(1, n, j)[0]
        seen_offsets.update(np.flatnonzero(change_over(unit_vector)) - j)
        if len(seen_offsets) > _MOST_DIAGONALS:
            return None
    offsets = np.array(sorted(seen_offsets))

    period = _period_without_overlap(offsets)
    columns = np.arange(n)
    diagonals = np.zeros((offsets.size, n))
    for first in range(period):
        moved = columns[first::period]
        change = change_over((columns % period == first).astype(float))
        # Rows outside the matrix are clipped only to be valid indices: `dia_array` ignores their entries.
        rows = np.clip(moved + offsets[:, None], 0, n - 1)
        diagonals[:, moved] = change[rows] / steps[moved]
    # scipy's offsets are j - i.
    J = sparse.csr_array(sparse.dia_array((diagonals, -offsets), shape=(n, n)))

    factors = sampler.uniform(0, 1, n)
    error = np.abs(J @ (factors * steps) - change_over(factors))
    allowed = _STENCIL_MISMATCH * (abs(J) @ np.abs(steps)) + _STENCIL_ROUNDING * np.abs(value)
    if (error <= allowed).all():
        return J
    return None


def _period_without_overlap(offsets: Index) -> int:
    """The least p for which columns a multiple of p apart share no row: the offsets all differ modulo p."""
    period = offsets.size
    while np.unique(offsets % period).size < offsets.size:
        period += 1
    return period


def one_sided(function: Callable[[Array], Array], x: Array, value: Array, move: Array, smooth: bool) -> Array:
    """The function's change over one short move from x, where it has this value; NaN outside its domain.

    A function that is not `smooth`, such as a subgradient, may jump at x itself. So its change is taken
    from x + move to x + 2 move.
    """
    after_one_move = value_or_nan(function, x + move)
    if smooth:
        return after_one_move - value
    return value_or_nan(function, x + 2 * move) - after_one_move


def noise_of(function: Callable[[Array], Array], x: Array, move: Array) -> Value:
    """An estimate of the error in each of the function's values near x; 0 where a probe has no value.

    Over a short move, second differences are mostly noise. But beside a norm's kink or a pole they are
    curvature, which must not excuse an error. The two are told apart by differences of higher order: those of
    noise grow with the order, and those of a smooth function fall fast.
    After Moré and Wild, "Estimating computational noise".
    """
    values = [value_or_nan(function, x + k * move) for k in range(_NOISE_PROBES)]
    second = _largest_difference(values, 2)
    may_be_curvature = _largest_difference(values, 3) < _SMOOTH_FALL * second
    if not may_be_curvature.any():
        return np.nan_to_num(second)
    values += [value_or_nan(function, x + k * move) for k in range(_NOISE_PROBES, _CURVATURE_PROBES)]
    higher = _largest_difference(values, _HIGHER_ORDER)
    return np.nan_to_num(np.where(higher < _SMOOTH_FALL * second, higher, second))


def _largest_difference(values: list[Value], order: int) -> Array:
    """For each entry, the largest of the differences of this order in a sequence of values."""
    # Broadcasting gives a single NaN the shape of the other values.
    return np.abs(np.diff(np.broadcast_arrays(*values), order, axis=0)).max(axis=0)
