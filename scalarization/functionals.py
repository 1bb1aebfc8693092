"""The two ways to turn a vector, or a vector of convex functions, into a scalar.

    linear        v -> c @ v, for one weight c in the dual cone C+
    Gerstewitz    v -> min {t : v in t e - C} = max {c @ v : c in C+, c @ e = 1}

Both are convex and increase along C, so they turn a C-convex map into a convex function. Gerstewitz's is
negative exactly on -int C, which is what a weak solution must avoid.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from scalarization.cones import Cone
from spaces.numerics.arrays import Array
from spaces.sets.functions import Function, Maximum, combine


class Scalarization(ABC):
    """A convex functional on R^m that increases along the cone. Calling it gives its value at a vector.

    Attributes:
        cone: the ordering cone C.
    """

    cone: Cone

    @abstractmethod
    def support(self, v: Array) -> Array:
        """The weight c in C+ with c @ v equal to the functional's value. It is a subgradient at v."""

    @abstractmethod
    def compose(self, functions: Sequence[Function]) -> Function:
        """The functional of (f_1(y), ..., f_m(y)), as one convex function of y."""

    def __call__(self, v: ArrayLike) -> float:
        vector = self.cone.vector(v)
        return float(self.support(vector) @ vector)


class LinearScalarization(Scalarization):
    """v -> c @ v for a weight c in C+, by default the middle of its base.

    Attributes:
        weights: the weight c.
    """

    def __init__(self, cone: Cone, weights: ArrayLike | None = None) -> None:
        self.cone = cone
        if weights is None:
            self.weights = cone.center
        else:
            self.weights = cone.weight(weights)

    def support(self, v: Array) -> Array:
        """The weight c, whatever v is."""
        return self.weights

    def compose(self, functions: Sequence[Function]) -> Function:
        """The sum of the functions under the weights."""
        return combine(functions, self.weights)


class Gerstewitz(Scalarization):
    """v -> min {t : v in t e - C}, the largest c @ v over the base of C+."""

    def __init__(self, cone: Cone) -> None:
        self.cone = cone

    def support(self, v: Array) -> Array:
        """The weight c in the base of C+ at which c @ v is largest."""
        return self.cone.support(v)

    def compose(self, functions: Sequence[Function]) -> Function:
        """The maximum, over the weights c in the base of C+, of the sum of the functions under c.

        Each piece of the maximum is labelled with its c, so that a subproblem can report the weight in force.
        """
        vertices = self.cone.vertices
        if vertices is not None:
            # A linear function of c is largest at a vertex.
            pieces = [combine(functions, c) for c in vertices]
            if len(pieces) == 1:
                return pieces[0]
            return Maximum(pieces, list(vertices))

        def largest_piece(y: Array) -> tuple[Function, Array]:
            values = np.array([function.value(y) for function in functions])
            c = self.cone.support(values)
            return combine(functions, c), c

        # A curved base has infinitely many pieces. The central one is listed, and others are found on demand.
        center = self.cone.center
        return Maximum([combine(functions, center)], [center], largest_piece)
