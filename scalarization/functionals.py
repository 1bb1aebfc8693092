"""The two ways to turn a vector, or a vector of convex functions, into a scalar."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from scalarization.cones import Cone
from spaces.numerics.arrays import Array
from spaces.sets.functions import Function, Maximum, combine


class Scalarization(ABC):
    """A convex functional on R^m that increases along the cone."""

    cone: Cone

    @abstractmethod
    def support(self, v: Array) -> Array:
        """The weight c in C+ with c @ v equal to the functional's value."""

    @abstractmethod
    def compose(self, functions: Sequence[Function]) -> Function:
        """The functional of (f_1(y), ..., f_m(y)), as one convex function of y."""

    def __call__(self, v: ArrayLike) -> float:
        vector = self.cone.vector(v)
        return float(self.support(vector) @ vector)


class LinearScalarization(Scalarization):
    """v -> c @ v for a weight c in C+, by default the middle of its base."""

    def __init__(self, cone: Cone, weights: ArrayLike | None = None) -> None:
        self.cone = cone
        self.weights = cone.center if weights is None else cone.weight(weights)

    def support(self, v: Array) -> Array:
        return self.weights

    def compose(self, functions: Sequence[Function]) -> Function:
        return combine(functions, self.weights)


class Gerstewitz(Scalarization):
    """v -> min {t : v in t e - C}, the largest c @ v over the base of C+."""

    def __init__(self, cone: Cone) -> None:
        self.cone = cone

    def support(self, v: Array) -> Array:
        return self.cone.support(v)

    def compose(self, functions: Sequence[Function]) -> Function:
        if (vertices := self.cone.vertices) is not None:
            pieces = [combine(functions, c) for c in vertices]
            return pieces[0] if len(pieces) == 1 else Maximum(pieces, list(vertices))

        def best(y: Array) -> tuple[Function, Array]:
            c = self.cone.support(np.array([function.value(y) for function in functions]))
            return combine(functions, c), c

        return Maximum([combine(functions, self.cone.center)], [self.cone.center], best)
