"""The conditions of one problem, as functions of x and the multipliers: their values and derivatives.

They are those of Karush, Kuhn and Tucker. F is the field, g(x, y) <= 0 are the constraints on y in T(x), the
rows of G(x) are their gradients in y at y = x, and clip moves a point into the bounds. With the Lagrangian's
gradient L(x) = F(x) + G(x)' multipliers, the conditions are

    x = clip(x - L(x)),    min(multipliers, -g(x, x)) = 0.

J is the derivative of L in x, and B that of g(x, x). For a constraint that does not move, B's row is G's.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.differences import MOST_DIFFERENCED_VARIABLES, differenced
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.matrices import add, is_dense, row_lengths, stack, to_dense, weighted_sum
from spaces.prox.geometry import Metric
from spaces.prox.routes.table import Subproblem, minimise
from spaces.sets.region import Region
from vqep.model.kkt.linearisation import TINY_DIVISOR, Linearisation, stiffness_of
from vqep.model.kkt.motion import MOST_DENSE_CONDITIONS, Motion
from vqep.model.kkt.points import Constraints, Point
from vqep.model.problem import Problem


class _FieldJacobian(NamedTuple):
    """The derivative of F at x, and the lengths of its rows."""

    x: Array
    matrix: Matrix
    row_lengths: Array


class Conditions:
    """The conditions of a problem under fixed weights, over a fixed region and perhaps the moving set.

    Args:
        problem: gives the bifunction's Jacobians, and the moving set.
        weights: the weights of the criteria.
        field: gives F, which is the bifunction's field under the weights.
        region: the fixed set. Its bounds are kept by clipping, and its other constraints get multipliers.
        moves: whether the constraints of the problem's moving set are among the conditions.
        movers: the only coordinates on which the moving set depends, if they are known.

    Attributes:
        problem, weights, field, region, moves: as given.
        piecewise_affine: whether F and all constraints are affine and fixed, so that J and B are constant.
    """

    def __init__(
        self,
        problem: Problem,
        weights: Array,
        field: Callable[[Array], Array],
        region: Region,
        moves: bool,
        movers: Index | None = None,
    ) -> None:
        self.problem = problem
        self.weights = weights
        self.field = field
        self.region = region
        self.moves = moves
        self.piecewise_affine = problem.bifunction.affine and region.polyhedral and not moves
        self._last_jacobian: _FieldJacobian | None = None
        self._motion: Motion | None = None
        if moves:
            self._motion = Motion(problem, region, movers)

    def at(self, x: Array) -> Point:
        """The values of F and of the constraints at x."""
        F = self.field(x)
        fixed = Constraints(self.region, x)
        if self._motion is None:
            return Point(x, F, fixed, None)
        return Point(x, F, fixed, self._motion.constraints(x))

    def where_defined(self, x: Array) -> Point | None:
        """The values at x, or None where the problem is undefined."""
        try:
            return self.at(x)
        except (EvaluationError, EmptySetError):
            return None

    def linearised(self, point: Point, multipliers: Array) -> Linearisation:
        """The derivatives and scales at a point, with these multipliers."""
        J, B, rows = self.derivatives(point, multipliers)
        return Linearisation(self.region, point, J, B, rows)

    def derivatives(self, point: Point, multipliers: Array) -> tuple[Matrix, Matrix, Array]:
        """J, B, and the length of each row of J."""
        _, J, rows = self._field_jacobian(point)
        hessian, B = self.constraint_derivatives(point, multipliers)
        if hessian is not None:
            J = add(J, hessian)
            # The lengths serve as scales, so they must not shrink where the two terms cancel.
            rows = np.maximum(rows, row_lengths(J))
        return J, B, rows

    def constraint_derivatives(self, point: Point, multipliers: Array) -> tuple[Matrix | None, Matrix]:
        """The derivative in x of G' multipliers, or None if that is zero; and B."""
        hessians = []
        for i, h in point.fixed.curved:
            if multipliers[i] > 0:
                hessian = h.hessian(point.x)
                if hessian is not None:
                    hessians.append(multipliers[i] * hessian)

        B = point.G
        if self._motion is not None and point.moving is not None:
            moving_multipliers = multipliers[point.fixed.g.size :]
            # Differencing the set is costly, so it is left out while none of its constraints is in play.
            if point.moving.binding or moving_multipliers.any():
                slopes, hessian = self._motion.derivatives(point.x, point.moving, moving_multipliers)
                B = stack([point.fixed.G, slopes])
                if hessian.any():
                    hessians.append(hessian)
        return reduce(add, hessians, None), B

    def projected_step(self, point: Point) -> tuple[Array, Array]:
        """The end of one projected step along -F, and its multipliers, which are the true ones at a solution.

        Each entry of F is divided by its stiffness, an estimate of how fast it changes with x. The step is
        projected, in that metric, onto the linearised constraints. If that projection fails, x is returned
        with multipliers of zero.
        """
        x = point.x
        multipliers = np.zeros(point.g.size)
        stiffness = stiffness_of(point, self._field_jacobian(point).row_lengths)
        if not multipliers.size:
            return self.region.clip(x - point.F / stiffness), multipliers

        (inequalities,) = np.nonzero(~point.equal)
        (equalities,) = np.nonzero(point.equal)
        polyhedron = self.region
        if self.moves or not polyhedron.polyhedral:
            # g + G (y - x) <= 0 is the row G y <= G x - g.
            sides = point.G @ x - point.g
            polyhedron = Region.box(x.size, self.region.lower, self.region.upper)
            polyhedron = polyhedron.meet(Region.rows(point.G[inequalities], sides[inequalities]))
            polyhedron = polyhedron.meet(Region.rows(point.G[equalities], sides[equalities], equal=True))
        with suppress(EmptySetError, SubproblemError):
            answer = minimise(Subproblem(Metric(stiffness), polyhedron, x, point.F))
            # A region has its inequalities first, and its rows scaled to length one.
            order = np.concatenate([inequalities, equalities])
            multipliers[order] = answer.multipliers / np.maximum(row_lengths(point.G)[order], TINY_DIVISOR)
            return answer.y, multipliers
        return x, multipliers

    def _field_jacobian(self, point: Point) -> _FieldJacobian:
        """The derivative of F. It is found once for each point, or only once in all if F is affine."""
        known = self._last_jacobian
        if known is not None and (self.problem.bifunction.affine or known.x is point.x):
            return known

        parts = None
        try:
            parts = self.problem.bifunction.jacobians(point.x, self.problem.space)
        except EvaluationError:
            # F may have a value where its derivative has none, as sqrt has at 0. Differences then stand in.
            if point.x.size > MOST_DIFFERENCED_VARIABLES:
                raise
        if parts is None:
            J = differenced(self.field, point.x, point.F, self.region.upper)
            if J is None:
                raise SubproblemError("F is too large to difference, and no longer acts like a stencil")
        else:
            J = weighted_sum(self.weights, parts)
        # A diagonal comes as a vector, which is dense but not yet a matrix.
        if is_dense(J) or point.x.size <= MOST_DENSE_CONDITIONS:
            J = to_dense(J)
        self._last_jacobian = _FieldJacobian(point.x, J, row_lengths(J))
        return self._last_jacobian
