"""The statement itself, decided by z3."""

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

    If f(x, x) = 0, then f(x, y) is the sum of what each group gains by moving alone.
    """
    values, whole = claim.values[0], [list(claim.y)]
    if len(values) > 1 or not claim.admissible.implies(Sign(substitute(values[0], claim.at_x), "==")):
        return whole
    sets = [term.free_symbols for term in Shapes(claim.y).terms(values[0])]
    held = [[y for y in claim.y if y in found] for found in (*sets, *map(symbols_in, claim.membership))]
    return connected_components((list(claim.y), [(ys[0], y) for ys in held for y in ys]))


def counterexample(claim: Claim, seconds: float) -> Values | None:
    """None if no y defeats the point, which must be in T(x). Otherwise z3's y and parameters, unchecked."""
    failure = None
    for group in independent_groups(claim):
        resting = {y: value for y, value in claim.at_x.items() if y not in group}
        conditions: list[Formula] = [substituted(condition, resting) for condition in claim.counterexample]
        try:
            if (model := satisfy([*claim.admissible.conditions, *conditions], seconds)) is not None:
                return {**claim.at_x, **model}
        except Undecided as error:
            failure = error
    if failure:
        raise failure
    return None


def check_decision(claim: Claim, seconds: float) -> Grounds:
    """The point is feasible, and the conditions on a counterexample have no real solution."""
    grounds = check_feasibility(claim)
    if counterexample(claim, seconds) is not None:
        raise Undecided("z3 could not exclude a counterexample")
    return grounds


def check_edges(claim: Claim) -> None:
    """z3 leaves out the y where a logarithm is infinite, though y1*log(y1) has the value 0 at 0.

    That loses nothing if such a y could defeat the point only together with its neighbours.
    """
    constraints, needs = claim.feasible
    formulas = sympy.Tuple(*claim.values[0], *[constraint.expression for constraint in constraints])
    if claim.concept in ("efficient", "proper") or any(
        kink.has(*claim.y) for kink in formulas.atoms(*inert.KINKS)
    ):
        inside = claim.admissible.within(constraints)
        for need in (*needs, *claim.values[1]):
            if isinstance(need, Sign) and need.relation == ">":
                inside.require(need, "the edge of T(x)")


def check_feasibility(claim: Claim) -> Grounds:
    """The rest of the argument, given that z3 excludes every counterexample."""
    claim.check_form()
    if claim.concept == "proper" and claim.bifunction[1:]:
        raise Undecided("no single y defeats the point, but that does not make it proper")
    for condition in claim.membership:
        claim.admissible.require(substituted(condition, claim.at_x), "x in T(x)")
    check_edges(claim)
    return Grounds(claim.check_domain(claim.admissible))
