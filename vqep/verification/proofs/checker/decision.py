"""The statement itself, decided by z3.

A point x of T(x) is a solution if the system "y is in T(x), and f(x, y) is a defeat" has no real solution.
For algebraic data that question is decidable, whether or not anything is convex. Other functions are only
bounded, which adds solutions to the system and removes none, so the answer "no solution" is still a proof.
"""

from __future__ import annotations

import sympy
from sympy.utilities.iterables import connected_components

from vqep.expressions.atoms import inert

from .claim import Claim, Grounds
from .logic import Formula, Sign, Undecided, symbols_in
from .shapes import Shapes
from .smt import satisfy
from .substitution import Values, substitute, substituted


def independent_groups(claim: Claim) -> list[list[sympy.Symbol]]:
    """Groups of the y that no constraint and no term of a scalar f joins, such as the players of a game.

    If f(x, x) = 0, then f(x, y) is the sum of the values that f takes when one group moves alone, and each
    such move stays in T(x). A sum is negative only if a term is, so if any y defeats x, one group does so
    alone. For a vector f, or if f(x, x) may not be 0, all the y are one group.
    """
    components = claim.values.components
    if len(components) > 1:
        return [list(claim.y)]
    (f,) = components
    if not claim.admissible.implies(Sign(substitute(f, claim.at_x), "==")):
        return [list(claim.y)]

    joined_sets = [term.free_symbols for term in Shapes(claim.y).terms(f)]
    joined_sets += [symbols_in(condition) for condition in claim.membership]
    links = []
    for symbols in joined_sets:
        joined = [y for y in claim.y if y in symbols]
        links += [(joined[0], y) for y in joined]
    return connected_components((list(claim.y), links))


def counterexample(claim: Claim, seconds: float) -> Values | None:
    """None if no y defeats the point, which must be in T(x). Otherwise z3's y and parameters, unchecked.

    Each group of variables is one question to z3, which may take so many `seconds`. Raises `Undecided` if a
    question stays open and no other gives a counterexample.
    """
    failure = None
    for group in independent_groups(claim):
        others_at_x = {y: value for y, value in claim.at_x.items() if y not in group}
        conditions: list[Formula] = [
            substituted(condition, others_at_x) for condition in claim.counterexample
        ]
        try:
            model = satisfy([*claim.admissible.conditions, *conditions], seconds)
            if model is not None:
                return {**claim.at_x, **model}
        except Undecided as error:
            # A later group may still refute the claim.
            failure = error
    if failure is not None:
        raise failure
    return None


def check_decision(claim: Claim, seconds: float) -> Grounds:
    """Check that the point is feasible, and that the conditions on a counterexample have no real solution."""
    grounds = check_feasibility(claim)
    if counterexample(claim, seconds) is not None:
        raise Undecided("z3 could not exclude a counterexample")
    return grounds


def check_edges(claim: Claim) -> None:
    """Require that no counterexample can hide on an edge that z3 does not see.

    z3 leaves out the y where a logarithm is infinite, though y1*log(y1) has the value 0 at 0. That loses
    nothing if such a y could defeat the point only together with its neighbours, as it is when a defeat is a
    strict inequality between continuous functions. Otherwise T(x) must keep clear of the edge.
    """
    constraints, constraint_domain = claim.feasible
    formulas = sympy.Tuple(*claim.values.components, *[constraint.expression for constraint in constraints])
    # For these concepts a value on the boundary of -C is a defeat, while values near it need not be.
    defeat_is_not_strict = claim.concept in ("efficient", "proper")
    # A kink may be a jump, as sign is.
    if defeat_is_not_strict or any(kink.has(*claim.y) for kink in formulas.atoms(*inert.KINKS)):
        feasible_set = claim.admissible.within(constraints)
        for condition in (*constraint_domain, *claim.values.domain):
            if isinstance(condition, Sign) and condition.relation == ">":
                feasible_set.require(condition, "the edge of T(x)")


def check_feasibility(claim: Claim) -> Grounds:
    """Check all of the argument but the question to z3: that x is in T(x), and that f is defined on T(x)."""
    claim.check_form()
    # Properness asks for a weight inside C+. Only with one component does efficiency give such a weight.
    if claim.concept == "proper" and len(claim.bifunction) > 1:
        raise Undecided("no single y defeats the point, but that does not make it proper")
    for condition in claim.membership:
        claim.admissible.require(substituted(condition, claim.at_x), "x in T(x)")
    check_edges(claim)
    return Grounds(edges=claim.check_domain(claim.admissible))
