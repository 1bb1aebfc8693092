"""Recognising a product of simplices or of spectraplexes from a region's equalities E @ y == d.

A simplex is {y >= 0 : sum(y) = total}, and a spectraplex is {Y positive semidefinite : trace(Y) = total}.
A prox step on a product of them splits into one closed form for each factor. A region has scaled its rows to
length one, so each sum or trace appears in E as a positive multiple of itself.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spaces.banach.symmetric_matrices import order_of, triangle
from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.matrices import to_dense

_LEAST_DIVISOR = 1e-300  # It keeps a row of zeros from causing a division by zero.


class SimplexFactor(NamedTuple):
    """The coordinates `at` are not negative, and sum to `total`."""

    at: Index
    total: float


class SpectraplexFactor(NamedTuple):
    """The coordinates `at` are the upper triangle of a positive semidefinite matrix with this trace."""

    at: slice
    trace: float


def simplex_factors(E: Matrix, d: Array, upper: Array) -> list[SimplexFactor] | None:
    """The factors of {0 <= y <= upper : E @ y == d}, or None if it is not a product of simplices."""
    rows_per_coordinate = (E > 0).sum(axis=0)
    if (rows_per_coordinate != 1).any():
        return None
    if (E < 0).sum() or (d <= 0).any():
        return None

    upper = np.broadcast_to(upper, E.shape[1])
    factors = []
    for i, side in enumerate(d):
        row = to_dense(E[[i]])[0]
        at = np.flatnonzero(row)
        total = side / row.max(initial=_LEAST_DIVISOR)
        is_plain_sum = at.size > 0 and np.ptp(row[at]) == 0
        # An upper bound below the total would cut a vertex off the simplex.
        if not (is_plain_sum and upper[at].min() >= total):
            return None
        factors.append(SimplexFactor(at, total))
    return factors


def spectraplex_factors(blocks: Sequence[slice], E: Matrix, d: Array) -> list[SpectraplexFactor] | None:
    """The factors of a product of spectraplexes, or None if the data describe another set.

    Args:
        blocks: the coordinates of each matrix that must be positive semidefinite.
        E, d: one equality for each block, in the same order. It must fix that block's trace.
    """
    n = E.shape[1]
    covered = np.concatenate([np.arange(at.start, at.stop) for at in blocks])
    _, blocks_per_coordinate = np.unique(covered, return_counts=True)
    if blocks_per_coordinate.tolist() != [1] * n:
        return None

    factors = []
    for at, row, side in zip(blocks, to_dense(E), d):
        # An entry of the triangle occurs in the matrix once if it is on the diagonal, and otherwise twice.
        *_, occurrences = triangle(order_of(at.stop - at.start))
        trace_row = np.zeros(n)
        trace_row[at] = occurrences == 1
        multiple = row.max()
        is_trace = (row == multiple * trace_row).all()
        if not (is_trace and side > 0):
            return None
        factors.append(SpectraplexFactor(at, side / multiple))
    return factors
