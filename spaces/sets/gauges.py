"""The convex functions whose sublevel sets are balls and hulls, in the norm of a space."""

from abc import abstractmethod

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.matrices import to_dense
from spaces.numerics.roots import monotone_root
from spaces.sets.functions import Function, Quadratic
from spaces.sets.region import Region


class Gauge(Function):
    """The function of a ball or a hull in `space`."""

    space: BanachSpace

    @abstractmethod
    def nearest(self, y: Array) -> "NormExcess":
        """The ball within the set that is nearest to y."""

    def project(self, y: Array) -> Array:
        """The point of the nearest ball on the way from y to its centre; y itself if it is inside."""
        ball = self.nearest(y)
        reach = self.space.norm(y - ball.center)
        return y if reach <= ball.radius else ball.center + (y - ball.center) * (ball.radius / reach)


class NormExcess(Gauge):
    """norm(y - center) - radius."""

    def __init__(self, space: BanachSpace, center: Array, radius: float) -> None:
        self.space, self.center, self.radius = space, center, radius

    def nearest(self, y: Array) -> "NormExcess":
        return self

    def value(self, y: Array) -> float:
        return self.space.norm(y - self.center) - self.radius

    def partials(self, y: Array) -> Array:
        d = y - self.center
        return self.space.to_partials(self.space.duality_map(d)) / (self.space.norm(d) or 1.0)

    def hessian(self, y: Array) -> Matrix:
        # The rank-one part lies along the normal, where the constraint itself fixes the step.
        return self.space.power_curvature(1.0, y - self.center)[0]


class SquareExcess(Quadratic, Gauge):
    """(norm(y - center)^2 - radius^2) / 2, in a Hilbert space."""

    def __init__(self, space: BanachSpace, center: Array, radius: float) -> None:
        super().__init__(space.metric, np.zeros(space.n), -(radius**2) / 2, center)
        self.space, self.radius = space, radius

    def nearest(self, y: Array) -> NormExcess:
        return NormExcess(self.space, self.center, self.radius)


def ball_region(space: BanachSpace, center: Array, radius: float) -> Region:
    """The ball as a point, an ellipsoid or the sublevel set of the norm."""
    if radius == 0:
        return Region.box(space.n, center, center)
    if space.is_hilbert:
        return Region.sublevel(space.n, SquareExcess(space, center, radius))
    return Region.sublevel(space.n, NormExcess(space, center, radius))


class HullExcess(Gauge):
    """The signed distance to the hull of `apex` and a ball: the union of the balls `section(t)`."""

    is_opaque = True  # Its Hessian is dense, and its apex is a kink.

    def __init__(self, space: BanachSpace, apex: Array, center: Array, radius: float) -> None:
        self.space, self.apex, self.axis, self.radius = space, apex, center - apex, radius

    def section(self, t: float) -> NormExcess:
        """The ball a fraction t of the way from the apex."""
        return NormExcess(self.space, self.apex + t * self.axis, t * self.radius)

    def drift(self, t: float, y: Array) -> float:
        """The derivative in t of that ball's excess at y."""
        return -float(self.section(t).partials(y) @ self.axis) - self.radius

    def is_supported_at_apex(self, normal: Array) -> bool:
        """Whether normal @ y is greatest over the hull at its apex."""
        size = self.space.dual_norm(self.space.from_partials(normal))
        return float(normal @ self.axis) + self.radius * size <= 0

    def nearest(self, y: Array) -> NormExcess:
        if not self.space.is_hilbert:
            return self.section(monotone_root(lambda t: self.drift(t, y)))
        height = self.space.norm(self.axis)
        along = self.space.pair(y - self.apex, self.space.duality_map(self.axis)) / height
        across = self.space.norm(y - self.apex - along / height * self.axis)
        t = (along + across * self.radius / np.sqrt(height**2 - self.radius**2)) / height
        return self.section(min(max(t, 0.0), 1.0))

    def value(self, y: Array) -> float:
        return self.nearest(y).value(y)

    def partials(self, y: Array) -> Array:
        return self.nearest(y).partials(y)

    def hessian(self, y: Array) -> Matrix:
        ball = self.nearest(y)
        H, v, a = self.space.power_curvature(1.0, y - ball.center)
        H = to_dense(H) + a * np.outer(v, v)
        bend = H @ self.axis
        if 0 < ball.radius < self.radius and (size := bend @ self.axis) > 0:
            return H - np.outer(bend, bend) / size
        return H
