"""The derivatives of a moving set's constraints, by finite differences.

A moving set is known only as a function from x to a region {y : g(x, y) <= 0}. That gives g(x, .), and the
matrix G(x) whose rows are its gradients at y = x. The conditions of Karush, Kuhn and Tucker also need the
total derivatives in x of

    g(x, x)    and    G(x)' multipliers,

and each coordinate that is differenced costs one more region.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.differences import dependence, forward_jacobian
from spaces.numerics.errors import EmptySetError, EvaluationError
from spaces.numerics.matrices import norm_inf, to_dense
from spaces.numerics.sampler import Sampler
from spaces.sets.region import Region
from vqep.model.kkt.points import Constraints
from vqep.model.problem import Problem

MOVING_SIZE = 150
"""Differentiating a moving set is cheap if it depends on no more than this many variables."""
MOST_DENSE_CONDITIONS = 100
"""Up to this many variables the conditions use dense matrices, since sparse ones have a large overhead."""

# Up to this many variables, differencing them all costs less than finding out which of them move the set.
_FEW_VARIABLES = 30
# The relative length of a move that shows whether the set depends on a coordinate: local, but above rounding.
_PROBE_LENGTH = 1e-6
# The error for each unit of distance within which known slopes must predict g, if they are to be used again.
_AFFINE_TOLERANCE = 1e-8


def movers_of(problem: Problem, x: Array) -> Index | None:
    """The coordinates on which T depends near x; None if they are too many to differentiate it."""
    if x.size <= _FEW_VARIABLES:
        return np.arange(x.size)
    sampler = Sampler()
    # The first move leaves x, where a dependence may vanish by chance, as that of x1 * x2 does at 0. The
    # second is the probe. Both turn back from the upper bounds.
    moves = _PROBE_LENGTH * max(norm_inf(x), 1.0) * sampler.uniform(1, 2, (2, x.size))
    moves *= np.where(x + moves.sum(axis=0) > problem.region.upper, -1, 1)
    offset, probe = moves
    y = x + sampler.normal(size=x.size)

    def summary(point: Array) -> Array:
        """Numbers that change when the set does. The product with a random y stands for the rows."""
        moving = problem.moving_part(point)
        rows, sides = moving.all_rows
        function_values = [h.value(x) for h in moving.functions]
        return np.r_[rows @ y, sides, moving.lower, moving.upper, function_values]

    with suppress(EmptySetError, EvaluationError):
        return dependence(summary, x + offset, probe, MOVING_SIZE)
    # The set is undefined at a probe, so any coordinate may move it.
    if x.size <= MOVING_SIZE:
        return np.arange(x.size)
    return None


class _AffineModel(NamedTuple):
    """Constraints whose gradients were not seen to move: their values at the origin, and their slopes."""

    origin: Array
    constraints: Constraints
    slopes: Array

    def predicts(self, x: Array, actual: Constraints) -> bool:
        """Whether the constraints at x have the same gradients, and the values that the slopes predict."""
        count = actual.g.size
        if self.constraints.g.size != count:
            return False
        if count and abs(self.constraints.G - actual.G).max() != 0:
            return False
        move = x - self.origin
        predicted = self.constraints.g + self.slopes @ move
        return norm_inf(predicted - actual.g) <= _AFFINE_TOLERANCE * norm_inf(move)


class Motion:
    """The constraints of a problem's moving set as functions of x.

    Args:
        problem: a problem with a moving set.
        region: the fixed set. Differences stay below its upper bounds.
        movers: the only coordinates on which the set depends, or None if it may depend on all.
    """

    def __init__(self, problem: Problem, region: Region, movers: Index | None) -> None:
        self._problem = problem
        self._region = region
        self._movers = movers
        self._affine_model: _AffineModel | None = None  # The last slopes, for use while they still fit.
        self._identity: Matrix  # Its rows are the gradients of the moving bounds, up to their signs.
        if region.size <= MOST_DENSE_CONDITIONS:
            self._identity = np.eye(region.size)
        else:
            self._identity = sparse.eye_array(region.size, format="csr")

    def constraints(self, x: Array) -> Constraints:
        """The moving constraints at y = x. They include the moving bounds, which clipping cannot keep."""
        return Constraints(self._problem.moving_part(x), x, self._identity)

    def derivatives(self, x: Array, here: Constraints, multipliers: Array) -> tuple[Array, Array]:
        """The derivatives in x of g(x, x) and of G(x)' multipliers, where `here` are the constraints at x.

        Affine constraints are differenced only once. Their second derivative is then a zero diagonal.
        """
        count = here.g.size
        if self._affine_model is not None and self._affine_model.predicts(x, here):
            return self._affine_model.slopes, np.zeros(x.size)
        multipliers = np.where(here.equal, multipliers, np.maximum(multipliers, 0))
        # An arbitrary combination of the gradients shows whether G moves, also while the multipliers are 0.
        probe = np.cos(np.arange(count))
        jacobian = self._differenced(x, here, multipliers, probe)
        slopes = jacobian[:count]
        gradients_move = jacobian[count:].any()
        if gradients_move:
            self._affine_model = None
        else:
            self._affine_model = _AffineModel(x, here, slopes)
        return slopes, jacobian[count : count + x.size]

    def _differenced(self, x: Array, here: Constraints, multipliers: Array, probe: Array) -> Array:
        """The Jacobian in x of g(x, x), G(x)' multipliers and G(x)' probe, one above the other."""
        count = here.g.size
        movers = self._movers
        if movers is None:
            movers = np.arange(x.size)

        def stacked(constraints: Constraints) -> Array:
            return np.concatenate([constraints.g, multipliers @ constraints.G, probe @ constraints.G])

        def values_with(entries: Array) -> Array:
            point = x.copy()
            point[movers] = entries
            there = self.constraints(point)
            if there.g.size != count:
                # The set has changed its form, so no difference can be taken. This column becomes zero.
                return values_here
            return stacked(there)

        values_here = stacked(here)
        jacobian = np.zeros((values_here.size, x.size))
        if movers.size < x.size:
            # Along the other coordinates only y moves, and the derivatives in y are known.
            jacobian[:count] = to_dense(here.G)
            for i, h in here.curved:
                hessian = h.hessian(x)
                if hessian is not None:
                    jacobian[count:] += np.kron([[multipliers[i]], [probe[i]]], to_dense(hessian))
        upper = self._region.upper + 0 * x
        jacobian[:, movers] = forward_jacobian(values_with, x[movers], values_here, upper[movers])
        return jacobian
