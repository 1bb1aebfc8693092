"""Anderson's acceleration of the prox step, for what Newton's method cannot differentiate."""

from dataclasses import dataclass

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, EvaluationError
from spaces.numerics.matrices import norm2
from vqep.methods.base import Iterates, Method
from vqep.methods.operations import Operations


class Secants:
    """The last few pairs of a point and its image, from which to extrapolate to a fixed point."""

    def __init__(self, depth: int) -> None:
        self.depth, self.past = depth, list[tuple[Array, Array]]()

    def after(self, x: Array, image: Array) -> Array:
        """The combination of the images whose gaps, with this new one, cancel best."""
        self.past = [*self.past[-self.depth :], (image, image - x)]
        images, gaps = np.diff(np.array(self.past), axis=0).transpose(1, 2, 0)
        return image - images @ np.linalg.lstsq(gaps, image - x, rcond=1e-9)[0] if gaps.size else image


@dataclass(frozen=True)
class Anderson(Method):
    """Seeks a fixed point of x -> argmin alpha f(x, .) + D(., x) over T(x), and yields the images.

    An extrapolation that lengthens the step too much is dropped, with its secants, for a short plain step.
    """

    name = "anderson"

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        alpha, secants = ops.first_step(x, prox=True), Secants(min(x.size + 1, 20))
        y = ops.prox(ops.feasible(x), x, alpha)
        while True:
            yield y
            try:
                z = ops.domain.clip(secants.after(x, y))
                image = ops.prox(ops.feasible(z), z, alpha)
                kept = norm2(image - z) <= 2 * norm2(y - x)
            except (EmptySetError, EvaluationError):
                kept = False
            if not kept:
                z, secants.past = x + 0.3 * (y - x), []
                image = ops.prox(ops.feasible(z), z, alpha)
            x, y = z, image
