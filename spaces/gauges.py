"""The convex functions whose sublevel sets are balls and hulls, in the norm of a space."""

from collections.abc import Callable
from functools import cache
from math import isnan
from weakref import proxy

import numpy as np

from spaces.arrays import Array, Matrix
from spaces.errors import SubproblemError
from spaces.functions import Function, Quadratic
from spaces.matrices import to_dense
from spaces.normed import Space
from spaces.region import Region


def crossing(
    rising: Callable[[float], float], low: float = 0.0, high: float = 1.0, tol: float = 1e-300
) -> float:
    """Where a non-decreasing function crosses zero in [low, high], to rounding; else the nearer end."""

    @cache
    def value(t: float) -> float:
        if isnan(found := rising(t)):
            raise SubproblemError("a root search met a value that is not a number")
        return found

    if value(high) <= 0:
        return high
    if value(low) >= 0:
        return low
    from scipy.optimize import brentq

    # By a weak reference, since brentq keeps its function in a cycle, and with it every array in reach.
    return brentq(proxy(value), low, high, xtol=tol, maxiter=500, disp=False)


def norm_curvature(space: Space, y: Array, power: float) -> tuple[Matrix, Array, float]:
    """(H, v, a) with H + a v v' the Hessian of norm^power / power at y, kept finite and definite."""
    norm = space.norm(y)
    if not norm:
        return space.gram, y, 0.0
    unit, size = y / norm, norm ** (power - 2)
    H = space.gram
    if not space.is_hilbert:
        H = H * (space.p - 1) * np.clip(np.maximum(np.abs(unit), 1e-30) ** (space.p - 2), 1e-14, 1e14)
    return size * H, space.to_partials(space.duality_map(unit)), size * (power - space.p)


class NormExcess(Function):
    """norm(y - center) - radius."""

    def __init__(self, space: Space, center: Array, radius: float) -> None:
        self.space, self.center, self.radius = space, center, radius

    def value(self, y: Array) -> float:
        return self.space.norm(y - self.center) - self.radius

    def partials(self, y: Array) -> Array:
        d = y - self.center
        return self.space.to_partials(self.space.duality_map(d)) / (self.space.norm(d) or 1.0)

    def hessian(self, y: Array) -> Matrix:
        # The rank-one part lies along the normal, where the constraint itself fixes the step.
        return norm_curvature(self.space, y - self.center, 1.0)[0]


def ball_region(space: Space, center: Array, radius: float) -> Region:
    """The ball as a point, an ellipsoid or the sublevel set of a p-norm."""
    if radius == 0:
        return Region.box(space.n, center, center)
    if space.is_hilbert:
        return Region.sublevel(space.n, Quadratic(space.gram, np.zeros(space.n), -(radius**2) / 2, center))
    return Region.sublevel(space.n, NormExcess(space, center, radius))


class HullExcess(Function):
    """The signed distance to the hull of `apex` and a ball: the union of the balls `section(t)`."""

    def __init__(self, space: Space, apex: Array, center: Array, radius: float) -> None:
        self.space, self.apex, self.axis, self.radius = space, apex, center - apex, radius

    def section(self, t: float) -> NormExcess:
        """The ball a fraction t of the way from the apex."""
        return NormExcess(self.space, self.apex + t * self.axis, t * self.radius)

    def drift(self, t: float, y: Array) -> float:
        """The derivative in t of that ball's excess at y."""
        return -float(self.section(t).partials(y) @ self.axis) - self.radius

    def nearest(self, y: Array) -> NormExcess:
        """The section nearest to y."""
        if not self.space.is_hilbert:
            return self.section(crossing(lambda t: self.drift(t, y)))
        height = self.space.norm(self.axis)
        along = self.space.pair(y - self.apex, self.axis) / height
        across = self.space.norm(y - self.apex - along / height * self.axis)
        t = (along + across * self.radius / np.sqrt(height**2 - self.radius**2)) / height
        return self.section(min(max(t, 0.0), 1.0))

    def value(self, y: Array) -> float:
        return self.nearest(y).value(y)

    def partials(self, y: Array) -> Array:
        return self.nearest(y).partials(y)

    def hessian(self, y: Array) -> Matrix:
        ball = self.nearest(y)
        H, v, a = norm_curvature(self.space, y - ball.center, 1.0)
        H = to_dense(H) + a * np.outer(v, v)
        bend = H @ self.axis
        if 0 < ball.radius < self.radius and (size := bend @ self.axis) > 0:
            return H - np.outer(bend, bend) / size
        return H
