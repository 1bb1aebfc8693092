"""The boxes of branch and bound: how they are cut down to a polyhedron, and how they are bisected.

Many boxes are handled at once, as the columns of two arrays of bounds. A side may be infinite.

A row a @ y <= b confines each variable of a box, given the least that the others can add:

    a_i y_i <= b - (the sum over j other than i of the least a_j y_j in the box).

A side is cut at its midpoint in the coordinate arcsinh((y - x) / unit). That is about the plain midpoint near
x, and the geometric mean far from it, so that few cuts cover an unbounded set.
"""

from typing import NamedTuple

import numpy as np

from spaces.numerics.arrays import Array, Index
from spaces.numerics.matrices import to_dense
from spaces.sets.region import Region

# In sizes of a row's own terms: the rows are loosened by this, so that rounding cuts off no feasible point.
_ROW_SLACK = 1e-13
# In scales of a variable: the distance up to which cuts are about even.
_EVEN_RADIUS = 4
# Bounds on some hundreds of boxes cost little more than on one, since the time goes into Python's overhead.
# So boxes are bisected again while they stay this few. Eight bisections take one box nearly that far.
_CHEAP_BOX_COUNT = 300
_MOST_BISECTIONS = 8
# A side that matters at all counts at least this much, so that it is cut once it is long enough.
_LEAST_IMPORTANCE = 1e-3
# Where no side matters, this leaves their lengths to decide.
_TIE_BREAK = 1e-300


class Boxes(NamedTuple):
    """Boxes around a point x. Each varies one group of variables, and has the others fixed at x.

    Attributes:
        low, high: the bounds, with a row for each variable and a column for each box.
        group: for each box, the number of its group.
    """

    low: Array
    high: Array
    group: Index

    @staticmethod
    def covering(region: Region, x: Array, groups: Index) -> "Boxes":
        """One box for each group, as wide as the region's bounds. A group is a row of the mask `groups`."""
        lower = region.lower + 0 * x  # A bound may be one number for all variables.
        upper = region.upper + 0 * x
        low = np.where(groups.T, lower[:, None], x[:, None])
        high = np.where(groups.T, upper[:, None], x[:, None])
        return Boxes(low, high, np.arange(len(groups)))

    @property
    def size(self) -> int:
        """The number of boxes."""
        return self.group.size

    def take(self, positions: Index) -> "Boxes":
        """The boxes at these positions."""
        return Boxes(self.low[:, positions], self.high[:, positions], self.group[positions])

    def distances(self, x: Array) -> Array:
        """For each variable and box, the distance from x to the nearest point of the side."""
        return np.maximum(np.maximum(self.low - x[:, None], x[:, None] - self.high), 0)

    def extents(self, x: Array) -> Array:
        """For each variable and box, the distance from x to the farthest point of the side."""
        return np.maximum(self.high - x[:, None], x[:, None] - self.low)

    def contracted(self, polyhedron: Region, x: Array, sizes: Array) -> "Boxes":
        """The boxes cut down to where each row can hold, less the empty ones. `sizes` are those of x."""
        low = self.low.copy()
        high = self.high.copy()
        equalities = to_dense(polyhedron.E)
        rows = np.r_[to_dense(polyhedron.A), equalities, -equalities]
        # x may miss a row by the tolerance. That must not empty the boxes that fix the row's variables at x.
        sides = np.maximum(np.r_[polyhedron.b, polyhedron.d, -polyhedron.d], rows @ x)
        sides += _ROW_SLACK * np.abs(rows) @ sizes
        for row, side in zip(rows, sides):
            (used,) = np.nonzero(row)
            coefficients = row[used, None]
            least_terms = coefficients * np.where(coefficients > 0, low[used], high[used])
            limits = (side - _sums_of_the_others(least_terms)) / coefficients
            low[used] = np.where(coefficients < 0, np.maximum(low[used], limits), low[used])
            high[used] = np.where(coefficients > 0, np.minimum(high[used], limits), high[used])
        (nonempty,) = np.nonzero((low <= high).all(axis=0))
        return Boxes(low, high, self.group).take(nonempty)

    def midpoints(self, x: Array, scales: Array) -> Array:
        """For each variable and box, the finite place at which the side is cut."""
        unit = _EVEN_RADIUS * scales[:, None]
        ends = np.arcsinh((np.array([self.low, self.high]) - x[:, None]) / unit)
        lower_end, upper_end = ends
        # A very long side is treated as if it ended at about twice its near end, in this coordinate.
        farthest_below = np.minimum(upper_end, 0) * 2 - 2
        farthest_above = np.maximum(lower_end, 0) * 2 + 2
        middle = np.clip(ends, farthest_below, farthest_above).mean(axis=0)
        return np.clip(x[:, None] + unit * np.sinh(middle), self.low, self.high)

    def bisected(self, importance: Array, x: Array, scales: Array) -> "Boxes":
        """Cut each box across the side with the largest length times importance, and again while few.

        `importance` says for each variable and box how much the bounds depend on that side, from 0 to 1. NaN,
        from an unbounded slope, counts as 1.
        """
        if not self.size:
            return self
        importance = np.nan_to_num(importance, nan=1.0)
        importance = np.where(importance > 0, np.clip(importance, _LEAST_IMPORTANCE, 1.0), 0.0)
        boxes = self
        for _ in range(_MOST_BISECTIONS):
            priorities = np.nan_to_num((boxes.high - boxes.low) * (importance + _TIE_BREAK))
            boxes = boxes._halves(priorities.argmax(axis=0), x, scales)
            importance = np.tile(importance, 2)
            if 2 * boxes.size > _CHEAP_BOX_COUNT:
                break
        return boxes

    def _halves(self, variables: Index, x: Array, scales: Array) -> "Boxes":
        """The lower halves of all boxes and then the upper ones, with each cut across its own variable."""
        columns = np.arange(self.size)
        cuts = self.midpoints(x, scales)[variables, columns]
        low = np.tile(self.low, 2)
        high = np.tile(self.high, 2)
        high[variables, columns] = cuts
        low[variables, columns + self.size] = cuts
        return Boxes(low, high, np.tile(self.group, 2))


def _sums_of_the_others(terms: Array) -> Array:
    """For each entry, the sum of the other entries of its column. The entries may be minus infinity."""
    # Subtracting each term from the total would lose the small terms beside a huge bound.
    sums = np.zeros(terms.shape)
    sums[1:] += np.cumsum(terms[:-1], axis=0)
    sums[:-1] += np.cumsum(terms[:0:-1], axis=0)[::-1]
    return sums
