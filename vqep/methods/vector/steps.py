"""The prox step and the line search that the vector extragradient methods share.

The prox step asks for a weak minimiser of the vector beta f(x, .) + D(., x) e, where e lies in int C. Either
of two scalar problems gives one:

    linear:       argmin beta <c, f(x, .)> / <c, e> + D(., x), for the run's weights c in C+
    gerstewitz:   argmin beta max_c <c, f(x, .)> / <c, e> + D(., x), over all c in C+ but 0

C is the ordering cone, C+ its dual, and D the run's Bregman distance. A weak minimiser is a point at which no
other has a value lower by an element of int C.
"""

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

    Attributes:
        delta, theta: the share of D(z, x) that the line search asks for, and the factor of its steps.
        e: a vector in int C, or a function of k that gives one; by default the cone's own.
        scalarization: picks that minimiser: "linear" by the run's weights, or "gerstewitz".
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
        entries = self.e(k) if callable(self.e) else self.e
        e = ops.cone.vector(entries)
        if not ops.cone.contains_interior(e):
            raise InputError(f"e = {e.tolist()} must lie in the interior of the cone, as {ops.cone.e} does.")
        return e

    def minimiser(self, ops: Operations, region: Region, x: Array, beta: float, e: Array) -> Array:
        """z, a weak minimiser of beta f(x, .) + D(., x) e over the region."""
        cone = ops.cone
        if self.scalarization == "linear" or cone.m == 1:
            return ops.prox(region, x, beta / float(ops.weights @ e))
        if cone.vertices is not None:
            # Under a polyhedral cone, the greatest <c, .> / <c, e> is attained at a vertex of C+'s base.
            pieces = [combine(ops.sections(x), beta * c / (c @ e)) for c in cone.vertices]
            return ops.minimise(region, x, Maximum(pieces))
        # Other cones have the functional only along their own direction, and so along its multiples.
        multiple = float(cone.center @ e)
        if not np.allclose(e / multiple, cone.e):
            raise InputError(f"Under {cone!r}, the Gerstewitz choice needs e to be a multiple of {cone.e}.")
        scalarized = Gerstewitz(cone).compose(ops.sections(x))
        return ops.minimise(region, x, combine([scalarized], [beta / multiple]))

    def search(self, ops: Operations, x: Array, z: Array, beta: float, e: Array) -> Array:
        """The first y = x + theta^l (z - x) with beta (f(y, z) - f(y, x)) + delta D(z, x) e outside int C.

        l counts from 0, and z is the end of the prox step from x. For a scalar f and e = 1 this is Armijo's
        test f(y, x) - f(y, z) >= delta D(z, x) / beta. For a vector, it must hold under some weight in C+.
        """
        margin = self.delta * ops.distance(z, x) * e

        def accepts(y: Array) -> bool:
            difference = ops.values(y, z) - ops.values(y, x)
            return not ops.cone.contains_interior(beta * difference + margin)

        return first_point(ops, x, z, accepts, self.theta, first=0)
