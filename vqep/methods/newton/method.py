"""Newton's method on the Karush-Kuhn-Tucker conditions.

This file chooses the route: `faces.py` for sums of norms, `fixed_sets.py` for a large moving set, and
otherwise the phases of `phases.py`.
"""

from dataclasses import dataclass

from spaces.numerics.arrays import Array
from spaces.numerics.differences import MOST_DIFFERENCED_VARIABLES, differenced
from spaces.numerics.errors import EmptySetError, EvaluationError
from vqep.methods.base import Iterates, Method
from vqep.methods.newton.faces import on_faces
from vqep.methods.newton.fixed_sets import solve_over_fixed_sets
from vqep.methods.newton.phases import solve_conditions
from vqep.methods.operations import Operations
from vqep.model.faces import has_norm_ball
from vqep.model.kkt.conditions import Conditions
from vqep.model.kkt.motion import movers_of
from vqep.model.problem import Problem

# The derivatives of a moving set are dense; with more variables they are not taken.
_MOST_MOVING_VARIABLES = 1000


@dataclass(frozen=True)
class Newton(Method):
    """A semismooth Newton method on the conditions of the scalarized problem, for constraints g(x, y) <= 0:

        x = clip(x - F(x) - G(x)' lambda),  min(lambda, -g(x, x)) = 0,  G = the derivative of g in y

    Affine conditions are solved by pivoting. Otherwise steps pass a non-monotone line search, and a singular
    system takes a Levenberg-Marquardt step. Where that stalls, an interior path leads to the active face.
    It needs no monotonicity, but F and g should be smooth near the solution. It works in coordinates, so the
    generator plays no part.

    Jacobians that the problem lacks come from differences: for up to 500 variables, or any number if F acts
    like a stencil on a grid. A set that moves with more than 150 variables is first held fixed in each of a
    sequence of problems, with Anderson's acceleration.
    """

    name = "newton"
    finite = True

    def refusal(self, problem: Problem, x: Array) -> str | None:
        try:
            region = problem.feasible_set(x)
            uses_cvxpy = _has_cvxpy_term(problem, x)
        except (EmptySetError, EvaluationError):
            # A start at which the problem is undefined is for the run to report. Only K is judged here.
            region = problem.region
            uses_cvxpy = False
        if region.cvxpy or uses_cvxpy:
            return "needs derivatives, which a cvxpy term or set does not give. Use auto or seml"
        if problem.n <= MOST_DIFFERENCED_VARIABLES:
            return None
        if _lacks_jacobian(problem, x):
            return (
                f"needs a jacobian or a stencil above {MOST_DIFFERENCED_VARIABLES} variables. "
                "Use auto or golden-ratio"
            )
        if any(h.is_opaque or h.uses_cvxpy for h in region.functions):
            return (
                f"needs the constraints' second derivatives above {MOST_DIFFERENCED_VARIABLES} variables. "
                "Use auto"
            )
        return None

    def iterates(self, ops: Operations, x: Array) -> Iterates:
        problem = ops.problem
        if has_norm_ball(problem.region) or problem.bifunction.norms(x, problem.space):
            yield from on_faces(ops, x)
        elif problem.moving is not None:
            yield from _with_moving_set(ops, x)
        else:
            conditions = Conditions(problem, ops.weights, ops.field, ops.domain, moves=False)
            x, multipliers = yield from solve_conditions(conditions, x)
            ops.offer = None if multipliers is None else (x, multipliers)


def _with_moving_set(ops: Operations, x: Array) -> Iterates:
    """Newton's iterates for a moving set, which is first held fixed if its derivatives are costly."""
    can_differentiate = x.size <= _MOST_MOVING_VARIABLES
    movers = None
    if can_differentiate:
        movers = movers_of(ops.problem, x)
    if movers is None:
        solved = yield from solve_over_fixed_sets(ops, x)
        if solved or not can_differentiate:
            return
    conditions = Conditions(ops.problem, ops.weights, ops.field, ops.domain, moves=True, movers=movers)
    yield from solve_conditions(conditions, x)
    # The certificate takes multipliers only for a fixed set.
    ops.offer = None


def _has_cvxpy_term(problem: Problem, x: Array) -> bool:
    """Whether f(x, .) has a term written in cvxpy, apart from its sums of norms."""
    f = problem.bifunction.without_norms(x, problem.space)
    if f.smooth:
        return False
    return any(section.uses_cvxpy for section in f.sections(x, problem.space))


def _lacks_jacobian(problem: Problem, x: Array) -> bool:
    """Whether F is known to have neither a Jacobian of its own nor one that differences can find."""
    try:
        f = problem.bifunction.without_norms(x, problem.space)

        def field(point: Array) -> Array:
            return problem.cone.center @ f.field(point, problem.space)

        if f.jacobians(x, problem.space):
            return False
        return differenced(field, x, field(x), problem.region.upper) is None
    except EvaluationError:
        return False
