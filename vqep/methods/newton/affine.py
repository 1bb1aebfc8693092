"""Exact methods of one step, for an affine F over a fixed polyhedron.

Each hands the problem to a back end, scaled to data of size one, since the back ends' tolerances are
absolute. The multipliers are scaled back, and offered to the certificate.
"""

from dataclasses import dataclass

from spaces.backends import daqp, highs
from spaces.numerics.arrays import Array
from spaces.numerics.matrices import norm_inf, to_dense, weighted_sum
from spaces.prox.routes.polyhedra import step_limits
from vqep.methods.base import Iterates, Method
from vqep.methods.operations import Operations

# The excess that DAQP may leave in a constraint: far below a certificate's tolerance, but above rounding.
_FEASIBILITY_TOLERANCE = 1e-12


@dataclass(frozen=True)
class AffineVI(Method):
    """The exact solution for a strongly monotone affine F over a polyhedron; else no iterate at all.

    With the Jacobian M of F, DAQP solves the variational inequality of d -> M d + F(x) for the step d.
    """

    name = "daqp"
    finite = True

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        jacobians = ops.problem.bifunction.jacobians(x, ops.problem.space)
        if jacobians is None:
            return
        M = to_dense(weighted_sum(ops.weights, jacobians))
        scale = norm_inf(M)
        if scale == 0:
            return
        ops.subproblems += 1
        limits = step_limits(ops.domain, x)
        step, multipliers, _ = daqp.solve(
            M / scale, ops.field(x) / scale, limits, _FEASIBILITY_TOLERANCE, variational=True
        )
        if step is None:
            return
        solution = ops.domain.clip(x + step)
        # DAQP lists the multipliers of the bounds first. The certificate takes only those of the rows.
        row_multipliers = scale * multipliers[x.size :]
        ops.offer = (solution, row_multipliers)
        yield solution


@dataclass(frozen=True)
class LinearProgram(Method):
    """A vertex that minimises <F, .> over a polyhedron for a constant F, by HiGHS; else no iterate."""

    name = "highs"
    finite = True

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        region = ops.domain
        F = ops.field(x)
        ops.subproblems += 1
        scale = norm_inf(F)
        if scale == 0:
            return
        # A bound may be a single number, which the sum with 0 * x spreads over all coordinates.
        lower = region.lower + 0 * x
        upper = region.upper + 0 * x
        found = highs.vertex(F / scale, (region.A, region.b), (region.E, region.d), lower, upper)
        if found is None:
            return
        vertex, multipliers = found
        solution = region.clip(vertex)
        ops.offer = (solution, scale * multipliers)
        yield solution
