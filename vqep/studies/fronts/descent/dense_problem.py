"""What the descents of one problem share: its constraints as dense arrays, its breakpoints and its Hessians.

A breakpoint is a value of one variable at which an objective has a kink or a cusp, whatever the other
variables are. Formulas state theirs, and those of a callable are learnt when a descent stalls.

Without exact Hessians, differences give the first ones. After a step s that changes an objective's gradient
by d, its Hessian H then gets the symmetric rank-one update

    H + r r^T / (r @ s),   where r = d - H s,

of Nocedal and Wright, "Numerical Optimization", chapter 6. It may be indefinite, as the objectives may be.
"""

from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.differences import forward_jacobian
from spaces.numerics.matrices import norm2, norm_inf, to_dense
from vqep.model.objectives import Objectives
from vqep.studies.fronts.descent.kinks import kink_near

_MOST_VARIABLES = 400  # A dense model costs n^3 operations, which larger problems do not repay.

# The most breakpoints to learn, for each variable. A slanted kink would give no end of them.
_MOST_LEARNT_BREAKPOINTS = 3
_SAME_BREAKPOINT = 1e-6  # Places this close, absolutely or relatively, are one breakpoint found twice.

# Over a shorter step, relative to x, the change of a differenced gradient is mostly its error.
_LEAST_SECANT_STEP = 1e-7
# The update divides by r @ s, so it is skipped if the cosine between r and s is below this.
_LEAST_SECANT_COSINE = 1e-3


class _Secant(NamedTuple):
    """The last point at which Hessians were estimated, with the slopes and the estimates there."""

    x: Array
    slopes: Array
    hessians: Array


class DenseProblem:
    """A multiobjective problem in the form that quadratic models need.

    Attributes:
        objectives: G.
        region: the feasible set K.
        suits_models: whether the problem is small enough, and has no part that is written in cvxpy.
        lower, upper: the bounds, with one entry for each variable.
        rows, sides: the linear constraints rows @ x <= sides. The last ones are the equalities.
        break_axes, break_places: for each breakpoint, its variable and that variable's value.
    """

    def __init__(self, objectives: Objectives) -> None:
        n = objectives.problem.n
        region = objectives.problem.region
        self.objectives = objectives
        self.region = region
        has_cvxpy_terms = any(section.uses_cvxpy for section in objectives.sections)
        self.suits_models = n <= _MOST_VARIABLES and not region.cvxpy and not has_cvxpy_terms
        self.lower = region.lower + np.zeros(n)
        self.upper = region.upper + np.zeros(n)
        rows, self.sides = region.all_rows
        if self.suits_models:
            self.rows = to_dense(rows)
        else:
            self.rows = np.empty((0, n))
        self.break_axes, self.break_places = objectives.breakpoints
        self._secant: _Secant | None = None

    def learn_breakpoints(self, x: Array, weights: Array) -> Array | None:
        """Look along each axis for a kink of weights @ G beside x, where a descent has stalled.

        Returns x moved onto the new breakpoints, or None if there are none.
        """
        count_before = self.break_axes.size
        if self.objectives.formulas is not None or count_before > _MOST_LEARNT_BREAKPOINTS * x.size:
            return None

        def weighted_sum(y: Array) -> float:
            return float(weights @ self.objectives(y))

        x = x.copy()
        for axis in range(x.size):
            place = kink_near(weighted_sum, x, axis, self.region)
            if place is None:
                continue
            known_places = self.break_places[self.break_axes == axis]
            if np.isclose(known_places, place, rtol=_SAME_BREAKPOINT, atol=_SAME_BREAKPOINT).any():
                continue
            self.break_axes = np.append(self.break_axes, axis)
            self.break_places = np.append(self.break_places, place)
            x[axis] = place
        if self.break_axes.size == count_before:
            return None
        return x

    def hessians(self, x: Array, slopes: Array, afresh: bool) -> Array:
        """The Hessian of each objective at x, as an array of shape (m, n, n).

        Args:
            slopes: the gradients of the objectives at x, one a row.
            afresh: take differences, although an update of the last estimates would be cheaper.
        """
        problem = self.objectives.problem
        exact = problem.bifunction.jacobians(x, problem.space)
        if exact is not None:
            return np.array([to_dense(hessian) for hessian in exact])
        if afresh or self._secant is None:
            estimates = self._differenced_hessians(x, slopes)
        else:
            estimates = _updated_hessians(self._secant, x, slopes)
        self._secant = _Secant(x, slopes, estimates)
        return estimates

    def _differenced_hessians(self, x: Array, slopes: Array) -> Array:
        """Forward differences of the gradients, made symmetric."""
        columns = forward_jacobian(lambda y: self.objectives.slopes(y).ravel(), x, slopes.ravel(), self.upper)
        hessians = columns.reshape(-1, x.size, x.size)
        return (hessians + hessians.transpose(0, 2, 1)) / 2


def _updated_hessians(last: _Secant, x: Array, slopes: Array) -> Array:
    """The last estimates, after a symmetric rank-one update in place for the step to x."""
    step = x - last.x
    if norm_inf(step) > _LEAST_SECANT_STEP * max(norm_inf(x), 1):
        for hessian, change in zip(last.hessians, slopes - last.slopes):
            residual = change - hessian @ step
            if abs(residual @ step) > _LEAST_SECANT_COSINE * norm2(residual) * norm2(step):
                hessian += np.outer(residual, residual) / (residual @ step)
    return last.hessians
