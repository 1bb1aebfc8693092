"""How much of a value may be put down to rounding, entry by entry.

A sum that is computed in floating point is off by a small multiple of the sizes of its own terms. So the
allowance of entry i of A x is ROUNDING * (|A| |x|)_i. It grows only with the entries of x that row i uses.

An allowance is never taken from the largest entry of a vector, nor summed over entries that do not enter the
value. One large number would then excuse an error elsewhere, and a verdict would depend on a variable that
has nothing to do with it.
"""

import numpy as np
from scipy import sparse

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.matrices import absolute_times, is_dense

ROUNDING = 4e-15
"""The error of a sum in floating point, relative to the sizes of its terms. Less than that counts as 0."""

# Up to this many rows, products of a dense matrix cost less than building a sparse one. A rule of thumb.
_MOST_SQUARED = 30


def entry_sizes(x: Array, unit: float) -> Array:
    """The size of each entry of x, or the unit for an entry that is nearer to 0 than that."""
    return np.maximum(np.abs(x), unit)


def of_affine_map(A: Matrix, sizes: Array, offset: Array | float = 0.0) -> Array:
    """The allowance of each entry of A x + offset, for an x whose entries have these sizes."""
    return ROUNDING * (absolute_times(A, sizes) + np.abs(offset))


def coupled_groups(links: Matrix) -> Index:
    """A label for each row of a square matrix, which rows share if a chain of nonzero entries joins them.

    Elimination carries the rounding of one equation into the others of its group, and no further.
    """
    n = links.shape[0]
    if is_dense(links) and n and links[0].all():  # The first row is joined to all the others.
        return np.zeros(n, int)
    if is_dense(links) and 0 < n <= _MOST_SQUARED:
        joined = (links != 0) | (links.T != 0) | np.eye(n, dtype=bool)
        for _ in range(n.bit_length()):  # Each squaring doubles the length of the chains that are followed.
            joined = joined @ joined
        return joined.argmax(axis=1)
    from scipy.sparse.csgraph import connected_components  # Slow to import, and seldom needed.

    _, labels = connected_components(sparse.csr_array(links != 0), directed=False)
    return labels


def largest_in_group(values: Array, labels: Index) -> Array:
    """For each of these nonnegative values, the largest that has the same label."""
    largest = np.zeros(labels.max(initial=0) + 1)
    np.maximum.at(largest, labels, values)
    return largest[labels]
