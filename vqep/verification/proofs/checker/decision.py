"""The statement itself, decided by z3."""

from __future__ import annotations

from .claim import CONCLUSIONS, Claim, Step
from .logic import Undecided
from .smt import satisfy
from .substitution import substituted


def check_decision(claim: Claim, seconds: float) -> list[Step]:
    """The point is feasible, and the conditions on a counterexample have no real solution."""
    if satisfy([*claim.admissible.conditions, *claim.counterexample], seconds) is not None:
        raise Undecided("z3 could not exclude a counterexample")
    return decision_steps(claim)


def decision_steps(claim: Claim) -> list[Step]:
    """The rest of the argument, once z3 has excluded every counterexample."""
    for condition in claim.membership:
        claim.admissible.require(substituted(condition, claim.at_x), "x in T(x)")
    name = "-f(y, x)" if claim.concept == "dual" else "f(x, y)"
    return [
        Step("$x$ satisfies every constraint of $T(x)$ exactly."),
        *claim.check_domain(claim.admissible),
        Step(f"At this point ${name} = {{}}$.", claim.values[0]),
        Step("z3 shows, in exact real arithmetic, that the conditions on a counterexample $y$ conflict."),
        Step(f"Hence {CONCLUSIONS[claim.concept]}."),
    ]
