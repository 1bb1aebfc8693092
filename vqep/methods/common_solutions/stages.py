"""The default solver's stages for a point that must meet further conditions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import count

import numpy as np

from scalarization.functionals import Gerstewitz
from spaces.numerics.arrays import Array
from spaces.numerics.differences import forward_jacobian, value_or_nan
from spaces.numerics.errors import EmptySetError, SubproblemError
from spaces.numerics.factorisations import damped_solve
from spaces.numerics.matrices import norm2, norm_inf
from spaces.sets.functions import combine
from spaces.sets.region import Region
from vqep.methods.base import Iterates, Method
from vqep.methods.operations import Operations

_KEPT = 30  # Cuts of earlier iterations.


@dataclass(frozen=True)
class Alone(Method):
    """The solution of one problem within K: the run's own, or that of the further condition `index`."""

    name = "one-condition"
    finite = True
    index: int | None = None

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        yield (ops if self.index is None else ops.also[self.index].ops).solution(x, ops.domain)


def _step_size(ops: Operations, x: Array) -> float:
    return ops.first_step(ops.project(ops.domain, x))


def _displacement(ops: Operations, x: Array) -> Callable[[Array], Array]:
    """The way back from the end of a prox step, which vanishes just at the problem's solutions."""
    size = _step_size(ops, x)

    def residual(point: Array) -> Array:
        u = ops.project(ops.domain, point)
        if ops.cone.m == 1:
            return point - ops.prox(ops.feasible(u), u, size)
        worst = combine([Gerstewitz(ops.cone).compose(ops.sections(u))], [size])
        return point - ops.minimise(ops.feasible(u), u, worst)

    return residual


@dataclass(frozen=True)
class LeastSquares(Method):
    """Levenberg and Marquardt's method on the residuals of all conditions. It needs no monotonicity.

    The damping falls with the residual, so that a solution need not be isolated: Yamashita and Fukushima,
    "On the rate of convergence of the Levenberg-Marquardt method".
    """

    name = "least-squares"

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        own, others = _displacement(ops, x), [_displacement(c.ops, c.image(x)) for c in ops.also]

        def residual(point: Array) -> Array:
            return np.concatenate([own(point), *(r(c.image(point)) for r, c in zip(others, ops.also))])

        r, damping, upper = residual(x), 0.1, ops.domain.upper + 0 * x
        while r.any():
            J = forward_jacobian(residual, x, r, upper)
            for _ in range(12):
                step = damped_solve(J, -r, damping * max(min(norm_inf(r) / max(norm_inf(x), 1.0), 1.0), 1e-6))
                if step is not None and norm2(ahead := np.ravel(value_or_nan(residual, x + step))) < norm2(r):
                    break
                damping *= 5
            else:
                return
            x, r, damping = x + step, ahead, max(damping / 5, 1e-3)
            yield x


@dataclass(frozen=True)
class CommonCuts(Method):
    """The projection of x onto the latest cuts of all conditions, each of which holds its solutions.

    The cuts come from resolvents with a growing r, which tend to the projections onto the solution sets. It
    assumes monotone problems and quasi-nonexpansive maps. After Bauschke and Combettes, "A weak-to-strong
    convergence principle for Fejér-monotone methods in Hilbert spaces".
    """

    name = "common-cuts"

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        size, sizes = _step_size(ops, x), [_step_size(c.ops, c.image(x)) for c in ops.also]
        kept: list[Region] = []
        for k in count():
            growth = 3.0 ** min(k, 8)
            newest = [ops.beyond(x, ops.resolvent(x, growth * size))]
            newest += [c.cut(ops, x, growth * own) for c, own in zip(ops.also, sizes)]
            try:
                x = ops.project(reduce(Region.meet, kept := newest + kept[:_KEPT], ops.domain), x)
            except (EmptySetError, SubproblemError):  # Old cuts are exact only to a resolvent's error.
                cuts = reduce(Region.meet, kept := newest, ops.domain)
                x = ops.project(cuts, x, "the set of common solutions")
            yield x
