"""The problem near one point: its field there, and how fast each entry of the field changes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from spaces.arrays import Array, Index, Matrix
from spaces.clock import watch_clock
from spaces.differences import attempt
from spaces.errors import EvaluationError
from spaces.functions import CvxpyFunction, Function, Quadratic
from spaces.matrices import is_finite, largest, row_lengths, scale_rows, times
from spaces.region import Region
from vqep.model.problem import Problem

_FEW = 40  # Up to this many variables, a field without a Jacobian is probed along each axis.


class LocalModel:
    """f and T at x.

    Attributes:
        field: the partial derivatives of each f_j(x, .) at x, of shape (m, n).
        lipschitz: a local Lipschitz constant for each entry of `field`. One for each entry, so that no
            component or coordinate can hide another by its scale.
        jacobians: the derivatives of `field`, where they are known or were cheap to estimate.
        modelled: a term or a set is written in cvxpy.
        reach: the length of a probe along each axis.
        thorough: a point that fails plainly is still given its best weights and direction of descent.
    """

    def __init__(self, problem: Problem, x: Array, region: Region, tol: float, thorough: bool = True) -> None:
        self.thorough = thorough
        self.problem, self.x, self.region, self.tol = problem, x, region, tol
        self.f, self.space, self.cone = problem.bifunction, problem.space, problem.cone
        self.size = max(largest(x), 1.0)
        self.reach = np.maximum(max(10 * min(tol, 1e-2), 1e-7), 1e-7 * np.abs(x))
        self.field = self.field_at(x)
        self.jacobians: Sequence[Matrix] | None = None
        try:
            self.jacobians = self.f.jacobians(x, self.space)
        except EvaluationError:  # As for a square root at 0.
            self.jacobians = None
        self._exact = self.jacobians is not None
        self.lipschitz = (
            self._probe() if self.jacobians is None else np.array([*map(row_lengths, self.jacobians)])
        )
        if np.count_nonzero(self.lipschitz) < self.lipschitz.size:
            self._restore_underflow((self.field == 0) & (self.lipschitz == 0))
        # A constant entry gets a small constant instead of none. How small depends on how exact the step is.
        leaves = () if self.f.smooth else (leaf for section in self.sections for leaf in section.leaves())
        self.modelled = bool(region.cvxpy) or any(isinstance(f, CvxpyFunction) for f in leaves)
        floor = 1e-1 if self.modelled else 1e-3 if not self.f.smooth else 1e-6 if self.cone.m == 1 else 1e-4
        self._floor = np.abs(self.field) * (floor / self.size)
        self.lipschitz = np.maximum(self.lipschitz, self._floor)
        if not is_finite(self.lipschitz):
            raise EvaluationError("the derivatives of f overflow")

    def field_at(self, point: Array) -> Array:
        """The field at another point."""
        watch_clock()
        return self.f.field(point, self.space)

    @cached_property
    def sections(self) -> Sequence[Function]:
        """The functions f_j(x, .)."""
        return self.f.sections(self.x, self.space)

    @cached_property
    def tangents(self) -> Sequence[Function]:
        """Their tangents at x."""
        return [Quadratic(None, row, 0.0, self.x) for row in self.field]

    @cached_property
    def outline(self) -> Region:
        """T(x) with each curved constraint replaced by its tangent at x, which can only enlarge it."""
        if not self.region.functions:
            return self.region
        tangents = [Region.sublevel(self.x.size, Function.minorant(h, self.x)) for h in self.region.functions]
        return reduce(Region.meet, tangents, replace(self.region, functions=()))

    def metric(self, weights: Array) -> Array:
        """The Lipschitz constants of the field under these weights, all made positive."""
        constants = np.abs(weights) @ self.lipschitz
        if np.count_nonzero(constants) == constants.size:
            return constants
        return np.maximum(constants, constants[constants > 0].min() if constants.any() else 1.0)

    def change(self, move: Array) -> Array:
        """The field's change over a short move, taken on a side where the problem is defined.

        With kinks, it is measured away from x, and on the calmer side, so that it holds no jump.
        """
        domain, changes = self.problem.region, []
        for sign in (1, -1):
            inward = np.where(domain.clip(self.x + 2 * sign * move) == self.x + 2 * sign * move, sign, -sign)
            near = attempt(self.field_at, self.x + inward * move)
            if self.f.smooth:
                change = near - self.field
            else:
                change = attempt(self.field_at, self.x + 2 * inward * move) - near
            if np.isfinite(change).all():
                changes.append(change * np.sign((inward * move) @ move or 1))
                if self.f.smooth:
                    return changes[0]
        return min(changes, key=largest, default=np.zeros(self.field.shape))

    def _probe(self) -> Array:
        n = self.x.size
        if n <= _FEW:
            columns = np.array([self.change(move) / largest(move) for move in np.diag(self.reach)])
            self.jacobians = list(columns.transpose(1, 2, 0))
            return np.sqrt((columns**2).sum(axis=0))
        random, squares = np.random.default_rng(0), np.zeros(self.field.shape)
        for _ in range(3):  # The mean square of a row times random signs is its squared length.
            move, reach = random.uniform(-0.5, 0.5, n), self.reach.max()
            squares += (self.change(reach * (move + np.copysign(0.75, move))) / reach) ** 2
        return np.sqrt(squares / 3)

    def _restore_underflow(self, flat: Index) -> None:
        """Give back its sign to an entry that is 0 only by underflow, as exp(-x) is past 745.

        On the way to the origin such an entry comes back as a denormal number; a truly flat one does not.
        """

        def entries(t: float) -> Array:
            field = attempt(self.field_at, origin + t * (self.x - origin)) + 0 * self.field
            return np.nan_to_num(field)[flat]

        origin, near, far = self.problem.region.clip(0 * self.x), 1e-30, 1.0
        if not flat.any() or not entries(near).any():
            return
        while far > 1.001 * near:
            middle = (near * far) ** 0.5
            near, far = (middle, far) if entries(middle).any() else (near, middle)
        tail = entries(0.999 * near)
        self.field = self.field.copy()
        self.field[flat] = np.where(np.abs(tail) < 1e-250, 1e-150 * np.sign(tail), 0.0)

    def discount_poles(self, step: Array) -> bool:
        """Lower the constants that do not last for ten tolerances around x; say if there were any.

        Near a pole, as of 1/x or log x, the slope is so steep that any step looks short.
        """
        if self.f.affine or not self._exact or not step.any():
            return False
        assert self.jacobians is not None
        domain, move = self.problem.region, np.copysign(self.reach, step)
        move = (
            domain.clip(self.x + np.where(domain.clip(self.x + move) == self.x + move, move, -move)) - self.x
        )
        expected = np.abs([times(J, move) for J in self.jacobians])
        met = np.abs(attempt(self.field_at, self.x + move) - self.field)
        steep = (expected > 0.3 * self.reach * self.lipschitz) & (met < expected / 2)
        if not steep.any():
            return False
        self.lipschitz[steep] = np.maximum((met / self.reach)[steep], self._floor[steep])
        return True

    def discount_held(self, y: Array, weights: Array) -> bool:
        """Lower the constants that come from coordinates which a bound holds; say if there were any.

        Such a coordinate cannot move, so however steeply another entry depends on it, that hides no error.
        """
        region, x = self.region, self.x
        if self.jacobians is None or not region.bounded or largest(y - x) <= 1e-15 * self.size:
            return False
        force = weights @ self.field / self.metric(weights)
        held = (x <= region.lower) & (force > self.reach) | (x >= region.upper) & (force < -self.reach)
        if not np.count_nonzero(held):
            return False
        own = np.array([row_lengths(scale_rows(np.where(held, 0.0, 1.0), J.T).T) for J in self.jacobians])
        own = np.maximum(np.maximum(own, self._floor), 1e-9 * self.lipschitz)
        steep = ~held & (30 * own < self.lipschitz)
        self.lipschitz[steep] = own[steep]
        return bool(steep.any())
