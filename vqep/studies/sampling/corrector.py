"""From a guess to a stationary point near it, with the weights left free.

The solutions of a vector problem form a continuum. Under fixed weights Newton's method may go far along it;
the shortest step that meets the linearised conditions under any weights stays near, as in the corrector of
Hillermeier's "Generalized homotopy approach to multiobjective optimization".
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import nnls

from spaces.backends import daqp
from spaces.numerics.arrays import Array, Index
from spaces.numerics.matrices import norm_inf, row_lengths, split, to_dense
from spaces.sets.region import Region
from vqep.model.problem import Problem

_MOST_VARIABLES = 25  # The conditions are differenced.
_ITERATIONS = 8
_ROUNDING = 2e-15
_CHEAP = 1e-4  # What a change of the weights or the multipliers costs, beside a move of x.


Evidence: TypeAlias = tuple[Array, Array]
"""Weights and multipliers that make a point stationary."""


class _Conditions(NamedTuple):
    """At one x: the gradient under each vertex of C+, then of each constraint g <= 0; and the values of g."""

    gradients: Array
    excess: Array
    region: Region


def applies(problem: Problem, x: Array) -> bool:
    """Whether the problem is small and smooth, with several criteria and a polyhedral cone."""
    small = problem.n <= _MOST_VARIABLES and problem.m > 1 and problem.cone.vertices is not None
    return small and problem.bifunction.smooth and not problem.feasible_set(x).cvxpy


def corrections(
    problem: Problem, x: Array, reach: float, tol: float
) -> Iterator[tuple[Array, Evidence | None]]:
    """The iterates. If the last is stationary, it comes with its evidence.

    A constraint within `reach` of x may be made active.
    """
    vertices = problem.cone.vertices
    assert vertices is not None
    k, size, last = len(vertices), max(norm_inf(x), 1e6 * tol), np.inf
    for _ in range(_ITERATIONS):
        here = _conditions(problem, x)
        units = row_lengths(here.gradients)
        units[units == 0] = 1
        gradients, excess = here.gradients / units[:, None], here.excess / units[k:]
        for near in (tol / 100, reach):
            factors = np.zeros(units.size)
            (used,) = np.nonzero(np.append(np.zeros(k), excess) >= -near)
            columns = np.vstack([gradients[used].T, used < k])
            factors[used], left = nnls(columns, np.eye(1, x.size + 1, x.size)[0])
            # At the level of rounding, the certificate needs no correction of its own.
            error = max(left, excess.max(initial=0) / size)
            if near == tol / 100 and (error <= _ROUNDING or max(error * size, last) <= tol):
                yield x, _evidence(problem, here.region, factors / units)
                return
        step = _step(problem, x, here, factors / units, used, size)
        if step is None or norm_inf(step) > last:
            return
        x, last, reach = problem.region.clip(x + step), 2 * norm_inf(step), min(reach, norm_inf(step) + tol)
        yield x, None


def _conditions(problem: Problem, x: Array) -> _Conditions:
    assert problem.cone.vertices is not None
    region, axes = problem.feasible_set(x), np.eye(x.size)
    lower, upper = np.isfinite(region.lower + 0 * x), np.isfinite(region.upper + 0 * x)
    rows, k = to_dense(region.all_rows[0]), region.b.size
    field, off = (
        problem.cone.vertices @ problem.bifunction.field(x, problem.space),
        rows @ x - region.all_rows[1],
    )
    slopes, values = [h.partials(x)[None] for h in region.functions], [h.value(x) for h in region.functions]
    return _Conditions(
        np.concatenate([field, rows, *slopes, -rows[k:], -axes[lower], axes[upper]]),
        np.concatenate([off, values, -off[k:], (region.lower - x)[lower], (x - region.upper)[upper]]),
        region,
    )


def _evidence(problem: Problem, region: Region, factors: Array) -> Evidence:
    """The factors of the gradients, as weights in the base of C+ and multipliers in the region's order."""
    vertices = problem.cone.vertices
    assert vertices is not None
    shares, multipliers, opposite = split(
        factors / factors[: len(vertices)].sum(), [len(vertices), region.row_count + len(region.functions)]
    )
    multipliers[region.b.size : region.row_count] -= opposite[: region.d.size]
    return shares @ vertices, multipliers


def _step(
    problem: Problem, x: Array, here: _Conditions, factors: Array, used: Index, size: float
) -> Array | None:
    """The shortest move after which the gradients balance, and constraints with a multiplier are active."""
    n, k, units = x.size, len(here.gradients) - here.excess.size, row_lengths(here.gradients).clip(1e-300)
    moves = np.where(x + 1e-7 * size > problem.region.upper, -1e-7, 1e-7)
    beside = [_conditions(problem, x + size * move) for move in np.diag(moves)]
    if any(other.excess.size != here.excess.size for other in beside):
        return None
    bend = np.array([factors @ (other.gradients - here.gradients) for other in beside]).T / moves
    drift = np.array([other.excess - here.excess for other in beside]).T / moves / (size * units[k:, None])
    excess, held = here.excess / (size * units[k:]), factors[k:] > 0
    # A constraint that moves with x may stay active wherever x goes.
    moving = row_lengths(drift) > 1e-5
    used = used[np.append(np.ones(k, bool), held | (excess >= -1e-9))[used]]
    rows = np.zeros((moving.sum() + n + 1, n + used.size))
    order = np.concatenate([np.flatnonzero(moving & ~held), np.flatnonzero(moving & held)])
    rows[: order.size, :n], rows[order.size : -1, :n] = drift[order], bend
    rows[order.size : -1, n:], rows[-1, n:] = (here.gradients / units[:, None])[used].T, used < k
    sides = np.concatenate([-excess[order], -factors @ here.gradients, [0.0]])
    lower = np.append(np.full(n, -np.inf), -(factors * units)[used])
    limits = daqp.limits(
        rows, sides, int((moving & held).sum()) + n + 1, (lower, np.full(lower.size, np.inf))
    )
    H = np.diag(np.append(np.ones(n), np.full(used.size, _CHEAP)))
    point = daqp.solve(H, np.zeros(lower.size), limits, 1e-12).point
    return None if point is None else size * point[:n]
