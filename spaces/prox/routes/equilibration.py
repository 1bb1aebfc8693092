"""A quadratic over a polyhedron, rescaled so that a solver's absolute tolerances suit it.

The solver's unknown is u, with y = anchor + units * u. The objective is divided by the greatest entry on its
Hessian's diagonal, and each row by its length. Then one common factor brings u to a size of about one.
"""

import numpy as np

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.errors import SubproblemError
from spaces.numerics.matrices import (
    diagonal_of,
    greatest,
    is_dense,
    norm_inf,
    row_lengths,
    scale_columns,
    scale_rows,
)
from spaces.prox.subproblem import Answer, Subproblem

_ONE = np.ones(1)  # It broadcasts to any length.
_EVEN_RATIO = 100  # A diagonal whose entries lie no further apart needs only one common unit.
_RUIZ_SWEEPS = 6  # Each takes the square root of the imbalance that is left.


class Equilibrated:
    """Minimise u @ H @ u / 2 + slope @ u with rows @ u <= sides and lower <= u <= upper.

    Args:
        subproblem: gives the anchor, the slope, the rows and the bounds.
        H: the Hessian in y.
        by_rows: choose units that balance the columns of the rows, and not those that even out H's diagonal.

    Attributes:
        H, slope, rows, sides, lower, upper: the scaled data. The last rows are equalities, as in the region.
        region, anchor: the subproblem's own.
        units: the change of y for a unit change of u.
        row_units: the factors that take the scaled rows' multipliers to those of the region's rows.
        rounding: the rounding of the anchor, relative to that of a step of size one in u.
    """

    def __init__(self, subproblem: Subproblem, H: Matrix, by_rows: bool = False) -> None:
        region = subproblem.region
        x = subproblem.anchor
        diagonal = diagonal_of(H)
        least_curvature = diagonal.item(diagonal.argmin())
        greatest_curvature = greatest(diagonal)
        if not least_curvature > 0:
            raise SubproblemError("the subproblem is not convex")

        # Move the origin to the anchor.
        rows, sides = region.all_rows
        sides = sides - rows.dot(x)
        lower = region.lower - x
        upper = region.upper - x
        slope = subproblem.slope

        # Give each variable a unit of its own, if need be. Otherwise the rows have length one already.
        units = _ONE
        lengths = _ONE
        if by_rows or greatest_curvature > _EVEN_RATIO * least_curvature:
            units = _balancing_units(rows) if by_rows else diagonal**-0.5
            H = scale_rows(units, scale_columns(H, units))
            greatest_curvature = greatest(diagonal_of(H))
            slope = slope * units
            lower = lower / units
            upper = upper / units
            rows = scale_columns(rows, units)
            lengths = row_lengths(rows)
            lengths[lengths == 0] = 1
            rows = scale_rows(1 / lengths, rows)
            sides = sides / lengths
        slope = slope / greatest_curvature

        # The step is about as long as the slope, or as the anchor's greatest excess over a constraint.
        equality_sides = sides[region.b.size :]
        step_size = greatest(np.concatenate([abs(slope), lower, -upper, -sides, equality_sides]))
        if step_size == 0:
            step_size = 1.0
        if not step_size < np.inf:
            raise SubproblemError("the subproblem's data are not finite")

        self.region = region
        self.anchor = x
        self.H = H / greatest_curvature
        self.slope = slope / step_size
        self.rows = rows
        self.sides = sides / step_size
        self.lower = lower / step_size
        self.upper = upper / step_size
        self.units = units * step_size
        self.row_units = greatest_curvature * step_size / lengths
        self.rounding = norm_inf(x) / greatest(self.units)

    def answer(self, u: Array, multipliers: Array, at_lower: Index, at_upper: Index) -> Answer:
        """The answer in the subproblem's own units, exactly on the bounds that the two masks mark."""
        region = self.region
        y = self.anchor + u * self.units
        if region.has_bounds:
            y = np.where(at_upper, region.upper, y)
            y = np.where(at_lower, region.lower, y)
            y = region.clip(y)
        multipliers = multipliers * self.row_units
        # Rounding can leave an inequality's multiplier just below 0, which the check would refuse.
        of_inequalities = multipliers[: region.b.size]
        np.maximum(of_inequalities, 0, out=of_inequalities)
        return Answer(y, multipliers)


def _balancing_units(rows: Matrix) -> Array:
    """Units of the variables in which the rows and the columns all have about the same length.

    After Ruiz, "A scaling algorithm to equilibrate both rows and columns norms in matrices".
    """
    units = np.ones(rows.shape[1])
    for _ in range(_RUIZ_SWEEPS):
        lengths = row_lengths(rows)
        rows = scale_rows(1 / np.where(lengths > 0, lengths, 1.0), rows)
        columns = rows.T
        if not is_dense(rows):
            columns = columns.tocsr()
        column_lengths = row_lengths(columns)
        factors = np.where(column_lengths > 0, column_lengths, 1.0) ** -0.5
        rows = scale_columns(rows, factors)
        units = units * factors
    return units
