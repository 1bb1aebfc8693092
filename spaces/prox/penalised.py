"""A diagonal metric with a p-th power added, which is what a multiplier makes of an l^p ball."""

import numpy as np

from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.errors import SubproblemError
from spaces.numerics.matrices import norm_inf
from spaces.prox.geometry import BoxProx, Geometry
from spaces.sets.gauges import NormExcess
from spaces.sets.region import Region


class Penalised(Geometry):
    """g(y) = the sum of a u^2 / 2 + b |u|^p / p over the coordinates of u = y - center, with a > 0.

    p, the centre and the proportions of b are the ball's. `force` is the power's slope at its radius.
    """

    def __init__(self, a: Array, ball: NormExcess, force: float) -> None:
        p, weights = ball.space.separable_power, ball.space.weights
        assert p is not None
        self.a, self.p, self.center = a, p, ball.center
        self.b = weights * (force / weights.max() / np.float64(ball.radius) ** (self.p - 1))
        if not 0 < self.b.min() <= self.b.max() < np.inf:
            raise SubproblemError("the ball's radius is too large or too small for its power")

    def power_slope(self, y: Array) -> Array:
        """The partial derivatives of the p-th power alone."""
        return self.b * np.copysign(np.abs(y - self.center) ** (self.p - 1), y - self.center)

    def partials(self, y: Array) -> Array:
        return self.a * (y - self.center) + self.power_slope(y)

    def divergence(self, y: Array, x: Array) -> float:
        powers = np.abs(y - self.center) ** self.p - np.abs(x - self.center) ** self.p
        return float(self.b @ powers / self.p + (y - x) @ (self.a * (y - x) / 2 - self.power_slope(x)))

    def curvature(self, y: Array) -> tuple[Matrix, Array, float]:
        return (
            self.a + self.b * (self.p - 1) * np.maximum(np.abs(y - self.center), 1e-100) ** (self.p - 2),
            y,
            0.0,
        )

    def box_prox(self, x: Array, region: Region) -> BoxProx:
        base, q = self.partials(x), self.p - 1

        def respond(slope: Array) -> Array:
            # Solve a u + b u^q = r. In logarithms that is convex, so Newton's steps fall from above.
            r = np.abs(base - slope)
            u = np.fmin(r / self.a, (r / self.b) ** (1 / q))
            for _ in range(40):
                linear, power = self.a * u, self.b * u**q
                step = np.log((linear + power) / r) * (linear + power) / (linear + q * power)
                step[~np.isfinite(step)] = 0
                u *= np.exp(-step)
                if norm_inf(step) <= 1e-9:
                    break
            return region.clip(self.center + np.copysign(u, base - slope))

        return respond
