"""One verdict on a point that must also meet further conditions."""

from collections.abc import Callable
from dataclasses import replace

from spaces.numerics.arrays import Array
from spaces.numerics.errors import EvaluationError
from spaces.numerics.matrices import norm_inf
from spaces.prox.evidence import ROUNDING
from vqep.model.further_conditions import Condition
from vqep.model.problem import Problem
from vqep.verification.certificate.record import Certificate, unchecked

Examine = Callable[[Problem, Array], Certificate]
_MANN_STEPS = 300


def with_conditions(own: Certificate, problem: Problem, x: Array, examine: Examine) -> Certificate:
    """The problem's own certificate, with the largest figures of all conditions, and the first fault."""
    for i, condition in enumerate(problem.conditions, 1):
        found = _of_condition(condition, x, own.tol, examine)
        # A witness of another problem is no point of this one, so a refuted point counts as far away.
        residual = float("inf") if found.convexity == "refuted" else found.residual
        own = replace(
            own,
            infeasibility=max(own.infeasibility, found.infeasibility),
            residual=max(own.residual, residual),
        )
        if own.holds and not found.holds:
            reason = f"x fails further condition {i}, that {condition}. There, {found.reason}"
            own = replace(own, holds=False, reason=reason, multipliers={})
        elif own.holds and found.scope == "local":
            own = replace(own, scope="local", convexity="assumed")
    if not own.holds:
        return own
    return replace(own, reason=f"{own.reason}, and meets every further condition")


def _of_condition(condition: Condition[Problem], x: Array, tol: float, examine: Examine) -> Certificate:
    """A fixed point must both stay within `tol` under S, and be that near to a point that stays exactly."""
    other, point = condition.problem, condition.image(x)
    if not condition.is_fixed_point:
        return examine(other, point)

    def verdict(length: float) -> Certificate:
        reason = f"S moves x by {length:.2e}, above the tolerance {tol:g}"
        return Certificate(length <= tol, 0.0, length, None, None, "established", reason, tol)

    try:
        length = other.space.norm(moved := _displacement(other, point))
        if length > tol or norm_inf(moved) <= ROUNDING * norm_inf(point):
            return verdict(length)
        if (
            not (found := examine(other, point)).holds
            and (near := _fixed_near(other, point, tol)) is not None
        ):
            return verdict(max(length, other.space.norm(near - point)))
    except EvaluationError as error:
        return unchecked(f"x could not be checked: {error}", tol, 0.0)
    return found


def _displacement(problem: Problem, x: Array) -> Array:
    return problem.space.from_partials(problem.bifunction.field(x, problem.space)[0])


def _fixed_near(problem: Problem, x: Array, tol: float) -> Array | None:
    """A point within `tol` that S fixes to rounding, by Mann's iteration, which no kink misleads."""
    z = x
    for _ in range(_MANN_STEPS):
        if norm_inf(moved := _displacement(problem, z)) <= ROUNDING * norm_inf(x):
            return z
        if problem.space.norm((z := z - 0.75 * moved) - x) > tol:
            break
    return None
