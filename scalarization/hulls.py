"""Convex hulls by Qhull, which cannot be interrupted, so that their size is estimated first.

By McMullen's upper bound theorem, N points in d dimensions have at most U(N) facets, where U grows like
N^(d/2). Most hulls have far fewer. So where U(N) facets would be too many, the hulls of ever larger samples
are computed. If k points have F facets, all N are expected to have at most F U(N) / U(k).
"""

from bisect import bisect_right
from functools import partial
from math import comb

from spaces.backends.scipy import convex_hull
from spaces.numerics.arrays import Array
from spaces.numerics.effort import Effort
from spaces.numerics.sampler import Sampler

# Qhull's work and memory for one facet, divided by the dimension. The work is fitted to points on spheres of
# 3 to 12 dimensions. For each dimension a facet holds a vertex, a neighbour, a ridge and a coordinate.
_OPERATIONS_PER_FACET = 2000
_BYTES_PER_FACET = 100
# The first sample has at most this many facets, which take milliseconds.
_FIRST_FACETS = 2000
# From one sample to the next, U grows by this factor. A smaller one wastes more time on samples, and a larger
# one refuses more hulls that would have fitted.
_GROWTH = 4
_MOST_FACETS = 10**30  # No machine holds these, and a larger count might overflow a float.


def hull_equations(points: Array) -> Array:
    """The rows (a, b) of the facets a @ z + b <= 0 of the points' hull, which are cut into simplices.

    Raises:
        TooSlow, TooLarge: if the hull would overrun the time limit, or exhaust the memory.
        SubproblemError: if rounding defeats Qhull.
    """
    count, dimension = points.shape
    bound = partial(most_facets, dimension=dimension)
    effort = partial(_effort, count, dimension)
    # The last sample's size and facets. At first it is a simplex, for which the bound is exact.
    size = dimension + 1
    facets = dimension + 1
    while not effort(facets * bound(count) / bound(size)).fits():
        allowed = max(_GROWTH * bound(size), _FIRST_FACETS)
        next_size = max(bisect_right(range(count + 1), allowed, lo=size, key=bound) - 1, size + 1)
        if next_size >= count:
            effort(facets * bound(count) / bound(size)).require()
            break
        # A sample is of use only if the whole hull, which is no smaller, can still follow it.
        effort(2 * facets * bound(next_size) / bound(size)).require()
        size = next_size
        sample = Sampler().permutation(points)[:size]
        # A sample may lie in a plane, so Qhull is told to perturb it.
        facets = len(convex_hull(sample, "QJ").equations)
    return convex_hull(points).equations


def most_facets(count: int, dimension: int) -> int:
    """U(count), the facets of the cyclic polytope. The count must exceed the dimension."""
    half_down = dimension // 2
    half_up = dimension - half_down
    return min(comb(count - half_up, half_down) + comb(count - half_down - 1, half_up - 1), _MOST_FACETS)


def _effort(count: int, dimension: int, facets: float) -> Effort:
    """The effort of a hull with this many facets."""
    return Effort(
        f"the convex hull of {count} points in {dimension} dimensions",
        operations=_OPERATIONS_PER_FACET * dimension * facets,
        memory=_BYTES_PER_FACET * dimension * facets,
    )
