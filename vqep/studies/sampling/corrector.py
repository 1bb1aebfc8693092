"""From a guess to a stationary point near it, with the weights left free.

Let a_j(x) be the gradient of f(x, .) at x under vertex j of the base of C+, and write every constraint of
T(x) as g_i <= 0. Then x is stationary if there are factors w >= 0 and u >= 0, with w not zero, such that

    sum_j w_j a_j(x) + sum_i u_i g_i'(x) = 0,   g_i(x) <= 0,   u_i g_i(x) = 0.

The solutions of a vector problem form a continuum. Under fixed weights Newton's method may go far along it;
the shortest step that meets the linearised conditions under any weights stays near, as in the corrector of
Hillermeier's "Generalized homotopy approach to multiobjective optimization".
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spaces.backends import daqp
from spaces.backends.scipy import nnls
from spaces.numerics.arrays import Array, Index
from spaces.numerics.matrices import norm_inf, row_lengths, split, to_dense
from spaces.sets.region import Region
from vqep.model.problem import Problem

_MOST_VARIABLES = 25  # The conditions are differenced, which costs one evaluation for each variable.
_MOST_ITERATIONS = 8  # From a near guess Newton's method needs few. A guess that needs more is given up.

# These two are multiples of the certificate's tolerance.
_LEAST_SIZE = 1e6  # The size that a small x is taken to have. At the usual tolerance it is 1.
_ACTIVE_MARGIN = 100  # A constraint is active if its slack is so many times below the tolerance.

_ROUNDING = 2e-15  # The imbalance that rounding leaves among gradients of length one.
_DIFFERENCE_STEP = 1e-7  # As a share of the size of x: near the square root of the machine's precision.
_FACTOR_COST = 1e-4  # What a change of the factors costs beside a move of x: little, so that x moves least.
_QP_TOLERANCE = 1e-12  # The rows have about length one, so this is a little above their rounding.
_SHORTEST_GRADIENT = 1e-300  # Only so that a zero gradient can be divided by its length.

# These two apply to a constraint whose gradient has length one, with x of size one.
_LEAST_DRIFT = 1e-5  # A smaller slope of g_i(x) is the error of the differences.
_NO_SLACK = 1e-9  # With less slack, a constraint may take up a multiplier during the step.


class Evidence(NamedTuple):
    """The weights, in the base of C+, and the multipliers that make a point stationary."""

    weights: Array
    multipliers: Array


class _Conditions(NamedTuple):
    """The data of the conditions at one x.

    Attributes:
        gradients: the a_j and then the g_i', one a row.
        excess: the values of the g_i.
        region: T(x).
    """

    gradients: Array
    excess: Array
    region: Region

    @property
    def vertex_count(self) -> int:
        return len(self.gradients) - self.excess.size

    def lengths(self) -> Array:
        """The length of each gradient, with 1 in place of 0."""
        lengths = row_lengths(self.gradients)
        lengths[lengths == 0] = 1
        return lengths


class _Balance(NamedTuple):
    """The factors that come closest to balancing the gradients.

    Attributes:
        factors: w and then u.
        used: the indices of the gradients that were allowed a factor.
        imbalance: how far the combination is from zero, with every gradient scaled to length one.
    """

    factors: Array
    used: Index
    imbalance: float


def applies(problem: Problem, x: Array) -> bool:
    """Whether the problem is small and smooth, with several criteria and a polyhedral cone."""
    if problem.n > _MOST_VARIABLES or problem.m <= 1 or problem.cone.vertices is None:
        return False
    return problem.bifunction.smooth and not problem.feasible_set(x).cvxpy


def corrections(
    problem: Problem, x: Array, reach: float, tol: float
) -> Iterator[tuple[Array, Evidence | None]]:
    """Yield the iterates from the guess x. If the last is stationary, it comes with its evidence.

    Args:
        reach: a constraint within this distance of x may be made active.
        tol: the tolerance of the certificate that will judge the point.
    """
    size = max(norm_inf(x), _LEAST_SIZE * tol)
    step_limit = np.inf  # Twice the last step. A longer one shows that the iteration does not converge.
    for _ in range(_MOST_ITERATIONS):
        conditions = _conditions(problem, x)
        lengths = conditions.lengths()
        balance = _balance(conditions, lengths, tol / _ACTIVE_MARGIN)
        violation = (conditions.excess / lengths[conditions.vertex_count :]).max(initial=0)
        error = max(balance.imbalance, violation / size)
        # At the level of rounding, the certificate needs no correction of its own.
        if error <= _ROUNDING or max(error * size, step_limit) <= tol:
            yield x, _evidence(problem, conditions.region, balance.factors)
            return

        step = _step(problem, x, conditions, _balance(conditions, lengths, reach), size)
        if step is None:
            return
        length = norm_inf(step)
        if length > step_limit:
            return
        x = problem.region.clip(x + step)
        step_limit = 2 * length
        # As the steps shrink, constraints that are further away can no longer become active.
        reach = min(reach, length + tol)
        yield x, None


def _conditions(problem: Problem, x: Array) -> _Conditions:
    """The gradients and the constraints' values at x.

    The constraints are the rows of T(x), its nonlinear functions, its equalities once more with the opposite
    sign, and its finite lower and upper bounds.
    """
    assert problem.cone.vertices is not None
    region = problem.feasible_set(x)
    field = problem.cone.vertices @ problem.bifunction.field(x, problem.space)
    rows, sides = region.all_rows
    rows = to_dense(rows)
    row_excess = rows @ x - sides
    function_slopes = [function.partials(x)[None] for function in region.functions]
    function_values = [function.value(x) for function in region.functions]
    equalities = slice(region.b.size, None)
    axes = np.eye(x.size)
    has_lower = np.isfinite(region.lower + 0 * x)
    has_upper = np.isfinite(region.upper + 0 * x)
    lower_excess = (region.lower - x)[has_lower]
    upper_excess = (x - region.upper)[has_upper]
    return _Conditions(
        np.concatenate([field, rows, *function_slopes, -rows[equalities], -axes[has_lower], axes[has_upper]]),
        np.concatenate([row_excess, function_values, -row_excess[equalities], lower_excess, upper_excess]),
        region,
    )


def _balance(conditions: _Conditions, lengths: Array, reach: float) -> _Balance:
    """The best factors, by non-negative least squares, if constraints within `reach` of x count as active."""
    k = conditions.vertex_count
    unit_gradients = conditions.gradients / lengths[:, None]
    signed_distances = conditions.excess / lengths[k:]
    (used,) = np.nonzero(np.append(np.zeros(k), signed_distances) >= -reach)
    # The last equation asks that the vertices' factors sum to one, which excludes w = 0.
    matrix = np.vstack([unit_gradients[used].T, used < k])
    right_side = np.zeros(len(matrix))
    right_side[-1] = 1
    factors = np.zeros(lengths.size)
    factors[used], imbalance = nnls(matrix, right_side)
    return _Balance(factors / lengths, used, imbalance)


def _evidence(problem: Problem, region: Region, factors: Array) -> Evidence:
    """The factors of the gradients, as weights in the base of C+ and multipliers in the region's order."""
    vertices = problem.cone.vertices
    assert vertices is not None
    k = len(vertices)
    constraint_count = region.row_count + len(region.functions)
    shares, multipliers, opposite = split(factors / factors[:k].sum(), [k, constraint_count])
    # An equality was stated as two inequalities, and its multiplier is the difference of theirs.
    multipliers[region.b.size : region.row_count] -= opposite[: region.d.size]
    return Evidence(shares @ vertices, multipliers)


