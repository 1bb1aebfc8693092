"""The forward-backward step of the splitting methods.

Their papers treat f(x, y) = <F(x), y - x> + h(y) - h(x), with a smooth F and a convex h, by the step

    x+ = argmin size (<F(at), .> + h) + D(., x) over the set,

which takes F forward and h backward. A problem here states only f, and its subgradient is F plus one of h.
So this file takes the two apart again where it can, and keeps the jumps of h out of differences of F.
"""

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.matrices import norm_inf
from spaces.sets.functions import Function, Sum
from vqep.methods.operations import Operations

# The relative distance of a point just beside a kink: well above rounding, and well below any tolerance.
_BESIDE_KINK = 1e-11


class Splitting:
    """Steps along F, or prox steps where f(x, .) has kinks that a formula or cvxpy states.

    Attributes:
        ops: the run's operations.
        kinks: whether f(x, .) has such kinks at the start.
        penalty: h, if it is a sum of norms and the rest of f is smooth; else None. With other kinks, the
            whole of f(at, .) is taken backward.
    """

    def __init__(self, ops: Operations, x: Array) -> None:
        self.ops = ops
        self.kinks = False
        self.penalty: Function | None = None
        f = ops.problem.bifunction
        if not f.smooth:
            norms = f.norms(x, ops.problem.space)
            if norms and norms.rest.smooth:
                self.penalty = norms.penalty(ops.weights)
            self.kinks = any(section.has_kinks for section in ops.sections(x))

    def step(self, x: Array, size: float, at: Array, u: Array, extra: Array | None = None) -> Array:
        """P_{T(at)}(x - size u - extra), or the prox step that stands for it.

        Args:
            x: the point from which the step starts.
            size: the step size.
            at: the point at which f is taken.
            u: `ops.subgradient(at)`, which the caller has already evaluated.
            extra: a further dual element to step along, such as a reflection.
        """
        ops = self.ops
        if not self.kinks:
            xi = size * u
            if extra is not None:
                xi = xi + extra
            return ops.step(ops.feasible(at), x, xi)

        slope = np.zeros(x.size) if extra is None else ops.space.to_partials(extra)
        if self.penalty is None:
            return ops.minimise(ops.feasible(at), x, ops.section(at, size), slope)
        smooth_part = ops.space.to_partials(u) - self.penalty.partials(at)
        return ops.minimise(ops.feasible(at), x, Sum([self.penalty], [size]), slope + size * smooth_part)

    def without_jump(self, x: Array, u: Array, y: Array, v: Array) -> Array:
        """The subgradient u at x, with its part from h exchanged for that in the subgradient v at y.

        v minus the result is then F(y) - F(x) for the smooth F alone, as the methods' tests assume.
        """
        ops = self.ops
        if not self.kinks:
            return u
        if self.penalty is not None:
            jump = self.penalty.partials(y) - self.penalty.partials(x)
            return u + ops.space.from_partials(jump)
        # h is not known by itself, but it cancels between the subgradients of f(x, .) and f(y, .) at one
        # point. That point lies just beside y, where rounding cannot put them on different sides of a kink.
        arbitrary_direction = np.sin(np.arange(1, y.size + 1))
        beside = ops.domain.clip(y + _BESIDE_KINK * max(norm_inf(y), 1.0) * arbitrary_direction)
        return v - ops.subgradient(y, beside) + ops.subgradient(x, beside)
