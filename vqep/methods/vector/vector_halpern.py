"""The strongly convergent variant of the vector extragradient method.

Notation: x+ is the next iterate; K is the feasible set; P projects onto the set in its subscript; g' is the
gradient of the run's Bregman generator (by default the identity, in a Hilbert space).
"""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from spaces.numerics.arrays import Array
from vqep.methods.base import Schedule, number
from vqep.methods.operations import Operations
from vqep.methods.parts.sequences import fades_slowly
from vqep.methods.vector.vector_extragradient import VectorExtragradient


def _harmonic(k: int) -> float:
    return 1 / (k + 2)


@dataclass(frozen=True)
class VectorHalpern(VectorExtragradient):
    """`vector-extragradient` with Halpern's regularisation, from the same paper of Iusem and Mohebbi.

        w = P_H(x), as there
        x+ = P_K(u), where g'(u) = alpha g'(anchor) + (1 - alpha) g'(w)

    The sequence alpha in [0, 1] must tend to 0 and have an infinite sum, so the error falls no faster than
    alpha does. The anchor is the start unless it is given.
    """

    name = "vector-halpern"
    alpha: Schedule = number(_harmonic, "[0, 1]", sequence=True, condition=fades_slowly)
    anchor: ArrayLike | None = None

    def pulled(self, ops: Operations, start: Array, w: Array, k: int) -> Array:
        """The point u that is projected onto K: w, moved towards the anchor by the share alpha."""
        anchor = start
        if self.anchor is not None:
            anchor = ops.space.point(self.anchor, "anchor")
        return ops.mix(self.at("alpha", k), anchor, w)
