"""The adaptive extragradient method with a Mann step.

Notation: x+ is the next iterate; T(x) is the feasible set at x; P projects onto the set in its subscript.
"""

from dataclasses import dataclass

from spaces.numerics.arrays import Array
from vqep.methods.base import Schedule, number
from vqep.methods.extragradient.adaptive_extragradient import AdaptiveExtragradient
from vqep.methods.operations import Operations


@dataclass(frozen=True)
class AdaptiveMann(AdaptiveExtragradient):
    """Algorithm 2 of Thang and Le: `adaptive-extragradient`, whose new point w is then moved towards T(w).

        x+ = alpha P_{T(w)}(w) + (1 - alpha) w

    alpha in (0, 1) may be a sequence. Outside a Hilbert space the combination is one of gradients.
    """

    name = "adaptive-mann"
    alpha: Schedule = number(0.5, "(0, 1)", sequence=True)

    def finished(self, ops: Operations, w: Array, k: int) -> Array:
        """The next iterate: the Mann step from w towards its projection onto T(w)."""
        alpha = self.at("alpha", k)
        projection = ops.project(ops.feasible(w), w)
        return ops.mix(alpha, projection, w)