def _differences(
    problem: Problem, x: Array, conditions: _Conditions, factors: Array, size: float
) -> tuple[Array, Array] | None:
    """The Jacobians of factors @ gradients and of the g_i, with respect to x / size.

    Returns None if T(x) has another number of constraints beside x.
    """
    passes_upper = x + _DIFFERENCE_STEP * size > problem.region.upper
    moves = np.where(passes_upper, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)
    beside = [_conditions(problem, x + size * move) for move in np.diag(moves)]
    if any(other.excess.size != conditions.excess.size for other in beside):
        return None
    balance_changes = np.array([factors @ (other.gradients - conditions.gradients) for other in beside])
    excess_changes = np.array([other.excess - conditions.excess for other in beside])
    return balance_changes.T / moves, excess_changes.T / moves


def _step(
    problem: Problem, x: Array, conditions: _Conditions, balance: _Balance, size: float
) -> Array | None:
    """The shortest move of x that meets the linearised conditions, or None if none is found.

    The unknowns of the quadratic program are the move, in units of `size`, and the changes of the factors,
    for gradients of length one.
    """
    n = x.size
    k = conditions.vertex_count
    factors = balance.factors
    jacobians = _differences(problem, x, conditions, factors, size)
    if jacobians is None:
        return None
    balance_jacobian, excess_jacobian = jacobians
    lengths = row_lengths(conditions.gradients).clip(_SHORTEST_GRADIENT)
    drift = excess_jacobian / (size * lengths[k:, None])
    excess = conditions.excess / (size * lengths[k:])

    has_multiplier = factors[k:] > 0
    factor_may_change = np.append(np.ones(k, bool), has_multiplier | (excess >= -_NO_SLACK))
    used = balance.used[factor_may_change[balance.used]]
    # A constraint that moves with x may stay active wherever x goes. It then needs no row.
    drifts = row_lengths(drift) > _LEAST_DRIFT
    stay_feasible = np.flatnonzero(drifts & ~has_multiplier)
    become_active = np.flatnonzero(drifts & has_multiplier)
    constraints = np.concatenate([stay_feasible, become_active])

    # First come the constraints, then n equations that balance the gradients, and last one that keeps the sum
    # of the vertices' factors. All but the rows of `stay_feasible` are equalities.
    rows = np.zeros((constraints.size + n + 1, n + used.size))
    rows[: constraints.size, :n] = drift[constraints]
    rows[constraints.size : -1, :n] = balance_jacobian
    rows[constraints.size : -1, n:] = (conditions.gradients / lengths[:, None])[used].T
    rows[-1, n:] = used < k
    sides = np.concatenate([-excess[constraints], -factors @ conditions.gradients, [0.0]])
    # No factor may turn negative.
    lower = np.append(np.full(n, -np.inf), -(factors * lengths)[used])
    limits = daqp.limits(rows, sides, become_active.size + n + 1, (lower, np.full(lower.size, np.inf)))

    hessian = np.diag(np.append(np.ones(n), np.full(used.size, _FACTOR_COST)))
    point = daqp.solve(hessian, np.zeros(lower.size), limits, _QP_TOLERANCE).point
    if point is None:
        return None
    return size * point[:n]
