"""Vertices of a linear front that lie close together beside its whole extent.

A hull is computed in coordinates in which the front has size one, and resolves only a fixed share of that. If
a bound of 1e12 gives the front one distant vertex, all the others look like a single point. Such a cluster
gets a hull of its own, in its own coordinates. Every weight in C+ gives a valid inequality, so the facets of
that hull can simply join those of the whole.

Here the levels of a value are its products with the extreme weights of C+. They are held one value a row.
"""

from collections.abc import Iterator

import numpy as np

from spaces.numerics.arrays import Array, Index
from vqep.studies.fronts.sandwich import RESOLUTION

# As shares of the extent: levels this close form a cluster, and levels this close cannot be told apart.
_CLOSE = 1000 * RESOLUTION
_BLURRED = 10 * RESOLUTION


def clusters(levels: Array, errors: Array) -> Iterator[Index]:
    """Yield the row numbers of each cluster, and of the clusters within it.

    A cluster is a run of values whose levels under one weight are close, yet differ beyond their errors.
    """
    for column, column_errors in zip(levels.T, errors.T):
        order = np.argsort(column)
        is_jump = np.diff(column[order]) > _CLOSE * np.ptp(column)
        for rows in np.split(order, np.flatnonzero(is_jump) + 1):
            if not 1 < rows.size < len(levels):
                continue
            highest_floor = (column[rows] - column_errors[rows]).max()
            lowest_ceiling = (column[rows] + column_errors[rows]).min()
            if highest_floor > lowest_ceiling:
                yield rows
                for inner_rows in clusters(levels[rows], errors[rows]):
                    yield rows[inner_rows]


def hides_facets(levels: Array, rows: Index) -> bool:
    """Whether a facet that joins two values of this cluster to a distant one may be lost in both hulls.

    The whole hull finds it as long as it tells those two apart under all weights but one.
    """
    blurred = np.ptp(levels[rows], axis=0) < _BLURRED * np.ptp(levels, axis=0)
    # With two objectives a facet has only two vertices.
    return bool(levels.shape[1] > 2 and np.count_nonzero(blurred) > 1)
