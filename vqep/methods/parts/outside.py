"""Safeguards for the methods whose iterates leave K."""

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EvaluationError
from vqep.methods.operations import Operations


def evaluated(ops: Operations, x: Array) -> tuple[Array, Array]:
    """x and F(x); if F is undefined at x, the projection of x onto K and F there."""
    try:
        return x, ops.subgradient(x)
    except EvaluationError:
        projected = ops.project(ops.domain, x)
        return projected, ops.subgradient(projected)


def strays(ops: Operations, x: Array, y: Array, following: Array) -> bool:
    """Whether, outside a Hilbert space, the next iterate is farther than x from the trial point y in K.

    In a Hilbert space a safe step never is. Where g is flat, as at an entry 0 in l^3, a small change of g'
    throws the iterate off its bound, and a method that does not then return to K converges sublinearly.
    """
    return ops.generator.metric is None and ops.norm(following - y) > ops.norm(x - y)
