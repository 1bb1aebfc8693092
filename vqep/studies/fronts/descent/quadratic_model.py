"""The quadratic program that gives one step of the descent.

The descent minimises a goal, which turns the objectives G into one number:

    goal(x) = max_j l_j + t @ (G(x) - target),   with the levels l_j = r_j @ (G(x) - target).

The weights r_j are its rows, and the small weight t is its tilt. The smooth box is the box around x, within
the bounds, in which no variable crosses a kink of G. Let J hold the gradients of the objectives at x. With
the change z of the largest level as one more unknown, the step d solves

    minimise    z + t @ J d + d @ H d / 2
    subject to  l_j + r_j @ J d <= max(l) + z     for each row,
                h(x) + h'(x) @ d <= 0             for each nonlinear constraint,
                x + d meets the linear constraints, and lies in the smooth box and in the trust region.

The multipliers of the first group are the rows' shares. They sum to one, and mix the rows into the weights c
of the Lagrangian c @ G + multipliers @ constraints. H is the Hessian of that Lagrangian, made positive
definite. See Nocedal and Wright, "Numerical Optimization", chapter 18.
"""

from typing import NamedTuple

import numpy as np

from spaces.backends import daqp
from spaces.numerics.arrays import Array, Index
from spaces.numerics.matrices import norm_inf, row_lengths, to_dense
from vqep.studies.fronts.descent.dense_problem import DenseProblem
from vqep.studies.fronts.descent.smooth_box import smooth_box
from vqep.studies.fronts.goals import Goal

FIRST_RADIUS = 0.25
"""The first trust region lets each variable cross this share of its range."""
FLATNESS = 1e-7
"""A curvature or a fall below this share of the goal's slopes counts as none."""

_WIDEST_RANGE = 10  # A wider range of a variable counts as only so many times the size of the start.
_NARROWEST_RANGE = 1e-100  # Steps are divided by the range, which is zero for a fixed variable.

# Hessians are kept over a move of this share of the way to the box's nearest side. It is measured so because
# they change fastest beside a cusp.
_HESSIAN_REUSE = 1e-4
_EIGENVALUE_ROUNDING = 1e-12  # The relative change that an eigendecomposition may make to a matrix.

# DAQP needs curvature in z too. This much, beside the goal's slopes, hardly changes the step.
_LEVEL_CURVATURE = 0.01
_QP_TOLERANCES = (1e-13, 1e-10)  # The looser one is for programs whose rounding defeats the tighter.

# These three are multiples of the least curvature that a model may have.
_STIFF_CURVATURE = 1e9  # A variable with more is rescaled, or its rounding would drown the others.
_CURVATURE_ACROSS_FACE = 1e4  # The least across the active face, so that the model stays well conditioned.
_CLEARLY_CONCAVE = 1e3  # A negative curvature beyond this is no error of the Hessian, and shows a saddle.

_RANK_TOLERANCE = 1e-10  # Singular values below this share of the largest come from dependent rows.


class _KeptHessians(NamedTuple):
    """The Hessians of the objectives, and the point at which they were found."""

    x: Array
    hessians: Array


