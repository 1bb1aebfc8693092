"""The prox step and the line search that the vector extragradient methods share."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from scalarization.functionals import Gerstewitz
from spaces.numerics.arrays import Array
from spaces.numerics.errors import InputError
from spaces.sets.functions import Maximum, combine
from spaces.sets.region import Region
from vqep.methods.base import Method, choice, number
from vqep.methods.operations import Operations
from vqep.methods.parts.segments import first_point


@dataclass(frozen=True)
class VectorMethod(Method):
    """A method whose z is a weak minimiser of beta f(x, .) + D(., x) e.

    `scalarization` picks that minimiser: "linear" by the run's weights, or "gerstewitz".
    """

    vector: ClassVar[bool] = True
    delta: float = number(1e-3, "(0, 1)")
    theta: float = number(0.5, "(0, 1)")
    e: ArrayLike | None = None
    scalarization: str = choice("linear", "gerstewitz")

    def direction(self, ops: Operations, k: int) -> Array:
        """e_k, by default the cone's own interior direction."""
        if self.e is None:
            return ops.cone.e
        e = ops.cone.vector(self.e(k) if callable(self.e) else self.e)
        if not ops.cone.contains_interior(e):
            raise InputError(f"e = {e.tolist()} must lie in the interior of the cone, as {ops.cone.e} does.")
        return e

    def minimiser(self, ops: Operations, region: Region, x: Array, beta: float, e: Array) -> Array:
        """z, over the region."""
        cone = ops.cone
        if self.scalarization == "linear" or cone.m == 1:
            return ops.prox(region, x, beta / float(ops.weights @ e))
        if cone.vertices is not None:
            pieces = [combine(ops.sections(x), beta * c / (c @ e)) for c in cone.vertices]
            return ops.minimise(region, x, Maximum(pieces))
        if not np.allclose(e / (cone.center @ e), cone.e):
            raise InputError(f"Under {cone!r}, the Gerstewitz choice needs e to be a multiple of {cone.e}.")
        function = combine([Gerstewitz(cone).compose(ops.sections(x))], [beta / float(cone.center @ e)])
        return ops.minimise(region, x, function)

    def search(self, ops: Operations, x: Array, z: Array, beta: float, e: Array) -> Array:
        """The first y = x + theta^l (z - x) with beta (f(y, z) - f(y, x)) + delta D(z, x) e outside int C."""
        margin = self.delta * ops.distance(z, x) * e

        def accepts(y: Array) -> bool:
            return not ops.cone.contains_interior(beta * (ops.values(y, z) - ops.values(y, x)) + margin)

        return first_point(ops, x, z, accepts, self.theta, 0)
