"""Newton's method on the Karush-Kuhn-Tucker conditions."""

from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.differences import MOST_DIFFERENCED_VARIABLES, differenced, value_or_nan
from spaces.numerics.errors import EmptySetError, EvaluationError
from spaces.numerics.matrices import norm_inf
from spaces.sets.region import Region
from vqep.methods.base import Iterates, Method
from vqep.methods.newton.faces import on_faces
from vqep.methods.newton.phases import solve_conditions
from vqep.methods.operations import Operations
from vqep.methods.splitting.anderson import Secants
from vqep.model.faces import has_norm_ball
from vqep.model.kkt import Conditions, movers_of
from vqep.model.problem import Problem

_DENSE_MOTION = 1000  # The derivatives of a moving set are dense; with more variables they are not taken.


@dataclass(frozen=True)
class Newton(Method):
    """A semismooth Newton method on the conditions of the scalarized problem, for constraints g(x, y) <= 0:

        x = clip(x - F(x) - G(x)' lambda),  min(lambda, -g(x, x)) = 0,  G = the derivative of g in y

    Affine conditions are solved by pivoting. Otherwise steps pass a non-monotone line search, and a singular
    system takes a Levenberg-Marquardt step. Where that stalls, an interior path leads to the active face.
    It needs no monotonicity, but F and g
    should be smooth near the solution. It works in coordinates, so the generator plays no part.

    Jacobians that the problem lacks come from differences: for up to 500 variables, or any number if F acts
    like a stencil on a grid. A set that moves with more than 150 variables is first held fixed in each of a
    sequence of problems, with Anderson's acceleration.
    """

    name = "newton"
    finite = True

    def refusal(self, problem: Problem, x: Array) -> str | None:
        large = problem.n > MOST_DIFFERENCED_VARIABLES
        try:
            region, f = problem.feasible_set(x), problem.bifunction.without_norms(x, problem.space)
            sections = () if f.smooth else f.sections(x, problem.space)
        except (EmptySetError, EvaluationError):
            region, sections = problem.region, ()
        if region.cvxpy or any(section.uses_cvxpy for section in sections):
            return "needs derivatives, which a cvxpy term or set does not give. Use auto or seml"
        if large and value_or_nan(partial(_jacobian, problem), x) is None:
            return (
                f"needs a jacobian or a stencil above {MOST_DIFFERENCED_VARIABLES} variables. "
                "Use auto or golden-ratio"
            )
        if large and any(h.is_opaque or h.uses_cvxpy for h in region.functions):
            return (
                f"needs the constraints' second derivatives above {MOST_DIFFERENCED_VARIABLES} variables. "
                "Use auto"
            )
        return None

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        problem, moves = ops.problem, ops.problem.moving is not None
        if has_norm_ball(problem.region) or problem.bifunction.norms(x, problem.space):
            yield from on_faces(ops, x)
            return
        conditions = _conditions(ops, ops.domain, moves)
        if moves:
            conditions.movers = movers_of(problem, x) if x.size <= _DENSE_MOTION else None
            if conditions.movers is None and ((yield from _hold_sets(ops, x)) or x.size > _DENSE_MOTION):
                return
        x, multipliers = yield from solve_conditions(conditions, x)
        ops.offer = None if moves or multipliers is None else (x, multipliers)


def _conditions(ops: Operations, region: Region, moves: bool) -> Conditions:
    return Conditions(ops.problem, ops.weights, ops.field, region, moves)


def _jacobian(problem: Problem, x: Array) -> object:
    """The problem's own Jacobians, or one by differences, or None."""

    f = problem.bifunction.without_norms(x, problem.space)

    def field(point: Array) -> Array:
        return problem.cone.center @ f.field(point, problem.space)

    return f.jacobians(x, problem.space) or differenced(field, x, field(x), problem.region.upper)


def _hold_sets(ops: Operations, x: Array) -> Generator[Array, None, bool]:
    """Seek a fixed point of the map from x to the solution over the set T(x)."""
    if not ops.feasible(x).violation(x):  # The solution over all of K is often the answer.
        y, multipliers = yield from solve_conditions(_conditions(ops, ops.domain, False), x)
        with suppress(EmptySetError, EvaluationError):
            if multipliers is not None and not ops.feasible(y).violation(y):
                return True
    y, before, least, idle = x, None, np.inf, 0
    secants = Secants(5)
    while idle < 6:
        region = ops.feasible(x)
        if before is not None:  # What lay on a bound moves with it, which keeps the active set.
            y = np.where((y == before.lower) & np.isfinite(region.lower), region.lower, y)
            y = np.where((y == before.upper) & np.isfinite(region.upper), region.upper, y)
        y, multipliers = yield from solve_conditions(_conditions(ops, region, False), y)
        error = norm_inf(y - x) / max(norm_inf(y), 1.0)
        if multipliers is None or error <= 1e-12:
            return multipliers is not None
        least, idle = (error, 0) if error < 0.9 * least else (least, idle + 1)
        x, before = ops.domain.clip(secants.after(x, y)), region
    return least <= 1e-8
