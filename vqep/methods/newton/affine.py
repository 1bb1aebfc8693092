"""Exact methods of one step, for an affine F over a fixed polyhedron."""

from dataclasses import dataclass

from spaces.backends import daqp, highs
from spaces.numerics.arrays import Array
from spaces.numerics.matrices import norm_inf, to_dense, weighted_sum
from spaces.prox.routes.polyhedra import step_limits
from vqep.methods.base import Iterates, Method
from vqep.methods.operations import Operations


@dataclass(frozen=True)
class AffineVI(Method):
    """The exact solution for a strongly monotone affine F over a polyhedron; else no iterate at all."""

    name = "daqp"
    finite = True

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        parts = ops.problem.bifunction.jacobians(x, ops.problem.space)
        if parts is None or not (scale := norm_inf(M := to_dense(weighted_sum(ops.weights, parts)))):
            return
        ops.subproblems += 1
        limits = step_limits(ops.domain, x)
        step, multipliers, _ = daqp.solve(M / scale, ops.field(x) / scale, limits, 1e-12, variational=True)
        if step is not None:
            ops.offer = ops.domain.clip(x + step), scale * multipliers[x.size :]
            yield ops.offer[0]


@dataclass(frozen=True)
class LinearProgram(Method):
    """A vertex that solves the problem for a constant F over a polyhedron, by HiGHS; else no iterate."""

    name = "highs"
    finite = True

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        region, F = ops.domain, ops.field(x)
        ops.subproblems += 1
        if scale := norm_inf(F):
            bounds = region.lower + 0 * x, region.upper + 0 * x
            if (
                found := highs.vertex(F / scale, (region.A, region.b), (region.E, region.d), *bounds)
            ) is not None:
                ops.offer = region.clip(found[0]), scale * found[1]
                yield ops.offer[0]
