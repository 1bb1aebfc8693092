"""What a run does before its first update: find a start, and test the caller's choices there.

Several of these steps take `notes`, the sentences that will end the result's message, and add to it.
"""

import warnings
from contextlib import suppress
from dataclasses import replace

from numpy.typing import ArrayLike

from spaces.backends.cvxpy_values import OutsideDomain
from spaces.numerics.arrays import Array
from spaces.numerics.errors import EmptySetError, EvaluationError, InputError, SubproblemError
from spaces.prox.routes.table import nearest
from vqep.driver.judge import GuidingWeights, Judge
from vqep.driver.loop import Ending, Run
from vqep.driver.result import Status
from vqep.driver.starts import first_point, other_points
from vqep.methods import METHODS, QuasiconvexProjection
from vqep.methods.base import Method
from vqep.model.concepts import Concept
from vqep.model.conflicts import why_empty
from vqep.model.problem import Problem
from vqep.verification.spot_checks import vetted

# The points that are drawn in place of a start at which f is undefined: one at each of the radii.
_SUBSTITUTE_DRAWS = 6
# A warning passes `replace_wrong_derivatives`, `_prepare_and_run` and `solve`, to name the caller's line.
_CALLER_OF_SOLVE = 4
_MOST_DOMAINS = 8  # Each costs a projection, and a start seldom lies outside those of several terms.


def choose_start(run: Run, method: Method | None, x0: Array | None, notes: list[str]) -> Ending | None:
    """Propose to the run a start at which f is defined.

    Args:
        method: the method that the caller named; None for `auto`.
        x0: the caller's start, if there is one.

    Returns:
        None if there is such a start, and otherwise the ending of the run.
    """
    problem = run.judge.problem
    may_start_outside = method is not None and method.starts_outside
    try:
        start = first_point(problem, x0, run.generator, may_start_outside)
        run.propose_start(start.x)
        notes.extend(start.notes)
        try:
            problem.check(start.x)
        except EvaluationError:
            substitute = _substitute_start(run, method, x0)
            if substitute is None:
                raise
            run.propose_start(substitute)
            problem.check(substitute)
            notes.append("f is undefined at the start, so a point near it was used.")
    except EmptySetError as error:
        # A constraint that is not convex can make a set seem empty. If so, this raises the true cause.
        vetted(problem, run.x)
        return Ending(Status.INFEASIBLE, f"the domain K is empty: {why_empty(problem, error)}")
    except (EvaluationError, SubproblemError) as error:
        return Ending(Status.BREAKDOWN, f"the run cannot start: {error}")
    return None


def _substitute_start(run: Run, method: Method | None, x0: Array | None) -> Array | None:
    """A point to take in place of a start at which f is undefined; None if there is none."""
    problem = run.judge.problem
    if method is None:
        drawn = next(other_points(problem, run.x, run.generator, _SUBSTITUTE_DRAWS), None)
        if drawn is not None:
            return drawn
        return _within_cvxpy_domains(problem, run.x)
    if method.starts_outside:
        # The start was left outside K, where f need not be defined, so project it after all.
        return first_point(problem, x0, run.generator).x
    # A named method is an experiment from the caller's start, which a random point would falsify.
    return None


def _within_cvxpy_domains(problem: Problem, x: Array) -> Array | None:
    """The point of K nearest to x in the domains of f's cvxpy terms; None if f is undefined there too.

    Random points miss a thin or distant domain, such as that of the indicator of an equation.
    """
    region = problem.region
    point = x
    with suppress(EmptySetError, EvaluationError, SubproblemError):
        for _ in range(_MOST_DOMAINS):
            try:
                problem.check(point)
                return point
            except OutsideDomain as error:
                region = replace(region, cvxpy=(*region.cvxpy, error.domain))
            point = nearest(region, x)
    return None


def require_method_applies(method: Method, problem: Problem, x: Array) -> None:
    """Raise `InputError` if the method cannot solve this problem from x."""
    refusal = method.refusal(problem, x)
    if refusal:
        raise InputError(f"{method.name} {refusal}.")
    # A user's own method may work with `ops.also` without declaring it, so only shipped ones are refused.
    if problem.conditions and not method.meets_also and type(method) in METHODS.values():
        raise InputError(
            f"{method.name} would ignore the further conditions. Use shrinking-resolvent, split-resolvent "
            "or auto."
        )


def note_undefined_conditions(problem: Problem, x: Array, notes: list[str]) -> None:
    """Add a note for each further condition that cannot be evaluated at x. The run goes on regardless."""
    for number, condition in enumerate(problem.conditions, 1):
        try:
            condition.problem.check(condition.image(x))
        except (EmptySetError, EvaluationError) as error:
            notes.append(f"Further condition {number} fails at the start: {str(error).rstrip('.')}.")


def fix_weights(judge: Judge, method: Method | None, weights: ArrayLike) -> Array:
    """Check the caller's weights, and tell the judge to insist on them.

    Returns:
        The weights c, scaled into the base of C+, where c . e = 1.
    """
    cone = judge.problem.cone
    checked = cone.weight(weights)
    scaled = checked / (checked @ cone.e)
    if judge.concept is Concept.PROPER and not cone.dual().contains_interior(scaled):
        raise InputError(f"A proper solution needs weights inside C+, such as {cone.center.tolist()}.")
    # A vector method works with the cone itself, and may end at a solution under any weights.
    is_vector_method = method is not None and method.vector
    if cone.m > 1 and not is_vector_method:
        judge.require_weights(scaled, only_guide=isinstance(weights, GuidingWeights))
    return scaled


def replace_wrong_derivatives(run: Run, method: Method | None, notes: list[str]) -> None:
    """Test the derivatives that the user wrote. Warn of each wrong one, and use differences in its place."""
    # This method uses only the direction of a gradient, so any positive multiple of one is right for it.
    allows_multiples = isinstance(method, QuasiconvexProjection)
    problem, faults = vetted(run.judge.problem, run.x, allows_multiples)
    run.judge.replace_problem(problem)
    for fault in faults:
        warnings.warn(fault, stacklevel=_CALLER_OF_SOLVE)
        notes.append(fault)
