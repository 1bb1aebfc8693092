"""How much of a value may be put down to rounding, entry by entry.

A sum that is computed in floating point is off by a small multiple of the sizes of its own terms. So the
allowance of entry i of A x is ROUNDING * (|A| |x|)_i. It grows only with the entries of x that row i uses.

An allowance is never taken from the largest entry of a vector, nor summed over entries that do not enter the
value. One large number would then excuse an error elsewhere, and a verdict would depend on a variable that
has nothing to do with it.
"""

import numpy as np

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.matrices import absolute_times

ROUNDING = 4e-15
"""The error of a sum in floating point, relative to the sizes of its terms. Less than that counts as 0."""


def entry_sizes(x: Array, unit: float) -> Array:
    """The size of each entry of x, or the unit for an entry that is nearer to 0 than that."""
    return np.maximum(np.abs(x), unit)


def of_affine_map(A: Matrix, sizes: Array, offset: Array | float = 0.0) -> Array:
    """The allowance of each entry of A x + offset, for an x whose entries have these sizes."""
    return ROUNDING * (absolute_times(A, sizes) + np.abs(offset))
