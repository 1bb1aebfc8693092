"""A quadratic over a polyhedron, rescaled so that a solver's absolute tolerances suit it."""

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

_ONE = np.ones(1)
_EVEN = 100  # A diagonal whose entries lie no further apart needs only one common unit.
_SWEEPS = 6  # Of Ruiz's scaling; each takes the root of the imbalance that is left.


class Equilibrated:
    """Minimise u @ H @ u / 2 + slope @ u with rows @ u <= sides and lower <= u <= upper.

    The last rows are equalities. u is the step from the anchor, in units that give H an even diagonal, or
    `by_rows` in those that balance the columns of the rows. Rows have length one, and u a size of about one.
    `rounding` is that of the anchor, relative to that of such a step.
    """

    def __init__(self, subproblem: Subproblem, H: Matrix, by_rows: bool = False) -> None:
        self.region = region = subproblem.region
        self.x = x = subproblem.anchor
        diagonal, (rows, sides) = diagonal_of(H), region.all_rows
        least, weight = diagonal.item(diagonal.argmin()), greatest(diagonal)
        if not least > 0:
            raise SubproblemError("the subproblem is not convex")
        sides, lower, upper = sides - rows.dot(x), region.lower - x, region.upper - x
        self.rows, slope, units, lengths = rows, subproblem.slope, _ONE, _ONE
        if by_rows or weight > _EVEN * least:
            units = _balancing(rows) if by_rows else diagonal**-0.5
            H, scaled = scale_rows(units, scale_columns(H, units)), scale_columns(rows, units)
            weight, lengths = greatest(diagonal_of(H)), row_lengths(scaled)
            lengths[lengths == 0] = 1
            self.rows, sides = scale_rows(1 / lengths, scaled), sides / lengths
            slope, lower, upper = slope * units, lower / units, upper / units
        self.H, slope = H / weight, slope / weight
        size = greatest(np.concatenate([abs(slope), lower, -upper, -sides, sides[region.b.size :]])) or 1.0
        if not size < np.inf:
            raise SubproblemError("the subproblem's data are not finite")
        self.slope, self.sides = slope / size, sides / size
        self.lower, self.upper = lower / size, upper / size
        self.units, self.row_units = units * size, weight * size / lengths
        self.rounding = norm_inf(x) / greatest(self.units)

    def answer(self, u: Array, multipliers: Array, at_lower: Index, at_upper: Index) -> Answer:
        """The answer in the problem's own units, exactly on the bounds that hold it."""
        region, y, multipliers = self.region, self.x + u * self.units, multipliers * self.row_units
        if region.has_bounds:
            y = region.clip(np.where(at_lower, region.lower, np.where(at_upper, region.upper, y)))
        np.maximum(own := multipliers[: region.b.size], 0, out=own)
        return Answer(y, multipliers)


def _balancing(rows: Matrix) -> Array:
    """Units in which the rows and the columns have about one length (Ruiz, "A scaling algorithm to
    equilibrate both rows and columns norms in matrices")."""
    units = np.ones(rows.shape[1])
    for _ in range(_SWEEPS):
        lengths = row_lengths(rows)
        rows = scale_rows(1 / np.where(lengths > 0, lengths, 1.0), rows)
        lengths = row_lengths(rows.T if is_dense(rows) else rows.T.tocsr())
        factors = np.where(lengths > 0, lengths, 1.0) ** -0.5
        rows, units = scale_columns(rows, factors), units * factors
    return units
