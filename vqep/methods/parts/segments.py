"""Line searches on the segment from x to y."""

from collections.abc import Callable

from spaces.numerics.arrays import Array
from spaces.numerics.errors import Breakdown
from vqep.methods.operations import Operations


def first_point(
    ops: Operations, x: Array, y: Array, accepts: Callable[[Array], bool], theta: float, first: int
) -> Array:
    """The first z = x + theta^m (y - x), from m = `first`, that passes the test."""
    z = x

    def tried(t: float) -> bool:
        nonlocal z
        z = x + t * (y - x)
        return accepts(z)

    ops.backtrack(tried, theta, first)
    return z


def search_segment(ops: Operations, x: Array, y: Array, needed: float, theta: float, first: int = 1) -> Array:
    """The first such z with <F(z), x - y> >= `needed`."""
    return first_point(ops, x, y, lambda z: ops.pair(x - y, ops.subgradient(z)) >= needed, theta, first)


def search_gap(ops: Operations, x: Array, y: Array, c: float, theta: float) -> Array:
    """The first such z, from m = 0, with f(z, x) - f(z, y) >= 2 c D(y, x)."""
    needed = 2 * c * ops.distance(y, x)
    try:
        return first_point(ops, x, y, lambda z: ops.value(z, x) - ops.value(z, y) >= needed, theta, 0)
    except Breakdown as error:
        if not ops.feasible(x).contains(x):
            raise Breakdown(f"{error}, as x is not in T(x). Use adaptive-extragradient or seml") from None
        raise
