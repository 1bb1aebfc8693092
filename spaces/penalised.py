"""A diagonal metric with a p-th power added, which is what a multiplier makes of an l^p ball."""

import numpy as np

from spaces.arrays import Array, Matrix
from spaces.geometry import Geometry, Responder
from spaces.matrices import largest
from spaces.region import Region


class Penalised(Geometry):
    """g(y) = the sum of a u^2 / 2 + b |u|^p / p over the coordinates of u = y - center, with a > 0."""

    def __init__(self, a: Array, b: Array, p: float, center: Array) -> None:
        self.a, self.b, self.p, self.center = a, b, p, center

    def pull(self, y: Array) -> Array:
        """The partial derivatives of the p-th power alone."""
        return self.b * np.copysign(np.abs(y - self.center) ** (self.p - 1), y - self.center)

    def partials(self, y: Array) -> Array:
        return self.a * (y - self.center) + self.pull(y)

    def divergence(self, y: Array, x: Array) -> float:
        powers = np.abs(y - self.center) ** self.p - np.abs(x - self.center) ** self.p
        return float(self.b @ powers / self.p + (y - x) @ (self.a * (y - x) / 2 - self.pull(x)))

    def curvature(self, y: Array) -> tuple[Matrix, Array, float]:
        return (
            self.a + self.b * (self.p - 1) * np.maximum(np.abs(y - self.center), 1e-100) ** (self.p - 2),
            y,
            0.0,
        )

    def responder(self, x: Array, region: Region) -> Responder:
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
                if largest(step) <= 1e-9:
                    break
            return region.clip(self.center + np.copysign(u, base - slope))

        return respond
