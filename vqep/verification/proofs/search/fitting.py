"""Approximate weights, multipliers and shares at a numerical point, by least squares.

With x held fixed, the optimality conditions are equations E(x, u) = 0 and inequalities G(x, u) >= 0 in the
other unknowns u. These are the *weights* of the components of f, the *multipliers* of the active constraints,
and the *shares*, which are the coefficients that pick a subgradient at a kink. The fit minimises

    sum of (E_i / r_i)^2 + sum of (min(G_j, 0) / r_j)^2

over z = u / d. The row scales r and the column scales d make the result independent of the problem's units.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy
from scipy.optimize import least_squares

from spaces.backends.failures import failing_as
from spaces.numerics.arrays import Array
from spaces.numerics.errors import SubproblemError
from vqep.verification.proofs.search.floats import FloatJacobian, Floats

# An unknown without an estimate starts here, in its own scale. At 0 a product of two unknowns has no slope,
# and a sign condition is at its kink.
_SMALL_START = 0.01
# The fit runs to nearly the precision of floats, since its residual decides what counts as 0.
_CHANGE_TOLERANCE = 1e-14
_GRADIENT_TOLERANCE = 1e-15
# The conditions are at most bilinear in most problems, so a fit that needs more steps has probably failed.
_MOST_EVALUATIONS = 200
# This only keeps an inequality without any slope from being divided by 0.
_SMALLEST_ROW_SCALE = 1e-100


class Fit(NamedTuple):
    """The outcome of a fit.

    Attributes:
        values: the fitted u.
        scales: the typical size d of each entry of u.
        margins: G / r, the room that is left in each inequality.
        largest_residual: the largest scaled error of an equation or an inequality.
    """

    values: Array
    scales: Array
    margins: Array
    largest_residual: float


class MultiplierFit:
    """The scaled least-squares problem.

    Args:
        equations: the expressions E.
        inequalities: the expressions G.
        x: the value of each coordinate of the point.
        start: the first estimate of each entry of u, or 0 if there is none.
        multipliers: those entries of u that multiply a constraint.
    """

    def __init__(
        self,
        equations: Sequence[sympy.Expr],
        inequalities: Sequence[sympy.Expr],
        x: Mapping[sympy.Symbol, float],
        start: Mapping[sympy.Symbol, float],
        multipliers: Collection[sympy.Expr],
    ) -> None:
        rows = [*equations, *inequalities]
        symbols = [*x, *start]
        self._rows = Floats(rows, symbols)
        self._jacobian = FloatJacobian(rows, symbols)
        self._equation_count = len(equations)
        self._x = np.array(list(x.values()))
        self._start = np.array(list(start.values()))
        is_multiplier = np.array([symbol in multipliers for symbol in symbols])
        self._row_scales, self._unknown_scales = self._scales(is_multiplier)

    def _scales(self, is_multiplier: np.ndarray) -> tuple[Array, Array]:
        """The row scales r and the scales d of the unknowns, from the Jacobian of (E, G) at the start.

        `is_multiplier` has a truth value for each entry of x and then of u. Only the multipliers have no size
        that is known beforehand, so the equations are scaled first, and the multipliers by them.
        """
        count = self._equation_count
        point = np.r_[self._x, self._start]
        slopes = np.abs(np.nan_to_num(self._jacobian(point), posinf=0, neginf=0))
        # Weights and shares are of size 1, and a coordinate of x is of its own size, but at least 1.
        column_scales = np.r_[np.maximum(1.0, np.abs(self._x)), np.ones(self._start.size)]

        # A row is as large as its value, or as its change when a symbol of known size moves by that size.
        largest_changes = (slopes * column_scales)[:, ~is_multiplier].max(axis=1)
        row_scales = np.maximum(largest_changes, np.abs(np.nan_to_num(self._rows(point))))
        # A row that shows no size takes the largest of the others, so that nothing is divided by 0.
        if row_scales.max() == 0:
            row_scales[:] = 1.0
        else:
            row_scales[row_scales == 0] = row_scales.max()

        # A multiplier is as large as it must be to move one of its equations by that equation's scale.
        influences = (slopes / row_scales[:, None])[:count].max(axis=0, initial=0)
        has_influence = is_multiplier & (influences > 0)
        column_scales[has_influence] = 1 / influences[has_influence]

        # An inequality such as lambda >= 0 can be scaled only once the size of its multiplier is known.
        inequality_changes = (slopes * column_scales)[count:].max(axis=1)
        row_scales[count:] = np.maximum(inequality_changes, _SMALLEST_ROW_SCALE)
        return row_scales, column_scales[self._x.size :]

    def solve(self) -> Fit:
        """Minimise the sum of squares from the start."""
        start = np.where(self._start == 0, _SMALL_START, self._start / self._unknown_scales)
        with failing_as(SubproblemError, "the multipliers could not be fitted"):
            result = least_squares(
                self._residual,
                start,
                self._residual_jacobian,
                ftol=_CHANGE_TOLERANCE,
                xtol=_CHANGE_TOLERANCE,
                gtol=_GRADIENT_TOLERANCE,
                max_nfev=_MOST_EVALUATIONS,
            )
        return Fit(
            values=result.x * self._unknown_scales,
            scales=self._unknown_scales,
            margins=self._scaled_rows(result.x)[self._equation_count :],
            largest_residual=np.abs(result.fun).max(),
        )

    def _point(self, z: Array) -> Array:
        """The point (x, u) for the scaled unknowns z."""
        return np.r_[self._x, z * self._unknown_scales]

    def _scaled_rows(self, z: Array) -> Array:
        return self._rows(self._point(z)) / self._row_scales

    def _residual(self, z: Array) -> Array:
        """E / r, followed by min(G / r, 0)."""
        rows = self._scaled_rows(z)
        count = self._equation_count
        return np.r_[rows[:count], np.minimum(rows[count:], 0)]

    def _residual_jacobian(self, z: Array) -> Array:
        """The derivative of the residual in z. An inequality that holds has a row of zeros."""
        count = self._equation_count
        in_z = self._jacobian(self._point(z))[:, self._x.size :] * self._unknown_scales
        is_violated = self._residual(z)[count:] < 0
        row_factors = np.r_[np.ones(count), np.where(is_violated, 1.0, 0.0)] / self._row_scales
        return in_z * row_factors[:, None]
