"""The conditions linearised at one point, with scales that turn each of them into a distance.

The gradient of the Lagrangian, the constraints and the multipliers all have units of their own. Each is
divided or multiplied by a scale that makes it a move of x, so that the residual

    x - clip(x - (F + G' multipliers) / stiffness),    min(-g / lengths, reach * multipliers)

has a norm that does not depend on how F or any constraint is scaled.
"""

import numpy as np

from spaces.numerics.arrays import Array, Index, Matrix
from spaces.numerics.matrices import norm_inf, part, row_lengths, saddle, scale_rows
from spaces.sets.region import Region
from vqep.model.kkt.points import Point

TINY_DIVISOR = 1e-300
"""Stands for a divisor that is zero. It is near the smallest normal float, so it changes no other one."""

# A slope below this share of F / size changes F by less than the square root of the rounding error.
_NEGLIGIBLE_SLOPE = 1e-8
# A smaller stiffness counts as zero, since a division by it could overflow.
_LEAST_STIFFNESS = 1e-280
# A constraint's length is at least this share of g / size. So one whose gradient vanishes, as at the centre
# of a ball, counts as a hundred sizes of x away, and not as infinitely far.
_LEAST_LENGTH_SHARE = 0.01


def stiffness_of(point: Point, slopes: Array) -> Array:
    """For each coordinate, a positive estimate of the change of F that a unit move causes.

    It is the given slope. A negligible slope is replaced by the one that would cancel F over the size of x.
    Where F vanishes too, the largest of the other estimates is used, or else one.
    """
    cancelling = np.abs(point.F) / point.size
    stiffness = np.where(slopes > _NEGLIGIBLE_SLOPE * cancelling, slopes, cancelling)
    fallback = norm_inf(stiffness)
    if fallback == 0:
        fallback = 1.0
    return np.where(stiffness > _LEAST_STIFFNESS, stiffness, fallback)


class Linearisation:
    """The derivatives at one point, and the scales that turn each condition into a distance.

    Args:
        rows: the length of each row of J, from which the stiffness is taken.

    Attributes:
        region: the set whose bounds are kept by clipping.
        J, B: the derivatives in x of the Lagrangian's gradient, and of g(x, x).
        G: the derivative of g(x, y) in y. It equals B for the constraints that do not move.
        stiffness: the gradient that moves each coordinate by one.
        lengths: the change of each g over a unit distance.
        reach: the distance by which each unit multiplier moves x.
    """

    def __init__(self, region: Region, point: Point, J: Matrix, B: Matrix, rows: Array) -> None:
        self.region = region
        self.J = J
        self.B = B
        self.G = point.G
        self.stiffness = stiffness_of(point, rows)

        gradient_lengths = row_lengths(self.G)
        self.lengths = np.maximum(gradient_lengths, _LEAST_LENGTH_SHARE * np.abs(point.g) / point.size)
        self.lengths[self.lengths == 0] = 1

        # A unit multiplier moves x by G_i / stiffness. The reach is that move's component along G_i.
        reach = (self.G * self.G) @ (1 / self.stiffness) / np.maximum(gradient_lengths, TINY_DIVISOR)
        self.reach = np.where(reach > 0, reach, self.lengths / self.stiffness.max())

    def residual(self, point: Point, multipliers: Array) -> Array:
        """How far each condition is from holding at a point nearby: first for x, then for the constraints."""
        gradient_step = point.lagrangian_gradient(multipliers) / self.stiffness
        stationarity = point.x - self.region.clip(point.x - gradient_step)
        slack = -point.g / self.lengths
        complementarity = np.where(point.equal, slack, np.minimum(slack, self.reach * multipliers))
        return np.concatenate([stationarity, complementarity])

    def on_face(self, free: Index, active: Index) -> tuple[Matrix, Array]:
        """The Jacobian of the conditions of these coordinates and constraints, and each condition's unit.

        The Jacobian is [[J, G'], [B, 0]], restricted to the face and scaled to distances. Each condition is
        divided by its unit, and the unknowns are the moves of x, then the multipliers times `reach`.
        """
        units = np.concatenate([self.stiffness[free], self.lengths[active]])
        normals = scale_rows(1 / self.reach[active], part(self.G, active, free))
        jacobian = saddle(part(self.J, free, free), normals, part(self.B, active, free))
        return scale_rows(1 / units, jacobian), units
