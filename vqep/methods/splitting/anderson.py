"""Anderson's acceleration of the prox step, for what Newton's method cannot differentiate.

For a map G, let the columns of dG be the differences of its last few images, and those of dR the differences
of their gaps G(x) - x. Then

    c = the minimiser of norm(G(x) - x - dR c),    x+ = G(x) - dG c,

as in Walker and Ni, "Anderson acceleration for fixed-point iterations".
"""

from dataclasses import dataclass

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, EvaluationError
from spaces.numerics.matrices import norm2
from vqep.methods.base import Iterates, Method
from vqep.methods.operations import Operations

# Directions in which the differences of the gaps are below this share of their largest are left out. The
# gaps become dependent as they converge, and such a direction would get a huge coefficient.
_SINGULAR_VALUE_CUTOFF = 1e-9
# n secants determine an affine map. Beyond this many, they cost more and are too old to describe G.
_MOST_SECANTS = 20
# An extrapolation may lengthen the gap by this factor, since the gaps need not fall at every step.
_MOST_GAP_GROWTH = 2
# The share of the plain step that is taken instead. It is short, since G need not be a contraction.
_FALLBACK_SHARE = 0.3


class Secants:
    """The last few images G(x) and gaps G(x) - x, from which to extrapolate to a fixed point of G.

    Attributes:
        depth: the most secants that are used. A secant is the difference of two consecutive entries.
        past: each image with its gap, the oldest first.
    """

    def __init__(self, depth: int) -> None:
        self.depth = depth
        self.past: list[tuple[Array, Array]] = []

    def after(self, x: Array, image: Array) -> Array:
        """Record image = G(x), and return the combination of the images whose gaps cancel best."""
        gap = image - x
        self.past = [*self.past[-self.depth :], (image, gap)]
        # Each of the two is a matrix with one column for each secant.
        image_changes, gap_changes = np.diff(np.array(self.past), axis=0).transpose(1, 2, 0)
        if not gap_changes.size:
            return image
        coefficients = np.linalg.lstsq(gap_changes, gap, rcond=_SINGULAR_VALUE_CUTOFF)[0]
        return image - image_changes @ coefficients

    def forget(self) -> None:
        """Drop all that was recorded."""
        self.past = []


@dataclass(frozen=True)
class Anderson(Method):
    """Seeks a fixed point of G(x) = argmin alpha f(x, .) + D(., x) over T(x), and yields the images.

    An extrapolation that lengthens the step too much is dropped, with its secants, for a short plain step.
    """

    name = "anderson"

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        alpha = ops.first_step(x, prox=True)
        secants = Secants(min(x.size + 1, _MOST_SECANTS))
        image = ops.prox(ops.feasible(x), x, alpha)
        while True:
            yield image
            try:
                following = ops.domain.clip(secants.after(x, image))
                following_image = ops.prox(ops.feasible(following), following, alpha)
                accepted = norm2(following_image - following) <= _MOST_GAP_GROWTH * norm2(image - x)
            except (EmptySetError, EvaluationError):
                accepted = False
            if not accepted:
                secants.forget()
                following = x + _FALLBACK_SHARE * (image - x)
                following_image = ops.prox(ops.feasible(following), following, alpha)
            x = following
            image = following_image