class QuadraticModel:
    """The model of one goal. `move_to` builds it at an iterate, and `solve` gives its step.

    Attributes:
        problem: the objectives and the constraints. The nonlinear ones are `region.functions`, and the
            linear ones are rows @ x <= sides, with the equalities last.
        goal: what is minimised.
        start_size: the largest entry of the start, and at least 1.
        ranges: the width of each variable's range. The radius and H are in these units.
        shares: the multipliers of the goal's rows, from the last solve.
        multipliers: those of the nonlinear constraints, and then of the linear ones.
        penalty: what the merit function charges for a unit of violation of a nonlinear constraint.

    Attributes that `move_to` sets:
        x, radius: the iterate, and the radius of the trust region around it.
        box: the smooth box around x, with the objectives' slopes.
        normals: the gradients of the constraints, one a row, in the order of the multipliers.
        steepness: the largest slope of a row of the goal, over one range. It is the scale of all values.
        hessian: H.
        hessian_is_exact: whether H was positive definite as it stood, in the variables that are free.
        concave_direction: one along the active face in which the Lagrangian curves downwards, or None.
    """

    def __init__(self, problem: DenseProblem, goal: Goal, start: Array) -> None:
        self.problem = problem
        self.goal = goal
        self.start_size = max(norm_inf(start), 1.0)
        widest = _WIDEST_RANGE * np.maximum(np.abs(start), self.start_size)
        self.ranges = np.clip(problem.upper - problem.lower, _NARROWEST_RANGE, widest)
        # Until the first solve, all rows count alike and no constraint is active.
        self.shares = np.full(len(goal.rows), 1 / len(goal.rows))
        self.multipliers = np.zeros(len(problem.region.functions) + problem.sides.size)
        self.penalty = 0.0
        self._kept: _KeptHessians | None = None

    @property
    def weights(self) -> Array:
        """The weights c of the objectives in the Lagrangian."""
        return self.shares @ self.goal.rows + self.goal.tilt

    def move_to(self, x: Array, radius: float, fresh_hessians: bool) -> None:
        """Build the model at x, with the multipliers of the last solve."""
        problem = self.problem
        weights = self.weights
        self.x = x
        self.radius = radius
        self.normals = problem.rows
        if problem.region.functions:
            gradients = [constraint.partials(x) for constraint in problem.region.functions]
            self.normals = np.array([*gradients, *problem.rows])
        normal = self.multipliers @ self.normals
        self.box = smooth_box(problem, x, np.minimum(self.ranges, self.start_size), weights, normal)
        hessian = self._lagrangian_hessian(weights, fresh_hessians)
        self._set_curvature(hessian, weights @ self.box.slopes + normal)

    def _lagrangian_hessian(self, weights: Array, afresh: bool) -> Array:
        """The Hessian of the Lagrangian, in units of the ranges."""
        x = self.x
        box = self.box
        room = np.minimum(np.minimum(x - box.low, box.high - x), self.ranges)
        if afresh or self._kept is None or (np.abs(box.base - self._kept.x) > _HESSIAN_REUSE * room).any():
            self._kept = _KeptHessians(box.base, self.problem.hessians(box.base, box.slopes, afresh))
        hessian = np.einsum("j,jkl->kl", weights, self._kept.hessians)
        for multiplier, constraint in zip(self.multipliers, self.problem.region.functions):
            if multiplier:
                curvature = constraint.hessian(x)
                if curvature is not None:
                    hessian += multiplier * to_dense(curvature)
        hessian *= np.outer(self.ranges, self.ranges)
        return hessian

    def _set_curvature(self, hessian: Array, gradient: Array) -> None:
        """Set H from the Lagrangian's Hessian and gradient. It agrees with the Hessian on the active face."""
        ranges = self.ranges
        row_slopes = self.goal.rows @ self.box.slopes * ranges
        held_at_low = (self.x <= self.box.low) & (gradient >= 0)
        held_at_high = (self.x >= self.box.high) & (gradient <= 0)
        is_free = ~(held_at_low | held_at_high)
        self.steepness = _steepness(row_slopes, is_free)
        # A linear goal must be able to cross the whole trust region, however large that has grown.
        least_curvature = FLATNESS * self.steepness / max(self.radius, 1.0)

        # A variable that the gradient holds against the box will hardly move, so any positive entry will do.
        self.hessian = np.diag(np.abs(hessian.diagonal()) + np.abs(gradient * ranges) + least_curvature)
        self.hessian_is_exact = True
        self.concave_direction: Array | None = None
        if not is_free.any():
            return

        # Along the active face the rows with a share stay level, and constraints with a multiplier active.
        active_slopes = row_slopes[self.shares > 0]
        active_normals = self.normals[self.multipliers != 0] * ranges
        face = np.concatenate([active_slopes[1:] - active_slopes[0], active_normals])
        free_block = np.ix_(is_free, is_free)
        free_hessian = hessian[free_block]
        definite, concave = _positive_definite(free_hessian, face[:, is_free], least_curvature)
        self.hessian[free_block] = definite
        negligible = 2 * least_curvature + _EIGENVALUE_ROUNDING * norm_inf(free_hessian)
        self.hessian_is_exact = norm_inf(definite - free_hessian) <= negligible
        if concave is not None:
            self.concave_direction = np.zeros(self.x.size)
            self.concave_direction[is_free] = concave

    def solve(self, values: Array, excess: Array) -> Array | None:
        """The step d, or None if DAQP finds none. This also renews the shares, multipliers and penalty.

        Args:
            values: the constant terms of the linearised objectives, as a rule G(x).
            excess: those of the linearised nonlinear constraints, as a rule h(x).
        """
        n = self.x.size
        hessian = np.zeros((n + 1, n + 1))
        hessian[:n, :n] = self.hessian
        hessian[n, n] = _LEVEL_CURVATURE / (self.steepness * max(self.radius, FIRST_RADIUS))
        cost = np.append(self.goal.tilt @ self.box.slopes, 1)
        rows, sides = self._linearised_constraints(values, excess)
        reach = self.radius * self.ranges
        low = np.maximum(self.box.low - self.x, -reach)
        high = np.minimum(self.box.high - self.x, reach)

        # DAQP's tolerances are absolute. So it gets a Hessian with a unit diagonal, and rows of length one.
        # Then (d, z) is `scale` times its unknown.
        units = hessian.diagonal() ** -0.5
        scale = np.append(self.ranges, 1) * units
        rows *= scale
        lengths = row_lengths(rows)
        lengths[lengths == 0] = 1
        bounds = (np.append(low, -np.inf) / scale, np.append(high, np.inf) / scale)
        limits = daqp.limits(rows / lengths[:, None], sides / lengths, self.problem.region.d.size, bounds)

        for tol in _QP_TOLERANCES:
            point, duals, _ = daqp.solve(hessian * np.outer(units, units), cost * scale, limits, tol)
            if point is not None and self._adopt_multipliers(duals[n + 1 :] / lengths):
                # Where a bound has a multiplier, the step takes it exactly, free of the scaling's rounding.
                step = np.where(duals[:n] > 0, high, (point * scale)[:n])
                return np.where(duals[:n] < 0, low, step)
        return None

    def _linearised_constraints(self, values: Array, excess: Array) -> tuple[Array, Array]:
        """The program's constraints as rows @ (d, z) <= sides: the goal's, then the nonlinear and linear."""
        goal = self.goal
        n = self.x.size
        k = len(goal.rows)
        rows = np.zeros((k + len(self.normals), n + 1))
        rows[:k, :n] = goal.rows @ self.box.slopes
        rows[:k, n] = -1
        rows[k:, :n] = self.normals
        levels = goal.rows @ (values - goal.target)
        linear_slack = self.problem.sides - self.problem.rows @ self.x
        return rows, np.concatenate([levels.max() - levels, -excess, linear_slack])

    def _adopt_multipliers(self, multipliers: Array) -> bool:
        """Keep the program's multipliers, unless the goal's rows have none. Returns whether they are kept."""
        k = len(self.goal.rows)
        total = multipliers[:k].sum()
        if not total > 0:  # This also refuses NaN.
            return False
        self.shares = np.maximum(multipliers[:k], 0) / total
        self.multipliers = multipliers[k:]
        # The penalty is exact once it exceeds every multiplier. It falls only slowly, so that the merit
        # function changes little from step to step.
        nonlinear = self.multipliers[: len(self.problem.region.functions)]
        self.penalty = max(self.penalty / 2, 2 * nonlinear.max(initial=0))
        return True


