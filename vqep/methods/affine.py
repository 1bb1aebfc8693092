"""DAQP's solver for small affine variational inequalities, as a method of one step."""

from dataclasses import dataclass

import daqp

from spaces.arrays import Array
from spaces.matrices import largest, to_dense, weighted_sum
from spaces.routes.dense import step_limits
from vqep.methods.base import Iterates, Method
from vqep.methods.operations import Operations
from vqep.model.problem import Problem


@dataclass(frozen=True)
class AffineVI(Method):
    """The exact solution for a strongly monotone affine F over a polyhedron; else no iterate at all."""

    name = "daqp"
    finite = True

    def refusal(self, problem: Problem, x: Array) -> str | None:
        fits = problem.bifunction.affine and problem.moving is None and problem.region.polyhedral
        return None if fits else "needs an affine F over a fixed polyhedron. Use newton"

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        region, parts = ops.domain, ops.problem.bifunction.jacobians(x, ops.problem.space)
        if parts is None or not (scale := largest(M := to_dense(weighted_sum(ops.weights, parts)))):
            return
        ops.subproblems += 1
        step, _, flag, _ = daqp.solve(
            M / scale, ops.field(x) / scale, *step_limits(region, x),
            is_avi=True, primal_tol=1e-12, iter_limit=1000,
        )  # fmt: skip
        if flag == 1:
            yield region.clip(x + step)
