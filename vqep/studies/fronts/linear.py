"""The minimiser of a weighted sum of linear objectives over a polyhedron, by HiGHS.

HiGHS is not trusted. For the program min cost @ x with rows @ x <= sides and bounds, multipliers u >= 0 give
the reduced costs r = cost + u @ rows. A feasible x is a minimiser exactly if each row with u_j > 0 is tight,
and each variable with r_i != 0 is at the bound that r_i pushes it towards. These conditions thus describe the
whole optimal face. They are tested one by one, each against the sizes of its own terms.
"""

from typing import NamedTuple

import numpy as np

from spaces.backends import highs
from spaces.numerics.allowances import entry_sizes
from spaces.numerics.arrays import Array, Index
from spaces.numerics.errors import SubproblemError
from spaces.numerics.matrices import absolute_times
from spaces.sets.region import Region
from vqep.studies.fronts.goals import Diverged

_TOLERANCE = 1e-9  # What a sum in an answer of HiGHS may be off by, as a share of the sizes of its terms.

# How far an entry of one vertex may differ between two solves: a share of its size, for the rounding of a
# linear system, plus HiGHS's tolerance of feasibility.
_RELATIVE_VERTEX_ERROR = 1e-12
_ABSOLUTE_VERTEX_ERROR = 1e-10


class Ray(Diverged):
    """A linear goal falls without bound along `direction`, in which K is unbounded."""

    def __init__(self, direction: Array) -> None:
        self.direction = direction


class _Optimum(NamedTuple):
    """A checked minimiser x, with masks of the variables and inequalities that no minimiser may leave."""

    x: Array
    fixed_variables: Index
    tight_rows: Index


def linear_minimiser(region: Region, slopes: Array, weights: Array, tie_break: Array | None = None) -> Array:
    """A vertex that minimises weights @ slopes @ y. Raises `Ray` if there is no least value.

    Args:
        slopes: the gradients of the objectives, one a row.
        tie_break: other weights, which choose among the minimisers.
    """
    optimum = _optimum(region, slopes, weights)
    if tie_break is None:
        return optimum.x
    return _optimum(_optimal_face(region, optimum), slopes, tie_break).x


def vertex_errors(points: Array) -> Array:
    """A bound on the error of each entry of these vertices. An entry that is 0 is exact."""
    return np.where(points == 0, 0.0, _RELATIVE_VERTEX_ERROR * np.abs(points) + _ABSOLUTE_VERTEX_ERROR)


def have_same_values(slopes: Array, x: Array, points: Array) -> Index:
    """For each of these vertices, one a row, whether only its errors set its values apart from those of x."""
    moves = points - x
    # An entry in which two points agree adds nothing to the difference, however large it is.
    errors = np.where(moves == 0, 0.0, vertex_errors(points) + vertex_errors(x))
    agrees = np.abs(moves @ slopes.T) <= errors @ np.abs(slopes).T
    return np.asarray(agrees.all(axis=1))


def _optimum(region: Region, slopes: Array, weights: Array) -> _Optimum:
    """The minimiser under these weights, or else `Ray`. Either answer is checked."""
    cost = weights @ slopes
    sizes = np.abs(weights) @ np.abs(slopes)
    optimum = _checked_optimum(region, cost, sizes)
    if optimum is not None:
        return optimum
    steepest = _checked_optimum(_recession_directions(region, cost.size), cost, sizes)
    if steepest is not None and cost @ steepest.x < -_TOLERANCE * (sizes @ np.abs(steepest.x)):
        raise Ray(steepest.x)
    raise SubproblemError("HiGHS found neither a least value nor a ray")


def _recession_directions(region: Region, n: int) -> Region:
    """The directions in which a polyhedron is unbounded, cut off to entries between -1 and 1."""
    lower = np.where(np.isfinite(region.lower + np.zeros(n)), 0.0, np.sign(region.lower))
    upper = np.where(np.isfinite(region.upper + np.zeros(n)), 0.0, np.sign(region.upper))
    return Region(n, lower, upper, region.A, 0 * region.b, region.E, 0 * region.d)


def _optimal_face(region: Region, optimum: _Optimum) -> Region:
    """The set of all minimisers."""
    x, fixed, tight = optimum
    face = region.meet(Region.box(x.size, np.where(fixed, x, -np.inf), np.where(fixed, x, np.inf)))
    if not tight.any():
        return face
    return face.meet(Region.rows(region.A[tight], region.b[tight], equal=True))


def _checked_optimum(region: Region, cost: Array, sizes: Array) -> _Optimum | None:
    """HiGHS's answer, if it passes the check. `sizes` are those of the terms of each entry of the cost."""
    # A cost that cancels is 0. What rounding leaves of it would send its variable to a distant bound.
    cost = np.where(np.abs(cost) > _TOLERANCE * sizes, cost, 0.0)
    units = [1.0]
    if cost.any():
        # HiGHS's tolerance is absolute. In units of the largest cost it may overlook the smallest, and the
        # other way round it may fail, so both are tried.
        magnitudes = np.abs(cost[cost != 0])
        units = [magnitudes.max(), magnitudes.min()]
    lower = region.lower + 0 * cost
    upper = region.upper + 0 * cost
    for unit in units:
        answer = highs.vertex(cost / unit, (region.A, region.b), (region.E, region.d), lower, upper)
        if answer is None:
            return None
        x, multipliers = answer
        # A variable without a cost still needs an allowance for the rounding of multipliers that should be 0.
        cost_sizes = np.where(cost == 0, np.maximum(sizes, units[-1]), sizes)
        optimum = _if_optimal(region, cost, cost_sizes, region.clip(x), unit * multipliers)
        if optimum is not None:
            return optimum
    return None


def _if_optimal(
    region: Region, cost: Array, cost_sizes: Array, x: Array, multipliers: Array
) -> _Optimum | None:
    """x with its optimal face, if it meets the conditions of optimality with these multipliers."""
    rows, sides = region.all_rows
    count = region.b.size  # The inequalities come first.
    multipliers[:count] = np.maximum(multipliers[:count], 0)
    reduced_costs = cost + multipliers @ rows
    cost_allowances = _TOLERANCE * (cost_sizes + absolute_times(rows.T, np.abs(multipliers)))
    fixed = np.abs(reduced_costs) > cost_allowances
    # A multiplier counts as 0 if no reduced cost would notice its loss.
    tight = multipliers[:count] * absolute_times(rows, 1 / cost_allowances)[:count] > 1

    sizes = entry_sizes(x, 1.0)
    off_bounds = np.abs(x - np.where(reduced_costs > 0, region.lower, region.upper))
    excesses = rows @ x - sides
    is_equality = np.r_[tight, np.ones(region.d.size, bool)]
    excesses = np.where(is_equality, np.abs(excesses), excesses)
    meets_rows = (excesses <= _TOLERANCE * absolute_times(rows, sizes)).all()
    if meets_rows and (off_bounds <= _TOLERANCE * sizes)[fixed].all():
        return _Optimum(x, fixed, tight)
    return None