def _steepness(row_slopes: Array, is_free: Index) -> float:
    """The largest slope in a free variable. If that is zero, the largest in any variable, or else 1."""
    for slopes in (row_slopes[:, is_free], row_slopes):
        largest = norm_inf(slopes)
        if largest != 0:
            return largest
    return 1.0


def _positive_definite(hessian: Array, face: Array, least_curvature: float) -> tuple[Array, Array | None]:
    """A positive definite matrix that agrees with the Hessian along the face, as far as it can.

    The face is {d : face @ d = 0}. Only the curvature along it decides how fast the steps converge. If the
    Hessian is not definite, the curvature across the face is replaced first, and any negative eigenvalue that
    remains is then reflected.

    Returns:
        The matrix, and a direction along the face in which the Hessian clearly curves downwards, or None.
    """
    units = np.maximum(np.abs(hessian.diagonal()) / (_STIFF_CURVATURE * least_curvature), 1.0) ** 0.5
    unit_products = np.outer(units, units)
    hessian = hessian / unit_products
    face = face / units
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    if eigenvalues[0] < least_curvature and face.any():
        _, singular_values, directions = np.linalg.svd(face, full_matrices=False)
        normal_basis = directions[singular_values > _RANK_TOLERANCE * singular_values[0]]
        # These are the orthogonal projections across the face and along it.
        across = normal_basis.T @ normal_basis
        along = np.eye(len(hessian)) - across
        curvature_across = max(
            norm_inf(normal_basis @ hessian @ normal_basis.T), _CURVATURE_ACROSS_FACE * least_curvature
        )
        eigenvalues, eigenvectors = np.linalg.eigh(along @ hessian @ along + across * curvature_across)
    curvatures = np.maximum(np.abs(eigenvalues), least_curvature)
    definite = (eigenvectors * curvatures) @ eigenvectors.T * unit_products
    if eigenvalues[0] < -_CLEARLY_CONCAVE * least_curvature:
        return definite, eigenvectors[:, 0] / units
    return definite, None
