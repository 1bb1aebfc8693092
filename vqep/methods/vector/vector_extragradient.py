"""The extragradient method with line search for vector equilibrium problems.

Notation: x+ is the next iterate; K is the feasible set; P projects onto the set in its subscript; D(y, x) is
the run's Bregman distance (by default norm(y - x)^2 / 2); C is the ordering cone.
"""

from dataclasses import dataclass
from itertools import count

from spaces.bregman.generators import Generator, PowerNorm
from spaces.numerics.arrays import Array
from spaces.numerics.matrices import norm2
from vqep.methods.base import Iterates, Schedule, Trial, number
from vqep.methods.operations import Operations
from vqep.methods.vector.steps import VectorMethod


@dataclass(frozen=True)
class VectorExtragradient(VectorMethod):
    """Iusem and Mohebbi, "Extragradient methods for vector equilibrium problems in Banach spaces".

        z = a weak minimiser of beta f(x, .) + D(., x) e over K
        y = x + theta^l (z - x), by a line search with delta
        x+ = P_K(P_H(x)), where H = {u : f(y, u) in -C}

    It assumes a fixed set, a C-convex f(x, .) and a weakly C-pseudomonotone f. beta > 0 may be a sequence;
    delta and theta lie in (0, 1). The paper has theta = 1/2 and e of length one, which are the defaults.
    """

    name = "vector-extragradient"
    needs_fixed_set = True
    source = 'Iusem and Mohebbi, "Extragradient methods for vector equilibrium problems in Banach spaces"'
    beta: Schedule = number(1.0, sequence=True)
    delta: float = number(0.5, "(0, 1)")

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        start = x
        for k in count():
            beta = self.at("beta", k)
            e = self.direction(ops, k)
            z = self.minimiser(ops, ops.domain, x, beta, e)
            yield Trial(z, "z")
            y = self.search(ops, x, z, beta, e)
            w = ops.project(ops.vector_cut(y), x, "the cut f(y, u) in -C")
            x = ops.project(ops.domain, self.pulled(ops, start, w, k))
            yield x

    def pulled(self, ops: Operations, start: Array, w: Array, k: int) -> Array:
        """The point that is projected onto K: w = P_H(x) itself, which `vector-halpern` moves first."""
        return w

    def direction(self, ops: Operations, k: int) -> Array:
        """e_k, by default the cone's own interior direction with length one, as in the paper."""
        length = 1.0
        if self.e is None:
            length = norm2(ops.cone.e)
        return super().direction(ops, k) / length

    def _covers_geometry(self, generator: Generator) -> bool:
        """The theorem is for the square of a Banach space's norm."""
        return isinstance(generator, PowerNorm) and generator.power == 2
