"""A diagonal metric with a p-th power added, which is what a multiplier makes of an l^p ball.

With u = y - center, the function is

    g(y) = sum_i a_i u_i^2 / 2 + b_i |u_i|^p / p,    a_i, b_i > 0.

Its coordinates separate, so a prox step solves one equation a u + b u^(p - 1) = r for each of them.
"""

import numpy as np

from spaces.banach.base import Curvature
from spaces.numerics.arrays import Array
from spaces.numerics.errors import SubproblemError
from spaces.numerics.matrices import norm_inf
from spaces.prox.geometry import BoxProx, Geometry
from spaces.sets.gauges import NormExcess
from spaces.sets.region import Region

_LEAST_OFFSET = 1e-100  # For p < 2 the curvature is infinite at u = 0, so it is taken this far from there.
_MOST_NEWTON_STEPS = 40  # Only a safeguard, since the steps converge monotonically.
_LAST_STEP = 1e-9  # Newton's method squares the error, so a relative step this small leaves only rounding.


class Penalised(Geometry):
    """g(y) = the sum of a u^2 / 2 + b |u|^p / p over the coordinates of u = y - center.

    Args:
        a: the diagonal of the metric, which must be positive.
        ball: gives p, the centre and the proportions of b.
        slope_at_radius: the greatest slope b |u|^(p - 1) of the power where |u| is the ball's radius.

    Attributes:
        a, b, p, center: as in the formula.
    """

    def __init__(self, a: Array, ball: NormExcess, slope_at_radius: float) -> None:
        p = ball.space.separable_power
        assert p is not None
        self.a = a
        self.p = p
        self.center = ball.center
        weights = ball.space.weights
        radius_power = np.float64(ball.radius) ** (p - 1)  # A Python float would raise on overflow.
        self.b = weights * (slope_at_radius / weights.max() / radius_power)
        if not 0 < self.b.min() <= self.b.max() < np.inf:
            raise SubproblemError("the ball's radius is too large or too small for its power")

    def power_slope(self, y: Array) -> Array:
        """The partial derivatives of the p-th power alone."""
        u = y - self.center
        return self.b * np.copysign(np.abs(u) ** (self.p - 1), u)

    def partials(self, y: Array) -> Array:
        return self.a * (y - self.center) + self.power_slope(y)

    def divergence(self, y: Array, x: Array) -> float:
        step = y - x
        powers = np.abs(y - self.center) ** self.p - np.abs(x - self.center) ** self.p
        power_rise = self.b @ powers / self.p
        return float(power_rise + step @ (self.a * step / 2 - self.power_slope(x)))

    def curvature(self, y: Array) -> Curvature:
        offsets = np.maximum(np.abs(y - self.center), _LEAST_OFFSET)
        diagonal = self.a + self.b * (self.p - 1) * offsets ** (self.p - 2)
        return diagonal, y, 0.0

    def box_prox(self, x: Array, region: Region) -> BoxProx:
        at_anchor = self.partials(x)

        def minimiser(slope: Array) -> Array:
            # Without bounds, the minimiser solves g'(y) = g'(x) - slope.
            dual_point = at_anchor - slope
            offsets = self._offsets(np.abs(dual_point))
            return region.clip(self.center + np.copysign(offsets, dual_point))

        return minimiser

    def _offsets(self, r: Array) -> Array:
        """The u >= 0 with a u + b u^q = r in each coordinate, where q = p - 1.

        The logarithm of the left side is convex in log u, so Newton's steps in log u fall to the root
        from above.
        """
        q = self.p - 1
        u = np.fmin(r / self.a, (r / self.b) ** (1 / q))  # Either term alone gives an upper bound.
        for _ in range(_MOST_NEWTON_STEPS):
            linear = self.a * u
            power = self.b * u**q
            total = linear + power
            step = np.log(total / r) * total / (linear + q * power)
            step[~np.isfinite(step)] = 0  # As where r = 0, at which u = 0 is the root already.
            u *= np.exp(-step)
            if norm_inf(step) <= _LAST_STEP:
                break
        return u
