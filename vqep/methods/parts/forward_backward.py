"""The forward-backward step of the splitting methods."""

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.matrices import norm_inf
from spaces.sets.functions import Sum
from vqep.methods.operations import Operations


class Splitting:
    """Steps along F, or prox steps where f(x, .) has kinks that a formula or cvxpy states.

    For f = <F(x), y - x> + h(y) - h(x), these take F forward and h backward, as the papers do.
    """

    def __init__(self, ops: Operations, x: Array) -> None:
        f, self.ops = ops.problem.bifunction, ops
        norms = None if f.smooth else f.norms(x, ops.problem.space)
        self.penalty = norms.penalty(ops.weights) if norms and norms.rest.smooth else None
        self.kinks = not f.smooth and any(section.has_kinks for section in ops.sections(x))

    def step(self, x: Array, size: float, at: Array, u: Array, extra: Array | None = None) -> Array:
        """P_{T(at)}(x - size u - extra) for u = F(at), or the prox step that stands for it."""
        ops = self.ops
        if not self.kinks:
            return ops.step(ops.feasible(at), x, size * u if extra is None else size * u + extra)
        slope = np.zeros(x.size) if extra is None else ops.space.to_partials(extra)
        if self.penalty is None:
            return ops.minimise(ops.feasible(at), x, ops.section(at, size), slope)
        forward = ops.space.to_partials(u) - self.penalty.partials(at)
        return ops.minimise(ops.feasible(at), x, Sum([self.penalty], [size]), slope + size * forward)

    def carried(self, x: Array, u: Array, y: Array, v: Array) -> Array:
        """u = F(x), changed so that v = F(y) less it has no jump from a kink."""
        if not self.kinks:
            return u
        if self.penalty is not None:
            return u + self.ops.space.from_partials(self.penalty.partials(y) - self.penalty.partials(x))
        # Just beside y, where rounding cannot put the two sections on different sides of a kink.
        beside = self.ops.domain.clip(y + 1e-11 * max(norm_inf(y), 1.0) * np.sin(np.arange(1, y.size + 1)))
        return v - self.ops.subgradient(y, beside) + self.ops.subgradient(x, beside)
