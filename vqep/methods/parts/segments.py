"""Line searches on the segment from x to y.

Each returns the first z = x + theta^m (y - x), for m = first, first + 1, ..., that passes a method's test.
If none does, `Operations.backtrack` raises `Breakdown`.
"""

from collections.abc import Callable

from spaces.numerics.arrays import Array
from spaces.numerics.errors import Breakdown
from vqep.methods.operations import Operations


def first_point(
    ops: Operations, x: Array, y: Array, accepts: Callable[[Array], bool], theta: float, first: int
) -> Array:
    """The first z = x + theta^m (y - x), from m = `first`, for which `accepts(z)` is true."""
    z = x

    def accepts_length(t: float) -> bool:
        nonlocal z
        z = x + t * (y - x)
        return accepts(z)

    ops.backtrack(accepts_length, theta, first)
    # The very array that was tested is returned, since `ops` knows f(z, .) by the identity of z.
    return z


def search_segment(ops: Operations, x: Array, y: Array, needed: float, theta: float, first: int = 1) -> Array:
    """The first z = x + theta^m (y - x), from m = `first`, with <F(z), x - y> >= `needed`."""

    def accepts(z: Array) -> bool:
        return ops.pair(x - y, ops.subgradient(z)) >= needed

    return first_point(ops, x, y, accepts, theta, first)


def search_gap(ops: Operations, x: Array, y: Array, c: float, theta: float) -> Array:
    """The first z = x + theta^m (y - x), from m = 0, with f(z, x) - f(z, y) >= 2 c D(y, x)."""
    needed = 2 * c * ops.distance(y, x)

    def accepts(z: Array) -> bool:
        return ops.value(z, x) - ops.value(z, y) >= needed

    try:
        return first_point(ops, x, y, accepts, theta, first=0)
    except Breakdown as error:
        # The search is sure to end only if y minimises over a set that holds x.
        if not ops.feasible(x).contains(x):
            raise Breakdown(f"{error}, as x is not in T(x). Use adaptive-extragradient or seml") from None
        raise
