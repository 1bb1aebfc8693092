"""Refutations of a proper solution: no weight inside C+ supports the point, though it may be efficient.

A weight c supports x if c.f(x, y) >= 0 for all y in T(x). Then c.v >= 0 as well if v is a mixture of values
of f(x, .) on T(x), that is, a combination with non-negative shares. The same holds if f(x, x) = 0 and v is
the derivative of f(x, .) along a ray that starts into T(x), since that is a limit of positive multiples of
values. But a weight inside C+ has c.v < 0 for each v in -C other than 0. So one such v excludes them all.

C is the ordering cone, and C+ its dual. A solution is *proper* if a weight inside C+ supports it, and here a
vector *defeats* x if it is in -C and is not 0. A check raises `Undecided` if it fails. The `Grounds` that it
returns are empty, since the written proof needs nothing beyond the evidence.
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from .claim import Claim, Grounds
from .logic import Formula, Sign, Undecided
from .orders import Vector, dot
from .refutation import check_parameters, require_true
from .shapes import Shapes
from .signs import is_true
from .subgradients import ChainRule, no_shares
from .substitution import substitute, substituted

# Pairs of a share and a point y.
Mixture = Sequence[tuple[sympy.Expr, Vector]]
# The strict form of each inequality.
STRICT_RELATION = {"<": "<", "<=": "<", ">=": ">", ">": ">"}


def check_claim_is_of_properness(claim: Claim) -> None:
    """Require a claim that these arguments can refute: one of a proper solution, at fixed parameters."""
    check_parameters(claim)
    if claim.concept != "proper":
        raise Undecided("this argument refutes only a proper solution")


def mixed_value(claim: Claim, mixture: Mixture) -> Vector:
    """The sum of f(x, y) times its share, over the pairs of a share and a y."""
    shares, points = zip(*mixture)
    substitutions = [dict(zip(claim.y, y, strict=True)) for y in points]
    mixed = []
    for component in claim.values.components:
        values = [substitute(component, at_y) for at_y in substitutions]
        mixed.append(dot(shares, values))
    return tuple(mixed)


def check_mixture(claim: Claim, mixture: Mixture) -> Grounds:
    """Check that the points lie in T(x), no share is negative, and the mixed value is in -C and is not 0."""
    check_claim_is_of_properness(claim)
    # Substituting nothing refuses a number that is not exact and real.
    exact_mixture = []
    for share, y in mixture:
        exact_share = substitute(share, {})
        exact_y = tuple(substitute(entry, {}) for entry in y)
        exact_mixture.append((exact_share, exact_y))

    for share, y in exact_mixture:
        require_true(Sign(share, ">="), "a share is negative")
        for condition in claim.membership:
            at_y = dict(zip(claim.y, y, strict=True))
            require_true(substituted(condition, at_y), "a point is not in T(x)")
    value = mixed_value(claim, exact_mixture)
    require_true(claim.order.defeats(value, claim.concept), "the mixture does not defeat x")
    return Grounds()


def along(claim: Claim, expression: sympy.Expr, direction: Vector) -> tuple[sympy.Expr, sympy.Expr]:
    """The value of a function of y at x, and its derivative in this direction.

    Raises `Undecided` unless the function is differentiable there.
    """
    chain_rule = ChainRule(Shapes(claim.y), claim.at_x, no_shares)
    value, gradient = chain_rule(expression)
    for condition in chain_rule.conditions:
        require_true(condition, "a derivative does not exist at x")
    steps = dict(zip(claim.y, direction, strict=True))
    derivative = sympy.Add(*[slope * steps[y] for y, slope in gradient.items()])
    return value, derivative


def check_ray_keeps(claim: Claim, condition: Formula, direction: Vector) -> None:
    """Require a condition on a function g to hold at x + t d for all small t >= 0, where d is `direction`."""
    require_true(substituted(condition, claim.at_x), "x is not in T(x)")
    if not isinstance(condition, Sign):
        raise Undecided("the domain of f is not given by inequalities")
    value, slope = along(claim, condition.expression, direction)
    strict_relation = STRICT_RELATION.get(condition.relation)

    # If g(x) is not 0, then g keeps its sign near x, by continuity.
    if condition.relation == "!=":
        return
    if strict_relation is not None and is_true(Sign(value, strict_relation)):
        return

    # Here g(x) = 0, so g(x + t d) = t slope + o(t).
    if Shapes(claim.y).affine(condition.expression):
        # There is no remainder, and so the slope may be 0.
        require_true(Sign(slope, condition.relation), "the ray leaves T(x)")
    elif strict_relation is not None:
        require_true(Sign(slope, strict_relation), "the ray leaves T(x)")
    else:
        raise Undecided("an equality is not affine")


def check_tangent(claim: Claim, direction: Vector) -> Grounds:
    """Check that the ray starts into T(x), f(x, x) = 0, and f's derivative along it is in -C and is not 0."""
    check_claim_is_of_properness(claim)
    # Substituting nothing refuses a number that is not exact and real.
    direction = tuple(substitute(entry, {}) for entry in direction)
    for condition in claim.membership:
        check_ray_keeps(claim, condition, direction)
    values, slopes = zip(*[along(claim, component, direction) for component in claim.values.components])
    for value in values:
        require_true(Sign(value, "=="), "f(x, x) is not 0")
    require_true(claim.order.defeats(slopes, claim.concept), "the derivative does not defeat x")
    return Grounds()
