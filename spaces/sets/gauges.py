"""The convex functions whose sublevel sets are balls and hulls, in the norm of a space.

A ball is the set where norm(y - center) - radius <= 0. In a Hilbert space the squares are compared instead,
which gives a quadratic constraint.

The convex hull of a point (the apex) and a ball is the union, over 0 <= t <= 1, of the balls with the centre
apex + t * axis and the radius t * radius, where axis = center - apex. So its function is

    h(y) = the minimum over t of e(y, t),    e(y, t) = norm(y - apex - t * axis) - t * radius.

Since e is jointly convex, h is convex, and the derivative of e in t is non-decreasing.
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.matrices import to_dense
from spaces.numerics.roots import monotone_root
from spaces.sets.functions import Function, Quadratic
from spaces.sets.region import Region


class Gauge(Function):
    """A function whose sublevel set is a ball, or a union of balls.

    Attributes:
        space: the space whose norm the balls have.
    """

    space: BanachSpace

    @abstractmethod
    def nearest(self, y: Array) -> NormExcess:
        """The ball within the set that is nearest to y."""

    def project(self, y: Array) -> Array:
        """A point of the set that is nearest to y in the norm of the space; y itself if it is inside."""
        ball = self.nearest(y)
        offset = y - ball.center
        distance = self.space.norm(offset)
        if distance <= ball.radius:
            return y
        # In any norm, a nearest point of a ball lies on the segment from y to the centre.
        return ball.center + offset * (ball.radius / distance)


class NormExcess(Gauge):
    """norm(y - center) - radius, the signed distance from y to a ball."""

    def __init__(self, space: BanachSpace, center: Array, radius: float) -> None:
        self.space = space
        self.center = center
        self.radius = radius

    def nearest(self, y: Array) -> NormExcess:
        return self

    def value(self, y: Array) -> float:
        return self.space.norm(y - self.center) - self.radius

    def partials(self, y: Array) -> Array:
        # The duality map J is the gradient of norm^2 / 2, so that of the norm is J / norm.
        offset = y - self.center
        slope = self.space.to_partials(self.space.duality_map(offset))
        distance = self.space.norm(offset)
        if distance == 0:
            return slope  # J(0) = 0, which is a subgradient at the centre.
        return slope / distance

    def hessian(self, y: Array) -> Matrix:
        # The rank-one part is left out. It lies along the normal, where the constraint itself fixes the step.
        H, _, _ = self.space.power_curvature(1.0, y - self.center)
        return H


class SquareExcess(Quadratic, Gauge):
    """(norm(y - center)^2 - radius^2) / 2, in a Hilbert space."""

    def __init__(self, space: BanachSpace, center: Array, radius: float) -> None:
        super().__init__(space.metric, np.zeros(space.n), -(radius**2) / 2, center)
        self.space = space
        self.radius = radius

    def nearest(self, y: Array) -> NormExcess:
        return NormExcess(self.space, self.center, self.radius)


def ball_region(space: BanachSpace, center: Array, radius: float) -> Region:
    """The ball as a point, an ellipsoid or the sublevel set of the norm."""
    if radius == 0:
        # Bounds fix the point exactly, while a constraint on the norm would have no interior.
        return Region.box(space.n, center, center)
    if space.is_hilbert:
        return Region.sublevel(space.n, SquareExcess(space, center, radius))
    return Region.sublevel(space.n, NormExcess(space, center, radius))


class HullExcess(Gauge):
    """The signed distance to the convex hull of a point and a ball: the h of this module's docstring.

    Attributes:
        apex: the point. It must lie outside the ball.
        axis: the vector from the apex to the centre of the ball.
        radius: the radius of the ball.
    """

    is_opaque = True  # Its Hessian is dense, and its apex is a kink.

    def __init__(self, space: BanachSpace, apex: Array, center: Array, radius: float) -> None:
        self.space = space
        self.apex = apex
        self.axis = center - apex
        self.radius = radius

    def section(self, t: float) -> NormExcess:
        """The function e(., t) of the ball that lies a fraction t of the way from the apex."""
        return NormExcess(self.space, self.apex + t * self.axis, t * self.radius)

    def drift(self, t: float, y: Array) -> float:
        """The derivative of e(y, t) in t. The ball nearest to y is where it changes sign."""
        return -float(self.section(t).partials(y) @ self.axis) - self.radius

    def is_supported_at_apex(self, normal: Array) -> bool:
        """Whether normal @ y is greatest over the hull at its apex."""
        dual_norm = self.space.dual_norm(self.space.from_partials(normal))
        # This is the greatest value of normal @ (y - apex) over the ball.
        support = float(normal @ self.axis) + self.radius * dual_norm
        return support <= 0

    def nearest(self, y: Array) -> NormExcess:
        if not self.space.is_hilbert:
            return self.section(monotone_root(lambda t: self.drift(t, y)))

        # In a Hilbert space the hull's side is a circular cone. Split y - apex along and across its axis.
        height = self.space.norm(self.axis)
        along = self.space.pair(y - self.apex, self.space.duality_map(self.axis)) / height
        across = self.space.norm(y - self.apex - along / height * self.axis)
        # The normal to the side through y meets the axis at the nearest ball's centre. That lies
        # across * tan(angle) further along than y, where the cone's half-angle has tan = radius / slant.
        slant = np.sqrt(height**2 - self.radius**2)
        t = (along + across * self.radius / slant) / height
        return self.section(min(max(t, 0.0), 1.0))

    def value(self, y: Array) -> float:
        return self.nearest(y).value(y)

    def partials(self, y: Array) -> Array:
        # Since t minimises e(y, .), its change with y has no effect of the first order.
        return self.nearest(y).partials(y)

    def hessian(self, y: Array) -> Matrix:
        ball = self.nearest(y)
        H, v, a = self.space.power_curvature(1.0, y - ball.center)
        ball_hessian = to_dense(H) + a * np.outer(v, v)
        if not 0 < ball.radius < self.radius:
            return ball_hessian  # t rests at 0 or at 1.

        # On the side t moves with y. Minimising it out leaves the Schur complement e_yy - e_yt e_ty / e_tt,
        # where e_yt = -e_yy @ axis and e_tt = axis @ e_yy @ axis.
        coupling = ball_hessian @ self.axis
        axial_curvature = coupling @ self.axis
        if axial_curvature > 0:
            return ball_hessian - np.outer(coupling, coupling) / axial_curvature
        return ball_hessian
